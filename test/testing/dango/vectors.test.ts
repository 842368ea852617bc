import { describe, expect, it, vi } from "@effect/vitest"
import { Effect } from "effect"
import {
  accountCodeHash,
  firstAccountAddress,
  laterAccountAddress,
  owner,
  ownerRegistration,
} from "../../../src/testing/dango/chain/addresses.js"
import { canonical, hashOf } from "../../../src/testing/dango/chain/canonical.js"
import { readKey, readMetadata, readSignature } from "../../../src/testing/dango/chain/credentials.js"
import { registrationDocument, sessionDocument, txDocument } from "../../../src/testing/dango/chain/documents.js"
import { readTx, txHash } from "../../../src/testing/dango/chain/tx.js"
import { Verifier } from "../../../src/testing/dango/chain/verifier.js"
import vectors from "../../fixtures/signing-vectors.json" with { type: "json" }
import { broadcast, execute, factory, keyPair, onSandbox, queryApp, run, smart } from "./harness.js"

const { keys, session } = vectors
const hex = (bytes) => Buffer.from(bytes).toString("hex")
const eip712 = (sig) => ({ eip712: { typed_data: "e30=", sig } })
const standard = ({ key_hash }, signature) => ({ standard: { key_hash, signature } })
const txOf = ({ messages, ...doc }, credential) => ({ ...doc, msgs: messages, credential })
const verify = (holder, signature, document) =>
  new Verifier().verify(readKey(holder.key, "key"), readSignature(signature, "signature"), document)

const checkDocument = (document, vector, k1Holder = keys.secp256k1) => {
  expect(canonical(document.json)).toBe(vector.canonical_json)
  expect(hex(document.eip712Hash())).toBe(vector.eip712_hash)
  verify(k1Holder, { secp256k1: vector.secp256k1 }, document)
  verify(keys.eip712, eip712(vector.eip712_sig), document)
  const other = sessionDocument({ ...session.session_info, expire_at: "1" })
  expect(() => verify(k1Holder, { secp256k1: vector.secp256k1 }, other)).toThrow("signature is unauthentic")
  expect(() => verify(keys.eip712, eip712(vector.eip712_sig), other)).toThrow("address does not match")
}

describe("the signing vectors", () => {
  it.each(vectors.transactions)("$name", (vector) => {
    const tx = readTx(txOf(vector.sign_doc, standard(keys.secp256k1, { secp256k1: vector.secp256k1 })), "Tx")
    checkDocument(txDocument(tx, readMetadata(tx.data, "data")), vector)
    expect(txHash(tx)).toBe(vector.secp256k1_tx_hash)
  })

  it("session grant", () => checkDocument(sessionDocument(session.session_info), session.authorization))

  it.each(vectors.register_user)("registration with seed $data.seed", ({ data, ...vector }) => {
    const registration = { ...data, key: readKey(data.key, "key"), keyHash: data.key_hash }
    checkDocument(registrationDocument(data.chain_id, registration), vector)
  })

  it("addresses", () => {
    for (const { key, key_hash, address_for_seed_7 } of Object.values(keys)) {
      expect(firstAccountAddress({ key: readKey(key, "key"), keyHash: key_hash, seed: 7 })).toBe(address_for_seed_7)
    }
    expect(laterAccountAddress(vectors.subaccount.account_index)).toBe(vectors.subaccount.address)
    expect(firstAccountAddress(ownerRegistration)).toBe(owner)
  })

  it("a good signature is checked once", () => {
    const [verifier, grant] = [new Verifier(), sessionDocument(session.session_info)]
    const document = { ...grant, eip712Hash: vi.fn(grant.eip712Hash) }
    const signature = readSignature(eip712(session.authorization.eip712_sig), "signature")
    for (const _ of ["check", "block"]) verifier.verify(readKey(keys.eip712.key, "key"), signature, document)
    expect(document.eip712Hash).toHaveBeenCalledOnce()
    expect(() => verifier.verify({ scheme: "ethereum", value: owner }, signature, document)).toThrow("does not match")
  })

  it("a high S is accepted", () => {
    const order = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n
    const sig = Buffer.from(session.authorization.secp256k1, "base64").toString("hex")
    const high = sig.slice(0, 64) + (order - BigInt(`0x${sig.slice(64)}`)).toString(16).padStart(64, "0")
    const signature = { secp256k1: Buffer.from(high, "hex").toString("base64") }
    expect(() => verify(keys.secp256k1, signature, sessionDocument(session.session_info))).not.toThrow()
  })
})

describe("a vector sent to the node", () => {
  const [first] = vectors.transactions
  const { passkey_signature_of_first_transaction: passkey } = vectors
  const inSession = (authorization) => ({
    session: {
      session_info: session.session_info,
      session_signature: session.session_signature_of_first_transaction,
      authorization: authorization.standard,
    },
  })
  const credentials = {
    secp256k1: standard(keys.secp256k1, { secp256k1: first.secp256k1 }),
    eip712: standard(keys.eip712, eip712(first.eip712_sig)),
    passkey: standard(keys.passkey, { passkey }),
    "secp256k1 session": inSession(standard(keys.secp256k1, { secp256k1: session.authorization.secp256k1 })),
    "eip712 session": inSession(standard(keys.eip712, eip712(session.authorization.eip712_sig))),
  }

  for (const [name, credential] of Object.entries(credentials)) {
    it.effect(
      `rests its order under a ${name} credential, and only as signed`,
      onSandbox({ chainId: "dango-1", prices: { "perp/ethusd": 1520 } }, function* (sandbox) {
        yield* Effect.forEach(["a", "b"], (filler) => sandbox.createAccount(keyPair(filler)))
        const { key, key_hash: keyHash } = keys.secp256k1
        const { address } = yield* sandbox.createAccount({ key, keyHash, seed: 7, margin: 1000 })
        for (const { key, key_hash } of [keys.eip712, keys.passkey]) {
          yield* sandbox.executeAs(address, [execute(factory, { update_key: { key_hash, key: { insert: key } } })])
        }
        const tx = txOf(first.sign_doc, credential)
        expect(yield* run({ ...tx, gas_limit: tx.gas_limit + 1 })).toMatch(/unauthentic|not match|incorrect challenge/)
        expect(yield* run(tx)).toBeUndefined()
        expect((yield* sandbox.ledger).perpsEvents).toMatchObject([{ type: "order_persisted", data: { size: "0.5" } }])
      }),
    )
  }

  it.effect(
    "registers at the vector's address, and answers with the hash",
    onSandbox({ chainId: "dango-1" }, function* (sandbox) {
      const [{ data, secp256k1 }] = vectors.register_user
      const msgs = [execute(factory, { register_user: { ...data, signature: { secp256k1 } } })]
      const answer = yield* broadcast({ sender: factory, gas_limit: 1_000_000, msgs, data: null, credential: null })
      expect(answer.tx_hash).toBe((yield* sandbox.ledger).transactions[0].hash)
      expect((yield* smart(factory, { user: { index: 1 } })).accounts).toEqual({ 1: keys.secp256k1.address_for_seed_7 })
      const { code } = yield* queryApp({ code: { hash: vectors.account_code_hash } })
      expect(hashOf(Buffer.from(code.code, "base64"))).toBe(accountCodeHash)
    }),
  )
})
