/** Secrets whose private key is in this process. It is held in a closure, where nothing can print it. */
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { bytesToHex } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { InvalidInput } from "../errors/InvalidInput.js"
import { canonicalDigest } from "./canonicalJson.js"
import { makeTypedDataHasher } from "./eip712.js"
import { ethereumSecret } from "./ethereumSecret.js"
import { makeSecret, type Recoverable, type SecretOptions, type StandardSecret, trySigning } from "./makeSecret.js"
import { type KeyInput, readPrivateKey } from "./privateKey.js"
import { ethereumAddress, secp256k1Identity } from "./publicKey.js"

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
      trySigning(() => ({ secp256k1: Encoding.encodeBase64(signDigest(canonicalDigest(json), key).signature) })),
    ),
  )

export const localEip712: Make = (signDigest, input, options = {}) =>
  Either.flatMap(readKey(input, options), (key) => {
    const hash = makeTypedDataHasher()
    return ethereumSecret(ethereumAddress(secp256k1.getPublicKey(key)), options, (typedData) =>
      trySigning(() => signDigest(hash(typedData), key)),
    )
  })
