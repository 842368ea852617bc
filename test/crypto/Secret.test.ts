import { createHash, createPublicKey, verify } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Redacted } from "effect"
import { verifyTypedData } from "viem"
import { privateKeyToAccount } from "viem/accounts"
import * as Secret from "../../src/crypto/Secret.js"
import * as NativeSecret from "../../src/node/NativeSecret.js"
import { loadNative } from "../../src/node/nativeSigning.js"
import { fromBase64, hex, privateKey, signDoc, typedDataOf, vectors } from "./vectors.js"

const order = "fffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141"
const wiped = Redacted.make(privateKey)
Redacted.unsafeWipe(wiped)

describe.each([
  ["secp256k1", Secret.secp256k1],
  ["eip712", Secret.eip712],
])("Secret.%s", (scheme, makeSecret) => {
  it.effect.each([
    ["0x", `0x${privateKey}`],
    ["capitals", `0X${privateKey.toUpperCase()}`],
    ["a file's mark and line end", `\uFEFF${privateKey}\r\n`],
    ["bytes", Buffer.from(privateKey, "hex")],
    ["redacted hex", Redacted.make(privateKey)],
    ["redacted bytes", Redacted.make(Uint8Array.from(Buffer.from(privateKey, "hex")))],
  ])("takes %s", ([, key]) =>
    Effect.gen(function* () {
      expect((yield* makeSecret(key)).key).toEqual(vectors.keys[scheme].key)
    }),
  )

  it.effect.each([
    [new Uint8Array(32), "must not be zero"],
    [order, "must be below the order"],
    ["f".repeat(64), "must be below the order"],
    [privateKey.slice(1), "got 63 characters"],
    [`${privateKey.slice(0, 9)}g${privateKey.slice(10)}`, "digit 10 of 64 is not hex"],
    [new Uint8Array(33), "expected 32 bytes, got 33"],
    [vectors.mnemonic.words, "read it with Mnemonic"],
    [undefined, "expected 32 bytes or 64 hex digits"],
    [wiped, "expected 32 bytes or 64 hex digits"],
  ])("refuses bad key %#", ([key, reason]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(makeSecret(key))
      expect(error).toMatchObject({ _tag: "InvalidInput", field: "key", reason: expect.stringContaining(reason) })
    }),
  )

  it.effect("signs on after the caller wipes their bytes", () =>
    Effect.gen(function* () {
      const bytes = Buffer.from(privateKey, "hex")
      const secret = yield* makeSecret(bytes)
      bytes.fill(0)
      expect(yield* secret.signTx(signDoc)).toEqual(yield* (yield* makeSecret(privateKey)).signTx(signDoc))
    }),
  )

  it.effect("signs under another key hash, and refuses a misspelt option", () =>
    Effect.gen(function* () {
      const secret = yield* makeSecret(privateKey, { keyHash: `0x${"ab".repeat(32)}` })
      expect(secret.keyHash).toBe("AB".repeat(32))
      expect((yield* secret.signTx(signDoc)).standard.key_hash).toBe("AB".repeat(32))
      expect((yield* Effect.flip(makeSecret(privateKey, { keyHash: "ab" }))).field).toBe("keyHash")
      expect((yield* Effect.flip(makeSecret(privateKey, { key_hash: "ab" }))).field).toBe("key_hash")
    }),
  )

  it.effect("makes a different random key each time", () =>
    Effect.gen(function* () {
      const [one, other] = yield* Effect.replicateEffect(Secret.random(scheme), 2)
      expect(Object.keys(one.key)).toEqual(Object.keys(vectors.keys[scheme].key))
      expect(one.key).not.toEqual(other.key)
    }),
  )

  it.effect.each([
    [{ message: { price: 1.5 } }, "message.price"],
    [{ message: new Date(0) }, "message"],
    [{ message: signDoc }, "message"],
    [{ message: vectors.session.session_info }, "message"],
    [{ session: { ...vectors.session.session_info, expire_at: "1.50" } }, "session.expire_at"],
    [{ registration: { ...vectors.register_user[0].data, referrer: null } }, "registration.referrer"],
    [{}, "payload"],
  ])("refuses bad payload %#", ([payload, field]) =>
    Effect.gen(function* () {
      const secret = yield* makeSecret(privateKey)
      expect(yield* Effect.flip(secret.signArbitrary(payload))).toMatchObject({ _tag: "InvalidInput", field })
    }),
  )
})

it.effect("signs a message that node:crypto verifies", () =>
  Effect.gen(function* () {
    const secret = yield* Secret.secp256k1(privateKey)
    const { standard } = yield* secret.signArbitrary({ message: { b: 1, a: "é" } })
    const header = Buffer.from("3036301006072a8648ce3d020106052b8104000a032200", "hex")
    const point = fromBase64(secret.key.secp256k1)
    const key = createPublicKey({ key: Buffer.concat([header, point]), format: "der", type: "spki" })
    const signature = fromBase64(standard.signature.secp256k1)
    expect(verify("sha256", '{"a":"é","b":1}', { key, dsaEncoding: "ieee-p1363" }, signature)).toBe(true)
    expect(secret.keyHash).toBe(createHash("sha256").update(point).digest("hex").toUpperCase())
  }),
)

it("signs a message that viem verifies", async () => {
  const secret = Effect.runSync(Secret.eip712(privateKey))
  const { signature } = Effect.runSync(secret.signArbitrary({ message: { b: 1, a: "é" } })).standard
  const typedData = typedDataOf(signature)
  expect(typedData.message).toEqual({ message: '{"a":"é","b":1}' })
  const signed = { ...typedData, address: secret.key.ethereum, signature: fromBase64(signature.eip712.sig) }
  expect(await verifyTypedData(signed)).toBe(true)
})

it.effect("refuses a gas limit that EIP-712 cannot hold", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip((yield* Secret.eip712(privateKey)).signTx({ ...signDoc, gas_limit: 2 ** 32 }))
    expect(error).toMatchObject({ _tag: "SigningError", reason: "Failed" })
    expect(error.message).toContain("gas_limit does not fit the EIP-712 type uint32")
  }),
)

it.effect("fails, and does not fall back, where libsecp256k1 is not installed", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(loadNative("/no-such-project/index.js"))
    expect(error).toMatchObject({ _tag: "NativeUnavailable", cause: { code: "MODULE_NOT_FOUND" } })
    expect(error.message).toContain("npm install secp256k1")
  }),
)

describe("on random keys and documents", () => {
  const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length })
  const keys = bytes(32).filter((key) => key.some(Boolean) && hex(key) < order)
  const address = bytes(20).map((value) => `0x${hex(value)}`)
  const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 })
  const text = fc.string({ unit: "binary" })
  const seconds = u32.map((whole) => `${whole}.25`)
  // Keys are written in sorted order, so that JSON.stringify prints the canonical text.
  const message = fc
    .tuple(address, text)
    .map(([contract, note]) => ({ execute: { contract, funds: {}, msg: { note } } }))
  const docs = fc.record({
    sender: address,
    gas_limit: u32,
    messages: fc.array(message, { minLength: 1, maxLength: 4 }),
    data: fc.record(
      { user_index: u32, chain_id: text, nonce: u32, expiry: seconds },
      { requiredKeys: ["user_index", "chain_id", "nonce"] },
    ),
  })
  const fields = (list) => list.split(",").map((field) => ({ type: field.split(" ")[0], name: field.split(" ")[1] }))
  const arbitraryDomain = { name: "DangoArbitraryMessage", chainId: 1, verifyingContract: `0x${"0".repeat(40)}` }
  const settings = { seed: 712, numRuns: 40 }

  const expectViem = async (key, sign, typedData) => {
    const account = privateKeyToAccount(`0x${hex(key)}`)
    const secret = Effect.runSync(Secret.eip712(key))
    const { signature } = Effect.runSync(sign(secret)).standard
    expect(secret.key.ethereum).toBe(account.address.toLowerCase())
    expect(`0x${hex(fromBase64(signature.eip712.sig))}`).toBe(
      await account.signTypedData({ primaryType: "Message", ...typedData }),
    )
  }

  it("signs transactions as viem does", () =>
    fc.assert(
      fc.asyncProperty(keys, docs, (key, doc) =>
        expectViem(key, (secret) => secret.signTx(doc), {
          domain: { name: "dango", chainId: 1, verifyingContract: doc.sender },
          types: {
            Message: fields("address sender,Metadata data,uint32 gas_limit,string[] messages"),
            Metadata: fields(
              `uint32 user_index,string chain_id,uint32 nonce${doc.data.expiry ? ",string expiry" : ""}`,
            ),
          },
          message: { ...doc, messages: doc.messages.map((item) => JSON.stringify(item)) },
        }),
      ),
      settings,
    ))

  it("signs session grants as viem does", () =>
    fc.assert(
      fc.asyncProperty(keys, text, seconds, bytes(33), (key, chain_id, expire_at, point) => {
        const session = { chain_id, expire_at, session_key: Buffer.from(point).toString("base64") }
        return expectViem(key, (secret) => secret.signArbitrary({ session }), {
          domain: arbitraryDomain,
          types: { Message: fields("string chain_id,string expire_at,string session_key") },
          message: session,
        })
      }),
      settings,
    ))

  it("signs registrations as viem does", () => {
    const registrations = fc.record(
      {
        chain_id: text,
        key: address.map((ethereum) => ({ ethereum })),
        key_hash: bytes(32).map((hash) => hex(hash).toUpperCase()),
        seed: u32,
        referrer: u32,
      },
      { requiredKeys: ["chain_id", "key", "key_hash", "seed"] },
    )
    return fc.assert(
      fc.asyncProperty(keys, registrations, (key, registration) => {
        const referrer = "referrer" in registration ? "uint32 referrer," : ""
        return expectViem(key, (secret) => secret.signArbitrary({ registration }), {
          domain: arbitraryDomain,
          types: { Message: fields(`string chain_id,string key,string key_hash,${referrer}uint32 seed`) },
          message: { ...registration, key: JSON.stringify(registration.key) },
        })
      }),
      settings,
    )
  })

  it.each(["secp256k1", "eip712"])("gives the same %s bytes with libsecp256k1", (scheme) =>
    fc.assert(
      fc.property(keys, docs, (key, doc) => {
        const sign = (Secrets) => Effect.runSync(Effect.flatMap(Secrets[scheme](key), (secret) => secret.signTx(doc)))
        expect(sign(NativeSecret)).toEqual(sign(Secret))
      }),
      settings,
    ),
  )
})
