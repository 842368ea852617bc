import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, TestClock } from "effect"
import { Dango, Exchange, NonceStore, Secret, Session, Signer } from "effect-dango"
import { Mock, Sandbox } from "effect-dango/testing"
import { privateKey, vectors } from "../crypto/vectors.js"
import { address, apis, eth, onSandbox } from "./support.js"

const transfer = [{ transfer: { [address("2")]: { "bridge/usdc": "1" } } }]

/** Any request would die in the mock, so this also shows that a signer given everything sends none. */
const offline = (options = {}) =>
  Signer.make({
    secret: Secret.secp256k1(privateKey),
    address: address("1"),
    userIndex: 3,
    chainId: "dango-1",
    nonce: 0,
    ...options,
  }).pipe(Effect.provide(Layer.merge(Mock.info().layer, NonceStore.layer)))

describe("equals the vectors", () => {
  for (const { name, sign_doc: doc, ...vector } of vectors.transactions) {
    it.effect(name, () =>
      Effect.gen(function* () {
        const { user_index: userIndex, chain_id: chainId, nonce, expiry } = doc.data
        const sign = (secret) =>
          Effect.flatMap(offline({ secret, address: doc.sender.toUpperCase(), userIndex, chainId, nonce }), (signer) =>
            signer.signTx(doc.messages, { gasLimit: doc.gas_limit, expiry }),
          )
        const { tx, txHash } = yield* sign(Secret.secp256k1(privateKey))
        expect(tx).toEqual({
          sender: doc.sender,
          gas_limit: doc.gas_limit,
          msgs: doc.messages,
          data: doc.data,
          credential: {
            standard: { key_hash: vectors.keys.secp256k1.key_hash, signature: { secp256k1: vector.secp256k1 } },
          },
        })
        expect(txHash).toBe(vector.secp256k1_tx_hash)
        expect((yield* sign(Secret.eip712(privateKey))).tx.credential.standard.signature.eip712.sig).toBe(
          vector.eip712_sig,
        )
      }),
    )
  }
})

it.effect("only signing uses a nonce up, and bad input does not", () =>
  Effect.gen(function* () {
    const signer = yield* offline({ nonce: 7 })
    expect(yield* signer.buildUnsignedTx(transfer)).toEqual({
      sender: address("1"),
      msgs: transfer,
      data: { user_index: 3, chain_id: "dango-1", nonce: 7 },
    })
    expect(yield* Effect.flip(signer.signTx([], { gasLimit: 1 }))).toMatchObject({ field: "messages" })
    expect(yield* Effect.flip(signer.signTx(transfer, { gasLimit: 0.5 }))).toMatchObject({ field: "gasLimit" })
    const signed = yield* Effect.all(Array(3).fill(signer.signTx(transfer, { gasLimit: 1 })), { concurrency: 3 })
    expect(signed.map(({ tx }) => tx.data.nonce)).toEqual([7, 8, 9])
  }),
)

it.effect("refuses a misspelt option and a bare key, without showing the key", () =>
  Effect.gen(function* () {
    expect(yield* Effect.flip(offline({ adress: address("2") }))).toMatchObject({
      _tag: "InvalidInput",
      field: "adress",
    })
    for (const field of ["secret", "address", "userIndex", "nonce"]) {
      const error = yield* Effect.flip(offline({ [field]: privateKey }))
      expect(error).toMatchObject({ _tag: "InvalidInput", field })
      expect(JSON.stringify(error) + error.stack).not.toContain(privateKey.slice(0, 16))
    }
  }),
)

describe.each(apis)("over %s", (api) => {
  const signerOf = (options) => Effect.provide(Signer.make(options), NonceStore.layer)

  onSandbox("finds the account, user, chain and nonce from a key alone", { api }, function* ({ sandbox, trader }) {
    const { secret, address, userIndex, submitMarketOrder } = yield* trader()
    yield* Effect.repeatN(submitMarketOrder({ pairId: eth, size: "1" }), 1)
    for (const given of [{}, { address }, { userIndex }]) {
      const signer = yield* signerOf({ secret, ...given })
      expect(signer).toMatchObject({ address, userIndex, chainId: sandbox.chainId })
      expect((yield* signer.buildUnsignedTx(transfer)).data.nonce).toBe(2)
    }
  })

  onSandbox("says so when there is no account", { api }, function* () {
    const secret = yield* Secret.random()
    const byKey = yield* Effect.flip(signerOf({ secret }))
    expect(byKey).toMatchObject({ _tag: "AccountNotFound", keyHash: secret.keyHash })
    expect(byKey.message).toContain("registerUser")
    const byAddress = yield* Effect.flip(signerOf({ secret, address: address("9") }))
    expect(byAddress).toMatchObject({ _tag: "AccountNotFound", address: address("9") })
  })

  onSandbox(
    "a session has its own nonces, and sends nothing once it has expired",
    { api },
    function* ({ sandbox, accounts, trader, landed }) {
      const owner = yield* trader()
      const order = { pairId: eth, size: "1" }
      yield* Effect.repeatN(owner.submitMarketOrder(order), 2)
      const session = yield* Session.create(owner.secret, { chainId: sandbox.chainId, expiresIn: "1 hour" })
      const bot = yield* Effect.provide(Exchange.Exchange, Dango.layerAccount({ secret: Session.secret(session) }))

      expect((yield* landed(bot.submitMarketOrder(order))).fills).toHaveLength(1)
      yield* landed(owner.submitMarketOrder(order))
      expect(yield* accounts.seenNonces(owner.address)).toEqual([0, 1, 2, 3])
      expect(yield* accounts.seenNonces(owner.address, session.info.session_key)).toEqual([3])

      yield* TestClock.adjust("1 hour")
      const { requests } = yield* sandbox.ledger
      expect(yield* Effect.flip(bot.submitMarketOrder(order))).toMatchObject({
        _tag: "SigningError",
        reason: "Expired",
      })
      expect((yield* sandbox.ledger).requests).toEqual(requests)
    },
  )
})

onSandbox(
  "refuses a key that a stranger lists too, until it is told the address",
  {},
  function* ({ accounts, trader }) {
    const { secret, address } = yield* trader()
    yield* accounts.addKey(secret)
    const signerOf = (options) => Effect.provide(Signer.make({ secret, ...options }), NonceStore.layer)
    expect(yield* Effect.flip(signerOf({}))).toMatchObject({ _tag: "InvalidInput", field: "address" })
    expect((yield* signerOf({ address })).address).toBe(address)
  },
)

it.effect("an account is built once on its client, however it is provided", () =>
  Effect.gen(function* () {
    let loads = 0
    const secret = Effect.tap(Secret.secp256k1("11".repeat(32)), () => loads++)
    const account = Dango.layerAccount({ secret, address: (yield* Signer.Signer).address })
    yield* Effect.provide(Effect.void, Layer.provideMerge(Layer.effectDiscard(Signer.Signer), account))
    expect(loads).toBe(1)
  }).pipe(Effect.provide(Sandbox.layerClient({ secret: Secret.secp256k1("11".repeat(32)) }))),
)
