/** Holding a position: stops, triggers, leverage and profit. */
import { expect } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Option } from "effect"
import { Decimal } from "effect-dango"
import { ask, aWhile, build, collect, eth, holds, ids, line } from "./harness.js"

const { format } = Decimal

export const positions = ({ test, tradeTo, lacks, turnAway, hasFaults, successor, stranger }) => {
  test("setStops moves, keeps and removes the stops of the whole position", function* (trader) {
    expect(yield* Effect.flip(trader.setStops("ETH", { stopLoss: "1900" }))).toMatchObject({ reason: "ReduceOnly" })
    yield* trader.place(eth({ side: "BUY", size: "1", stopLoss: "1900" }))
    yield* trader.setStops("ETH", { stopLoss: "1920", takeProfit: "2200" })
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 1920", "SELL 1 ETH stop 2200"])
    yield* trader.place(eth({ side: "BUY", size: "0.5" }))
    yield* trader.setStops("ETH", { stopLoss: "1950" })
    const { openOrders } = yield* trader.account
    expect(openOrders.map(line).sort()).toEqual(["SELL 1.5 ETH stop 1950", "SELL 1.5 ETH stop 2200"])
    yield* trader.setStops("ETH", { stopLoss: "1950", takeProfit: null })
    expect((yield* trader.account).openOrders).toMatchObject([{ isPositionStop: true, type: "STOP_MARKET" }])
    yield* trader.place(eth({ side: "BUY", size: "0.5" }))
    yield* tradeTo("ETH", "1940")
    yield* Effect.sleep("75 seconds")
    expect(yield* holds(trader)).toEqual([])
  })

  test("setStops refuses a stop on the wrong side, and changes neither", function* (trader) {
    yield* trader.place(eth({ side: "SELL", size: "1", stopLoss: "2100" }))
    const wrong = [
      { stopLoss: "1950" },
      { stopLoss: "2080", takeProfit: "2050" },
      { stopLos: "2080" },
      { stopLoss: null, takeProfit: "2050" },
    ]
    const errors = yield* Effect.forEach(wrong, (stops) => Effect.flip(trader.setStops("ETH", stops)))
    expect(errors.map(({ field }) => field)).toEqual(["stopLoss", "takeProfit", "stopLos", "takeProfit"])
    expect(yield* holds(trader)).toEqual(["SHORT 1 ETH", "BUY 1 ETH stop 2100"])
  })

  test("setStops covers an entry that was called just before it, and the last of several stands", function* (trader) {
    const moves = ["1900", "1910", "1920"].map((stopLoss) => trader.setStops("ETH", { stopLoss }))
    yield* Effect.all([trader.place(eth({ side: "BUY", size: "1" })), ...moves], { concurrency: "unbounded" })
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 1920"])
  })

  test("an order with a triggerPrice waits for the price, or is Unsupported", function* (trader) {
    const passed = trader.place(eth({ side: "BUY", size: "1", triggerPrice: "1950" }))
    expect(yield* Effect.flip(passed)).toMatchObject({ _tag: "InvalidInput", field: "triggerPrice" })
    const result = yield* Effect.either(trader.place(eth({ side: "BUY", size: "1", triggerPrice: "2030" })))
    if (lacks?.includes("triggerPrice")) return expect(result.left).toMatchObject({ reason: "Unsupported" })
    expect(result.right).toMatchObject({ status: "OPEN", isTrigger: true, reduceOnly: false })
    yield* trader.setOrders("ETH", [])
    expect(yield* holds(trader)).toEqual(["BUY 1 ETH stop 2030"])
    yield* tradeTo("ETH", "2035")
    yield* aWhile
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
  })

  test("a reduce-only quote keeps its place, and cannot open a position", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "1" }))
    const target = { ...ask("2020"), reduceOnly: true }
    const { placed } = yield* trader.setOrders("ETH", [ask("2020")])
    const second = yield* trader.setOrders("ETH", [target])
    expect([ids(second.removed), second.placed.map(({ reduceOnly }) => reduceOnly)]).toEqual([ids(placed), [true]])
    expect(ids((yield* trader.setOrders("ETH", [target])).kept)).toEqual(ids(second.placed))
    yield* trader.closePosition("ETH")
    yield* tradeTo("ETH", "2030")
    yield* aWhile
    expect(yield* holds(trader)).toEqual([])
  })

  test("setLeverage sets the margin that a position takes, or is Unsupported", function* (trader) {
    expect(yield* Effect.flip(trader.setLeverage("ETH", { leverage: 1000 }))).toMatchObject({ field: "leverage" })
    const result = yield* Effect.either(trader.setLeverage("ETH", { leverage: 2 }))
    if (lacks?.includes("leverage")) return expect(result.left).toMatchObject({ reason: "Unsupported" })
    yield* Effect.zipRight(result, trader.place(eth({ side: "BUY", size: "1" })))
    const [{ leverage, marginUsed }] = (yield* trader.account).positions
    expect([leverage, Math.round(BigDecimal.unsafeToNumber(marginUsed) / 10)]).toEqual([2, 100])
  })

  test("order gives what ran under a key, with its average price, and netPosition the size", function* (trader) {
    expect(yield* trader.order({ idempotencyKey: "entry" })).toEqual(Option.none())
    expect(format(yield* trader.netPosition("ETH"))).toBe("0")
    const placed = yield* trader.place(eth({ side: "SELL", size: "2", idempotencyKey: "entry" }))
    expect(BigDecimal.unsafeToNumber(placed.averagePrice) / 2000).toBeCloseTo(1, 2)
    expect(format(yield* trader.netPosition("ETH"))).toBe("-2")
    yield* aWhile
    const told = (order) => [order.orderId, order.status, ...[order.filledSize, order.averagePrice].map(format)]
    for (const other of [undefined, successor, stranger]) {
      const found = yield* (other ? yield* build(other) : trader).order({ idempotencyKey: "entry" })
      expect(told(Option.getOrThrow(found))).toEqual(told(placed))
    }
    expect(yield* holds(trader)).toEqual(["SHORT 2 ETH"])
  })

  test("pnl, with the change in unrealized profit, is the change in equity to the digit", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "3" }))
    yield* aWhile
    const [since, before] = [yield* DateTime.now, yield* trader.account]
    yield* trader.place({ symbol: "BTC", side: "SELL", size: "0.05" })
    yield* tradeTo("ETH", "2040")
    yield* trader.place(eth({ side: "SELL", size: "1" }))
    yield* aWhile
    const { realized, fees, funding, bySymbol } = yield* (stranger ? yield* build(stranger) : trader).pnl({ since })
    const after = yield* trader.account
    const settled = ({ equity, positions }) =>
      positions.reduce((sum, each) => BigDecimal.subtract(sum, each.unrealizedPnl), equity)
    expect(format(BigDecimal.sumAll([realized, BigDecimal.negate(fees), funding]))).toBe(
      format(BigDecimal.subtract(settled(after), settled(before))),
    )
    expect([Object.keys(bySymbol).sort(), format(bySymbol.BTC.realized)]).toEqual([["BTC", "ETH"], "0"])
    expect(BigDecimal.isPositive(bySymbol.ETH.realized)).toBe(true)
  })

  test("setStops is for the position that an entry in flight leaves, also on the other side", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "1" }))
    const calls = [trader.place(eth({ side: "SELL", size: "3" })), trader.setStops("ETH", { stopLoss: "2100" })]
    yield* Effect.all(calls, { concurrency: 2 })
    expect(yield* holds(trader)).toEqual(["SHORT 2 ETH", "BUY 2 ETH stop 2100"])
  })

  test("setStops leaves a stop wherever it is cut off, and the next call leaves one", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "1", stopLoss: "1900" }))
    yield* aWhile
    const seen = yield* collect(trader.changes)
    for (const [at, millis] of [1, 150, 300, 700].entries()) {
      const dying = (bot) => Effect.timeoutOption(bot.setStops("ETH", { stopLoss: `${1910 + at}` }), millis)
      yield* stranger ? Effect.scoped(Effect.flatMap(build(stranger), dying)) : dying(trader)
      yield* Effect.sleep("40 seconds")
    }
    yield* (stranger ? yield* build(stranger) : trader).setStops("ETH", { stopLoss: "1930" })
    yield* aWhile
    expect(seen.filter(({ openOrders }) => openOrders.length === 0)).toEqual([])
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 1930"])
  })

  if (turnAway && !hasFaults) {
    test("setStops keeps a stop while the venue turns requests away, and its error is true", function* (trader) {
      yield* trader.place(eth({ side: "BUY", size: "1" }))
      yield* trader.setStops("ETH", { stopLoss: "1900" })
      yield* aWhile
      const tags = new Set()
      for (let answered = 0; !tags.has("done"); answered++) {
        const [before, stopLoss] = [yield* holds(trader), `${1910 + answered}`]
        const { left } = yield* turnAway(answered, Effect.either(trader.setStops("ETH", { stopLoss })))
        yield* Effect.sleep("40 seconds")
        tags.add(left?._tag ?? "done")
        const after = yield* holds(trader)
        expect(after.length, `after ${answered} requests`).toBeGreaterThan(1)
        if (left === undefined) expect(after).toEqual(["LONG 1 ETH", `SELL 1 ETH stop ${stopLoss}`])
        else if (left._tag !== "OrderOutcomeUnknown") expect(after, `after ${answered} requests`).toEqual(before)
      }
      expect(tags.size).toBeGreaterThan(1)
    })
  }
}
