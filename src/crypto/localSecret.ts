/** Secrets whose private key is in this process. It is held in a closure, where nothing can print it. */

import { secp256k1 } from "@noble/curves/secp256k1.js"
import { bytesToHex } from "@noble/hashes/utils.js"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import type * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { toBase64 } from "../schema/codec/base64.js"
import { checkInput, describe } from "../schema/codec/input.js"
import type { Json } from "../schema/codec/Json.js"
import { Timestamp } from "../schema/dango/Scalar.js"
import { type Credential, Key, SessionInfo, StandardCredential } from "../schema/dango/Tx.js"
import { canonicalDigest } from "./canonicalJson.js"
import { signablePayload } from "./dangoDocuments.js"
import { makeTypedDataHasher } from "./eip712.js"
import {
  ethereumSecret,
  makeSecret,
  type Recoverable,
  type SecretOptions,
  type StandardSecret,
  trySigning,
} from "./makeSecret.js"
import { type KeyInput, readPrivateKey } from "./privateKey.js"
import { ethereumAddress, secp256k1Identity } from "./publicKey.js"
import type { Secret } from "./Secret.js"

/** Deterministic ECDSA on secp256k1 (RFC 6979), so every implementation gives the same bytes. */
export type SignDigest = (digest: Uint8Array, key: Uint8Array) => Recoverable

const signWithNoble: SignDigest = (digest, key) => {
  const bytes = secp256k1.sign(digest, key, { prehash: false, format: "recovered" })
  return { recid: bytes[0] ?? 0, signature: bytes.subarray(1) }
}

// Against noble's 6 bits, this signs about a tenth faster, for some 50 ms more when the first key is read.
const tableBits = 8
let isTableSized = false

/** Signing in JavaScript. Sizing noble's table of base point multiples discards it, so that is done once. */
export const loadJavaScript = (): Effect.Effect<SignDigest> =>
  Effect.sync(() => {
    if (!isTableSized) secp256k1.Point.BASE.precompute(tableBits)
    isTableSized = true
    return signWithNoble
  })

type Make = (
  signDigest: SignDigest,
  key: KeyInput,
  options?: typeof SecretOptions.Encoded,
) => Effect.Effect<StandardSecret, InvalidInput>

/** A key is as long as a hash, and a `keyHash` is sent to the node and shown in errors. */
const readKey = (input: KeyInput, options: typeof SecretOptions.Encoded): Either.Either<Uint8Array, InvalidInput> =>
  Either.filterOrLeft(
    readPrivateKey(input),
    (key) => !String(options?.keyHash).toLowerCase().endsWith(bytesToHex(key)),
    () => new InvalidInput({ field: "keyHash", reason: "is the private key itself; leave it out" }),
  )

export const localSecp256k1: Make = (signDigest, input, options = {}) =>
  Either.flatMap(readKey(input, options), (key) =>
    makeSecret(secp256k1Identity(secp256k1.getPublicKey(key)), options, ({ json }) =>
      trySigning(() => ({ secp256k1: toBase64(signDigest(canonicalDigest(json), key).signature) })),
    ),
  )

export const localEip712: Make = (signDigest, input, options = {}) =>
  Either.flatMap(readKey(input, options), (key) => {
    const hash = makeTypedDataHasher()
    return ethereumSecret(ethereumAddress(secp256k1.getPublicKey(key)), options, (typedData) =>
      trySigning(() => signDigest(hash(typedData), key)),
    )
  })

/** The public part of a session. */
export const Grant = Schema.Struct({ key: Key, info: SessionInfo, authorization: StandardCredential })

type Granted = typeof Grant.Type & { readonly privateKey: Redacted.Redacted<Uint8Array> }

const checkGrant = checkInput(Grant, "session")

export const sessionKeyOf = (privateKey: Uint8Array): string => toBase64(secp256k1.getPublicKey(privateKey))

export const expiryMillis = (expireAt: string): number => Schema.decodeSync(Timestamp)(expireAt).epochMillis

export const sessionSecret = Effect.fnUntraced(function* (
  signDigest: SignDigest,
  session: Granted,
): Effect.fn.Return<Secret, InvalidInput> {
  if (!Predicate.hasProperty(session, "privateKey")) {
    return yield* new InvalidInput({ field: "session", reason: "expected what Session.create or Session.load gives" })
  }
  const { privateKey: redacted, ...grant } = session
  const { key, info, authorization } = yield* checkGrant(grant)
  const privateKey = yield* readPrivateKey(redacted)
  if (sessionKeyOf(privateKey) !== info.session_key) {
    return yield* new InvalidInput({ field: "session", reason: "its private key is not the one that was granted" })
  }
  const expiry = expiryMillis(info.expire_at)

  const sign = (json: Json): Effect.Effect<Credential, SigningError> =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => {
      if (now >= expiry) {
        const message = `The session expired at ${new Date(expiry).toISOString()}. Grant a new one with Session.create.`
        return new SigningError({ reason: "Expired", message })
      }
      return trySigning(() => {
        const session_signature = toBase64(signDigest(canonicalDigest(json), privateKey).signature)
        return { session: { session_info: info, session_signature, authorization } }
      })
    })

  return {
    key,
    keyHash: authorization.key_hash,
    session: info,
    signTx: (doc) => {
      if (doc.data.chain_id === info.chain_id) return sign(doc)
      const message = `The session was granted for chain ${describe(info.chain_id)}, not ${describe(doc.data.chain_id)}`
      return new SigningError({ reason: "Failed", message })
    },
    signArbitrary: (payload) =>
      signablePayload(payload).pipe(
        Either.filterOrLeft(
          () => "message" in payload,
          () =>
            new InvalidInput({ field: "payload", reason: "only the user's own key can grant a session or register" }),
        ),
        Effect.flatMap(({ json }) => sign(json)),
      ),
  }
})
