/** Keys from BIP-39 phrases in English, by default on an Ethereum wallet's path, `m/44'/60'/0'/0/0`. */
import { HDKey } from "@scure/bip32"
import { generateMnemonic, mnemonicToSeedSync } from "@scure/bip39"
import { wordlist } from "@scure/bip39/wordlists/english.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import { accept, checkInput } from "../schema/codec/input.js"
import { SecretOptions } from "./makeSecret.js"
import { phraseLengths, readPhrase } from "./phrase.js"
import { reveal } from "./privateKey.js"
import * as Secret from "./Secret.js"

/** The words, plain or `Redacted`, as they were pasted: with quotes, commas, numbers, line ends or capitals. */
export type Phrase = string | Redacted.Redacted<string>

/** Which of a phrase's keys to take. */
export interface Options {
  /** The BIP-44 coin type. The default, 60, is Ethereum's. */
  readonly coinType?: number | undefined
  /** Which of a wallet's accounts, from 0: its "Account 2" is 1. */
  readonly addressIndex?: number | undefined
  /** A whole BIP-32 path, such as `m/44'/60'/1'/0/0`, in place of those two. */
  readonly path?: string | undefined
  /** BIP-39's "25th word", used exactly as given. A wrong one gives another key, and no error. */
  readonly passphrase?: string | Redacted.Redacted<string> | undefined
}

const ethereumCoinType = 60
const hardened = 2 ** 31

const Index = Schema.Number.pipe(
  Schema.filter(
    (index) =>
      (Number.isInteger(index) && index >= 0 && index < hardened) || "expected a whole number from 0 to 2^31 - 1",
  ),
)

// Wallets mark a hardened step with h too, and word processors curl the apostrophe.
const Path = accept<string, string>((input) => {
  const path = typeof input === "string" ? input.trim().replace(/[hH’‘′]/g, "'") : ""
  return /^m(\/\d{1,10}'?){0,255}$/.test(path) && (path.match(/\d+/g) ?? []).every((step) => Number(step) < hardened)
    ? Either.right(path)
    : Either.left("expected a path such as m/44'/60'/0'/0/1, with each step below 2^31")
}, identity)

const Passphrase = accept<string, string | Redacted.Redacted<string>>(
  (input) => Either.liftPredicate(reveal(input), Predicate.isString, () => "expected text, plain or Redacted"),
  identity,
)

const Derivation = Schema.Struct({
  coinType: Schema.optional(Index),
  addressIndex: Schema.optional(Index),
  path: Schema.optional(Path),
  passphrase: Schema.optional(Passphrase),
})

const checkOptions = checkInput(Derivation, "options")
const checkSecretOptions = checkInput(Schema.Struct({ ...Derivation.fields, ...SecretOptions.fields }), "options")
const checkLength = checkInput(Schema.Literal(...phraseLengths), "words")

/** A new phrase from the system's secure generator. */
export const generate = (words: 12 | 15 | 18 | 21 | 24 = 24): Effect.Effect<Redacted.Redacted<string>, InvalidInput> =>
  // Every three words hold 32 bits and one bit of checksum.
  Effect.map(checkLength(words), (length) => Redacted.make(generateMnemonic(wordlist, (length / 3) * 32)))

/** The phrase's private key, for `Keystore.encrypt` or `NativeSecret`. */
export const toKey = Effect.fnUntraced(function* (
  phrase: Phrase,
  options: Options = {},
): Effect.fn.Return<Redacted.Redacted<Uint8Array>, InvalidInput> {
  const { coinType, addressIndex, path, passphrase } = yield* checkOptions(options)
  if (path !== undefined && (coinType ?? addressIndex) !== undefined) {
    return yield* new InvalidInput({ field: "path", reason: "holds the coinType and the addressIndex; give it alone" })
  }
  const root = HDKey.fromMasterSeed(mnemonicToSeedSync(yield* readPhrase(phrase), passphrase))
  const { privateKey } = root.derive(path ?? `m/44'/${coinType ?? ethereumCoinType}'/0'/0/${addressIndex ?? 0}`)
  // Only a node that was made from a public key has none.
  return Redacted.make(yield* Effect.orDie(Effect.fromNullable(privateKey)))
})

const secretOn = (
  make: typeof Secret.secp256k1,
  phrase: Phrase,
  options: Options & Secret.Options,
): Effect.Effect<Secret.Secret, InvalidInput> =>
  Effect.flatMap(checkSecretOptions(options), ({ keyHash, ...derivation }) =>
    Effect.flatMap(toKey(phrase, derivation), (key) => make(key, { keyHash })),
  )

/** `Secret.secp256k1` on the phrase's key. */
export const secp256k1 = (
  phrase: Phrase,
  options: Options & Secret.Options = {},
): Effect.Effect<Secret.Secret, InvalidInput> => secretOn(Secret.secp256k1, phrase, options)

/** `Secret.eip712` on the phrase's key. */
export const eip712 = (
  phrase: Phrase,
  options: Options & Secret.Options = {},
): Effect.Effect<Secret.Secret, InvalidInput> => secretOn(Secret.eip712, phrase, options)
