import { describe, expect, it } from "@effect/vitest"
import { mnemonicToSeedSync } from "@scure/bip39"
import { Effect, Redacted } from "effect"
import { HDKey, hdKeyToAccount } from "viem/accounts"
import * as Mnemonic from "../../src/crypto/Mnemonic.js"
import { readPhrase } from "../../src/crypto/phrase.js"
import { readPrivateKey } from "../../src/crypto/privateKey.js"
import * as Secret from "../../src/crypto/Secret.js"
import { hex, privateKey as key } from "./vectors.js"

const phrase = "legal winner thank year wave sausage worth useful legal winner thank yellow"
const words = phrase.split(" ")
const numbered = words.map((word, at) => `${at + 1}. ${word}`)
const bytes = Buffer.from(key, "hex")

describe("a pasted key", () => {
  it.each([
    `"0x${key}"`,
    `'${key}',\r\n`,
    `“${key}”`,
    `„${key}“`,
    `\`0X${key.toUpperCase()}\`;`,
    `\ufeff${key.slice(0, 9)}\u200b\u00ad${key.slice(9)}\u200e\u00a0`,
    `${key.slice(0, 40)}\n  ${key.slice(40)}`,
    key.match(/../g).join(":"),
    `export DANGO_PRIVATE_KEY="0x${key}"`,
    `Private key: ${key}\\n`,
  ])("is read: %j", (text) => {
    expect(hex(readPrivateKey(text).right)).toBe(key)
  })

  it.each([
    ['""', "is empty"],
    [`0x${key.slice(24)}`, "an address"],
    [`02${key}`, "a public key"],
    [numbered.join("\n"), "a phrase"],
    [words.join(","), "a phrase"],
    [JSON.stringify({ pk: key }), "a file's contents"],
    [JSON.stringify([...bytes]), "a list of numbers"],
    [bytes.toString("base64"), "base64"],
    [`${key.slice(0, 10)}…${key.slice(-4)}`, "digit 11 of 17 is not hex"],
    [`${key}${key}`, "got 128 characters"],
  ])("is refused for its real cause: %j", (text, cause) => {
    expect(readPrivateKey(text).left.reason).toContain(cause)
  })

  it.effect("is refused as its own keyHash, which would be sent to the node", () =>
    Effect.map(Effect.flip(Secret.eip712(key, { keyHash: `0x${key.toUpperCase()}` })), (error) => {
      expect(error.message).toBe("Invalid keyHash: is the private key itself; leave it out")
    }),
  )
})

describe("a pasted phrase", () => {
  it.each([
    `“${phrase}”.`,
    words.join(","),
    JSON.stringify(words),
    numbered.join("\r\n"),
    words.map((word, at) => `${at + 1}${word}`).join("\t"),
    words.map((word, at) => `${String(at + 1).padStart(2, "0")}\n${word}`).join("\n"),
    words.map((word) => `• ${word}\u200b`).join("\\n"),
    `Seed phrase: ${phrase}`,
    `MNEMONIC='${phrase}'`,
    [0, 1, 2, 3, 4, 5].map((row) => `${numbered[row]}   ${numbered[row + 6]}`).join("\n"),
  ])("is read: %j", (text) => {
    expect(readPhrase(text).right).toBe(phrase)
  })

  it.each([
    [numbered.join(" ").replace("3.", "4."), "not numbered from 1 to 12"],
    [phrase.replace("winner thank", "winnerthank"), "word 2 is not in"],
    [phrase.replace("winner", "w1nner"), "word 2 is not in"],
    [`${phrase} hunter`, "passphrase option"],
    [key, "a private key"],
  ])("is refused for its real cause: %j", (text, cause) => {
    expect(readPhrase(text).left.reason).toContain(cause)
  })
})

describe("a phrase's other keys", () => {
  it.effect.each([
    [{ addressIndex: 3 }, { addressIndex: 3 }, ""],
    [{ path: "m/44h/60’/2'/0/0" }, { accountIndex: 2 }, ""],
    [{ addressIndex: 1, passphrase: Redacted.make(" Trézor ") }, { addressIndex: 1 }, " Trézor "],
  ])("%j is viem's account", ([options, viemOptions, passphrase]) =>
    Effect.map(Mnemonic.eip712(phrase, options), (secret) => {
      const account = hdKeyToAccount(HDKey.fromMasterSeed(mnemonicToSeedSync(phrase, passphrase)), viemOptions)
      expect(secret.key.ethereum).toBe(account.address.toLowerCase())
    }),
  )

  it.effect.each([
    [{ path: "m/0", addressIndex: 0 }, "path"],
    [{ path: "m/2147483648" }, "path"],
    [{ path: "44/60" }, "path"],
    [{ addressIndex: -1 }, "addressIndex"],
    [{ passphrase: 1234 }, "passphrase"],
    ["a passphrase", "options"],
    [Redacted.make("a passphrase"), "options"],
  ])("%j is refused", ([options, field]) =>
    Effect.map(Effect.flip(Mnemonic.secp256k1(phrase, options)), (error) => {
      expect(error).toMatchObject({ _tag: "InvalidInput", field })
      expect(error.message).not.toMatch(/1234|a passphrase/)
    }),
  )
})
