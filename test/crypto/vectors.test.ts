import { describe, expect, it } from "@effect/vitest"
import { Effect, Either } from "effect"
import { hashTypedData } from "viem"
import * as AccountAddress from "../../src/crypto/AccountAddress.js"
import { canonicalDigest, canonicalJson } from "../../src/crypto/canonicalJson.js"
import * as Secret from "../../src/crypto/Secret.js"
import { txHash } from "../../src/crypto/txHash.js"
import * as NativeSecret from "../../src/node/NativeSecret.js"
import { hex, privateKey, signedDocuments, typedDataOf, vectors } from "./vectors.js"

it.each(signedDocuments)("prints and hashes: $name", (vector) => {
  expect(canonicalJson(vector.document)).toBe(vector.canonical_json)
  expect(hex(canonicalDigest(vector.document))).toBe(vector.sha256)
})

describe.each([
  ["JavaScript", Secret],
  ["libsecp256k1", NativeSecret],
])("signing in %s", (_, Secrets) => {
  it.effect.each(["secp256k1", "eip712"])("names the %s key", (scheme) =>
    Effect.gen(function* () {
      const { key, key_hash } = vectors.keys[scheme]
      expect(yield* Secrets[scheme](privateKey)).toMatchObject({ key, keyHash: key_hash })
    }),
  )

  it.effect.each(signedDocuments)("secp256k1: $name", (vector) =>
    Effect.gen(function* () {
      expect(yield* vector.sign(yield* Secrets.secp256k1(privateKey))).toEqual({
        standard: { key_hash: vectors.keys.secp256k1.key_hash, signature: { secp256k1: vector.secp256k1 } },
      })
    }),
  )

  it.effect.each(signedDocuments)("EIP-712: $name", (vector) =>
    Effect.gen(function* () {
      const { standard } = yield* vector.sign(yield* Secrets.eip712(privateKey))
      expect(standard.key_hash).toBe(vectors.keys.eip712.key_hash)
      expect(standard.signature.eip712.sig).toBe(vector.eip712_sig)
      expect(hashTypedData(typedDataOf(standard.signature))).toBe(`0x${vector.eip712_hash}`)
    }),
  )

  it.effect.each(vectors.transactions)("transaction hash: $name", (vector) =>
    Effect.gen(function* () {
      const { messages, ...rest } = vector.sign_doc
      const credential = yield* (yield* Secrets.secp256k1(privateKey)).signTx(vector.sign_doc)
      expect(txHash({ ...rest, msgs: messages, credential })).toBe(vector.secp256k1_tx_hash)
    }),
  )
})

describe("AccountAddress", () => {
  const factory = { factory: vectors.account_factory, codeHash: vectors.account_code_hash }

  it.each(Object.entries(vectors.keys))("derives the first account of a %s key", (_, vector) => {
    const address = AccountAddress.first({ ...factory, key: vector.key, keyHash: vector.key_hash, seed: 7 })
    expect(Either.getOrThrow(address)).toBe(vector.address_for_seed_7)
  })

  it("derives a subaccount, from either case", () => {
    const address = AccountAddress.sub({
      factory: factory.factory.toUpperCase(),
      codeHash: factory.codeHash.toLowerCase(),
      accountIndex: vectors.subaccount.account_index,
    })
    expect(Either.getOrThrow(address)).toBe(vectors.subaccount.address)
  })

  it.each([
    ["seed", 2 ** 32],
    ["seed", 1.5],
    ["factory", "0x12"],
    ["keyHash", "12"],
  ])("refuses a %s of %s", (field, value) => {
    const { key, key_hash } = vectors.keys.secp256k1
    const address = AccountAddress.first({ ...factory, key, keyHash: key_hash, seed: 0, [field]: value })
    expect(address.left).toMatchObject({ _tag: "InvalidInput", field })
  })
})
