import { expect, it } from "@effect/vitest"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { Effect } from "effect"
import { privateKeyToAccount } from "viem/accounts"
import * as Secret from "../../src/crypto/Secret.js"
import * as Session from "../../src/crypto/Session.js"
import * as Wallet from "../../src/crypto/Wallet.js"
import * as NativeSecret from "../../src/node/NativeSecret.js"
import { privateKey } from "./vectors.js"

const account = privateKeyToAccount(`0x${privateKey}`)
const keyBytes = Buffer.from(privateKey, "hex")
const contract = `0x${"cc".repeat(20)}`
const fields = (text) => text.split(",").map((field) => ({ type: field.split(" ")[0], name: field.split(" ")[1] }))
const single = (type, value) => ({
  domain: {},
  types: { T: fields(`${type} x`) },
  primaryType: "T",
  message: { x: value },
})

const agent = {
  domain: { name: "Exchange", version: "1", chainId: 1337, verifyingContract: contract },
  types: { Agent: fields("string source,bytes32 connectionId") },
  primaryType: "Agent",
  message: { source: "a", connectionId: `0x${"Ab".repeat(32)}`, unsigned: true },
}

const documents = [
  agent,
  {
    domain: { name: "é", chainId: 2n ** 40n, salt: `0x${"01".repeat(32)}` },
    types: {
      Tree: fields("Zoo zoo,Tree[] children,Ant[2][] ants"),
      Zoo: fields("Bee bee,bool open"),
      Bee: fields("address hive,bytes honey"),
      Ant: fields("int8 legs"),
      Unused: fields("bool no"),
    },
    primaryType: "Tree",
    message: {
      zoo: { bee: { hive: account.address, honey: "0x" }, open: true },
      children: [{ zoo: { bee: { hive: contract, honey: "0x0102" }, open: false }, children: [], ants: [] }],
      ants: [[{ legs: -128 }, { legs: 127 }]],
    },
  },
  { ...agent, types: { "Venue:Send": fields("uint64 nonce") }, primaryType: "Venue:Send", message: { nonce: 2 ** 52 } },
  { ...agent, types: { ...agent.types, EIP712Domain: fields("uint256 chainId,string name") } },
  { ...agent, primaryType: "EIP712Domain" },
  single("uint256", 2n ** 256n - 1n),
  single("int256", -(2n ** 255n)),
  single("bytes3", "0x0a0b0c"),
  single("string[]", ["", "🍡".repeat(5000)]),
]

const provider = {
  request: async ({ method, params }) => {
    if (method !== "eth_signTypedData_v4") throw { code: 4200 }
    const typedData = JSON.parse(params[1])
    expect(typedData.types).toHaveProperty("EIP712Domain")
    return account.signTypedData(typedData)
  },
}

it.effect.each([
  ["local", Secret.eip712(privateKey)],
  ["native", NativeSecret.eip712(privateKey)],
  ["provider", Wallet.fromProvider(provider, { address: account.address })],
  ["account", Wallet.fromAccount(account)],
  [
    "remote",
    Wallet.custom({
      publicKey: secp256k1.getPublicKey(keyBytes),
      scheme: "eip712",
      sign: async (digest) => secp256k1.sign(digest, keyBytes, { prehash: false, format: "der" }),
    }),
  ],
])("a %s secret signs any typed data as viem does", ([, secret]) =>
  Effect.gen(function* () {
    const signer = yield* Effect.flatMap(secret, Secret.typedDataSigner)
    expect(signer.address).toBe(account.address.toLowerCase())
    for (const document of documents) {
      expect(yield* signer.signTypedData(document)).toBe(yield* Effect.promise(() => account.signTypedData(document)))
    }
  }),
)

it.effect("signs what an edited document says now", () =>
  Effect.gen(function* () {
    const secret = yield* Secret.eip712(privateKey)
    const document = structuredClone(agent)
    yield* secret.signTypedData(document)
    document.domain.chainId = 1
    document.types.Agent.pop()
    expect(yield* secret.signTypedData(document)).toBe(yield* Effect.promise(() => account.signTypedData(document)))
  }),
)

it.effect.each([
  single("uint8", 256),
  single("uint64", 2 ** 53),
  single("uint64", -1n),
  single("int8", 128),
  single("uint7", 1),
  single("bool", "true"),
  single("string", undefined),
  single("address", "0x01"),
  single("bytes32", "0x01"),
  single("bytes", "0x1"),
  single("bool[2]", [true]),
  single("Missing", {}),
  single("constructor", {}),
  { ...agent, primaryType: "Agnet" },
  { ...agent, domain: { chainID: 1 } },
])("refuses a document that does not fit its types: %#", (document) =>
  Effect.gen(function* () {
    const secret = yield* Secret.eip712(privateKey)
    expect((yield* Effect.flip(secret.signTypedData(document))).message).toMatch(/^The document cannot .*EIP-712/)
  }),
)

it.effect("no other kind of secret is a typed-data signer", () =>
  Effect.gen(function* () {
    const session = yield* Session.create(yield* Secret.eip712(privateKey), { chainId: "c", expiresIn: "1 hour" })
    for (const secret of [yield* Secret.random(), yield* Session.secret(session), privateKey, undefined]) {
      expect(yield* Effect.flip(Secret.typedDataSigner(secret))).toMatchObject({
        _tag: "InvalidInput",
        field: "secret",
      })
    }
  }),
)
