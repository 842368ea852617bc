import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import * as Sandbox from "../../../src/testing/Sandbox.js"
import {
  balanceOf,
  broadcast,
  eth,
  keyPair,
  limit,
  market,
  onSandbox,
  perps,
  queryApp,
  smart,
  trader,
} from "./harness.js"

const fieldOf = (effect) => Effect.map(Effect.flip(effect), ({ _tag, field }) => `${_tag} ${field}`)

describe("the controls", () => {
  it.effect(
    "fund accounts and trade for them without touching the mempool",
    onSandbox({ blocks: "manual" }, function* (sandbox) {
      const alice = yield* trader("alice", { balance: 7n, margin: "1000.5" })
      yield* broadcast(alice.tx([market("1")]))
      yield* sandbox.fund(alice.address.toUpperCase(), { balance: 3n, denom: "bridge/eth", margin: 1000 })
      expect(yield* queryApp({ balances: { address: alice.address } })).toEqual({
        balances: { "bridge/eth": "3", "bridge/usdc": "7" },
      })
      expect((yield* smart(perps, { user_state: { user: alice.address } })).margin).toBe("2000.5")

      const [first, second] = yield* Effect.replicateEffect(sandbox.executeAs(alice.address, [limit("1", "1950")]), 2)
      expect(first).toMatchObject({
        sender: alice.address,
        nonce: undefined,
        perpsEvents: [{ type: "order_persisted" }],
      })
      expect(first.hash).not.toBe(second.hash)
      expect(yield* sandbox.ledger).toMatchObject({ pending: 1, transactions: [first, second] })
      const refused = yield* Effect.flip(sandbox.executeAs(alice.address, [market("999")]))
      expect(refused).toMatchObject({ _tag: "TxFailed", reason: "InsufficientMargin" })
      expect((yield* trader("alice")).address).not.toBe(alice.address)
    }),
  )

  it.effect(
    "move prices, list pairs and override fees",
    onSandbox({}, function* (sandbox) {
      const { address } = yield* trader("alice")
      yield* sandbox.configure({ pairs: { "perp/dogeusd": { tick_size: "0.0001" } } })
      yield* sandbox.setPrice("perp/dogeusd", "0.25")
      expect((yield* smart(perps, { pair_state: { pair_id: "perp/dogeusd" } })).index_price).toBe("0.25")
      yield* sandbox.setFeeRateOverride(address, { maker: 0, taker: "0.01" })
      expect((yield* sandbox.executeAs(address, [market("1")])).perpsEvents[0].data.fee).toBe("20.02")
      yield* sandbox.setCommissionRateOverride(1, 0.3)
      expect(yield* smart(perps, { commission_rate_override: { user: 1 } })).toBe("0.3")
    }),
  )

  it.effect(
    "name a bad value, and change nothing",
    onSandbox({}, function* (sandbox) {
      const [alice, bob] = [yield* trader("alice"), keyPair("bob")]
      yield* sandbox.configure({ param: { trading_enabled: false } })
      const { height } = yield* sandbox.ledger
      for (const [control, field] of [
        [sandbox.createAccount({ ...bob, key: { secp256k1: "AA==" } }), "key.secp256k1"],
        [sandbox.createAccount({ ...bob, balance: 5 }), "balance"],
        [sandbox.createAccount({ ...bob, margin: -1 }), "margin"],
        [sandbox.createAccount({ ...bob, margin: 1 }), "account"],
        [sandbox.createAccount({ ...alice, seed: 0 }), "account"],
        [sandbox.fund(perps, { balance: 1n }), "address"],
        [sandbox.fund(alice.address, { balance: 5n, margin: 1 }), "amounts"],
        [sandbox.bridgeDeposit(alice.address, 2n ** 128n - 1n), "amount"],
        [sandbox.executeAs(alice.address, [{ nothing: {} }]), "messages"],
        [sandbox.setPrice("perp/none", 1), "pairId"],
        [sandbox.setPrice(eth, 0), "price"],
        [sandbox.configure({ pairs: { [eth]: { tick_size: "0" } } }), "changes"],
        [sandbox.setFeeRateOverride(alice.address, { maker: -0.5, taker: 0 }), "rates"],
        [sandbox.makeBlocks(1.5), "count"],
        [sandbox.failNext({ type: "loseReply" }, { route: "nowhere" }), "route"],
        [sandbox.setFaults({ seed: 1, rate: 2 }), "rate"],
        [sandbox.setIndexerLag("soon"), "lag"],
        [sandbox.refuseSockets(-1), "count"],
        [Sandbox.serve({ port: 70_000 }), "port"],
      ]) {
        expect(yield* fieldOf(control)).toBe(`InvalidInput ${field}`)
      }
      expect([(yield* sandbox.ledger).height, yield* balanceOf(alice.address)]).toEqual([height, "0"])
    }),
  )

  it.effect("name a bad option", () =>
    Effect.gen(function* () {
      for (const [options, field] of [
        [{ block: "manual" }, "block"],
        [{ blocks: { every: 0 } }, "blocks.every"],
        [{ prices: { "perp/none": 1 } }, "prices.perp/none"],
        [{ perps: { param: { max_unlocks: "ten" } } }, "perps"],
        [{ withdrawalRoutes: [{ denom: "a", remote: {} }] }, "withdrawalRoutes"],
      ]) {
        expect(yield* fieldOf(Effect.provide(Effect.void, Sandbox.layer(options)))).toBe(`InvalidInput ${field}`)
      }
    }),
  )

  it.effect(
    "can start with trading off, and a vault that quotes once it is on",
    onSandbox({ perps: { param: { trading_enabled: false } } }, function* (sandbox) {
      const { address } = yield* trader("alice", {})
      expect((yield* Effect.flip(sandbox.executeAs(address, [market("1")]))).reason).toBe("TradingDisabled")
      yield* sandbox.configure({ param: { trading_enabled: true } })
      yield* sandbox.fund(address, { margin: 1000 })
      expect((yield* sandbox.executeAs(address, [market("1")])).success).toBe(true)
    }),
  )
})
