/** Getting in: orders, keys and quotes. */
import { expect } from "@effect/vitest"
import { BigDecimal, Effect } from "effect"
import { Decimal } from "effect-dango"
import { ask, aWhile, bid, build, eth, holds, ids, line, summary } from "./harness.js"

const { format } = Decimal

export const orders = ({ test, tradeTo, outage, successor }) => {
  test("place gives the order as the venue left it, and account has it at once", function* (trader) {
    const rested = yield* trader.place(eth(bid("1950", "0.5")))
    expect(rested).toMatchObject({ status: "OPEN", side: "BUY", isTrigger: false, asset: { displaySymbol: "ETH" } })
    expect([rested.price, rested.remainingSize, rested.filledSize].map(format)).toEqual(["1950", "0.5", "0"])
    expect((yield* trader.account).openOrders).toMatchObject([{ orderId: rested.orderId, isTrigger: false }])

    const filled = yield* trader.place(eth({ side: "SELL", size: "2" }))
    expect([filled.status, format(filled.filledSize), format(filled.remainingSize)]).toEqual(["FILLED", "2", "0"])
    const account = yield* trader.account
    expect(summary(account)).toEqual(["SHORT 2 ETH", "BUY 0.5 ETH 1950"])
    expect(BigDecimal.lessThan(account.availableMargin, account.equity)).toBe(true)
    expect(BigDecimal.unsafeToNumber(account.equity) / 100_000).toBeCloseTo(1, 3)
  })

  test("refusals have the same reasons, and place nothing", function* (trader) {
    const refused = [
      [{ ...bid("2020"), timeInForce: "POST" }, "PostOnlyWouldCross"],
      [{ ...bid("1950"), timeInForce: "IOC" }, "NoLiquidity"],
      [bid("1950", "5000"), "InsufficientMargin"],
      [{ side: "SELL", size: "1", reduceOnly: true }, "ReduceOnly"],
    ]
    for (const [order, reason] of refused) {
      expect(yield* Effect.flip(trader.place(eth(order)))).toMatchObject({ _tag: "OrderRejected", reason })
    }
    for (const absurd of [bid("1950", "1e30"), bid("1e30")]) {
      expect((yield* Effect.flip(trader.place(eth(absurd)))).message).toContain("must be below 1e18")
      expect((yield* Effect.flip(trader.setOrders("ETH", [bid("1950"), absurd]))).field).toMatch(/1\.(size|price)$/)
    }
    expect(yield* Effect.flip(trader.instrument("NOPE"))).toMatchObject({ _tag: "InvalidInput", field: "symbol" })
    expect(yield* holds(trader)).toEqual([])
  })

  test("stops that would fire at once, and quotes that cross, are bad input", function* (trader) {
    const calls = [
      trader.place(eth({ side: "BUY", size: "1", stopLoss: "2050" })),
      trader.place(eth({ side: "SELL", size: "1", takeProfit: "2050" })),
      trader.place(eth({ ...bid("2080"), stopLoss: "2050" })),
      trader.place(eth({ side: "SELL", size: "1", reduceOnly: true, stopLoss: "2050" })),
      trader.setOrders("ETH", [bid("1950"), { ...ask("1990"), timeInForce: "POST" }, bid("1990")]),
    ]
    const fields = (yield* Effect.forEach(calls, Effect.flip)).map(({ field }) => field)
    expect(fields).toEqual(["stopLoss", "takeProfit", "stopLoss", "stopLoss", "quotes.2.price"])
    yield* tradeTo("ETH", "2080")
    yield* Effect.sleep("3 seconds")
    expect((yield* calls[0]).status).toBe("FILLED")
  })

  test("entries that overlap keep their stops, or are refused", function* (trader) {
    const entries = ["1900", "1910"].map((stopLoss) => trader.place(eth({ side: "BUY", size: "1", stopLoss })))
    const placed = yield* Effect.allSuccesses(entries, { concurrency: 2 })
    expect(placed).not.toEqual([])
    expect((yield* trader.account).openOrders).toHaveLength(placed.length)
  })

  if (successor && outage) {
    test("a key that has run is never called unsent in an outage", function* (trader) {
      const order = eth({ side: "BUY", size: "1", idempotencyKey: "entry" })
      const next = yield* build(successor)
      yield* trader.place(order)
      yield* Effect.tap(Effect.forkScoped(outage("10 minutes")), Effect.sleep("1 second"))
      const result = yield* Effect.either(next.place(order))
      expect(result.left?._tag ?? result.right.status).toMatch(/^(OrderOutcomeUnknown|FILLED)$/)
    })
  }

  test("a key places one order, however it is repeated", function* (trader) {
    const order = eth({ side: "BUY", size: "1", idempotencyKey: "entry" })
    const [first, second] = yield* Effect.all([trader.place(order), trader.place(order)], { concurrency: 2 })
    const again = yield* (successor ? yield* build(successor) : trader).place(order)
    const results = [first, second, again].map(({ orderId, status, filledSize }) => [
      orderId,
      status,
      format(filledSize),
    ])
    expect(results).toEqual(Array(3).fill([first.orderId, "FILLED", "1"]))
    const error = yield* Effect.flip(trader.place({ ...order, size: "2" }))
    expect(error).toMatchObject({ _tag: "InvalidInput", field: "idempotencyKey" })
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
  })

  test("setOrders keeps what matches, and leaves other markets and stops alone", function* (trader) {
    yield* trader.place({ symbol: "BTC", ...bid("59000", "0.01") })
    yield* trader.place(eth({ side: "BUY", size: "1", stopLoss: "1900" }))
    const first = yield* trader.setOrders("ETH", [bid("1990"), bid("1980"), ask("2010"), ask("2020")])
    const second = yield* trader.setOrders("ETH", [bid("1990"), bid("1970"), ask("2010"), ask("2020", "2")])
    expect(ids(second.kept)).toEqual(ids([first.placed[0], first.placed[2]]))
    expect(ids(second.removed)).toEqual(ids([first.placed[1], first.placed[3]]))
    expect(second.placed.map(line)).toEqual(["BUY 1 ETH 1970", "SELL 2 ETH 2020"])
    expect(ids((yield* trader.setOrders("ETH", [])).removed)).toEqual(ids([...second.kept, ...second.placed]))
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "BUY 0.01 BTC 59000", "SELL 1 ETH stop 1900"])
  })

  test("a refused quote does not sink the others", function* (trader) {
    yield* trader.setOrders("ETH", [bid("1950"), bid("1940")])
    const crossing = { ...bid("2020"), timeInForce: "POST" }
    const { rejected } = yield* trader.setOrders("ETH", [bid("1990"), crossing, bid("1960", "5000"), bid("1970")])
    expect(rejected.map(({ index, error }) => [index, error.reason])).toEqual([
      [1, "PostOnlyWouldCross"],
      [2, "InsufficientMargin"],
    ])
    expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1970", "BUY 1 ETH 1990"])
  })

  test("setOrders copes with orders that have just filled", function* (trader) {
    yield* trader.setOrders("ETH", [bid("1990"), ask("2030")])
    yield* tradeTo("ETH", "1985")
    expect((yield* trader.setOrders("ETH", [bid("1970"), ask("2020")])).rejected).toEqual([])
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "BUY 1 ETH 1970", "SELL 1 ETH 2020"])
  })

  test("calls that overlap or are interrupted never double an order", function* (trader) {
    const quotes = (price) => trader.setOrders("ETH", [bid(price), bid("1950")])
    yield* Effect.all([quotes("1990"), quotes("1990"), quotes("1980")], { concurrency: 3 })
    expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1950", "BUY 1 ETH 1980"])
    yield* Effect.timeoutOption(quotes("1970"), "20 millis")
    yield* quotes("1970")
    yield* aWhile
    expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1950", "BUY 1 ETH 1970"])
  })
}
