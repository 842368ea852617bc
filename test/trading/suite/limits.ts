/** The limits on an order, a position and a day's loss. */
import { expect } from "@effect/vitest"
import { Clock, Effect } from "effect"
import { Decimal } from "effect-dango"
import { ask, aWhile, bid, build, collect, eth, holds } from "./harness.js"

export const limits = ({ test, layer, tradeTo, stranger }) => {
  /** Where the account outlives its `Trader`: another one, with options of its own. */
  const fresh = stranger && layer

  test(
    "maxPositionValue holds against calls made together, and refuses no exit",
    function* (trader) {
      const orders = [eth(bid("1950")), ...Array(4).fill(eth({ side: "BUY", size: "1" }))]
      const [refused] = yield* Effect.partition(orders, trader.place, { concurrency: "unbounded" })
      expect(refused.map(({ reason }) => reason)).toEqual(["RiskLimit", "RiskLimit"])
      expect(yield* holds(trader)).toEqual(["LONG 2 ETH", "BUY 1 ETH 1950"])
      const { rejected } = yield* trader.setOrders("ETH", [
        bid("1940"),
        bid("1930"),
        ask("2050", "4"),
        ask("2060", "2"),
      ])
      expect(rejected.map(({ index, error }) => `${index} ${error.reason}`)).toEqual(["1 RiskLimit", "3 RiskLimit"])
      if (stranger !== undefined) {
        yield* aWhile
        const restarted = yield* build(layer({ maxPositionValue: "7000" }))
        expect((yield* Effect.flip(restarted.place(orders[1]))).reason).toBe("RiskLimit")
      }
      yield* trader.flatten()
      expect(yield* holds(trader)).toEqual([])
    },
    { maxPositionValue: "7000" },
  )

  test(
    "past maxDailyLoss the account is flattened, and nothing opens, after a restart too",
    function* (trader) {
      yield* trader.place(eth({ side: "BUY", size: "5" }))
      yield* trader.place({ symbol: "BTC", ...bid("59000", "0.01") })
      yield* tradeTo("ETH", "1990")
      yield* aWhile
      expect(yield* holds(trader)).toEqual(["LONG 5 ETH", "BUY 0.01 BTC 59000"])
      yield* tradeTo("ETH", "1950")
      yield* Effect.sleep("45 seconds")
      expect(yield* holds(trader)).toEqual([])
      for (const bot of stranger ? [trader, yield* build(layer({ maxDailyLoss: "200" }))] : [trader]) {
        expect((yield* Effect.flip(bot.place(eth(bid("1900"))))).reason).toBe("RiskLimit")
        expect((yield* bot.setOrders("ETH", [bid("1900")])).rejected).toMatchObject([
          { error: { reason: "RiskLimit" } },
        ])
      }
    },
    { maxDailyLoss: "200" },
  )

  test(
    "maxOrderValue stops a slipped digit",
    function* (trader) {
      expect(yield* Effect.flip(trader.place(eth({ side: "BUY", size: "10" })))).toMatchObject({ field: "size" })
      expect((yield* trader.place(eth({ side: "BUY", size: "1" }))).status).toBe("FILLED")
    },
    { maxOrderValue: "5000" },
  )

  test(
    "maxPositionValue holds when a quote fills just before the requote that would keep or move it",
    function* (trader) {
      for (const next of ["1990", "1980"]) {
        yield* tradeTo("ETH", "2000")
        yield* aWhile
        yield* trader.setOrders("ETH", [bid("1990")])
        yield* tradeTo("ETH", "1989")
        // Behind a node that lags, the old order can be told as kept.
        expect((yield* trader.setOrders("ETH", [bid(next)])).placed, `to ${next}`).toEqual([])
        yield* aWhile
        expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
        yield* trader.flatten()
      }
    },
    { maxPositionValue: "3000" },
  )

  test(
    "a position past maxPositionValue can be reduced, and its entry's key still gives the entry",
    function* (trader) {
      const entry = eth({ side: "BUY", size: "1", idempotencyKey: "entry" })
      const { orderId } = yield* trader.place(entry)
      yield* tradeTo("ETH", "2080")
      yield* aWhile
      const bot = fresh ? yield* build(fresh({ maxPositionValue: "2050" })) : trader
      expect((yield* bot.place(entry)).orderId).toBe(orderId)
      yield* bot.setStops("ETH", { stopLoss: "2000" })
      yield* bot.place(eth({ side: "SELL", size: "0.25" }))
      yield* bot.place(eth({ side: "SELL", size: "0.25", reduceOnly: true }))
      expect(yield* holds(bot)).toEqual(["LONG 0.5 ETH", "SELL 0.5 ETH stop 2000"])
    },
    { maxPositionValue: "2050" },
  )

  test(
    "maxDailyLoss counts a loss that the call before has just realized",
    function* (trader) {
      const fills = yield* collect(trader.fills)
      yield* aWhile
      // Fees and the spread lose a little each time.
      const roundTrip = Effect.zipRight(trader.place(eth({ side: "BUY", size: "3" })), trader.closePosition("ETH"))
      const { reason } = yield* Effect.flip(Effect.repeatN(roundTrip, 20))
      yield* aWhile
      let [loss, lossAtLastEntry] = [0, 0]
      for (const { side, fee, realizedPnl } of fills) {
        if (side === "BUY") lossAtLastEntry = loss
        loss += Decimal.toNumber(Decimal.subtract(fee, realizedPnl))
      }
      expect([reason, lossAtLastEntry <= 40, loss > 40]).toEqual(["RiskLimit", true, true])
    },
    { maxDailyLoss: "40" },
  )

  if (fresh !== undefined) {
    test("a bot that ends on the refusal of maxDailyLoss is flattened first", function* (trader) {
      yield* trader.place(eth({ side: "BUY", size: "5" }))
      yield* tradeTo("ETH", "1950")
      yield* aWhile
      const bot = Effect.flatMap(build(fresh({ maxDailyLoss: "200" })), (next) => next.place(eth(bid("1900"))))
      expect((yield* Effect.flip(Effect.scoped(bot))).reason).toBe("RiskLimit")
      yield* aWhile
      expect(yield* holds(trader)).toEqual([])
    })
  }

  const beforeMidnight = Date.UTC(2026, 0, 5, 23, 57)
  const pastMidnight = (seconds) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.sleep(Date.UTC(2026, 0, 6, 0, 0, seconds) - now))

  test(
    "maxDailyLoss refuses no exit, ends at midnight UTC, and starts the next day from nothing",
    function* (trader) {
      yield* trader.place(eth({ side: "BUY", size: "5" }))
      yield* tradeTo("ETH", "1950")
      yield* Effect.sleep("45 seconds")
      expect((yield* Effect.flip(trader.place(eth(bid("1900"))))).reason).toBe("RiskLimit")
      yield* Effect.all([trader.cancelAll(), trader.closePosition("ETH"), trader.flatten()])
      yield* pastMidnight(5)
      yield* trader.place(eth({ side: "BUY", size: "1" }))
      yield* aWhile
      expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
    },
    { maxDailyLoss: "200" },
    beforeMidnight,
  )

  /** A `Trader` on a host whose clock is wrong by so many minutes. */
  const onWrongHost = Effect.fnUntraced(function* (minutes, options) {
    const clock = yield* Effect.clock
    const unsafeCurrentTimeMillis = () => clock.unsafeCurrentTimeMillis() + minutes * 60_000
    const wrong = { ...clock, unsafeCurrentTimeMillis, currentTimeMillis: Effect.sync(unsafeCurrentTimeMillis) }
    const bot = yield* Effect.withClock(build(fresh(options)), wrong)
    return (order) => Effect.withClock(bot.place(order), wrong)
  })

  for (const minutes of fresh === undefined ? [] : [30, -30]) {
    test(
      `the day of maxDailyLoss is the venue's, on a host whose clock is off by ${minutes} minutes`,
      function* (trader) {
        yield* trader.place(eth({ side: "BUY", size: "5" }))
        yield* Effect.all([tradeTo("ETH", "1950"), trader.closePosition("ETH"), aWhile])
        const place = yield* onWrongHost(minutes, { maxDailyLoss: "200" })
        expect((yield* Effect.flip(place(eth(bid("1900"))))).reason).toBe("RiskLimit")
        yield* pastMidnight(20)
        expect((yield* place(eth(bid("1900")))).status).toBe("OPEN")
      },
      {},
      beforeMidnight,
    )
  }

  test(
    "at midnight a profit no longer offsets an open loss",
    function* (trader) {
      yield* trader.place(eth({ side: "BUY", size: "3" }))
      yield* tradeTo("ETH", "2080")
      yield* trader.closePosition("ETH")
      yield* trader.place(eth({ side: "BUY", size: "3" }))
      yield* tradeTo("ETH", "2000")
      yield* aWhile
      expect(yield* holds(trader)).toEqual(["LONG 3 ETH"])
      yield* pastMidnight(45)
      expect(yield* holds(trader)).toEqual([])
    },
    { maxDailyLoss: "200" },
    beforeMidnight,
  )
}
