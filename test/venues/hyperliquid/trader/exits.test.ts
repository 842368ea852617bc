import { expect } from "@effect/vitest"
import { Context, Duration, Effect, Fiber, Layer, Logger, LogLevel, Stream } from "effect"
import { Feed, OrderJournal, Secret, StoreError, Trader } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { Limiters, makeLimiters } from "../../../../src/transport/limiter.js"
import { Nonces } from "../../../../src/venues/hyperliquid/sending/nonces.js"
import { ask, aWhile, bid, build, eth } from "../../../trading/traderSuite.js"
import {
  addressOf,
  alice,
  bob,
  connect,
  hang,
  limit,
  loseReply,
  loseRequest,
  onNext,
  orderAction,
  privateKey,
} from "../client/harness.js"
import { newProcess, scenario } from "./harness.js"

const buy = (size = "1") => eth({ side: "BUY", size })
const seconds = (effect) => Effect.map(Effect.timed(effect), ([time]) => Duration.toSeconds(time))
const positionsOf = (sandbox, user = alice) =>
  Effect.map(sandbox.info({ type: "clearinghouseState", user }), ({ assetPositions }) =>
    assetPositions.map(({ position }) => `${position.coin} ${Number(position.szi)}`),
  )
const actionsOf = (wire, type) => wire.sent.filter(({ action }) => action.type === type)
const pastRestart = Effect.sleep("70 seconds")

const coins = Array.from({ length: 25 }, (_, at) => `C${at}`)
const manyMarkets = { rateLimit: true, prices: Object.fromEntries(coins.map((coin) => [coin, "100"])) }

for (const [how, leave] of [
  ["flatten", (trader) => trader.flatten()],
  [
    "closePosition on each",
    (trader) => Effect.forEach(coins, (coin) => trader.closePosition(coin), { concurrency: 25 }),
  ],
]) {
  scenario(
    `${how} closes 25 positions in one action, with limits on and replies that take time`,
    function* ({ sandbox, trader, wire, requestsOf }) {
      yield* sandbox.setLatency("150 millis")
      yield* Effect.forEach(coins, (symbol) => trader.place({ symbol, side: "BUY", size: "1" }), { concurrency: 25 })
      yield* pastRestart
      const [time, requests] = yield* Effect.timed(requestsOf(leave(trader)))
      expect([yield* positionsOf(sandbox), wire.sent.at(-1).action.orders.length]).toEqual([[], 25])
      expect(requests.length).toBeLessThan(20)
      expect(Duration.toSeconds(time)).toBeLessThan(1)
    },
    manyMarkets,
  )
}

for (const [how, fault] of [
  ["fail", loseRequest],
  ["hang", hang],
]) {
  scenario(`flatten acts within a second while reads ${how} and no socket opens`, function* (scene) {
    const { sandbox, trader, wire, resting } = scene
    yield* sandbox.refuseSockets()
    yield* Effect.all([trader.place(buy()), trader.place(eth(bid(1950)))])
    // The venue's time, the key and the mark are all old by then.
    yield* Effect.sleep("65 minutes")
    wire.answer = (body) => (body.action ? undefined : fault)
    const leaving = yield* Effect.fork(Effect.flip(trader.flatten()))
    yield* Effect.sleep("1500 millis")
    expect([yield* resting, yield* positionsOf(sandbox)]).toEqual([[], []])
    expect((yield* Fiber.join(leaving))._tag).toBe("OrderOutcomeUnknown")
  })
}

scenario("flatten takes orders whose replies were lost, while reads are down", function* (scene) {
  const { sandbox, trader, wire, resting } = scene
  yield* sandbox.refuseSockets()
  yield* trader.place(eth(bid(1940)))
  const lost = [loseReply]
  wire.answer = (body) => (body.action ? lost.shift() : loseRequest)
  const orders = [eth(bid(1950)), eth({ ...bid(2020), timeInForce: "IOC" })]
  for (const order of orders) yield* Effect.fork(Effect.ignore(trader.place(order)))
  yield* Effect.sleep("1 second")
  expect(yield* positionsOf(sandbox)).toEqual(["ETH 1"])
  yield* Effect.fork(Effect.ignore(trader.flatten()))
  yield* Effect.sleep("2 seconds")
  expect([yield* resting, yield* positionsOf(sandbox)]).toEqual([[], []])
})

scenario("cancel takes an order that it does not know, while reads are down", function* (scene) {
  const { sandbox, trader, wire, resting } = scene
  yield* Effect.zipRight(sandbox.refuseSockets(), trader.place(buy()))
  yield* sandbox.executeAs(alice, orderAction(limit(1, 1900)))
  const [{ oid }] = yield* sandbox.info({ type: "openOrders", user: alice })
  wire.answer = (body) => (body.action ? undefined : hang)
  yield* trader.cancel(eth({ orderId: String(oid) }))
  expect(yield* resting).toEqual([])
})

for (const [how, failure] of [
  ["fail", new StoreError({ message: "Down." })],
  ["hang", Effect.never],
]) {
  scenario(`flatten works while the journal and the shared nonces ${how}`, function* ({ sandbox, resting }) {
    let isDown = false
    const unlessDown =
      (call) =>
      (...given) =>
        Effect.suspend(() => (isDown ? failure : call(...given)))
    const real = yield* OrderJournal.OrderJournal
    const methods = Object.entries(real).filter(([, member]) => typeof member === "function")
    const journal = Object.fromEntries(methods.map(([name, call]) => [name, unlessDown(call)]))
    let last = 0
    const nonces = unlessDown((_, atLeast) => Effect.sync(() => (last = Math.max(last + 1, atLeast))))
    const stores = Layer.merge(Layer.succeed(OrderJournal.OrderJournal, journal), Layer.succeed(Nonces, nonces))
    const trader = yield* build(newProcess(stores))
    yield* Effect.all([trader.place({ ...buy(), stopLoss: "1900" }), trader.place(eth(bid(1950)))])
    isDown = true
    expect(yield* seconds(trader.flatten())).toBeLessThan(3)
    expect([yield* resting, yield* positionsOf(sandbox)]).toEqual([[], []])
  })
}

scenario("an exit takes over the search for an order in doubt while Redis is down", function* ({ sandbox, wire }) {
  let isDown = false
  const check = Effect.suspend(() => (isDown ? new StoreError({ message: "Down." }) : Effect.succeed(0)))
  const limiters = makeLimiters(() => ({ take: () => check, pause: () => check }))
  const trader = yield* wire.around(build(newProcess(Layer.succeed(Limiters, limiters))))
  yield* trader.place(buy())
  wire.answer = onNext("order", (real) => Effect.zipRight(real, Effect.never))
  yield* Effect.timeoutOption(trader.place(eth(bid(1950))), "500 millis")
  isDown = true
  yield* Effect.sleep("5 seconds")
  expect(yield* seconds(trader.closePosition("ETH"))).toBeLessThan(3)
  expect(yield* positionsOf(sandbox)).toEqual([])
})

scenario("once a socket has left an action unanswered, the next go over HTTP", function* ({ sandbox, wire }) {
  const trader = yield* wire.around(build(newProcess(Layer.empty, {}, { actionsOverSocket: true })))
  for (const _ of [1, 2]) yield* Effect.zipRight(trader.place(buy()), aWhile)
  const overHttp = actionsOf(wire, "order").length
  yield* sandbox.stallSockets
  expect(yield* seconds(trader.closePosition("ETH"))).toBeCloseTo(2, 0)
  expect(yield* seconds(trader.place(buy()))).toBeLessThan(1)
  // The heartbeat has replaced the socket by then.
  yield* Effect.zipRight(Effect.sleep("2 minutes"), trader.place(buy()))
  expect(actionsOf(wire, "order").length - overHttp).toBe(2)
})

scenario("an exit with no reply goes again after 2 s, as the same body", function* ({ sandbox, trader, wire }) {
  yield* trader.place(buy())
  wire.answer = onNext("order", hang)
  expect(yield* seconds(trader.closePosition("ETH"))).toBeCloseTo(2, 0)
  const [, first, copy] = actionsOf(wire, "order")
  expect([copy, yield* positionsOf(sandbox)]).toEqual([first, []])
})

scenario("a late copy of an interrupted close does not touch the next position", function* ({ sandbox, trader }) {
  yield* trader.place(buy())
  yield* sandbox.failNext({ type: "delayRequest", duration: "8 seconds" }, { route: "exchange", times: 2 })
  yield* Effect.timeoutOption(trader.closePosition("ETH"), "100 millis")
  yield* sandbox.executeAs(alice, orderAction(limit(-1, 1950, "Ioc")))
  yield* trader.place(buy("0.5"))
  yield* aWhile
  expect(yield* positionsOf(sandbox)).toEqual(["ETH 0.5"])
})

for (const [how, cancel] of [
  ["cancelAll", (trader) => trader.cancelAll()],
  ["setOrders", (trader) => trader.setOrders("ETH", [])],
]) {
  scenario(`a quote stands after a late cancel of an interrupted ${how}`, function* ({ sandbox, trader, resting }) {
    yield* trader.setOrders("ETH", [bid(1950)])
    yield* pastRestart
    yield* trader.setOrders("ETH", [bid(1950)])
    yield* sandbox.failNext({ type: "delayRequest", duration: "8 seconds" }, { route: "exchange", times: 2 })
    yield* Effect.timeoutOption(cancel(trader), "300 millis")
    yield* trader.setOrders("ETH", [bid(1950)])
    yield* aWhile
    expect(yield* resting).toHaveLength(1)
  })
}

scenario("an exit does not wait for an order that is stuck in another market", function* ({ sandbox, trader }) {
  yield* Effect.all([trader.place(buy()), trader.place(eth(bid(1950)))])
  yield* sandbox.failNext({ type: "delayRequest", duration: "9 seconds" }, { route: "exchange" })
  yield* Effect.fork(trader.place({ symbol: "BTC", ...bid(59000, "0.01") }))
  yield* Effect.sleep("100 millis")
  expect(yield* seconds(trader.flatten({ symbols: ["ETH"] }))).toBeLessThan(1)
  expect(yield* positionsOf(sandbox)).toEqual([])
})

scenario(
  "a close widens its price up to maxSlippage and no further, and the position keeps its stop",
  function* ({ sandbox, trader, resting }) {
    yield* sandbox.fund(bob, { margin: "1000000" })
    yield* sandbox.executeAs(bob, orderAction(limit(-3, 2000), limit(1, 1970), limit(1, 1910), limit(1, 1800)))
    yield* trader.place(eth({ ...bid(2000, "3"), stopLoss: "1500" }))
    expect(yield* Effect.flip(trader.flatten({ maxSlippage: "0.02" }))).toMatchObject({ reason: "NoLiquidity" })
    expect([yield* positionsOf(sandbox), (yield* resting).length]).toEqual([["ETH 2"], 1])
    expect(yield* Effect.flip(trader.closePosition("ETH"))).toMatchObject({ reason: "NoLiquidity" })
    expect(yield* positionsOf(sandbox)).toEqual(["ETH 1"])
    yield* trader.flatten({ maxSlippage: "0.11" })
    expect([yield* positionsOf(sandbox), yield* resting]).toEqual([[], []])
  },
  { quotes: false },
)

scenario("cancels carry the fast flag, but for those of stops", function* ({ trader, wire, resting }) {
  yield* Effect.all([trader.place({ ...buy(), stopLoss: "1900" }), trader.setOrders("ETH", [bid(1950), bid(1940)])])
  yield* trader.setOrders("ETH", [bid(1950)])
  yield* trader.cancelAll()
  const cancels = wire.sent.filter(({ action }) => action.cancels)
  expect([cancels.filter(({ action }) => action.f).length, yield* resting]).toEqual([2, []])
})

scenario("a quote that changes side is cancelled and placed, not modified", function* ({ trader, resting }) {
  yield* trader.setOrders("ETH", [bid(1950), bid(1960), ask(2050)])
  const { rejected } = yield* trader.setOrders("ETH", [bid(1950), ask(2040), ask(2050)])
  expect([rejected, yield* resting]).toEqual([[], ["A 1 2040 Gtc", "A 1 2050 Gtc", "B 1 1950 Gtc"]])
})

const spendBudget = Effect.fnUntraced(function* (trader) {
  for (let step = 0; ; step++) {
    const { rejected } = yield* trader.setOrders("ETH", [bid(1900 + step, "0.1")])
    if (rejected.length > 0) return rejected[0].error
  }
})
const smallBudget = { requestBudget: 40, volume: "0" }

scenario(
  "warns before the request budget is spent, and then leaves the quotes that it cannot replace",
  function* ({ sandbox, resting }) {
    const warnings = []
    const logger = Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ message }) => warnings.push(String(message))),
    )
    const trader = yield* build(newProcess(Layer.empty))
    const error = yield* spendBudget(trader).pipe(Effect.provide(logger), Logger.withMinimumLogLevel(LogLevel.Warning))
    expect([error.reason, warnings]).toEqual(["RateLimited", [expect.stringMatching(/has ([5-9]|10) requests left/)]])
    const quotes = yield* resting
    expect(quotes).toHaveLength(1)
    // Nonces run up to a second ahead, so a process that started sooner could draw one that is spent.
    yield* Effect.sleep("2 seconds")
    for (const next of [trader, yield* build(newProcess(Layer.empty))]) {
      const { removed, rejected } = yield* next.setOrders("ETH", [bid(1800, "0.1"), bid(1810, "0.1")])
      expect([removed, rejected.length, yield* resting]).toEqual([[], 2, quotes])
    }
    yield* trader.setOrders("ETH", [])
    expect([yield* resting, yield* positionsOf(sandbox)]).toEqual([[], []])
  },
  smallBudget,
)

scenario(
  "with the request budget spent, a close gets the next action, though a maker keeps asking for it",
  function* ({ sandbox, trader }) {
    yield* trader.place({ symbol: "SOL", side: "BUY", size: "0.11" })
    yield* spendBudget(trader)
    yield* Effect.fork(Effect.forever(Effect.delay(Effect.ignore(trader.place(eth(bid(1800, "0.1")))), 50)))
    expect(yield* seconds(trader.closePosition("SOL"))).toBeLessThan(11)
    expect(yield* positionsOf(sandbox)).toEqual([])
  },
  smallBudget,
)

scenario(
  "the dead man's switch is renewed in time while renewals hang and exits fill the limit",
  function* ({ sandbox, wire, resting }) {
    yield* sandbox.setLatency("150 millis")
    const trader = yield* wire.around(build(newProcess(Layer.empty, { deadMansSwitch: "15 seconds" })))
    let renewals = 0
    wire.answer = ({ action }) => (action?.type === "scheduleCancel" && renewals++ % 4 < 3 ? hang : undefined)
    yield* trader.place({ symbol: "BTC", side: "BUY", size: "0.1", stopLoss: "55000" })
    const churn = Effect.zipRight(trader.place(eth(bid(1900))), trader.cancelAll({ symbol: "ETH" }))
    yield* Effect.timeoutOption(Effect.forever(churn), "2 minutes")
    expect((yield* resting).filter((order) => order.startsWith("A 0.1"))).toHaveLength(1)
  },
  { rateLimit: true },
)

scenario("cancelOnExit turns the switch off, so that the stop outlives it", function* ({ resting }) {
  const options = { cancelOnExit: true, deadMansSwitch: "10 seconds" }
  yield* Effect.scoped(
    Effect.flatMap(build(newProcess(Layer.empty, options)), (trader) => trader.place({ ...buy(), stopLoss: "1900" })),
  )
  yield* aWhile
  expect(yield* resting).toHaveLength(1)
})

scenario("after a restart, flatten returns at once and undoes only what the dead process left", function* (scene) {
  const { sandbox, trader, resting } = scene
  yield* trader.place(eth(bid(1940)))
  yield* sandbox.failNext({ type: "delayRequest", duration: "9 seconds" }, { route: "exchange" })
  for (const order of [eth(bid(1950)), { symbol: "SOL", ...bid(101), timeInForce: "IOC" }]) {
    yield* Effect.fork(trader.place(order))
  }
  yield* Effect.sleep("1 second")
  const services = yield* Layer.build(Layer.fresh(newProcess(OrderJournal.layer)))
  const next = Context.get(services, Trader.Trader)
  expect(yield* seconds(next.flatten())).toBeLessThan(1)
  yield* next.place(buy())
  yield* Context.get(services, Hyperliquid.Hyperliquid).placeOrder(eth(bid(1930)))
  yield* sandbox.executeAs(alice, orderAction(limit(1, 1920)))
  yield* Effect.sleep("10 seconds")
  expect((yield* sandbox.ledger).fills.filter(({ coin, user }) => coin === "SOL" && user === alice)).toHaveLength(2)
  expect([yield* positionsOf(sandbox), yield* resting]).toEqual([["ETH 1"], ["B 1 1920 Gtc", "B 1 1930 Gtc"]])
})

scenario("the client's cancelAll takes its own old orders while reads are down", function* ({ wire, resting }) {
  const client = yield* wire.around(connect())
  yield* client.placeOrder(eth(bid(1950)))
  yield* Effect.sleep("10 minutes")
  yield* client.placeOrder(eth(bid(1940)))
  wire.answer = (body) => (body.action ? undefined : hang)
  const cancelling = yield* Effect.fork(Effect.flip(client.cancelAll()))
  yield* Effect.sleep("10 millis")
  expect(yield* resting).toEqual(["B 1 1950 Gtc"])
  yield* Effect.sleep("2 seconds")
  expect([yield* resting, (yield* Fiber.join(cancelling))._tag]).toEqual([[], "OrderOutcomeUnknown"])
})

scenario("one layer value under two clients trades two accounts", function* ({ sandbox }) {
  yield* sandbox.fund(bob, { margin: "10000" })
  const layer = HyperliquidTrader.layer()
  const sizes = { 1: "1", 2: "2" }
  const bots = Object.entries(sizes).map(([key, size]) =>
    Layer.effectDiscard(Effect.flatMap(Trader.Trader, (trader) => trader.place(buy(size)))).pipe(
      Layer.provide(layer),
      Layer.provide(
        Hyperliquid.layer({
          url: HyperliquidSandbox.url,
          network: "testnet",
          secret: Secret.eip712(privateKey(Number(key))),
        }),
      ),
    ),
  )
  yield* Layer.build(Layer.mergeAll(...bots))
  expect([yield* positionsOf(sandbox), yield* positionsOf(sandbox, bob)]).toEqual([["ETH 1"], ["ETH 2"]])
})

scenario(
  "an exit's list of orders does not queue behind feeds that catch up after an outage",
  function* ({ sandbox, wire, resting }) {
    const client = yield* wire.around(Layer.build(newProcess(Layer.empty)))
    for (let key = 2; key < 10; key++) {
      const updates = Feed.subscribe({ provider: "hyperliquid", channel: "orderUpdates", address: addressOf(key) })
      yield* Effect.fork(Effect.provide(Stream.runDrain(updates), client))
    }
    yield* Effect.sleep("3 minutes")
    // Placed elsewhere, so only a list shows it.
    yield* sandbox.executeAs(alice, orderAction(limit(1, 1900)))
    yield* Effect.zipRight(sandbox.dropSockets, Effect.sleep("2 seconds"))
    expect(yield* seconds(Context.get(client, Trader.Trader).cancelAll())).toBeLessThan(1)
    expect(yield* resting).toEqual([])
    const asked = wire.asked.length
    yield* Effect.sleep("1 minute")
    expect(wire.asked.slice(asked).map(({ type }) => type)).toContain("historicalOrders")
  },
  { rateLimit: true },
)

scenario("a stop that no read can tell of leaves the socket as an exit's proof", function* ({ sandbox, trader, wire }) {
  yield* trader.place(buy())
  yield* Effect.zipRight(Effect.forkScoped(Stream.runDrain(trader.changes)), pastRestart)
  wire.answer = ({ type }) => (/^(orderStatus|clearinghouseState|frontendOpenOrders)$/.test(type) ? hang : undefined)
  yield* trader.place({ ...buy(), stopLoss: "1900" })
  yield* Effect.sleep("6 seconds")
  expect(yield* seconds(trader.closePosition("ETH"))).toBeLessThan(3)
  expect(yield* positionsOf(sandbox)).toEqual([])
})
