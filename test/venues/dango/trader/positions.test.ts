import { expect, it } from "@effect/vitest"
import { BigDecimal, Clock, DateTime, Effect, Exit, Layer, Option, Scope } from "effect"
import { Dango, DangoTrader, Decimal, Exchange, Feed, NonceStore, OrderJournal, RetryPolicy } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import {
  ask,
  aWhile,
  bid,
  build,
  collect,
  eth,
  holds,
  outageOf,
  withTimePassing,
} from "../../../trading/traderSuite.js"
import { newProcess, secret, venue } from "./harness.js"

const { format } = Decimal
const pairId = "perp/ethusd"
const timed = { blocks: { every: "1 second" } }
const noVault = { ...timed, vaultFunding: 0 }

const test = (name, options, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const [trader, sandbox] = [yield* build(DangoTrader.layer()), yield* Sandbox.Sandbox]
      yield* Effect.gen(() => body(trader, sandbox))
    }).pipe(Effect.scoped, Effect.provide(venue(options)), withTimePassing),
  )

const execute = (address, msg) =>
  Effect.flatMap(Sandbox.Sandbox, ({ executeAs, addresses }) =>
    executeAs(address, [{ execute: { contract: addresses.perps, msg, funds: {} } }]),
  )
const submit = (address, size, limit_price) =>
  execute(address, {
    trade: { submit_order: { pair_id: pairId, size, kind: { limit: { limit_price } }, reduce_only: false } },
  })
const other = Effect.fnUntraced(function* (size, price) {
  const key = { ethereum: `0x${"b".repeat(40)}` }
  const { address } = yield* (yield* Sandbox.Sandbox).createAccount({ key, keyHash: "B".repeat(64), margin: "100000" })
  yield* Effect.zipRight(submit(address, size, price), aWhile)
  return address
})

const stopsOf = (trader) =>
  Effect.map(trader.account, ({ openOrders }) =>
    openOrders
      .filter(({ isTrigger }) => isTrigger)
      .map(
        ({ status, remainingSize, triggerPrice }) => `${status} ${format(remainingSize)} at ${format(triggerPrice)}`,
      ),
  )

for (const [name, removeRest] of [
  ["cancelled", (trader, { orderId }) => trader.cancel({ symbol: "ETH", orderId })],
  ["requoted", (trader) => trader.setOrders("ETH", [bid("1950")])],
  ["cancelled with keepStops", (trader) => trader.cancelAll({ keepStops: true })],
]) {
  test(`what has filled keeps its stop when the rest is ${name}`, noVault, function* (trader) {
    const entry = yield* trader.place(eth({ ...bid("1990"), stopLoss: "1950" }))
    expect(yield* stopsOf(trader)).toEqual(["WAITING 1 at 1950"])
    yield* other("-0.6", "1990")
    expect(yield* stopsOf(trader)).toEqual(["OPEN 0.6 at 1950", "WAITING 0.4 at 1950"])
    yield* removeRest(trader, entry)
    expect(yield* stopsOf(trader)).toEqual(["OPEN 0.6 at 1950"])
  })
}

test("a stop that waits goes with its entry, and not alone", timed, function* (trader) {
  yield* trader.place(eth({ ...bid("1990"), stopLoss: "1950" }))
  const [, { orderId }] = (yield* trader.account).openOrders
  expect((yield* Effect.flip(trader.cancel({ symbol: "ETH", orderId }))).reason).toBe("Unsupported")
  yield* trader.cancelAll({ symbol: "ETH" })
  expect(yield* holds(trader)).toEqual([])
})

for (const stops of [{ stopLoss: "1900" }, { stopLoss: "1900", takeProfit: "2200" }]) {
  test(`setStops outlives the later fills of an entry with a ${Object.keys(stops)}`, noVault, function* (trader) {
    yield* other("-0.2", "1990")
    yield* trader.place(eth({ ...bid("1990"), ...stops }))
    yield* trader.setStops("ETH", { stopLoss: "1940" })
    yield* other("-0.3", "1990")
    expect(yield* stopsOf(trader)).toContain("OPEN 0.5 at 1940")
    yield* trader.setStops("ETH", { stopLoss: "1950" })
    yield* other("-0.5", "1990")
    expect(yield* stopsOf(trader)).toContain("OPEN 1 at 1950")
  })
}

test("a stop that was cancelled is not put back", noVault, function* (trader) {
  yield* other("-0.2", "1990")
  yield* trader.place(eth({ ...bid("1990"), stopLoss: "1900" }))
  yield* trader.setStops("ETH", { stopLoss: "1940" })
  yield* Effect.zipRight(trader.cancelAll(), aWhile)
  expect(yield* holds(trader)).toEqual(["LONG 0.2 ETH"])
})

test("setStops leaves a position alone that has flipped unseen", timed, function* (trader) {
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  yield* Effect.zipRight(submit((yield* Exchange.Exchange).address, "-2", "1990"), aWhile)
  expect((yield* Effect.flip(trader.setStops("ETH", { stopLoss: "1950" }))).field).toBe("stopLoss")
  expect(yield* holds(trader)).toEqual(["SHORT 1 ETH"])
})

test("stops fire after the market's slippage cap is cut", timed, function* (trader, sandbox) {
  yield* trader.place(eth({ side: "BUY", size: "1", stopLoss: "1950" }))
  yield* trader.place({ symbol: "BTC", side: "BUY", size: "0.1" })
  yield* trader.setStops("BTC", { stopLoss: "59000" })
  const cut = { max_market_slippage: "0.03" }
  yield* sandbox.configure({ pairs: { [pairId]: cut, "perp/btcusd": cut } })
  yield* Effect.all([Sandbox.tradeTo("ETH", "1940"), Sandbox.tradeTo("BTC", "58900"), Effect.sleep("70 seconds")])
  expect(yield* holds(trader)).toEqual([])
})

test("Exchange refuses a stop that would fire at once, but not the repeat of a key", timed, function* (trader) {
  const exchange = yield* Exchange.Exchange
  const [buy, at] = [{ pairId, size: "1" }, (triggerPrice) => ({ triggerPrice })]
  const keyed = exchange.submitMarketOrder({ ...buy, sl: at("1990") }, { idempotencyKey: "entry" })
  const { txHash } = yield* Effect.tap(keyed, ({ txHash }) => exchange.waitForTx(txHash))
  const stop = { pairId, triggerDirection: "below", ...at("2100") }
  const wrong = [
    exchange.submitMarketOrder({ ...buy, sl: at("2100") }),
    exchange.submitLimitOrder({ ...buy, limitPrice: "1950", sl: at("1960") }),
    exchange.batchUpdateOrders([{ submitMarket: { pairId, size: "-1", tp: at("2100") } }]),
    exchange.submitConditionalOrder(stop),
    exchange.sign([yield* exchange.prepare.submitConditionalOrder(stop)]),
  ]
  const fields = (yield* Effect.forEach(wrong, Effect.flip)).map(({ field }) => field)
  expect(fields).toEqual(["sl.triggerPrice", "sl.triggerPrice", "tp.triggerPrice", "triggerPrice", "triggerPrice"])
  expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 1990"])
  yield* exchange.submitLimitOrder({ ...buy, limitPrice: "1950", tp: at("1960") })
  yield* Effect.zipRight(Sandbox.tradeTo("ETH", "1980"), aWhile)
  expect((yield* keyed).txHash).toBe(txHash)
})

test("the minimum order is judged at the index", {
  perps: { pairs: { [pairId]: { min_order_size: "10" } } },
}, function* (trader) {
  expect((yield* trader.place(eth(bid("1990", "0.005")))).status).toBe("OPEN")
  const { placed, rejected } = yield* trader.setOrders("ETH", [bid("1980", "0.005"), ask("2090", "0.0049")])
  expect([placed.length, rejected[0].index, rejected[0].error.reason]).toEqual([1, 1, "MinOrderSize"])
})

test("an order's status and filled size are the same wherever it is read", noVault, function* (trader) {
  const { address } = yield* Exchange.Exchange
  const updates = yield* collect(Feed.subscribe({ provider: "dango", channel: "orderUpdates", address }))
  yield* Effect.all([other("-0.1", "2001"), other("-0.3", "2005"), other("5", "1999")])
  const told = (order) => `${order.status} ${format(order.filledSize)} of ${format(order.originalSize)}`
  for (const [order, expected, averagePrice] of [
    [{ side: "BUY", size: "1", idempotencyKey: "part" }, "CANCELLED 0.4 of 1", "2004"],
    [{ side: "SELL", size: "1", reduceOnly: true, idempotencyKey: "cut" }, "FILLED 0.4 of 0.4", "1999"],
  ]) {
    const placed = yield* Effect.zipLeft(trader.place(eth(order)), aWhile)
    const found = yield* yield* trader.order({ idempotencyKey: order.idempotencyKey })
    expect([placed, found, updates.flat().at(-1)].map(told)).toEqual(Array(3).fill(expected))
    expect(format(found.averagePrice)).toBe(averagePrice)
  }
})

test("order settles a key in doubt, and has nothing for a refused order", timed, function* (trader, sandbox) {
  yield* Effect.flip(trader.place(eth({ ...bid("2010"), timeInForce: "POST", idempotencyKey: "refused" })))
  expect(yield* trader.order({ idempotencyKey: "refused" })).toEqual(Option.none())
  yield* sandbox.failNext({ type: "loseReply" }, { route: "broadcast", times: 100 })
  yield* Effect.timeoutOption(trader.place(eth({ side: "BUY", size: "1", idempotencyKey: "cut" })), "300 millis")
  yield* sandbox.clearFaults
  const next = yield* build(newProcess(Layer.empty))
  expect((yield* yield* next.order({ idempotencyKey: "cut" })).status).toBe("FILLED")
  expect(yield* holds(next)).toEqual(["LONG 1 ETH"])
})

const settled = ({ equity, positions }) =>
  positions.reduce((sum, { unrealizedPnl }) => BigDecimal.subtract(sum, unrealizedPnl), equity)

/** Gives a check that a trader's `pnl` from now on explains the change in equity. */
const startCounting = Effect.fnUntraced(function* (trader) {
  yield* aWhile
  const [since, before] = [yield* DateTime.now, yield* trader.account]
  return Effect.fnUntraced(function* (beside) {
    const { realized, fees, funding } = yield* beside.pnl({ since })
    const change = BigDecimal.subtract(settled(yield* beside.account), settled(before))
    expect(format(BigDecimal.sumAll([realized, BigDecimal.negate(fees), funding]))).toBe(format(change))
    return { fees: format(fees), funding }
  })
})

const restarted = build(newProcess(OrderJournal.layer))

test("pnl has funding, also of a position that is older, and after a restart", timed, function* (trader, sandbox) {
  const skew = {
    funding_rate_multiplier: "100",
    vault_spread_skew_factor: "1",
    vault_max_skew_size: "1",
    max_abs_funding_rate: "0.1",
  }
  yield* sandbox.configure({ param: { funding_period: "60" }, pairs: { [pairId]: skew } })
  yield* Effect.zipRight(trader.place(eth({ side: "BUY", size: "1" })), Effect.sleep("130 seconds"))
  const check = yield* startCounting(trader)
  yield* Effect.sleep("120 seconds")
  yield* check(trader)
  yield* trader.place(eth({ side: "BUY", size: "0.5" }))
  expect(BigDecimal.isNegative((yield* check(trader)).funding)).toBe(true)
  yield* check(yield* restarted)
})

test("pnl waits for an indexer that lacks a round trip", timed, function* (trader, sandbox) {
  const check = yield* startCounting(trader)
  yield* sandbox.setIndexerLag("8 seconds")
  yield* Effect.zipRight(trader.place(eth({ side: "BUY", size: "1" })), trader.closePosition("ETH"))
  expect((yield* check(trader)).fees).not.toBe("0")
})

for (const [name, index, bidAt, isExactAfterRestart] of [
  ["its fee", "1830", "1830", true],
  ["its fee on fills away from the index", "1830", "1825", false],
  ["the debt that the insurance fund covered", "1700", "1700", true],
]) {
  test(`pnl has a liquidation, with ${name}`, { ...noVault, margin: "2500" }, function* (trader, sandbox) {
    const liquidator = yield* other("-10", "2000")
    yield* trader.place(eth(bid("2000", "10")))
    const check = yield* startCounting(trader)
    yield* Effect.zipRight(sandbox.setPrice(pairId, index), aWhile)
    yield* other("10", bidAt)
    yield* Effect.zipRight(
      execute(liquidator, { maintain: { liquidate: { user: (yield* Exchange.Exchange).address } } }),
      aWhile,
    )
    expect((yield* check(trader)).fees).not.toBe("0")
    if (isExactAfterRestart) yield* check(yield* restarted)
  })
}

const fromScratch = (options) =>
  DangoTrader.layer({ maxDailyLoss: "100" }).pipe(
    Layer.provide(Dango.layer({ url: Sandbox.url, secret, ...options })),
    Layer.provide(NonceStore.layer),
  )

test("layers that are built during an outage wait for its end", timed, function* () {
  const [, next] = yield* Effect.all([outageOf(Sandbox.Sandbox)("40 seconds"), Effect.delay(build(fromScratch()), 1)], {
    concurrency: 2,
  })
  expect((yield* next.place(eth(bid("1950")))).status).toBe("OPEN")
})

test("they wait until the policy's deadline, and not at all under RetryPolicy.none", {}, function* (_, sandbox) {
  yield* sandbox.failNext({ type: "serverError", status: 503 }, { times: 10_000 })
  for (const [retry, seconds] of [
    [undefined, 60],
    [{ deadline: "20 seconds" }, 20],
    [RetryPolicy.none, 0],
  ]) {
    const start = yield* Clock.currentTimeMillis
    const { status } = yield* Effect.flip(build(fromScratch({ retry })))
    expect([status, Math.round(((yield* Clock.currentTimeMillis) - start) / 1000)]).toEqual([503, seconds])
  }
})

/** A `Trader` in a process of its own, and an Effect that ends it. */
const start = Effect.fnUntraced(function* () {
  const scope = yield* Scope.make()
  return {
    trader: yield* Scope.extend(build(newProcess(OrderJournal.layer)), scope),
    end: Scope.close(scope, Exit.void),
  }
})

/** Its process has set a stop on the filled part of an entry. */
const withStopSet = Effect.fnUntraced(function* (stops) {
  const first = yield* start()
  yield* other("-0.2", "1990")
  yield* first.trader.place(eth({ ...bid("1990"), ...stops }))
  yield* first.trader.setStops("ETH", { stopLoss: "1940" })
  return first
})

/** Ends a process that nothing more leaves. */
const kill = ({ end }, sandbox) =>
  Effect.all([
    sandbox.failNext({ type: "loseRequest" }, { route: "broadcast", times: 1_000 }),
    end,
    sandbox.clearFaults,
  ])

for (const after of ["0 seconds", "15 seconds"]) {
  test(
    `a Trader that closes after ${after} leaves no entry that would overwrite its stop`,
    noVault,
    function* (trader) {
      yield* Effect.delay((yield* withStopSet({ stopLoss: "1900" })).end, after)
      yield* other("-0.3", "1990")
      expect(yield* stopsOf(trader)).toEqual(["OPEN 0.2 at 1940"])
    },
  )
}

test("a stop is put back long after the deadline of the call that set it", noVault, function* (trader) {
  yield* Effect.zipRight(withStopSet({ stopLoss: "1900" }), Effect.sleep("70 seconds"))
  yield* other("-0.3", "1990")
  expect(yield* stopsOf(trader)).toContain("OPEN 0.5 at 1940")
})

test("a kill leaves no entry that would erase the stop-loss", noVault, function* (trader, sandbox) {
  yield* kill(yield* withStopSet({ takeProfit: "2200" }), sandbox)
  yield* other("-0.3", "1990")
  expect(yield* stopsOf(trader)).toContain("OPEN 0.2 at 1940")
})

test("the next process that trades keeps the stop of one that was killed", noVault, function* (trader, sandbox) {
  yield* kill(yield* withStopSet({ stopLoss: "1900" }), sandbox)
  yield* trader.setStops("ETH", { stopLoss: "1940" })
  yield* other("-0.3", "1990")
  expect(yield* stopsOf(trader)).toContain("OPEN 0.5 at 1940")
})

test("a process that has not traded keeps the stop of one that was killed", noVault, function* (trader, sandbox) {
  yield* kill(yield* withStopSet({ stopLoss: "1900" }), sandbox)
  yield* Effect.zipRight(start(), aWhile)
  yield* other("-0.3", "1990")
  expect(yield* stopsOf(trader)).toContain("OPEN 0.5 at 1940")
  yield* other("-0.5", "1990")
  expect(yield* stopsOf(trader)).toEqual(["OPEN 1 at 1940"])
})

test("the next process that trades leaves no such entry when it closes", noVault, function* (trader, sandbox) {
  yield* kill(yield* withStopSet({ stopLoss: "1900" }), sandbox)
  const next = yield* start()
  yield* Effect.all([next.trader.place(eth(bid("1950"))), aWhile, next.end])
  yield* other("-0.3", "1990")
  expect(yield* stopsOf(trader)).toEqual(["OPEN 0.2 at 1940"])
})

test("a process in another market leaves the stop and the entry to the bot", noVault, function* (trader) {
  const bot = yield* withStopSet({ stopLoss: "1900" })
  const beside = yield* start()
  yield* beside.trader.cancelAll({ symbol: "BTC" })
  yield* Effect.all([aWhile, bot.trader.setStops("ETH", { stopLoss: "1950" }), other("-0.3", "1990"), beside.end])
  expect(yield* stopsOf(trader)).toContain("OPEN 0.5 at 1950")
  yield* other("-0.5", "1990")
  expect(yield* stopsOf(trader)).toEqual(["OPEN 1 at 1950"])
})

test("a stop that is kept follows what another process makes of it", noVault, function* (trader, sandbox) {
  const bot = yield* withStopSet({ stopLoss: "1900" })
  yield* Effect.all([start(), aWhile, bot.trader.setStops("ETH", { stopLoss: "1950" }), aWhile, kill(bot, sandbox)])
  yield* other("-0.3", "1990")
  expect(yield* stopsOf(trader)).toContain("OPEN 0.5 at 1950")
  yield* Effect.zipRight(trader.cancelAll(), aWhile)
  expect(yield* stopsOf(trader)).toEqual([])
})

test("a reduce-only quote stands while the limits cannot be read", timed, function* (trader, sandbox) {
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  yield* sandbox.failNext({ type: "serverError" }, { route: "history", times: 10_000 })
  const limited = yield* build(DangoTrader.layer({ maxDailyLoss: "500" }))
  const { rejected } = yield* limited.setOrders("ETH", [bid("1950"), { ...ask("2050"), reduceOnly: true }])
  expect(rejected).toMatchObject([{ index: 0, error: { reason: "RiskLimit" } }])
  expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH 2050"])
  expect((yield* Effect.flip(limited.setOrders("ETH", [bid("1950")])))._tag).toBe("ServerError")
})
