import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { mnemonicToAccount } from "viem/accounts"
import * as Mnemonic from "../../src/crypto/Mnemonic.js"
import * as Secret from "../../src/crypto/Secret.js"
import { hex, vectors } from "./vectors.js"

const { words, private_key } = vectors.mnemonic

it.effect.each([
  ["as written", words],
  ["redacted", Redacted.make(words)],
  ["in capitals", words.toUpperCase()],
  ["a word a line, with a byte-order mark", `\uFEFF${words.replaceAll(" ", "\r\n")}\r\n`],
  ["with stray spaces", `  ${words.replaceAll(" ", " \t\u00a0\u200b")} `],
])("reads a phrase %s", ([, phrase]) =>
  Effect.gen(function* () {
    expect(hex(Redacted.value(yield* Mnemonic.toKey(phrase)))).toBe(private_key)
  }),
)

it.effect.each([60, 0, 118])("derives coin type %i as viem does", (coinType) =>
  Effect.gen(function* () {
    const account = mnemonicToAccount(words, { path: `m/44'/${coinType}'/0'/0/0` })
    expect((yield* Mnemonic.eip712(words, { coinType })).key).toEqual({ ethereum: account.address.toLowerCase() })
    const expected = yield* Secret.secp256k1(account.getHdKey().privateKey)
    const secret = yield* Mnemonic.secp256k1(words, { coinType, keyHash: "a".repeat(64) })
    expect(secret).toMatchObject({ key: expected.key, keyHash: "A".repeat(64) })
  }),
)

it.effect.each([
  [words.replace("abandon about", "abandonn about"), "word 11 is not in the BIP-39 English list"],
  [words.replace("about", "zoo"), "the checksum in word 12 does not match; a word is wrong or out of order"],
  [words.replace(" about", ""), "expected 12, 15, 18, 21 or 24 words, got 11"],
  ["", "expected 12, 15, 18, 21 or 24 words, got 0"],
  ["a ".repeat(6000), "is longer than 10000 characters"],
  [undefined, "expected text, plain or Redacted"],
])("says what is wrong with phrase %#", ([phrase, reason]) =>
  Effect.gen(function* () {
    expect(yield* Effect.flip(Mnemonic.toKey(phrase))).toMatchObject({ _tag: "InvalidInput", field: "phrase", reason })
  }),
)

it.effect.each([-1, 1.5, 2 ** 31])("refuses coin type %d", (coinType) =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(Mnemonic.eip712(words, { coinType }))).field).toBe("coinType")
  }),
)

it.effect.each([12, 15, 18, 21, 24])("generates a new phrase of %i words each time", (length) =>
  Effect.gen(function* () {
    const [phrase, other] = (yield* Effect.replicateEffect(Mnemonic.generate(length), 2)).map(Redacted.value)
    expect(phrase.split(" ")).toHaveLength(length)
    expect(phrase).not.toBe(other)
    expect((yield* Mnemonic.eip712(phrase)).key.ethereum).toBe(mnemonicToAccount(phrase).address.toLowerCase())
  }),
)

it.effect("refuses to generate another length", () =>
  Effect.gen(function* () {
    expect((yield* Effect.flip(Mnemonic.generate(13))).field).toBe("words")
  }),
)
