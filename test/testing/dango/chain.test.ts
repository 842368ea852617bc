import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import {
  balanceOf,
  broadcast,
  cancelAll,
  eth,
  execute,
  field,
  keyPair,
  limit,
  market,
  onSandbox,
  perps,
  post,
  refusalOf,
  run,
  signerAt,
  simulate,
  smart,
  trader,
  usdc,
} from "./harness.js"

const manual = { blocks: "manual" }
const summary = (sandbox) =>
  Effect.map(sandbox.ledger, ({ transactions }) => transactions.map(({ nonce, success }) => [nonce, success]))
const lookUp = (hash) =>
  Effect.map(
    field("query ($hash: String) { transactions(hash: $hash) { nodes { nestedEvents errorMessage gasUsed } } }", {
      hash,
    }),
    ({ nodes }) => nodes,
  )

describe("the mempool", () => {
  it.effect(
    "runs no messages and records nothing",
    onSandbox(manual, function* (sandbox) {
      const alice = yield* trader("alice")
      const [tooLarge, sameNonce] = [alice.tx([market("9999")]), alice.tx([market("1")], { nonce: 0 })]
      const { check_tx } = yield* broadcast(tooLarge)
      expect(check_tx.result).toEqual({ Ok: null })
      expect(Object.keys(check_tx.events)).toEqual(["withhold", "authenticate"])
      expect(yield* refusalOf(sameNonce)).toBeUndefined()
      expect(yield* smart(alice.address, { seen_nonces: {} })).toEqual([])
      expect(yield* sandbox.ledger).toMatchObject({ pending: 2, transactions: [] })

      yield* sandbox.makeBlock
      const errors = (yield* sandbox.ledger).transactions.map(({ error }) => error)
      expect(errors[0]).toContain("method: execute, msg: insufficient margin")
      expect(errors[1]).toContain("method: authenticate, msg: nonce is already seen: 0")
      expect(yield* smart(alice.address, { seen_nonces: {} })).toEqual([0])
    }),
  )

  it.effect(
    "holds 5,000 transactions, and has room again after a restart",
    onSandbox(manual, function* (sandbox) {
      const signed = (yield* trader("alice")).tx([market("1")])
      // A field that the account ignores changes the hash and not the signature, so one check serves them all.
      const copy = (at) => ({ ...signed, data: { ...signed.data, copy: at } })
      for (let at = 0; at < 5_000; at++) yield* post("/broadcast", copy(at))
      expect((yield* sandbox.ledger).pending).toBe(5_000)
      expect(yield* Effect.flip(broadcast(signed))).toContain("mempool is full")
      yield* sandbox.restart
      expect(yield* refusalOf(signed)).toBeUndefined()
    }),
  )

  it.effect(
    "caches accepted bytes, but not those that failed, and not across a restart",
    onSandbox(manual, function* (sandbox) {
      const alice = yield* trader("alice")
      const [good, bad] = [alice.tx([market("1")]), alice.tx([market("9999")])]
      yield* Effect.forEach([good, bad], broadcast)
      expect(yield* Effect.flip(broadcast(bad))).toContain("tx already exists in cache")
      yield* sandbox.makeBlock
      expect(yield* Effect.flip(broadcast(good))).toContain("tx already exists in cache")
      expect(yield* refusalOf(bad)).toContain("nonce is already seen")

      yield* broadcast(alice.tx([market("1")]))
      yield* sandbox.restart
      expect(yield* refusalOf(good)).toContain("nonce is already seen")
      yield* sandbox.makeBlock
      expect(yield* summary(sandbox)).toHaveLength(2)
    }),
  )

  it.effect(
    "refuses a malformed transaction as a GraphQL error",
    onSandbox({}, function* () {
      const tx = (yield* trader("alice")).tx([market("1")])
      const { funds: _, ...unfunded } = tx.msgs[0].execute
      for (const change of [
        { msgs: [] },
        { sender: tx.sender.toUpperCase() },
        { gas_limit: "1" },
        { msgs: [{ execute: unfunded }] },
        { msgs: [execute(perps, {}, { [usdc]: 1 })] },
        { credential: undefined },
      ]) {
        expect(yield* Effect.flip(broadcast({ ...tx, ...change }))).toContain("failed to parse `Tx` from GraphQL value")
      }
    }),
  )
})

describe("authentication", () => {
  it.effect(
    "keeps a window of 20 nonces that reaches 100 ahead",
    onSandbox({}, function* () {
      const alice = yield* trader("alice")
      const withNonce = (nonce) => run(alice.tx([cancelAll], { nonce }))
      expect(yield* withNonce(100)).toContain("first nonce is too big")
      expect(yield* withNonce(5)).toBeUndefined()
      expect(yield* withNonce(4)).toContain("nonce is too old: 4 < 5")
      expect(yield* withNonce(106)).toContain("nonce is too far ahead")
      expect(yield* withNonce(105)).toBeUndefined()
      for (let nonce = 10; nonce < 29; nonce++) expect(yield* withNonce(nonce)).toBeUndefined()
      expect(yield* withNonce(9)).toContain("nonce is too old: 9 < 10")
      expect(yield* smart(alice.address, { seen_nonces: {} })).toHaveLength(20)
    }),
  )

  it.effect(
    "gives each session key a window that starts above the account's",
    onSandbox({}, function* () {
      const alice = yield* trader("alice")
      const bot = alice.session("bot")
      yield* run(alice.tx([cancelAll], { nonce: 7 }))
      expect(yield* run(bot([cancelAll], { nonce: 7 }))).toContain("first session nonce is too old")
      expect(yield* run(bot([cancelAll], { nonce: 500 }))).toBeUndefined()
      expect(yield* run(alice.tx([cancelAll], { nonce: 8 }))).toBeUndefined()
      const session_key = keyPair("bot").key.secp256k1
      expect(yield* smart(alice.address, { session_seen_nonces: { session_key } })).toEqual([500])

      const elsewhere = alice.session("other", { chain_id: "dango-1" })
      expect(yield* run(elsewhere([cancelAll], { nonce: 9 }))).toContain("session chain_id mismatch")
      yield* TestClock.adjust("1 hour")
      expect(yield* run(bot([cancelAll], { nonce: 501 }))).toContain("session expired")
    }),
  )

  it.effect(
    "checks expiry against the last block, and again in the block",
    onSandbox(manual, function* (sandbox) {
      const alice = yield* trader("alice")
      yield* TestClock.adjust("10 seconds")
      expect(yield* refusalOf(alice.tx([cancelAll], { expiry: "10" }))).toBeUndefined()
      yield* sandbox.makeBlock
      expect((yield* sandbox.ledger).transactions[0].error).toContain("transaction expired")
      expect(yield* refusalOf(alice.tx([cancelAll], { expiry: "10" }))).toContain("transaction expired")
      expect(yield* refusalOf(alice.tx([cancelAll], { expiry: "10.000000001" }))).toBeUndefined()
    }),
  )

  it.effect(
    "verifies its own print of the document",
    onSandbox({}, function* () {
      const alice = yield* trader("alice")
      expect(yield* run(alice.tx([cancelAll], { expiry: null }))).toContain("signature is unauthentic")
      expect(yield* run(alice.tx([cancelAll], { expiry: "99.50" }))).toContain("signature is unauthentic")
      const tx = alice.tx([cancelAll])
      expect(yield* run({ ...tx, data: { ...tx.data, expiry: null } })).toBeUndefined()
    }),
  )

  it.effect(
    "names a wrong chain, user, key or sender",
    onSandbox({}, function* () {
      const alice = yield* trader("alice")
      const attempt = (signer) => run(signer.tx([cancelAll]))
      expect(yield* attempt(signerAt(alice, alice, "dango-1"))).toContain("chain ID mismatch")
      expect(yield* attempt(signerAt(alice, { ...alice, userIndex: 0 }))).toContain("isn't associated with user 0")
      expect(yield* attempt(signerAt(keyPair("eve"), alice))).toContain("does not have a key with hash")
      expect(yield* attempt(signerAt({ ...keyPair("eve"), keyHash: alice.keyHash }, alice))).toContain("unauthentic")
      expect(yield* attempt(signerAt(alice, { ...alice, address: `0x${"1".repeat(40)}` }))).toContain("data not found!")
    }),
  )
})

describe("gas", () => {
  it.effect(
    "needs what a simulation used plus 770,000",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      const { sender, msgs, data } = alice.tx([market("1")], { nonce: 999 })
      const { gas_used, gas_limit, result } = yield* simulate({ sender, msgs, data })
      expect([gas_limit, result]).toEqual([100_000_000, { Ok: null }])
      expect((yield* smart(perps, { user_state: { user: sender } })).positions).toEqual({})

      expect(yield* refusalOf(alice.tx(msgs, { gas: gas_used }))).toContain("out of gas!")
      expect(yield* run(alice.tx(msgs, { gas: gas_used + 769_999 }))).toContain("out of gas!")
      expect(yield* run(alice.tx(msgs, { gas: gas_used + 770_000 }))).toBeUndefined()
      expect((yield* smart(perps, { user_state: { user: sender } })).positions[eth].size).toBe("1")
      expect(yield* summary(sandbox)).toEqual([
        [1, false],
        [2, true],
      ])
    }),
  )

  it.effect(
    "is paid on the whole limit, rounded up, whether or not the messages succeed",
    onSandbox({ gasFeeRate: "0.25" }, function* (sandbox) {
      const alice = yield* trader("alice", { balance: 600_000n, margin: 1 })
      expect(yield* run(alice.tx([market("100")], { gas: 2_000_001 }))).toContain("insufficient margin")
      expect(yield* balanceOf(alice.address)).toBe("99999")
      expect(yield* balanceOf(sandbox.addresses.owner)).toBe("500001")
      expect(yield* refusalOf(alice.tx([cancelAll]))).toContain("failed to decrease balance")
    }),
  )
})

describe("a block", () => {
  it.effect(
    "runs post-only orders, then cancels, then the rest, which can cost a young account a nonce",
    onSandbox(manual, function* (sandbox) {
      const alice = yield* trader("alice")
      const post = limit("1", "1950", { time_in_force: "POST" })
      yield* Effect.forEach([[market("1")], [post], [market("1")], [cancelAll], [cancelAll, post]], (msgs) =>
        broadcast(alice.tx(msgs)),
      )
      yield* sandbox.makeBlock
      expect(yield* summary(sandbox)).toEqual([
        [1, true],
        [4, true],
        [3, true],
        [0, false],
        [2, true],
      ])
    }),
  )

  it.effect(
    "undoes every message of a failed transaction, and shows them under `failed`",
    onSandbox({}, function* (sandbox) {
      const alice = yield* trader("alice")
      const { tx_hash } = yield* broadcast(alice.tx([market("1"), market("9999"), market("1")]))
      expect((yield* smart(perps, { user_state: { user: alice.address } })).margin).toBe("100000")
      expect((yield* sandbox.ledger).perpsEvents).toEqual([])

      const [{ nestedEvents, errorMessage }] = yield* lookUp(tx_hash)
      const { event, error } = JSON.parse(nestedEvents).msgs_and_backrun.failed
      expect(error).toEqual(JSON.parse(errorMessage))
      expect(event.msgs).toHaveLength(2)
      expect(event.msgs[0].ok.execute.guest_event.ok.contract_events[0].type).toBe("order_filled")
      expect(event.msgs[1].nested_failed.execute.guest_event.failed.error).toEqual(error)
    }),
  )

  it.effect(
    "nests a contract's payment under its call",
    onSandbox({}, function* () {
      const alice = yield* trader("alice")
      const { tx_hash } = yield* broadcast(alice.tx([execute(perps, { trade: { withdraw: { amount: "1.5" } } })]))
      const events = JSON.parse((yield* lookUp(tx_hash))[0].nestedEvents)
      const transfers = { [alice.address]: { [usdc]: "1500000" } }
      expect(events.msgs_and_backrun.committed.msgs[0].ok.execute).toMatchObject({
        transfer_event: "not_reached",
        guest_event: {
          ok: {
            contract_events: [{ contract: perps, type: "withdrew", data: { amount: "1.5" } }],
            sub_events: [{ ok: { event: { ok: { transfer: { sender: perps, transfers } } } } }],
          },
        },
      })
      expect(yield* balanceOf(alice.address)).toBe("1500000")
    }),
  )

  it.effect(
    "comes on a timer, and runs cron once a minute",
    onSandbox({ blocks: { every: "20 seconds" } }, function* (sandbox) {
      const { address } = yield* trader("alice")
      const stop = { pair_id: eth, trigger_price: "1990", trigger_direction: "below", max_slippage: "0.05" }
      yield* sandbox.executeAs(address, [market("1"), execute(perps, { trade: { submit_conditional_order: stop } })])
      yield* sandbox.setPrice(eth, 1980)
      const fromCron = Effect.map(sandbox.ledger, ({ perpsEvents }) => perpsEvents.filter(({ txHash }) => !txHash))

      yield* TestClock.adjust("59 seconds")
      expect((yield* sandbox.ledger).height).toBe(6)
      expect(yield* fromCron).toEqual([])
      yield* TestClock.adjust("1 second")
      expect((yield* fromCron).map(({ type }) => type)).toContain("conditional_order_triggered")
      const [cron] = (yield* field("{ block { cronsOutcomes } }")).cronsOutcomes
      expect(JSON.parse(cron).cron_event.committed.ok.guest_event.ok.contract_events).toHaveLength(
        (yield* fromCron).length,
      )
    }),
  )
})
