import { expect, it } from "@effect/vitest"
import { BigDecimal, Effect, Layer } from "effect"
import { DangoTrader, Decimal, Exchange, Info, OrderJournal } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { plain } from "../../../services/support.js"
import { ask, aWhile, bid, build, collect, eth, holds, summary, withTimePassing } from "../../../trading/traderSuite.js"
import { newProcess, venue } from "./harness.js"

const { format } = Decimal
const pairId = "perp/ethusd"
const timed = { blocks: { every: "1 second" } }

const test = (name, options, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const [trader, sandbox] = [yield* build(DangoTrader.layer()), yield* Sandbox.Sandbox]
      yield* Effect.gen(() => body(trader, sandbox))
    }).pipe(Effect.scoped, Effect.provide(venue(options)), withTimePassing),
  )

const requests = Effect.flatMap(Sandbox.Sandbox, ({ ledger }) =>
  Effect.map(ledger, ({ requests }) => Object.values(requests).reduce((sum, count) => sum + count)),
)
const costOf = (effect) =>
  Effect.zipWith(requests, Effect.zipRight(effect, requests), (before, after) => after - before)

const execute = (address, msg) =>
  Effect.flatMap(Sandbox.Sandbox, ({ executeAs, addresses }) =>
    executeAs(address, [{ execute: { contract: addresses.perps, msg, funds: {} } }]),
  )
const other = Effect.fnUntraced(function* (size, limit_price) {
  const key = { ethereum: `0x${"b".repeat(40)}` }
  const { address } = yield* (yield* Sandbox.Sandbox).createAccount({ key, keyHash: "B".repeat(64), margin: "100000" })
  const order = { pair_id: pairId, size, kind: { limit: { limit_price } }, reduce_only: false }
  yield* execute(address, { trade: { submit_order: order } })
  return address
})

for (const options of [{ api: "graphql", ...timed }, { api: "rest" }]) {
  test(
    `a warm requote is one request, and account none while changes runs: ${options.api}`,
    options,
    function* (trader) {
      const ladder = (top) => Array.from({ length: 20 }, (_, at) => bid(at < 2 ? top - at : 1950 - at))
      const requote = (top) => costOf(trader.setOrders("ETH", ladder(top)))
      yield* requote(1990)
      expect([yield* requote(1980), yield* requote(1970), yield* requote(1970)]).toEqual([1, 1, 1])
      yield* collect(trader.changes)
      yield* Effect.sleep("1 second")
      expect([yield* requote(1980), yield* requote(1980)]).toEqual([1, 0])
      yield* trader.place(eth({ side: "BUY", size: "1" }))
      expect(yield* costOf(trader.account)).toBe(0)
      expect(yield* holds(trader)).toContain("LONG 1 ETH")
    },
  )
}

test("a quote that filled just before the call is placed again", {}, function* (trader) {
  yield* trader.setOrders("ETH", [bid("1999"), ask("2030")])
  yield* other("-1", "1999")
  const { kept, placed } = yield* trader.setOrders("ETH", [bid("1999"), ask("2020")])
  expect([kept.length, placed.length]).toEqual([0, 2])
})

test("a partial fill shows in place and in account, after a restart too", { vaultFunding: 0 }, function* (trader) {
  yield* other("-0.7", "2000")
  const figures = ({ status, originalSize, filledSize }) => [status, format(originalSize), format(filledSize)]
  const order = eth({ ...bid("2000"), idempotencyKey: "entry" })
  const immediate = yield* trader.place(eth({ ...bid("2000", "0.3"), timeInForce: "IOC" }))
  const rested = yield* trader.place(order)
  yield* other("-0.4", "2001")
  const dropped = yield* trader.place(eth({ ...bid("2001"), timeInForce: "IOC" }))
  expect([immediate, rested, dropped].map(figures)).toEqual([
    ["FILLED", "0.3", "0.3"],
    ["PARTIALLY_FILLED", "1", "0.4"],
    ["CANCELLED", "1", "0.4"],
  ])
  yield* Effect.sleep("5 minutes")
  const next = yield* build(newProcess(Layer.empty))
  expect(plain(yield* next.place(order))).toEqual(plain(rested))
  for (const each of [trader, next]) expect((yield* each.account).openOrders.map(figures)).toEqual([figures(rested)])
})

test("account waits for a node that lags, which cannot refuse a cancel or a close", timed, function* (trader) {
  yield* Sandbox.setNodeFaults({ replica: { rate: 1, lag: "20 seconds", routes: ["simulate"] } })
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  yield* trader.closePosition("ETH")
  const { orderId } = yield* trader.place(eth(bid("1950")))
  yield* trader.cancel({ symbol: "ETH", orderId })
  yield* Sandbox.setNodeFaults({ replica: { rate: 1, lag: "20 seconds", routes: ["query"] } })
  yield* trader.place(eth(bid("1960")))
  expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1960"])
})

test("no transaction of a dead process runs after the next one's cancelAll", timed, function* (trader, sandbox) {
  yield* trader.place(eth(bid("1940")))
  const exchange = yield* Exchange.Exchange
  yield* Sandbox.setNodeFaults({ lateTransactions: { rate: 1, lag: "12 seconds" } })
  for (const limitPrice of [1950, 1960, 1970]) yield* exchange.submitLimitOrder({ pairId, size: "1", limitPrice })
  yield* sandbox.clearFaults
  const next = yield* build(newProcess(OrderJournal.layer))
  yield* next.cancelAll()
  yield* aWhile
  expect(yield* holds(next)).toEqual([])
  expect((yield* next.place(eth(bid("1950")))).status).toBe("OPEN")
})

test(
  "cancelAll waits for an order sent on Exchange, and works while trading is off",
  timed,
  function* (trader, sandbox) {
    yield* trader.setOrders("ETH", [bid("1940"), bid("1930")])
    yield* (yield* Exchange.Exchange).submitLimitOrder({ pairId, size: "1", limitPrice: "1950" })
    yield* trader.cancelAll()
    expect(yield* holds(trader)).toEqual([])
    yield* trader.setOrders("ETH", [bid("1940"), bid("1930")])
    yield* sandbox.configure({ param: { trading_enabled: false } })
    const { removed, rejected } = yield* trader.setOrders("ETH", [bid("1940"), bid("1920")])
    expect([removed.length, rejected[0].error.reason]).toEqual([1, "TradingDisabled"])
    yield* trader.cancelAll()
    expect(yield* holds(trader)).toEqual([])
  },
)

test(
  "liquidation and deleveraging show in changes and fills",
  { vaultFunding: 0, margin: "2500" },
  function* (trader, sandbox) {
    const [seen, fills] = [yield* collect(trader.changes), yield* collect(trader.fills)]
    const { address } = yield* Exchange.Exchange
    const liquidator = yield* other("-10", "2000")
    yield* trader.place(eth(bid("2000", "10")))
    yield* trader.place(eth(ask("2050", "0.1")))
    yield* sandbox.setPrice(pairId, "1700")
    yield* aWhile
    yield* execute(liquidator, { maintain: { liquidate: { user: address } } })
    yield* aWhile
    expect(summary(seen.at(-1))).toEqual([])
    expect(fills.map(({ side, size, forced }) => [side, format(size), forced])).toEqual([
      ["BUY", "10", false],
      ["SELL", "10", true],
    ])
  },
)

test("equity follows funding, and an outage", {}, function* (trader, sandbox) {
  const skew = {
    funding_rate_multiplier: "100",
    vault_spread_skew_factor: "1",
    vault_max_skew_size: "1",
    max_abs_funding_rate: "0.1",
  }
  yield* sandbox.configure({ param: { funding_period: "60" }, pairs: { [pairId]: skew } })
  const seen = yield* collect(trader.changes)
  yield* trader.place(eth({ side: "BUY", size: "1" }))
  const before = (yield* trader.account).equity
  yield* Effect.all([sandbox.refuseSockets(), sandbox.dropSockets, Effect.sleep("2 minutes"), sandbox.makeBlock])
  const { equity } = yield* yield* (yield* Info.Info).userStateExtended((yield* Exchange.Exchange).address)
  expect(BigDecimal.lessThan(equity, before)).toBe(true)
  expect(format((yield* trader.account).equity)).toBe(format(equity))
  yield* Effect.zipRight(sandbox.acceptSockets, aWhile)
  expect(format(seen.at(-1).equity)).toBe(format(equity))
})

test("fills has what filled while its start was held up", timed, function* (trader, sandbox) {
  yield* trader.place(eth(bid("1990")))
  yield* sandbox.failNext({ type: "delayRequest", duration: "8 seconds" })
  const fills = yield* collect(trader.fills)
  yield* Effect.zipRight(Effect.sleep("2 seconds"), Sandbox.tradeTo("ETH", "1985"))
  yield* aWhile
  expect(fills.map(({ price }) => format(price))).toEqual(["1990"])
})

test("an unknown outcome gives the key that settles it", {}, function* (trader, sandbox) {
  const order = eth({ side: "BUY", size: "1" })
  yield* trader.place(order)
  yield* sandbox.setFaults({
    seed: 1,
    rate: 1,
    kinds: [{ type: "loseReply" }],
    routes: ["broadcast", "query", "transactions", "blocks"],
  })
  const { _tag, idempotencyKey } = yield* Effect.flip(trader.place(order))
  yield* sandbox.clearFaults
  expect([_tag, (yield* trader.place({ ...order, idempotencyKey })).status]).toEqual(["OrderOutcomeUnknown", "FILLED"])
  expect(yield* holds(trader)).toEqual(["LONG 2 ETH"])
})

test("it trades with no socket, and on a chain that has stood still", { socket: false }, function* (trader) {
  for (const price of ["1950", "1960"]) {
    yield* trader.setOrders("ETH", [bid(price)])
    yield* Effect.sleep("3 minutes")
    yield* trader.place(eth({ side: "BUY", size: "1" }))
    yield* Effect.sleep("3 minutes")
  }
  expect(yield* holds(trader)).toEqual(["LONG 2 ETH", "BUY 1 ETH 1960"])
})

test("what Dango cannot do is refused", {}, function* (trader) {
  const entry = eth({ side: "BUY", size: "1", stopLoss: "1900", idempotencyKey: "first" })
  yield* Effect.zipRight(trader.place(entry), trader.place(entry))
  expect((yield* Effect.flip(trader.place({ ...entry, idempotencyKey: "second" }))).reason).toBe("Unsupported")
  expect((yield* Effect.flip(build(DangoTrader.layer({ deadMansSwitch: "1 minute" })))).field).toBe("deadMansSwitch")
})

test("the default slippage fits a market that allows less", {}, function* (trader, sandbox) {
  yield* sandbox.configure({ pairs: { [pairId]: { max_market_slippage: "0.005" } } })
  const buy = (maxSlippage) => trader.place(eth({ side: "BUY", size: "1", maxSlippage }))
  yield* Effect.zipRight(buy(), trader.closePosition("ETH"))
  expect((yield* Effect.flip(buy("0.02"))).reason).toBe("PriceBand")
  expect((yield* Effect.flip(buy("0.0000001"))).field).toBe("maxSlippage")
})

test("quotes past the most orders are refused together", {
  perps: { param: { max_open_orders: 3 } },
}, function* (trader) {
  const requote = trader.setOrders("ETH", Array(256).fill(bid("1950")))
  const reasons = (yield* requote).rejected.map(({ error }) => error.reason)
  expect(reasons).toEqual(Array(253).fill("TooManyOrders"))
  expect(yield* costOf(requote)).toBeLessThan(12)
})
