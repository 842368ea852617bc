/** A call's deadline holds while the host sleeps, in whichever step that begins. */
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { DangoTrader, Exchange, OrderJournal } from "effect-dango"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { broadcasts, drive, gas, order, scenarioOver } from "../services/sending/harness.js"
import * as dango from "../venues/dango/trader/harness.js"
import * as hyperliquid from "../venues/hyperliquid/trader/harness.js"
import { bid, build, eth, holds } from "./suite/harness.js"

const night = 8 * 3_600_000

/** A host on which no timer rings while it sleeps. Its monotonic clock misses that time, and unless `isSet` the other. */
const makeHost = Effect.fnUntraced(function* (isSet) {
  const clock = yield* Effect.clock
  let slept = 0
  const nanos = () => clock.unsafeCurrentTimeNanos() - BigInt(slept) * 1_000_000n
  const millis = () => clock.unsafeCurrentTimeMillis() - (isSet ? 0 : slept)
  const sleep = (duration) =>
    Effect.suspend(() => {
      const before = slept
      return Effect.flatMap(clock.sleep(duration), () => (slept > before ? sleep(slept - before) : Effect.void))
    })
  const host = Object.assign(Object.create(clock), {
    unsafeCurrentTimeNanos: nanos,
    currentTimeNanos: Effect.sync(nanos),
    unsafeCurrentTimeMillis: millis,
    currentTimeMillis: Effect.sync(millis),
    sleep,
  })
  const fallAsleep = (span) =>
    Effect.suspend(() => {
      slept += span
      return TestClock.adjust(span - 1)
    })
  return { on: Effect.withClock(host), fallAsleep }
})

const venues = {
  Dango: [dango.venue, dango.newProcess, Sandbox.Sandbox, ({ makeBlock }) => makeBlock],
  Hyperliquid: [hyperliquid.venue, hyperliquid.newProcess, HyperliquidSandbox.HyperliquidSandbox, () => Effect.void],
}

describe.each(Object.keys(venues))("a Trader on %s, whose host sleeps while it reads,", (name) => {
  const [venue, newProcess, tag, goOn] = venues[name]
  const acrossSleep = (call, before = () => Effect.void) =>
    Effect.gen(function* () {
      const [sandbox, host] = [yield* tag, yield* makeHost(true)]
      yield* drive(Effect.flatMap(build(newProcess(OrderJournal.layer)), before))
      const slow = HttpClient.transformResponse(yield* HttpClient.HttpClient, Effect.delay("1 second"))
      const onHost = host.on(Effect.provideService(build(newProcess(OrderJournal.layer)), HttpClient.HttpClient, slow))
      const trader = yield* drive(onHost)
      const fiber = yield* Effect.fork(host.on(Effect.either(call(trader))))
      yield* TestClock.adjust(100)
      yield* host.fallAsleep(night)
      yield* goOn(sandbox)
      const result = yield* drive(Fiber.join(fiber), 2_000)
      return [result.left?.reason, yield* drive(Effect.flatMap(build(newProcess(OrderJournal.layer)), holds))]
    }).pipe(Effect.scoped, Effect.provide(venue()))

  const entries = {
    order: (trader) => trader.place(eth(bid("1950"))),
    quotes: (trader) => trader.setOrders("ETH", [bid("1950")]),
  }
  for (const [what, call] of Object.entries(entries)) {
    it.effect(`places no ${what} afterwards`, () =>
      Effect.map(acrossSleep(call), (result) => expect(result).toEqual(["Timeout", []])),
    )
  }

  it.effect("still gets out", () =>
    acrossSleep(
      (trader) => trader.closePosition("ETH"),
      (trader) => trader.place(eth({ side: "BUY", size: "1" })),
    ).pipe(Effect.map((result) => expect(result).toEqual([undefined, []]))),
  )
})

describe("on Dango, after the host slept,", () => {
  const scenario = scenarioOver("graphql")
  /** The node loses what it has as the host falls asleep. */
  const acrossSleep = Effect.fnUntraced(function* ({ sandbox, ran }, call, isSet = true) {
    const host = yield* makeHost(isSet)
    const fiber = yield* Effect.fork(host.on(Effect.either(call)))
    yield* TestClock.adjust(100)
    yield* sandbox.restart
    yield* host.fallAsleep(night)
    yield* sandbox.makeBlock
    const result = yield* drive(Fiber.join(fiber), 2_000)
    yield* sandbox.makeBlock
    return [result.left?._tag, yield* ran]
  })
  const manual = { blocks: "manual" }

  for (const isSet of [true, false]) {
    const clock = `with its clock ${isSet ? "set" : "behind"}`
    scenario(`a send is not signed afresh, ${clock}`, manual, function* (world) {
      yield* world.sandbox.failNext({ type: "loseRequest" }, broadcasts)
      const send = world.exchange.submitMarketOrder(order, { ...gas, idempotencyKey: "k" })
      expect(yield* acrossSleep(world, send, isSet)).toEqual(["ServerError", []])
    })

    scenario(`a Trader's order that expired in the mempool is not, ${clock}`, manual, function* (world) {
      const trader = yield* drive(build(Layer.provide(DangoTrader.layer(), Layer.succeedContext(world.context))))
      expect(yield* acrossSleep(world, trader.place(eth(bid("1950"))), isSet)).toEqual(["ServerError", []])
    })
  }

  scenario("exchange.waitForTx withdraws lost bytes, and so proves that they never run", manual, function* (world) {
    const { exchange, sandbox } = world
    const call = Effect.flatMap(exchange.submitMarketOrder(order, gas), ({ txHash }) => exchange.waitForTx(txHash))
    const blocks = Effect.forever(Effect.delay(sandbox.makeBlock, "5 seconds"))
    expect(yield* acrossSleep(world, Effect.raceFirst(call, blocks))).toEqual(["TxFailed", []])
  })

  const withNoExpiry = {
    "info.waitForTx": ({ exchange, info }) =>
      Effect.flatMap(exchange.submitMarketOrder(order, gas), ({ txHash }) => info.waitForTx(txHash)),
    broadcastTxSync: Effect.fnUntraced(function* ({ sandbox, exchange, info }) {
      const { tx } = yield* exchange.sign([yield* exchange.prepare.submitMarketOrder(order)], gas)
      yield* sandbox.failNext({ type: "loseRequest" }, broadcasts)
      yield* info.broadcastTxSync(tx)
    }),
  }
  for (const [name, call] of Object.entries(withNoExpiry)) {
    scenario(`${name} does not send lost bytes again`, manual, function* (world) {
      expect(yield* acrossSleep(world, call(world))).toEqual(["TxOutcomeUnknown", []])
    })
  }

  scenario("awaitSends spends the nonce of lost bytes", manual, function* (world) {
    const { exchange, context } = world
    const call = Effect.zipRight(exchange.submitMarketOrder(order, gas), Effect.provide(Exchange.awaitSends, context))
    expect((yield* acrossSleep(world, call))[1]).toEqual([])
  })
})
