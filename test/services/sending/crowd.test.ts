import { describe, expect } from "@effect/vitest"
import { Clock, Effect, Fiber, TestClock } from "effect"
import { RetryPolicy } from "effect-dango"
import { apis, broadcasts, drive, gas, order, pairId, scenarioOver } from "./harness.js"

const postOnly = { pairId, size: "0.01", limitPrice: "1950", timeInForce: "POST" }
const atOnce = (count, send) => Effect.forEach(Array(count).keys(), send, { concurrency: "unbounded" })
const hashesOf = (sent) => sent.map(({ txHash }) => txHash).toSorted()

// Orders of a kind are identical, so a nonce that was given out twice would show as a missing run.
// A cancel does not wait for an account's first order, so these come once that has run.
const mixed = (exchange) => (at) =>
  at % 5 === 4
    ? Effect.delay(exchange.cancelConditionalOrder("all", gas), 1_000)
    : at % 2 === 0
      ? exchange.submitMarketOrder(order, gas)
      : exchange.submitLimitOrder(postOnly, gas)

describe.each(apis)("concurrent orders over %s", (api) => {
  const scenario = scenarioOver(api)
  const blocks = { every: 500 }

  scenario(
    "all land from a young account, several at a time",
    { blocks },
    function* ({ sandbox, exchange, ran, requests }) {
      yield* sandbox.failNext({ type: "delayReply", duration: 10 }, { ...broadcasts, times: 200 })
      const sent = yield* drive(atOnce(200, mixed(exchange)))
      yield* sandbox.makeBlock
      expect((yield* ran).toSorted()).toEqual(hashesOf(sent))
      expect(yield* requests).toMatchObject({ broadcast: 200 })
      const { transactions } = yield* sandbox.ledger
      const nonces = transactions.map(({ nonce }) => nonce)
      expect(nonces).not.toEqual(nonces.toSorted((a, b) => a - b))
      expect(new Set(transactions.map(({ height }) => height)).size).toBeLessThan(12)
    },
  )

  scenario(
    "all land from a new session key, under faults",
    { blocks },
    function* ({ sandbox, exchange, connect, ran }) {
      const earlier = yield* drive(atOnce(3, () => exchange.submitMarketOrder(order)))
      yield* sandbox.makeBlock
      const session = yield* connect({ session: true })
      const kinds = [{ type: "loseRequest" }, { type: "loseReply" }, { type: "delayRequest", duration: 300 }]
      yield* sandbox.setFaults({ seed: 7, rate: 0.1, kinds })
      const sent = yield* drive(atOnce(200, mixed(session.exchange)))
      yield* sandbox.makeBlock
      expect((yield* ran).toSorted()).toEqual(hashesOf([...earlier, ...sent]))
      expect(Math.min(...sent.map(({ tx }) => tx.data.nonce))).toBe(3)
    },
  )

  scenario("go on past a slow one, but never so far as to lose it", {}, function* ({ sandbox, exchange, ran }) {
    yield* exchange.submitMarketOrder(order)
    yield* sandbox.failNext({ type: "delayRequest", duration: 500 }, broadcasts)
    yield* Effect.fork(exchange.cancelConditionalOrder("all", gas))
    yield* TestClock.adjust(0)
    const fiber = yield* Effect.fork(atOnce(30, () => exchange.submitMarketOrder(order, gas)))
    yield* TestClock.adjust(100)
    expect(yield* ran).toHaveLength(1 + 16)
    yield* drive(Fiber.join(fiber))
    expect(yield* ran).toHaveLength(32)
  })

  scenario("fail together on a halted chain, and go on when it does", { blocks: "manual" }, function* (world) {
    const { sandbox, exchange, nonces, signer } = world
    yield* exchange.submitMarketOrder(order)
    yield* sandbox.makeBlock
    // As if 85 were waiting for a block.
    for (let count = 0; count < 85; count++)
      yield* nonces.withLease(signer.window, "other", ({ settle }) => settle("accepted"))
    const results = yield* drive(
      atOnce(80, () => Effect.either(exchange.submitMarketOrder(order, gas))),
      10_000,
    )
    const errors = results.flatMap((result) => result.left ?? [])
    expect(errors).toHaveLength(75)
    for (const error of errors) expect(error.message).toContain("nothing was sent")
    expect(yield* Clock.currentTimeMillis).toBeLessThanOrEqual(100_000)
    yield* sandbox.makeBlock
    yield* exchange.submitMarketOrder(order)
    yield* sandbox.makeBlock
    expect(yield* world.ran).toHaveLength(7)
  })

  scenario("go on within seconds of a restart that lost a full mempool", { blocks }, function* (world) {
    const { sandbox, exchange } = world
    yield* drive(Effect.flatMap(exchange.submitMarketOrder(order), ({ txHash }) => exchange.waitForTx(txHash)))
    const lost = yield* atOnce(90, () => exchange.submitMarketOrder(order, gas))
    yield* sandbox.restart
    const before = yield* Clock.currentTimeMillis
    const sent = yield* drive(atOnce(10, () => exchange.submitMarketOrder(order, gas)))
    expect((yield* Clock.currentTimeMillis) - before).toBeLessThan(5_000)
    yield* sandbox.makeBlock
    expect((yield* world.ran).slice(1).toSorted()).toEqual(hashesOf(sent))
    expect(new Set(hashesOf([...lost, ...sent])).size).toBe(100)
  })

  scenario("go on after an outage that left every nonce in doubt", {}, function* ({ sandbox, exchange, ran }) {
    yield* sandbox.failNext({ type: "loseRequest" }, { ...broadcasts, times: 90 })
    const send = exchange.submitMarketOrder(order, gas)
    const errors = yield* RetryPolicy.locally(
      atOnce(90, () => Effect.flip(send)),
      RetryPolicy.none,
    )
    expect(new Set(errors.map(({ _tag }) => _tag))).toEqual(new Set(["TxOutcomeUnknown"]))
    const { txHash } = yield* drive(send, 2_000)
    expect(yield* ran).toEqual([txHash])
    expect(hashesOf(errors)).not.toContain(txHash)
  })
})
