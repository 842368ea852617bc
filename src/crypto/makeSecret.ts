/** Turns a way to sign into a Secret. */

import { bytesToHex, concatBytes, utf8ToBytes } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { toBase64 } from "../schema/codec/base64.js"
import { checkInput } from "../schema/codec/input.js"
import { type Address, Hash } from "../schema/dango/Scalar.js"
import type { Credential, Payload, Signature, SignDoc } from "../schema/dango/Tx.js"
import { type Signable, signablePayload, signableTx, typedDataOf } from "./dangoDocuments.js"
import type { TypedData } from "./eip712.js"
import { ethereumIdentity, type Identity } from "./publicKey.js"

/** Restates `Secret`, whose module imports this one. */
export interface StandardSecret extends Identity {
  readonly signTx: (doc: SignDoc) => Effect.Effect<Credential, SigningError>
  readonly signArbitrary: (payload: Payload) => Effect.Effect<Credential, SigningError | InvalidInput>
}

type Sign = (document: Signable) => Effect.Effect<Signature, SigningError>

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

const recoveryOffset = 27

const toBytes = ({ signature, recid }: Recoverable): Uint8Array =>
  concatBytes(signature, Uint8Array.of(recoveryOffset + recid))

/** `btoa` is much the quicker, but agrees with UTF-8 only on ASCII. */
const base64OfText = (text: string): string => (/^[ -~]*$/.test(text) ? btoa(text) : toBase64(utf8ToBytes(text)))

const dangoSignature = (typedData: TypedData, signature: Recoverable): Signature => ({
  eip712: { typed_data: base64OfText(JSON.stringify(typedData)), sig: toBase64(toBytes(signature)) },
})

/** Every EIP-712 secret: a way to sign any typed data, with Dango's documents as one use of it. */
export const ethereumSecret = (
  address: Address,
  options: typeof SecretOptions.Encoded,
  sign: (typedData: TypedData) => Effect.Effect<Recoverable, SigningError>,
): Either.Either<StandardSecret, InvalidInput> =>
  makeSecret(ethereumIdentity(address), options, (document) =>
    Effect.flatMap(
      trySigning(() => typedDataOf(document)),
      (typedData) => Effect.map(sign(typedData), (signature) => dangoSignature(typedData, signature)),
    ),
  ).pipe(
    Either.map((secret) => ({
      ...secret,
      signTypedData: (typedData: TypedData) =>
        Effect.map(sign(typedData), (signature) => `0x${bytesToHex(toBytes(signature))}` as const),
    })),
  )
