/** Following the account. */
import { inspect } from "node:util"
import { expect } from "@effect/vitest"
import { DateTime, Effect, Fiber, Inspectable } from "effect"
import { Decimal } from "effect-dango"
import { ask, aWhile, bid, collect, eth, holds, summary } from "./harness.js"

const { format } = Decimal

export const account = ({ test, tradeTo, outage }) => {
  test("fillsSince gives the past fills, and goes on into the live ones", function* (trader) {
    const buy = (size) => Effect.zipLeft(trader.place(eth({ side: "BUY", size })), aWhile)
    yield* buy("0.1")
    const since = yield* DateTime.now
    yield* buy("0.2")
    const seen = yield* collect(trader.fillsSince(since))
    yield* Effect.zipRight(buy("0.3"), aWhile)
    expect(seen.map(({ size }) => format(size))).toEqual(["0.2", "0.3"])
  })

  test("changes shows each fill in the orders and the position at once", function* (trader) {
    const seen = yield* collect(trader.changes)
    yield* trader.setOrders("ETH", [bid("1990"), bid("1980")])
    expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1980", "BUY 1 ETH 1990"])
    yield* aWhile
    const from = seen.length - 1
    yield* tradeTo("ETH", "1975")
    yield* aWhile
    expect([summary(seen.at(-1)), yield* holds(trader)]).toEqual([["LONG 2 ETH"], ["LONG 2 ETH"]])
    for (const { openOrders, positions } of seen.slice(from)) {
      expect(openOrders.length + Number(positions[0] ? format(positions[0].size) : 0)).toBe(2)
    }
  })

  test("fills gives each fill from its start on, once and in order", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "0.1" }))
    yield* aWhile
    const seen = yield* collect(trader.fills)
    const taken = yield* trader.place(eth({ side: "BUY", size: "0.2" }))
    const made = yield* trader.place(eth(ask("2010", "0.3")))
    yield* tradeTo("ETH", "2015")
    yield* aWhile
    expect(seen.map(({ orderId, side, size, liquidity }) => [orderId, side, format(size), liquidity])).toEqual([
      [taken.orderId, "BUY", "0.2", "taker"],
      [made.orderId, "SELL", "0.3", "maker"],
    ])
  })

  if (outage !== undefined) {
    test("streams that begin in an outage wait for its end", function* (trader) {
      const down = yield* Effect.tap(Effect.fork(outage("40 seconds")), Effect.sleep("1 second"))
      const [seen, fills] = [yield* collect(trader.changes), yield* collect(trader.fills)]
      yield* Fiber.join(down)
      yield* trader.place(eth({ side: "BUY", size: "1" }))
      yield* aWhile
      expect([summary(seen.at(-1)), fills.length]).toEqual([["LONG 1 ETH"], 1])
    })
  }

  test("every amount that a Trader gives is logged as a decimal", function* (trader) {
    const [fills, changes] = [yield* collect(trader.fills), yield* collect(trader.changes)]
    yield* aWhile
    const placed = yield* trader.place(eth({ side: "SELL", size: "1.5", stopLoss: "2100", idempotencyKey: "entry" }))
    const requote = yield* trader.setOrders("ETH", [bid("1950")])
    yield* aWhile
    const reads = [
      trader.account,
      trader.instrument("ETH"),
      trader.netPosition("ETH"),
      trader.order({ idempotencyKey: "entry" }),
      trader.pnl({ since: fills[0].createdAt }),
    ]
    const all = [placed, requote, fills, changes, ...(yield* Effect.all(reads))]
    // The first is what `Effect.log` prints, and the second `console.log`.
    for (const printed of [Inspectable.toStringUnknown(all), inspect(all, { depth: 9 })]) {
      expect(printed).not.toContain("BigDecimal")
      expect(printed).toMatch(/filledSize"?: "?1\.5\b/)
    }
  })
}
