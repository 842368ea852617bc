import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { checkInput } from "../schema/input.js"
import { Hash } from "../schema/Scalar.js"
import type { Credential, Payload, Signature, SignDoc } from "../schema/Tx.js"
import type { Identity } from "./publicKey.js"
import { type Signable, signablePayload, signableTx } from "./signable.js"

/** Restates `Secret`, whose module imports this one. */
export interface StandardSecret extends Identity {
  readonly signTx: (doc: SignDoc) => Effect.Effect<Credential, SigningError>
  readonly signArbitrary: (payload: Payload) => Effect.Effect<Credential, SigningError | InvalidInput>
}

export type Sign = (document: Signable) => Effect.Effect<Signature, SigningError>

export const SecretOptions = Schema.Struct({ keyHash: Schema.optional(Hash) })

const checkOptions = checkInput(SecretOptions, "options")

/** A secret that gives standard credentials. */
export const makeSecret = (
  identity: Identity,
  options: typeof SecretOptions.Encoded,
  sign: Sign,
): Either.Either<StandardSecret, InvalidInput> =>
  Either.map(checkOptions(options), ({ keyHash = identity.keyHash }) => {
    const credential = (document: Signable): Effect.Effect<Credential, SigningError> =>
      Effect.map(sign(document), (signature) => ({ standard: { key_hash: keyHash, signature } }))
    return {
      key: identity.key,
      keyHash,
      signTx: (doc) => credential(signableTx(doc)),
      signArbitrary: (payload) => Effect.flatMap(signablePayload(payload), credential),
    }
  })

/** Runs our own hashing or signing, which throws only on a document that does not fit its types. */
export const trySigning = <A>(work: () => A): Effect.Effect<A, SigningError> =>
  Effect.try({
    try: work,
    catch: (cause) => {
      const why = cause instanceof RangeError ? cause.message : "it is not plain JSON"
      return new SigningError({ reason: "Failed", message: `The document cannot be signed: ${why}`, cause })
    },
  })

/** An ECDSA signature: r‖s with a low s, and the bit that tells which public key made it. */
export interface Recoverable {
  readonly signature: Uint8Array
  readonly recid: number
}
