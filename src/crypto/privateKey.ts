/** Reads a private key as it was pasted, with what a page, a PDF, a chat or a `.env` file added. */
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { hexToBytes, isBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import { InvalidInput } from "../errors/InvalidInput.js"

const invisible = /\p{Default_Ignorable_Code_Point}|\p{Cf}/gu
// Such as `export PRIVATE_KEY=` or `Seed phrase:`. One of hex letters alone could be the key's first byte.
const label = /^(?![a-f]+:)[a-z][a-z_ ]{0,30}[=:]/

/** The text in lower case, without ligatures, invisible characters, a label before it, or escaped line ends. */
export const tidyPasted = (text: string): string =>
  text
    .replace(invisible, "")
    .normalize("NFKD")
    .toLowerCase()
    .replace(/\\[nrt]/g, " ")
    .trim()
    .replace(label, "")

/** In characters: far more than a numbered phrase of 24 words takes. */
export const maxPastedLength = 10_000

export type KeyInput = Uint8Array | string | Redacted.Redacted<Uint8Array | string>

const keyLength = 32

/** What a `Redacted` holds, or a plain value as it is. A wiped `Redacted` gives `undefined`. */
export const reveal = (input: unknown): unknown =>
  Redacted.isRedacted(input) ? Either.getOrUndefined(Either.try(() => Redacted.value(input))) : input

/** Other things that are given in a key's place. */
const lookalikes: ReadonlyArray<readonly [RegExp, string]> = [
  [/^\W*$/, "is empty"],
  [/^\W*\{|-----begin/, "looks like a file's contents; open a keystore with Keystore, and a session with Session"],
  [/^\W*0x[\da-f]{40}\W*$/, "is an address, not a private key"],
  [/^\W*(0x)?(0[23][\da-f]{64}|04[\da-f]{128})\W*$/, "is a public key, not a private key"],
  [/(\b[a-z]{3,8}\b[^a-z]{1,12}){11}/, "looks like a phrase; read it with Mnemonic"],
  [/^\W*(\d{1,3}, ?){31}/, "is a list of numbers; pass the bytes as a Uint8Array, or hex"],
  [/^[\w+/-]{43}=$/, "looks like base64; pass the bytes, or hex"],
]

const fromHex = (input: string): Either.Either<Uint8Array, string> => {
  if (input.length > maxPastedLength) return Either.left(`expected 64 hex digits, got ${input.length} characters`)
  const text = tidyPasted(input)
  // Quotes, the punctuation after it, and the breaks of a key that was wrapped or printed in groups.
  const digits = text
    .replace(/[\s:]/g, "")
    .replace(/^["'`<\p{Pi}„]+|["'`>\p{Pi}\p{Pf},;.]+$/gu, "")
    .replace(/^0x/, "")
  if (/^[\da-f]{64}$/.test(digits)) return Either.right(hexToBytes(digits))
  const [, lookalike] = lookalikes.find(([shape]) => shape.test(text)) ?? []
  const at = digits.search(/[^\da-f]/)
  const fault =
    at === -1
      ? `expected 64 hex digits, got ${digits.length} characters`
      : `digit ${at + 1} of ${digits.length} is not hex`
  return Either.left(lookalike ?? fault)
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
