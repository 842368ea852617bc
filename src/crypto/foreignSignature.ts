/** Signatures that someone else made, in whichever form they came. */
import type { ECDSA, ECDSASignature } from "@noble/curves/abstract/weierstrass.js"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { hexToBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Predicate from "effect/Predicate"
import type { Recoverable } from "./makeSecret.js"

/** The value, or `undefined` where a library throws on bad bytes. */
export const attempt = <A>(work: () => A): A | undefined => Either.getOrUndefined(Either.try(work))

const isArrayBuffer = (value: object): value is ArrayBuffer =>
  Object.prototype.toString.call(value) === "[object ArrayBuffer]"

const bytesOfText = (input: string): Uint8Array | undefined => {
  const text = input.replace(/-----[A-Z ]+-----|\s/g, "")
  const base64 = Either.orElse(Encoding.decodeBase64(text), () => Encoding.decodeBase64Url(text))
  return attempt(() => hexToBytes(text.replace(/^0x/i, ""))) ?? Either.getOrUndefined(base64)
}

/** Bytes from any realm, as numbers once an extension has passed them through JSON, or as hex, base64 or PEM. */
export const foreignBytes = (value: unknown): Uint8Array | undefined => {
  if (typeof value === "string") return bytesOfText(value)
  if (!Predicate.isObject(value)) return undefined
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice()
  if (isArrayBuffer(value)) return new Uint8Array(value)
  const numbers = Object.values(value)
  return numbers.length > 0 && numbers.every(Number.isInteger) ? Uint8Array.from(numbers) : undefined
}

/** Each reading of the bytes as DER, r‖s or r‖s‖v, with a low s. The length alone cannot tell them apart. */
export const readSignature = (curve: ECDSA, bytes: Uint8Array): ReadonlyArray<ECDSASignature> =>
  [
    attempt(() => curve.Signature.fromBytes(bytes, "der")),
    attempt(() => curve.Signature.fromBytes(bytes.length === 65 ? bytes.subarray(0, 64) : bytes, "compact")),
  ]
    .filter((signature) => signature !== undefined)
    .map((signature) =>
      signature.hasHighS() ? new curve.Signature(signature.r, curve.Point.Fn.neg(signature.s)) : signature,
    )

/** The signature in the chain's form, if a key that `isSigner` accepts made it over `digest`. */
export const recoverable = (
  digest: Uint8Array,
  bytes: Uint8Array,
  isSigner: (compressed: Uint8Array) => boolean,
): Recoverable | undefined => {
  for (const signature of readSignature(secp256k1, bytes)) {
    for (const recid of [0, 1]) {
      const publicKey = attempt(() => signature.addRecoveryBit(recid).recoverPublicKey(digest).toBytes(true))
      if (publicKey !== undefined && isSigner(publicKey)) return { signature: signature.toBytes("compact"), recid }
    }
  }
  return undefined
}

/** Compresses a public key given as a SEC1 point, or as a DER SubjectPublicKeyInfo, which ends with one. */
export const compressPublicKey = (curve: ECDSA, bytes: Uint8Array): Uint8Array | undefined => {
  const points = bytes[0] === 0x30 ? [bytes.subarray(-65), bytes.subarray(-33)] : [bytes]
  return points.map((point) => attempt(() => curve.Point.fromBytes(point).toBytes(true))).find(Boolean)
}
