import { createPublicKey, ECDH } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { Effect } from "effect"
import { createWalletClient, custom, UserRejectedRequestError } from "viem"
import { privateKeyToAccount } from "viem/accounts"
import * as Secret from "../../src/crypto/Secret.js"
import * as Wallet from "../../src/crypto/Wallet.js"
import { SigningError } from "../../src/errors/index.js"
import { fromBase64, hex, privateKey, signDoc, signedDocuments, vectors } from "./vectors.js"

const account = privateKeyToAccount(`0x${privateKey}`)
const stranger = privateKeyToAccount(`0x${"11".repeat(32)}`)
const reject = (error) => () => Promise.reject(error)
const signWith = (makeSecret) => Effect.flatMap(makeSecret, (secret) => secret.signTx(signDoc))

const makeProvider = (overrides = {}) => {
  const calls = []
  const methods = {
    eth_requestAccounts: () => [account.address],
    eth_chainId: () => "0x1",
    wallet_switchEthereumChain: () => null,
    eth_signTypedData_v4: ([, text]) => account.signTypedData(JSON.parse(text)),
    ...overrides,
  }
  const request = async ({ method, params }) => {
    calls.push([method, params])
    return methods[method](params)
  }
  return { calls, request }
}

it.effect.each(signedDocuments)("a provider and an account give the vector: $name", (vector) =>
  Effect.gen(function* () {
    const client = createWalletClient({ transport: custom(makeProvider()) })
    const secrets = [Wallet.fromProvider(makeProvider()), Wallet.fromProvider(client), Wallet.fromAccount(account)]
    for (const secret of yield* Effect.all(secrets)) {
      expect((yield* vector.sign(secret)).standard).toMatchObject({
        key_hash: vectors.keys.eip712.key_hash,
        signature: { eip712: { sig: vector.eip712_sig } },
      })
    }
  }),
)

describe("fromProvider", () => {
  it.effect("switches a wallet on another network, and does not connect when it has the address", () =>
    Effect.gen(function* () {
      const provider = makeProvider({ eth_chainId: () => "0xa4b1" })
      yield* signWith(Wallet.fromProvider(provider, { address: account.address }))
      expect(provider.calls).toEqual([
        ["eth_chainId", undefined],
        ["wallet_switchEthereumChain", [{ chainId: "0x1" }]],
        ["eth_signTypedData_v4", [account.address.toLowerCase(), expect.stringContaining('"EIP712Domain"')]],
      ])
    }),
  )

  it.effect("signs with a wallet that knows no networks and gives v as 0 or 1", () =>
    Effect.gen(function* () {
      const provider = makeProvider({
        eth_chainId: reject({ code: 4200 }),
        eth_signTypedData_v4: () => `0x${hex(fromBase64(vectors.transactions[0].eip712_sig).subarray(0, 64))}01`,
      })
      const { standard } = yield* signWith(Wallet.fromProvider(provider))
      expect(standard.signature.eip712.sig).toBe(vectors.transactions[0].eip712_sig)
    }),
  )

  it.effect.each([
    ["eth_requestAccounts", reject({ code: 4001 }), "Refused", "did not approve"],
    ["wallet_switchEthereumChain", reject({ code: 4001 }), "Refused", "did not approve"],
    ["eth_signTypedData_v4", reject({ code: 4001 }), "Refused", "did not approve"],
    ["eth_signTypedData_v4", reject({ code: -32603, message: "Device locked" }), "Failed", "Device locked"],
    ["eth_requestAccounts", () => [], "Failed", "shared no account"],
    ["eth_signTypedData_v4", () => null, "Failed", "not a signature"],
    ["eth_signTypedData_v4", () => `0x${"00".repeat(65)}`, "Failed", "not a signature"],
    ["eth_signTypedData_v4", ([, text]) => stranger.signTypedData(JSON.parse(text)), "Failed", "which key is selected"],
  ])("reports bad answer %#", ([method, answer, reason, message]) =>
    Effect.gen(function* () {
      const provider = makeProvider({ eth_chainId: () => "0x5", [method]: answer })
      const error = yield* Effect.flip(signWith(Wallet.fromProvider(provider)))
      expect(error).toMatchObject({ _tag: "SigningError", reason, message: expect.stringContaining(message) })
    }),
  )
})

it.effect("finds viem's refusal inside its wrappers", () =>
  Effect.gen(function* () {
    const wrapped = new Error("Signing failed", { cause: new UserRejectedRequestError(new Error("No")) })
    const error = yield* Effect.flip(signWith(Wallet.fromAccount({ ...account, signTypedData: reject(wrapped) })))
    expect(error).toMatchObject({ reason: "Refused", cause: wrapped })
  }),
)

describe.each([
  ["secp256k1", Secret.secp256k1],
  ["eip712", Secret.eip712],
])("custom, as %s", (scheme, localSecret) => {
  const compressed = fromBase64(vectors.keys.secp256k1.key.secp256k1)
  const point = ECDH.convertKey(compressed, "secp256k1", undefined, undefined, "uncompressed")
  const [x, y] = [point.subarray(1, 33), point.subarray(33)].map((half) => half.toString("base64url"))
  const keyObject = createPublicKey({ format: "jwk", key: { kty: "EC", crv: "secp256k1", x, y } })
  const signRaw = (digest, key = privateKey) => secp256k1.sign(digest, Buffer.from(key, "hex"), { prehash: false })
  const highS = (digest) => {
    const { r, s } = secp256k1.Signature.fromBytes(signRaw(digest))
    return new secp256k1.Signature(r, secp256k1.Point.Fn.ORDER - s)
  }

  it.effect.each([
    ["a compressed key and r‖s", compressed, (digest) => Effect.succeed(signRaw(digest))],
    ["a key in hex and r‖s‖v", `0x${hex(point)}`, async (digest) => Uint8Array.of(...signRaw(digest), 27)],
    ["DER, with a high s", keyObject.export({ type: "spki", format: "der" }), async (d) => highS(d).toBytes("der")],
    ["PEM, with a high s", keyObject.export({ type: "spki", format: "pem" }), async (d) => highS(d).toBytes()],
  ])("takes %s", ([, publicKey, sign]) =>
    Effect.gen(function* () {
      const expected = yield* signWith(localSecret(privateKey))
      expect(yield* signWith(Wallet.custom({ scheme, publicKey, sign }))).toEqual(expected)
    }),
  )

  it.effect.each([
    [async (digest) => signRaw(digest, "11".repeat(32)), "Failed", "not a signature"],
    [async (digest) => secp256k1.sign(digest, Buffer.from(privateKey, "hex")), "Failed", "not a signature"],
    [reject(new Error("Throttled")), "Failed", "The signer failed: Throttled"],
    [() => Effect.fail("Offline"), "Failed", "The signer failed: Offline"],
    [() => JSON.parse("{"), "Failed", "The signer failed"],
    [() => Effect.fail(new SigningError({ reason: "Refused", message: "Policy" })), "Refused", "Policy"],
  ])("reports bad answer %#", ([sign, reason, message]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(signWith(Wallet.custom({ scheme, publicKey: compressed, sign })))
      expect(error).toMatchObject({ _tag: "SigningError", reason, message: expect.stringContaining(message) })
    }),
  )

  it.effect("refuses a public key that is not on the curve", () =>
    Effect.gen(function* () {
      const publicKey = Uint8Array.of(...point.subarray(0, 64), point[64] ^ 1)
      expect((yield* Effect.flip(Wallet.custom({ scheme, publicKey, sign: signRaw }))).field).toBe("publicKey")
    }),
  )
})

const circular = { code: -32603 }
circular.cause = circular.data = circular

it.effect.each([
  ["Refused", reject({ code: 5000, message: "Nein." })],
  ["Refused", reject({ code: "4001" })],
  ["Refused", reject({ code: -32603, data: { originalError: { code: 4001 } } })],
  ["Refused", reject({ code: -32000, message: "User canceled" })],
  ["Refused", reject({ error: { message: "Rejected by user" } })],
  ["Refused", reject({ statusCode: 0x6985 })],
  ["Refused", reject("User denied message signature.")],
  ["Refused", () => ({ id: 1, error: { code: 4001 } })],
  ["Failed", reject({ code: 4902, message: "Unrecognized chain ID" })],
  ["Failed", reject({ name: "AbortError", message: "Request rejected: too many" })],
  ["Failed", reject(circular)],
])("a wallet's answer %# is %s, and a refusal is its last prompt", ([reason, answer]) =>
  Effect.gen(function* () {
    const provider = makeProvider({
      eth_chainId: () => ({ result: "0xa4b1" }),
      wallet_switchEthereumChain: answer,
      eth_signTypedData_v4: answer,
    })
    expect((yield* Effect.flip(signWith(Wallet.fromProvider(provider)))).reason).toBe(reason)
    expect(provider.calls.at(-1)[0]).toBe(reason === "Refused" ? "wallet_switchEthereumChain" : "eth_signTypedData_v4")
  }),
)
