/** Keys from BIP-39 phrases in English, on the path `m/44'/<coin type>'/0'/0/0` with an empty passphrase. */
import { HDKey } from "@scure/bip32"
import { generateMnemonic, mnemonicToSeedSync, validateMnemonic } from "@scure/bip39"
import { wordlist } from "@scure/bip39/wordlists/english.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import { checkInput } from "../schema/input.js"
import { reveal } from "./privateKey.js"
import * as Secret from "./Secret.js"

/** The words, plain or `Redacted`. Stray spaces, line ends and capitals are tolerated. */
export type Phrase = string | Redacted.Redacted<string>

/** Which of a phrase's keys to take. */
export interface Options {
  /** The BIP-44 coin type. The default, 60, gives the first account of an Ethereum wallet. */
  readonly coinType?: number | undefined
}

const lengths = [12, 15, 18, 21, 24] as const
const ethereumCoinType = 60
const maxPhraseLength = 10_000

const checkOptions = checkInput(
  Schema.Struct({ coinType: Schema.optional(Schema.Int.pipe(Schema.between(0, 2 ** 31 - 1))) }),
  "options",
)
const checkLength = checkInput(Schema.Literal(...lengths), "words")

const readPhrase = (phrase: Phrase): Either.Either<string, InvalidInput> => {
  const refuse = (reason: string) => Either.left(new InvalidInput({ field: "phrase", reason }))
  const text = reveal(phrase)
  if (typeof text !== "string") return refuse("expected text, plain or Redacted")
  if (text.length > maxPhraseLength) return refuse(`is longer than ${maxPhraseLength} characters`)
  // Text copied from a page or a PDF can hold ligatures and invisible format characters.
  const plain = text.normalize("NFKD").toLowerCase()
  const words = plain.replace(/\p{Cf}/gu, "").match(/\S+/g) ?? []
  if (!lengths.some((length) => length === words.length)) {
    return refuse(`expected 12, 15, 18, 21 or 24 words, got ${words.length}`)
  }
  const unknown = words.findIndex((word) => !wordlist.includes(word))
  if (unknown !== -1) return refuse(`word ${unknown + 1} is not in the BIP-39 English list`)
  return validateMnemonic(words.join(" "), wordlist)
    ? Either.right(words.join(" "))
    : refuse(`the checksum in word ${words.length} does not match; a word is wrong or out of order`)
}

/** A new phrase from the system's secure generator. */
export const generate = (words: 12 | 15 | 18 | 21 | 24 = 24): Effect.Effect<Redacted.Redacted<string>, InvalidInput> =>
  // Every three words hold 32 bits and one bit of checksum.
  Effect.map(checkLength(words), (length) => Redacted.make(generateMnemonic(wordlist, (length / 3) * 32)))

/** The phrase's private key, for `Keystore.encrypt` or `NativeSecret`. */
export const toKey = Effect.fnUntraced(function* (
  phrase: Phrase,
  options: Options = {},
): Effect.fn.Return<Redacted.Redacted<Uint8Array>, InvalidInput> {
  const { coinType = ethereumCoinType } = yield* checkOptions(options)
  const seed = mnemonicToSeedSync(yield* readPhrase(phrase))
  const { privateKey } = HDKey.fromMasterSeed(seed).derive(`m/44'/${coinType}'/0'/0/0`)
  // Only a node that was made from a public key has none.
  return Redacted.make(yield* Effect.orDie(Effect.fromNullable(privateKey)))
})

/** `Secret.secp256k1` on the phrase's key. */
export const secp256k1 = (
  phrase: Phrase,
  { keyHash, ...options }: Options & Secret.Options = {},
): Effect.Effect<Secret.Secret, InvalidInput> =>
  Effect.flatMap(toKey(phrase, options), (key) => Secret.secp256k1(key, { keyHash }))

/** `Secret.eip712` on the phrase's key. */
export const eip712 = (
  phrase: Phrase,
  { keyHash, ...options }: Options & Secret.Options = {},
): Effect.Effect<Secret.Secret, InvalidInput> =>
  Effect.flatMap(toKey(phrase, options), (key) => Secret.eip712(key, { keyHash }))
