import { expect } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Exit, Layer, Option, Scope } from "effect"
import { Decimal, Feed, OrderJournal } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { aWhile, bid, build, collect, eth, holds } from "../../../trading/traderSuite.js"
import { alice, bob, hang, limit, loseReply, loseRequest, onNext, orderAction } from "../client/harness.js"
import { newProcess, scenario } from "./harness.js"

const { format } = Decimal
const noQuotes = { quotes: false }
const entry = eth({ ...bid("1990"), stopLoss: "1900" })

/** Bob's order in ETH. A negative size sells. */
const other = (size, price, tif = "Ioc") =>
  Effect.flatMap(HyperliquidSandbox.HyperliquidSandbox, (sandbox) =>
    Effect.zipRight(
      sandbox.fund(bob, { margin: "100000" }),
      sandbox.executeAs(bob, orderAction(limit(size, price, tif))),
    ),
  )

/** The stops that the venue would fire. */
const armed = Effect.flatMap(HyperliquidSandbox.HyperliquidSandbox, (sandbox) =>
  Effect.map(sandbox.info({ type: "frontendOpenOrders", user: alice }), (rows) => {
    const waiting = rows.flatMap(({ children }) => children.map(({ oid }) => oid))
    return rows
      .filter(({ isTrigger, oid }) => isTrigger && !waiting.includes(oid))
      .map(({ sz, triggerPx }) => `${Number(sz)} at ${Number(triggerPx)}`)
      .sort()
  }),
)

const stopsOf = (orders) =>
  orders
    .flatMap(({ isTrigger, status, remainingSize }) => (isTrigger ? `${status} ${format(remainingSize)}` : []))
    .sort()

/** A Trader in a process of its own, which `end` stops. */
const start = Effect.fnUntraced(function* (options = {}) {
  const scope = yield* Scope.make()
  const trader = yield* Scope.extend(build(newProcess(OrderJournal.layer, options)), scope)
  return { trader, end: Scope.close(scope, Exit.void) }
})

scenario(
  "a stop reads WAITING until its entry has filled, wherever it is read",
  function* ({ trader }) {
    const hyperliquid = yield* Hyperliquid.Hyperliquid
    yield* trader.place(entry)
    const views = Effect.gen(function* () {
      const listed = yield* hyperliquid.openOrders()
      const { orderId } = listed.find(({ isTrigger }) => isTrigger)
      const stranger = yield* build(newProcess(OrderJournal.layer))
      const all = [
        (yield* trader.account).openOrders,
        (yield* stranger.account).openOrders,
        listed,
        Option.toArray(yield* hyperliquid.order({ orderId })),
        yield* Feed.read({ provider: "hyperliquid", channel: "orderUpdates", address: alice }),
      ]
      return all.flatMap(stopsOf)
    })
    expect(yield* views).toEqual(Array(5).fill("WAITING 1"))
    yield* Effect.zipRight(other(-1, 1990), aWhile)
    expect(yield* views).toEqual(Array(5).fill("OPEN 1"))
    expect((yield* hyperliquid.placeOrder(entry)).stopLoss.right.status).toBe("WAITING")
  },
  noQuotes,
)

scenario(
  "the filled part has stops as it grows, until the entry's own take over",
  function* ({ trader }) {
    yield* trader.place({ ...entry, takeProfit: "2100" })
    for (const [size, stops] of [
      [0.25, ["0.25 at 1900", "0.25 at 2100"]],
      [0.5, ["0.75 at 1900", "0.75 at 2100"]],
      [0.25, ["1 at 1900", "1 at 2100"]],
    ]) {
      yield* Effect.zipRight(other(-size, 1990), Effect.sleep("3 seconds"))
      expect(yield* armed).toEqual(stops)
    }
  },
  noQuotes,
)

const ways = {
  cancel: (trader, { orderId }) => trader.cancel({ symbol: "ETH", orderId }),
  "cancelAll with keepStops": (trader) => trader.cancelAll({ keepStops: true }),
  setOrders: (trader) => trader.setOrders("ETH", [bid("1980")]),
  cancelOnExit: (_, __, end) => end,
}

for (const [name, remove] of Object.entries(ways)) {
  for (const lag of [0, 3_000]) {
    scenario(
      `${name} leaves a stop on a part that has just filled, with ${lag} ms of lag`,
      function* ({ sandbox }) {
        const { trader, end } = yield* start({ cancelOnExit: true })
        const placed = yield* Effect.zipLeft(trader.place(entry), aWhile)
        yield* sandbox.setInfoLag(lag)
        yield* other(-0.6, 1990)
        yield* remove(trader, placed, end)
        yield* sandbox.setInfoLag(0)
        expect(yield* armed).toEqual(["0.6 at 1900"])
        yield* Effect.zipRight(aWhile, end)
        expect(yield* armed).toEqual(["0.6 at 1900"])
      },
      noQuotes,
    )
  }
}

for (const [name, exit, left] of [
  ["cancelAll", (trader) => trader.cancelAll(), ["LONG 0.6 ETH"]],
  ["flatten", (trader) => trader.flatten(), []],
]) {
  scenario(
    `${name} leaves no stop for a part that has just filled`,
    function* ({ trader, sandbox }) {
      yield* Effect.zipRight(trader.place(entry), aWhile)
      yield* sandbox.setInfoLag("2 seconds")
      yield* Effect.zipRight(other(-0.6, 1990), other(5, 1985, "Gtc"))
      yield* Effect.zipRight(exit(trader), aWhile)
      expect(yield* holds(trader)).toEqual(left)
    },
    noQuotes,
  )
}

for (const [timeInForce, stops] of [
  ["GTC", ["OPEN 0.4", "WAITING 1"]],
  ["IOC", ["OPEN 0.4"]],
]) {
  scenario(
    `a ${timeInForce} entry that fills in part as it is placed has its stop when place returns`,
    function* ({ trader }) {
      yield* other(-0.4, 1990, "Gtc")
      yield* trader.place({ ...entry, timeInForce })
      expect(yield* armed).toEqual(["0.4 at 1900"])
      expect(stopsOf((yield* trader.account).openOrders)).toEqual(stops)
    },
    noQuotes,
  )
}

scenario(
  "a new process carries on with the part that filled before it, and adds no second stop",
  function* () {
    const first = yield* start()
    yield* first.trader.place(entry)
    yield* Effect.all([other(-0.3, 1990), aWhile, first.end])
    for (const [size, stop] of [
      [0, "0.3 at 1900"],
      [0.2, "0.5 at 1900"],
    ]) {
      if (size > 0) yield* other(-size, 1990)
      const next = yield* start()
      yield* Effect.all([next.trader.account, aWhile, next.end])
      expect(yield* armed).toEqual([stop])
    }
  },
  noQuotes,
)

scenario(
  "the stop of a known part stands before the cancel leaves",
  function* ({ trader, wire }) {
    const first = yield* start()
    const { orderId } = yield* first.trader.place(entry)
    yield* Effect.zipRight(first.end, other(-0.6, 1990))
    let atCancel = []
    wire.answer = onNext("cancel", (real) =>
      Effect.zipRight(
        Effect.map(armedNow, (stops) => (atCancel = stops)),
        real,
      ),
    )
    const armedNow = Effect.provide(armed, yield* Effect.context())
    yield* trader.cancel({ symbol: "ETH", orderId })
    expect([atCancel, yield* armed]).toEqual([["0.6 at 1900"], ["0.6 at 1900"]])
  },
  noQuotes,
)

scenario(
  "with no read and no socket, a cancelled entry gets a stop for all that it may have filled",
  function* ({ trader, sandbox, wire }) {
    const { orderId } = yield* Effect.zipLeft(trader.place(entry), aWhile)
    wire.answer = ({ action }) => (action === undefined ? loseRequest : undefined)
    yield* Effect.all([sandbox.refuseSockets(), sandbox.dropSockets, other(-0.6, 1990)])
    expect((yield* Effect.flip(trader.cancel({ symbol: "ETH", orderId })))._tag).toBe("OrderOutcomeUnknown")
    expect(yield* armed).toEqual(["1 at 1900"])
    wire.answer = () => undefined
    yield* Effect.sleep("40 seconds")
    expect(yield* armed).toEqual(["0.6 at 1900"])
  },
  noQuotes,
)

scenario(
  "a part's stop that has fired does not come back for the rest of the position",
  function* ({ trader, sandbox }) {
    yield* other(-2, 2000, "Gtc")
    yield* trader.place(eth(bid("2000", "2")))
    yield* trader.place({ ...entry, takeProfit: "2050" })
    yield* Effect.all([other(-0.5, 1990), aWhile, other(0.5, 2055, "Gtc"), sandbox.setPrice("ETH", "2060"), aWhile])
    expect([(yield* holds(trader))[0], yield* armed]).toEqual(["LONG 2 ETH", []])
    yield* Effect.all([sandbox.setPrice("ETH", "1995"), other(-0.25, 1990), aWhile])
    expect(yield* armed).toEqual(["0.25 at 1900", "0.25 at 2050"])
  },
  noQuotes,
)

scenario(
  "a part below the minimum order gets a stop of the least size, also when a reply is lost",
  function* ({ trader, wire }) {
    yield* other(-0.999, 1991, "Gtc")
    yield* trader.place(eth(bid("1991", "0.999")))
    yield* trader.place({ ...entry, size: "0.01" })
    yield* Effect.zipRight(trader.place(eth(bid("1990.5", "0.01"))), aWhile)
    wire.answer = onNext("order", loseReply)
    yield* Effect.zipRight(other(-0.011, 1990), aWhile)
    expect(yield* armed).toEqual(["0.006 at 1900"])
  },
  noQuotes,
)

scenario(
  "setStops leaves the old stop until the new one stands, and needs no read for that",
  function* ({ trader, wire }) {
    yield* trader.place(eth({ side: "BUY", size: "1" }))
    yield* trader.setStops("ETH", { stopLoss: "1900" })
    wire.answer = ({ action }) => (action?.type === "order" ? undefined : hang)
    yield* Effect.timeoutOption(trader.setStops("ETH", { stopLoss: "1950" }), "3 seconds")
    expect(yield* armed).toEqual(["0 at 1900", "0 at 1950"])
    wire.answer = () => undefined
    yield* trader.setStops("ETH", { stopLoss: "1960" })
    expect(yield* armed).toEqual(["0 at 1960"])
  },
)

scenario("a stop that has moved many times leaves cancelAll only the last to cancel", function* ({ trader, wire }) {
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  for (let price = 1900; price < 1910; price++) yield* trader.setStops("ETH", { stopLoss: price })
  const before = wire.sent.length
  yield* trader.cancelAll()
  expect(wire.sent.slice(before).flatMap(({ action }) => action.cancels)).toHaveLength(1)
})

scenario("the client refuses a stop on the wrong side of the market on every path", function* ({ trader }) {
  const hyperliquid = yield* Hyperliquid.Hyperliquid
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  const stop = eth({ side: "SELL", size: "1", reduceOnly: true, trigger: { kind: "stopLoss", price: "2100" } })
  const calls = [
    hyperliquid.placePositionStops({ symbol: "ETH", stopLoss: "2100" }),
    hyperliquid.placePositionStops({ symbol: "ETH", takeProfit: "1900", position: { side: "LONG", size: "1" } }),
    hyperliquid.placeOrder(eth({ ...bid("2100"), stopLoss: "2050" })),
    hyperliquid.placeOrder(stop),
    hyperliquid.placeOrder({ ...stop, trigger: { kind: "takeProfit", price: "1900" } }),
    hyperliquid.modifyOrder({ ...stop, replaces: { orderId: "1" }, alwaysPlace: true }),
  ]
  const fields = (yield* Effect.forEach(calls, Effect.flip)).map(({ field }) => field)
  expect(fields).toEqual(["stopLoss", "takeProfit", "stopLoss", ...Array(3).fill("trigger.price")])
  expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
})

scenario("placePositionStops covers the position as it grows", function* ({ trader, sandbox }) {
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  yield* (yield* Hyperliquid.Hyperliquid).placePositionStops({ symbol: "ETH", stopLoss: "1900" })
  yield* trader.place(eth({ side: "BUY", size: "2" }))
  yield* sandbox.setPrice("ETH", "1890")
  expect(yield* holds(trader)).toEqual([])
})

scenario(
  "an order that traded in part has one status and filled size wherever it is read",
  function* ({ trader, sandbox }) {
    const hyperliquid = yield* Hyperliquid.Hyperliquid
    const told = ({ status, filledSize }) => `${status} ${format(filledSize)}`
    const reads = Effect.fnUntraced(function* (orderId) {
      const past = (yield* hyperliquid.orderHistory()).findLast((order) => order.orderId === orderId)
      return [Option.getOrThrow(yield* hyperliquid.order({ orderId })), past].map(told)
    })
    yield* Effect.zipRight(other(-0.8, 2001, "Gtc"), other(0.4, 1999, "Gtc"))
    const frames = yield* collect(Feed.subscribe({ provider: "hyperliquid", channel: "orderUpdates", address: alice }))
    const placed = yield* Effect.delay(trader.place(eth({ side: "BUY", size: "1", idempotencyKey: "k" })), "1 second")
    yield* aWhile
    const again = yield* (yield* build(newProcess(OrderJournal.layer))).order({ idempotencyKey: "k" })
    expect([...[placed, frames.flat().at(-1), again.value].map(told), ...(yield* reads(placed.orderId))]).toEqual(
      Array(5).fill("CANCELLED 0.8"),
    )

    yield* other(5, 1998, "Gtc")
    const cut = yield* hyperliquid.placeOrder(eth({ side: "SELL", size: "2", reduceOnly: true }))
    expect([told(cut), ...(yield* reads(cut.orderId))]).toEqual(Array(3).fill("CANCELLED 0.8"))

    yield* other(-0.3, 2001, "Gtc")
    yield* trader.place(eth(bid("2001", "0.3")))
    const stop = yield* trader.place(eth({ side: "SELL", size: "1", reduceOnly: true, triggerPrice: "1950" }))
    yield* sandbox.setPrice("ETH", "1940")
    expect(yield* reads(stop.orderId)).toEqual(Array(2).fill("CANCELLED 0.3"))
  },
  noQuotes,
)

scenario("an order with a triggerPrice keeps to its slippage, and can carry no stops", function* ({ trader, sandbox }) {
  const order = eth({ side: "BUY", size: "1", triggerPrice: "2030" })
  expect(yield* Effect.flip(trader.place({ ...order, stopLoss: "1900" }))).toMatchObject({ reason: "Unsupported" })
  const placed = yield* trader.place({ ...order, idempotencyKey: "breakout" })
  expect(yield* trader.order({ idempotencyKey: "breakout" })).toEqual(Option.some(placed))
  yield* sandbox.setPrice("ETH", "2150")
  expect(yield* holds(trader)).toEqual(["BUY 1 ETH 2050.3"])
})

scenario("an order or quote below the minimum is refused with no action sent", function* ({ trader, wire }) {
  const small = bid("1990", "0.001")
  const errors = yield* Effect.forEach([small, { side: "BUY", size: "0.001" }], (each) =>
    Effect.flip(trader.place(eth(each))),
  )
  const { rejected } = yield* trader.setOrders("ETH", [small])
  expect([...errors, rejected[0].error].map(({ reason }) => reason)).toEqual(Array(3).fill("MinOrderSize"))
  expect(wire.sent).toEqual([])
})

scenario(
  "setLeverage keeps the margin mode that was just set, behind a node that lags",
  function* ({ trader, sandbox }) {
    yield* sandbox.setInfoLag("3 seconds")
    yield* trader.setLeverage("ETH", { leverage: 5, marginMode: "ISOLATED" })
    yield* trader.setLeverage("ETH", { leverage: 4 })
    yield* Effect.zipRight(trader.place(eth({ side: "BUY", size: "1" })), aWhile)
    expect((yield* trader.account).positions).toMatchObject([{ leverage: 4, marginMode: "ISOLATED" }])
  },
)

for (const unified of [false, true]) {
  scenario(
    `pnl with funding is the change in equity to the digit, after a restart too, unified: ${unified}`,
    function* ({ trader, sandbox }) {
      yield* sandbox.fund(alice, { unified })
      const [since, before] = [yield* DateTime.now, yield* trader.account]
      yield* trader.setLeverage("BTC", { leverage: 3, marginMode: "ISOLATED" })
      yield* trader.place({ symbol: "BTC", side: "SELL", size: "0.03337" })
      for (const [price, side, size] of [
        ["2003.7", "BUY", "1.2347"],
        ["1987.3", "BUY", "0.7771"],
        ["2041.9", "SELL", "0.3333"],
        ["2011.1", "SELL", "2.9999"],
        ["1993.3", "BUY", "0.1237"],
      ]) {
        yield* HyperliquidSandbox.tradeTo("ETH", price)
        yield* trader.place(eth({ side, size }))
        yield* Effect.sleep("9 minutes")
      }
      yield* sandbox.setInfoLag("2 seconds")
      yield* trader.place(eth({ side: "BUY", size: "0.1111" }))
      const pnl = yield* trader.pnl({ since })
      const restarted = yield* build(newProcess(Layer.empty))
      expect(yield* restarted.pnl({ since })).toEqual(pnl)
      const { equity, positions } = yield* restarted.account
      const parts = [
        pnl.realized,
        BigDecimal.negate(pnl.fees),
        pnl.funding,
        ...positions.map((each) => each.unrealizedPnl),
      ]
      expect(format(BigDecimal.sumAll(parts))).toBe(format(BigDecimal.subtract(equity, before.equity)))
      expect(Object.values(pnl.bySymbol).map(({ funding }) => BigDecimal.isZero(funding))).toEqual([false, false])
    },
    { startAt: "30 minutes" },
  )
}

for (const [name, call] of Object.entries({
  "cancelAll with keepStops": (trader) => trader.cancelAll({ keepStops: true }),
  setOrders: (trader) => trader.setOrders("ETH", []),
})) {
  scenario(`${name} spares a stop of which a frame tells while it reads`, function* ({ sandbox, trader }) {
    yield* trader.place(eth({ side: "BUY", size: "1" }))
    yield* Effect.zipRight(collect(trader.changes), aWhile)
    yield* sandbox.setLatency("400 millis")
    yield* Effect.zipRight(sandbox.executeAs(alice, orderAction(limit(1, 1900))), Effect.sleep("250 millis"))
    const stop = limit(-1, 1700, "Gtc", { r: true, t: { trigger: { isMarket: true, triggerPx: "1800", tpsl: "sl" } } })
    yield* Effect.all([call(trader), Effect.delay(sandbox.executeAs(alice, orderAction(stop)), 50)], { concurrency: 2 })
    const left = yield* sandbox.info({ type: "frontendOpenOrders", user: alice })
    expect(left.map(({ orderType }) => orderType)).toEqual(["Stop Market"])
  })
}
