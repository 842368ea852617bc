import { expect } from "@effect/vitest"
import { Context, Effect, Layer } from "effect"
import { OrderJournal, Trader } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { aWhile, bid, build, eth, holds } from "../../../trading/traderSuite.js"
import { newProcess, scenario } from "./harness.js"

/** A process that is gone 20 ms after it starts to send. */
const killedDuring = (send, beforeSend = Effect.void) =>
  Effect.scoped(
    Effect.gen(function* () {
      const trader = yield* build(newProcess(Layer.empty))
      yield* trader.setOrders("ETH", [bid(1940)])
      yield* beforeSend
      yield* Effect.forkDaemon(Effect.ignore(send(trader)))
      yield* Effect.sleep("20 millis")
    }),
  )

const quoteAndBuy = (trader) =>
  Effect.all(
    [trader.setOrders("ETH", [bid(1940), bid(1950)]), trader.place({ symbol: "BTC", side: "BUY", size: "0.01" })],
    {
      concurrency: 2,
    },
  )

const cleanUp = Effect.fnUntraced(function* (layer) {
  const next = yield* build(layer)
  yield* Effect.zipRight(next.cancelAll(), next.closePosition("BTC"))
  yield* aWhile
  expect(yield* holds(next)).toEqual([])
})

scenario(
  "with no journal, a restart clears what waits for a block behind a node that lags",
  function* ({ sandbox }) {
    yield* killedDuring(quoteAndBuy, sandbox.setInfoLag("6 seconds"))
    expect((yield* sandbox.ledger).pending).toBeGreaterThan(0)
    yield* cleanUp(newProcess(OrderJournal.layer))
    expect((yield* sandbox.ledger).fills).toHaveLength(2)
  },
  { blocks: { every: "1 second" } },
)

for (const [how, successor] of [
  ["by the journal", newProcess(Layer.empty)],
  ["with no journal, by outwaiting it", newProcess(OrderJournal.layer, { outwaitRestart: true })],
]) {
  scenario(`a restart clears what the network still holds, ${how}`, function* ({ sandbox }) {
    const delay = sandbox.failNext({ type: "delayRequest", duration: "9 seconds" }, { route: "exchange" })
    yield* killedDuring((trader) => trader.setOrders("ETH", [bid(1950)]), delay)
    yield* cleanUp(successor)
  })
}

scenario("cancelAll has what was sent straight on the client", function* ({ sandbox, resting }) {
  const services = yield* Layer.build(newProcess(Layer.empty))
  const trader = Context.get(services, Trader.Trader)
  yield* Effect.zipRight(trader.cancelAll(), sandbox.setInfoLag("3 seconds"))
  yield* Context.get(services, Hyperliquid.Hyperliquid).placeOrder(eth(bid(1950)))
  yield* trader.cancelAll()
  yield* aWhile
  expect(yield* resting).toEqual([])
})

scenario("the dead man's switch waits while the process lives, and fires after it", function* ({ resting }) {
  yield* Effect.scoped(
    Effect.gen(function* () {
      yield* (yield* build(newProcess(Layer.empty, { deadMansSwitch: "10 seconds" }))).place(eth(bid(1950)))
      yield* aWhile
      expect(yield* resting).toHaveLength(1)
    }),
  )
  yield* aWhile
  expect(yield* resting).toEqual([])
})

scenario(
  "options that cannot be kept fail the layer",
  function* () {
    const failure = (options) => Effect.flip(build(newProcess(Layer.empty, options)))
    expect(yield* failure({ deadMansSwitch: "1 second" })).toMatchObject({ field: "deadMansSwitch" })
    expect((yield* failure({ deadMansSwitch: "1 minute" })).message).toContain("until enough volume")
    expect(yield* failure({ cancelOnExist: true })).toMatchObject({ _tag: "InvalidInput" })
  },
  { volume: "0" },
)
