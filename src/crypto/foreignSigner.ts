/** What a wallet, an authenticator or a signing service answers, in whichever form it comes. */
import type { ECDSA, ECDSASignature } from "@noble/curves/abstract/weierstrass.js"
import { p256 } from "@noble/curves/nist.js"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { sha256 } from "@noble/hashes/sha2.js"
import { concatBytes, hexToBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Predicate from "effect/Predicate"
import { SigningError } from "../errors/keys.js"
import { clip } from "../schema/codec/input.js"
import { isObject } from "../schema/codec/Json.js"
import { parseJson } from "../schema/codec/parseJson.js"
import type { Recoverable } from "./makeSecret.js"

const refusals: ReadonlyArray<string> = [
  // EIP-1193, then WalletConnect's four.
  ...["4001", "5000", "5001", "5002", "5003"],
  // ethers, viem, Ledger's 0x6985 and Trezor.
  ...["ACTION_REJECTED", "UserRejectedRequestError", "27013", "Failure_ActionCancelled"],
  // WebAuthn. Browsers also give it to a prompt that timed out.
  "NotAllowedError",
]

// Many wallets give a general code, such as -32603, and say it only in words.
const refusalText =
  /\buser (has )?(reject|den[iy]|cancel|declin|refus|disapprov|abort)|(rejected|denied|cancell?ed|declined) by (the )?user/i

const maxWrappers = 8

const member = (value: unknown, key: string): unknown => (Predicate.hasProperty(value, key) ? value[key] : undefined)

const textOf = (error: unknown): string | undefined =>
  [error, member(error, "message"), member(member(error, "error"), "message")].find(Predicate.isString)

const hasRefusalCode = (error: unknown): boolean =>
  ["code", "name", "statusCode"]
    .map((key) => member(error, key))
    .some((code) => !Predicate.isObject(code) && refusals.includes(String(code)))

const isRefusal = (thrown: unknown): boolean => {
  let errors = [thrown]
  for (let depth = 0; depth <= maxWrappers; depth++) {
    if (errors.some((error) => hasRefusalCode(error) || refusalText.test(textOf(error) ?? ""))) return true
    const inner = errors.flatMap((error) =>
      ["cause", "error", "data", "originalError"].map((key) => member(error, key)),
    )
    errors = [...new Set(inner)]
  }
  return false
}

/** What a wallet, an authenticator or a signing service threw, told apart into a refusal and a failure. */
export const foreignError =
  (who: "wallet" | "account" | "signer" | "passkey") =>
  (cause: unknown): SigningError => {
    if (cause instanceof SigningError) return cause
    // Some password managers abort when their prompt is closed. From anything else, an abort is a timeout.
    if (isRefusal(cause) || (who === "passkey" && member(cause, "name") === "AbortError")) {
      return new SigningError({ reason: "Refused", message: `The user did not approve the ${who}'s request`, cause })
    }
    const text = textOf(cause)
    const detail = text === undefined ? "" : `: ${clip(text, 200)}`
    return new SigningError({ reason: "Failed", message: `The ${who} failed${detail}`, cause })
  }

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
const readSignature = (curve: ECDSA, bytes: Uint8Array): ReadonlyArray<ECDSASignature> =>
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

export interface SignedData {
  readonly authenticatorData: Uint8Array
  readonly clientDataJSON: Uint8Array
  readonly signature: Uint8Array
}

/**
 * A WebAuthn assertion's r‖s, if the key made it over this challenge. It is checked as the chain checks it:
 * https://www.w3.org/TR/webauthn-3/#sctn-verifying-assertion
 */
export const verifiedAssertion = (
  publicKey: Uint8Array,
  challenge: Uint8Array,
  { authenticatorData, clientDataJSON, signature }: SignedData,
): Uint8Array | undefined => {
  const clientData = Either.getOrUndefined(parseJson(new TextDecoder().decode(clientDataJSON)))
  if (!isObject(clientData) || clientData.type !== "webauthn.get") return undefined
  if (clientData.challenge !== Encoding.encodeBase64Url(challenge)) return undefined
  const signed = concatBytes(authenticatorData, sha256(clientDataJSON))
  return readSignature(p256, signature)
    .map((reading) => reading.toBytes("compact"))
    .find((raw) => attempt(() => p256.verify(raw, signed, publicKey)))
}
