/** Getting out, also while the venue is down. */
import { expect } from "@effect/vitest"
import { Duration, Effect, Exit, Fiber } from "effect"
import { ask, aWhile, bid, build, eth, holds } from "./harness.js"

export const exits = ({ test, layer, tradeTo, outage, turnAway, hasFaults }) => {
  test("cancel ends once the order is gone, also if it had filled", function* (trader) {
    const [near, far] = [yield* trader.place(eth(bid("1990"))), yield* trader.place(eth(bid("1950")))]
    yield* tradeTo("ETH", "1985")
    for (const { orderId } of [near, far, far]) yield* trader.cancel({ symbol: "ETH", orderId })
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
  })

  test("cancelAll and closePosition wait for what is in flight, in a finalizer too", function* (trader) {
    yield* trader.place({ symbol: "BTC", ...bid("59000", "0.01") })
    const orders = [eth(bid("1950")), eth({ side: "BUY", size: "1", stopLoss: "1900" })]
    const bot = yield* Effect.forEach(orders, trader.place, { concurrency: 2 }).pipe(
      Effect.zipRight(Effect.never),
      Effect.ensuring(Effect.orDie(Effect.zipRight(trader.cancelAll({ symbol: "ETH" }), trader.closePosition("ETH")))),
      Effect.fork,
    )
    yield* Effect.sleep("20 millis")
    expect(yield* Fiber.interrupt(bot)).toSatisfy(Exit.isInterrupted)
    expect(yield* holds(trader)).toEqual(["BUY 0.01 BTC 59000"])
    yield* aWhile
    expect(yield* holds(trader)).toEqual(["BUY 0.01 BTC 59000"])
  })

  test("cancelAll takes stops too, and leaves the position", function* (trader) {
    yield* trader.place(eth({ side: "SELL", size: "1", takeProfit: "1950", stopLoss: "2050" }))
    expect(yield* holds(trader)).toEqual(["SHORT 1 ETH", "BUY 1 ETH stop 1950", "BUY 1 ETH stop 2050"])
    yield* trader.cancelAll()
    expect(yield* holds(trader)).toEqual(["SHORT 1 ETH"])
  })

  test("keepStops leaves the stops of a position, and no others", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "1", stopLoss: "1900" }))
    yield* trader.place(eth(bid("1950")))
    yield* trader.place({ symbol: "BTC", ...bid("59000", "0.01"), stopLoss: "50000" })
    yield* trader.cancelAll({ keepStops: true })
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 1900"])
  })

  test("flatten leaves nothing in the markets that it is given, and then in any", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "1", stopLoss: "1900" }))
    yield* trader.place({ symbol: "BTC", side: "SELL", size: "0.01", stopLoss: "65000" })
    yield* trader.setOrders("ETH", [bid("1950"), ask("2050")])
    yield* trader.flatten({ symbols: [] })
    yield* trader.flatten({ symbols: ["ETH"] })
    expect(yield* holds(trader)).toEqual(["SHORT 0.01 BTC", "BUY 0.01 BTC stop 65000"])
    yield* trader.flatten()
    expect(yield* holds(trader)).toEqual([])
  })

  test("an exit takes what was called before it, and leaves what is called after", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "1" }))
    const before = [trader.place(eth({ side: "BUY", size: "2" })), trader.place(eth(bid("1940")))]
    const after = [trader.place(eth({ side: "BUY", size: "0.5" })), trader.place(eth(bid("1950")))]
    yield* Effect.all([...before, trader.flatten(), ...after], { concurrency: "unbounded" })
    yield* Effect.sleep("1 minute")
    expect(yield* holds(trader)).toEqual(["LONG 0.5 ETH", "BUY 1 ETH 1950"])
  })

  test("an exit's bad option is a typed error, and nothing is sent", function* (trader) {
    yield* trader.place(eth({ side: "BUY", size: "1" }))
    const calls = [
      trader.closePosition("ETH", { maxSlippage: 5 }),
      trader.flatten({ symbol: "BTC" }),
      trader.flatten({ symbols: ["ETH", "NOPE"] }),
      trader.cancelAll({ keepStop: true }),
    ]
    const fields = (yield* Effect.forEach(calls, Effect.flip)).map(({ field }) => field)
    expect([fields, yield* holds(trader)]).toEqual([["maxSlippage", "symbol", "symbol", "keepStop"], ["LONG 1 ETH"]])
  })

  if (outage !== undefined) {
    test("flatten keeps trying through a blip", function* (trader) {
      yield* trader.place(eth({ side: "BUY", size: "1" }))
      yield* trader.place(eth(bid("1950")))
      yield* Effect.tap(Effect.fork(outage("25 seconds")), Effect.sleep("1 second"))
      yield* trader.flatten()
      expect(yield* holds(trader)).toEqual([])
    })

    test("each call ends by its one deadline while the venue is down, in a finalizer too", function* (trader) {
      yield* trader.place(eth({ side: "BUY", size: "1" }))
      const { orderId } = yield* trader.place(eth(bid("1950")))
      yield* Effect.tap(Effect.fork(outage("10 minutes")), Effect.sleep("1 second"))
      const calls = [
        trader.place(eth(bid("1940"))),
        trader.setOrders("ETH", [bid("1930")]),
        trader.cancel(eth({ orderId })),
        trader.cancelAll(),
        trader.closePosition("ETH"),
        trader.flatten(),
      ]
      const timed = calls.map((call) => Effect.timed(Effect.uninterruptible(Effect.flip(call))))
      const ended = yield* Effect.all(timed, { concurrency: "unbounded" })
      expect(Math.max(...ended.map(([time]) => Duration.toSeconds(time)))).toBeLessThanOrEqual(60)
    })

    test("a program whose cancelOnExit fails does not end as a success", function* () {
      const bot = Effect.gen(function* () {
        yield* (yield* build(layer({ cancelOnExit: true }))).place(eth(bid("1950")))
        yield* Effect.tap(Effect.fork(outage("2 minutes")), Effect.sleep("1 second"))
      })
      expect(yield* Effect.exit(Effect.scoped(bot))).toMatchObject({
        cause: { _tag: "Die", defect: { _tag: "OrderOutcomeUnknown" } },
      })
    })
  }

  const callsOfSeveralSteps = {
    cancel: (trader, { orderId }) => trader.cancel(eth({ orderId })),
    cancelAll: (trader) => trader.cancelAll(),
    closePosition: (trader) => trader.closePosition("ETH"),
    flatten: (trader) => trader.flatten(),
    setOrders: (trader) => trader.setOrders("ETH", [bid("1940"), bid("1930"), ask("2100")]),
  }
  for (const [name, call] of turnAway && !hasFaults ? Object.entries(callsOfSeveralSteps) : []) {
    test(`${name} has changed nothing if it fails with a plain request error`, function* (trader) {
      const tags = new Set()
      for (let answered = 0; !tags.has("done"); answered++) {
        yield* trader.cancelAll()
        yield* trader.place(eth({ side: "BUY", size: "0.1" }))
        const order = yield* trader.place(eth(bid("1950")))
        yield* aWhile
        const before = yield* holds(trader)
        const result = yield* turnAway(answered, Effect.either(call(trader, order)))
        yield* Effect.sleep("40 seconds")
        tags.add(result.left?._tag ?? "done")
        if (result.left?._tag === "OrderOutcomeUnknown") expect(result.left.idempotencyKey).toBeUndefined()
        else if (result.left) expect(yield* holds(trader), `after ${answered} requests`).toEqual(before)
      }
      expect(tags.size).toBeGreaterThan(1)
    })
  }
}
