import { secp256k1 } from "@noble/curves/secp256k1.js"
import { hexToBytes, isBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import { InvalidInput } from "../errors/InvalidInput.js"

export type KeyInput = Uint8Array | string | Redacted.Redacted<Uint8Array | string>

const keyLength = 32

/** What a `Redacted` holds, or a plain value as it is. A wiped `Redacted` gives `undefined`. */
export const reveal = (input: unknown): unknown =>
  Redacted.isRedacted(input) ? Either.getOrUndefined(Either.try(() => Redacted.value(input))) : input

const fromHex = (text: string): Either.Either<Uint8Array, string> => {
  const digits = text.trim().replace(/^0x/i, "")
  if (/^([a-z]+\s+){11}/i.test(digits)) return Either.left("looks like a phrase; read it with Mnemonic")
  if (digits.length !== 2 * keyLength) return Either.left(`expected 64 hex digits, got ${digits.length} characters`)
  const at = digits.search(/[^0-9a-f]/i)
  return at === -1 ? Either.right(hexToBytes(digits)) : Either.left(`digit ${at + 1} of 64 is not hex`)
}

const toBytes = (value: unknown): Either.Either<Uint8Array, string> => {
  if (typeof value === "string") return fromHex(value)
  if (!isBytes(value)) return Either.left("expected 32 bytes or 64 hex digits, plain or Redacted")
  // A copy, so that the caller may wipe theirs.
  return value.length === keyLength
    ? Either.right(Uint8Array.from(value))
    : Either.left(`expected 32 bytes, got ${value.length}`)
}

/** Checks a secp256k1 private key. No refusal holds any part of it. */
export const readPrivateKey = (input: KeyInput): Either.Either<Uint8Array, InvalidInput> =>
  toBytes(reveal(input)).pipe(
    Either.filterOrLeft(
      (key) => secp256k1.utils.isValidSecretKey(key),
      (key) => (key.every((byte) => byte === 0) ? "must not be zero" : "must be below the order of secp256k1"),
    ),
    Either.mapLeft((reason) => new InvalidInput({ field: "key", reason })),
  )
