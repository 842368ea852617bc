/** Signatures that someone else made, in whichever form they came. */
import type { ECDSA, ECDSASignature } from "@noble/curves/abstract/weierstrass.js"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import * as Either from "effect/Either"
import type { Recoverable } from "./makeSecret.js"

/** The value, or `undefined` where a library throws on bad bytes. */
export const attempt = <A>(work: () => A): A | undefined => Either.getOrUndefined(Either.try(work))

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
