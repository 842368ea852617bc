/**
 * What every `Trader` must do. To add a venue, call `traderSuite` with a `Harness` for it.
 * The venue lists ETH at 2000 and BTC at 60000, takes whole prices, and has others quoting within 0.2% of those.
 */
import { describe, expect, it } from "@effect/vitest"
import {
  BigDecimal,
  Context,
  DateTime,
  Duration,
  Effect,
  Exit,
  Fiber,
  Layer,
  Logger,
  LogLevel,
  Option,
  Random,
  Scheduler,
  Stream,
  TestClock,
} from "effect"
import { Decimal, Trader } from "effect-dango"
import { makeTestClock } from "../../scripts/simulation/testClock.js"

export interface Harness<R> {
  /** The venue, and a client for an account with 100,000 of margin. */
  readonly venue: () => Layer.Layer<R, unknown>
  readonly trader: (options?: Trader.Options) => Layer.Layer<Trader.Trader, unknown, R>
  /** Fills the orders that a price reaches, and leaves the market there. */
  readonly tradeTo: (symbol: string, price: string) => Effect.Effect<unknown, unknown, R>
  /** What the venue refuses as `Unsupported`. */
  readonly lacks?: ReadonlyArray<"triggerPrice" | "leverage">
  /** Runs a test's body with a `Trader` of these options, where no layer gives one, as in a backtest. */
  readonly run?: (
    body: (trader: Trader.Service) => Effect.Effect<unknown, unknown>,
    options: Trader.Options,
  ) => Effect.Effect<unknown, unknown>
  /** Makes requests and nodes fail at random from now on. With it, each test runs a second time. */
  readonly faults?: Effect.Effect<unknown, unknown, R>
  /** Makes every request fail for a time. */
  readonly outage?: (duration: Duration.DurationInput) => Effect.Effect<unknown, unknown, R>
  /** Runs a call while the venue answers so many requests, and turns every later one away. */
  readonly turnAway?: <A>(answered: number, call: Effect.Effect<A>) => Effect.Effect<A, unknown, R>
  /** The account's `Trader` in a new process, with the same journal. */
  readonly successor?: Layer.Layer<Trader.Trader, unknown, R>
  /** The same, with a journal of its own. */
  readonly stranger?: Layer.Layer<Trader.Trader, unknown, R>
}

/** Runs an Effect on a test clock that moves on whenever everything waits for it. */
export const withTimePassing = (effect) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(effect)
    for (let steps = 0; fiber.unsafePoll() === null; steps++) {
      expect(steps, "it has hung").toBeLessThan(3_000)
      yield* TestClock.adjust("500 millis")
    }
    return yield* Fiber.join(fiber)
  }).pipe(
    Effect.withClock(makeTestClock(Date.UTC(2026, 0, 5))),
    Effect.withRandom(Random.make(1)),
    Effect.withScheduler(new Scheduler.MixedScheduler(Number.POSITIVE_INFINITY)),
    Effect.withTracerEnabled(false),
    Logger.withMinimumLogLevel(LogLevel.None),
  )

export const build = (layer) => Effect.map(Layer.build(Layer.fresh(layer)), Context.get(Trader.Trader))

export const bid = (price, size = "1") => ({ side: "BUY", size, price })
export const ask = (price, size = "1") => ({ side: "SELL", size, price })
export const eth = (order) => ({ symbol: "ETH", ...order })

const { format } = Decimal
const line = ({ asset, side, remainingSize, price, triggerPrice }) =>
  `${side} ${format(remainingSize)} ${asset.displaySymbol} ${triggerPrice ? `stop ${format(triggerPrice)}` : format(price)}`

/** An account's orders and positions as text. */
export const summary = ({ openOrders, positions }) => [
  ...positions.map(({ side, size, asset }) => `${side} ${format(size)} ${asset.displaySymbol}`),
  ...openOrders.map(line).sort(),
]

/** A harness's `outage`, on one of the sandboxes. */
export const outageOf = (tag) => (duration) =>
  Effect.flatMap(tag, (sandbox) =>
    Effect.all([
      sandbox.setFaults({ seed: 1, rate: 1, kinds: [{ type: "loseRequest" }] }),
      Effect.sleep(duration),
      sandbox.clearFaults,
    ]),
  )

/** A harness's `turnAway`, on one of the sandboxes. */
export const turnAwayOf = (tag) => (answered, call) =>
  Effect.gen(function* () {
    const sandbox = yield* tag
    yield* sandbox.failNext({ type: "delayReply", duration: 0 }, { times: answered })
    yield* sandbox.failNext({ type: "rateLimit" }, { times: 10_000 })
    return yield* Effect.ensuring(call, sandbox.clearFaults)
  })

export const holds = (trader) => Effect.map(trader.account, summary)
export const ids = (orders) => orders.map(({ orderId }) => orderId).sort()

/** Long enough for what others did to reach any node and stream. */
export const aWhile = Effect.sleep("15 seconds")

/** Runs a stream beside the test, and gives the list that it fills. */
export const collect = (stream) =>
  Effect.suspend(() => {
    const seen = []
    return Effect.as(Effect.forkScoped(Stream.runForEach(stream, (each) => Effect.sync(() => seen.push(each)))), seen)
  })

const behaviour = <R>(harness: Harness<R>, faults: Effect.Effect<unknown, unknown, R>) => {
  const { tradeTo, outage, turnAway, successor, stranger } = harness
  const test = (name, body, options = {}) =>
    it.effect(
      name,
      () =>
        harness.run?.((trader) => Effect.gen(() => body(trader)), options) ??
        Effect.gen(function* () {
          const trader = yield* build(harness.trader(options))
          yield* faults
          yield* Effect.gen(() => body(trader))
        }).pipe(Effect.scoped, Effect.provide(harness.venue()), withTimePassing),
    )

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

  test("cancel ends once the order is gone, also if it had filled", function* (trader) {
    const [near, far] = [yield* trader.place(eth(bid("1990"))), yield* trader.place(eth(bid("1950")))]
    yield* tradeTo("ETH", "1985")
    for (const { orderId } of [near, far, far]) yield* trader.cancel({ symbol: "ETH", orderId })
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
    const wrong = [{ stopLoss: "1950" }, { stopLoss: "2080", takeProfit: "2050" }, { stopLos: "2080" }]
    const errors = yield* Effect.forEach(wrong, (stops) => Effect.flip(trader.setStops("ETH", stops)))
    expect(errors.map(({ field }) => field)).toEqual(["stopLoss", "takeProfit", "stopLos"])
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
    if (harness.lacks?.includes("triggerPrice")) return expect(result.left).toMatchObject({ reason: "Unsupported" })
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
    if (harness.lacks?.includes("leverage")) return expect(result.left).toMatchObject({ reason: "Unsupported" })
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
    for (const layer of [undefined, successor, stranger]) {
      const found = yield* (layer ? yield* build(layer) : trader).order({ idempotencyKey: "entry" })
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

  test("fillsSince gives the past fills, and goes on into the live ones", function* (trader) {
    const buy = (size) => Effect.zipLeft(trader.place(eth({ side: "BUY", size })), aWhile)
    yield* buy("0.1")
    const since = yield* DateTime.now
    yield* buy("0.2")
    const seen = yield* collect(trader.fillsSince(since))
    yield* Effect.zipRight(buy("0.3"), aWhile)
    expect(seen.map(({ size }) => format(size))).toEqual(["0.2", "0.3"])
  })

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
        const restarted = yield* build(harness.trader({ maxPositionValue: "7000" }))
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
      for (const bot of stranger ? [trader, yield* build(harness.trader({ maxDailyLoss: "200" }))] : [trader]) {
        expect((yield* Effect.flip(bot.place(eth(bid("1900"))))).reason).toBe("RiskLimit")
        expect((yield* bot.setOrders("ETH", [bid("1900")])).rejected).toMatchObject([
          { error: { reason: "RiskLimit" } },
        ])
      }
    },
    { maxDailyLoss: "200" },
  )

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

  test(
    "maxOrderValue stops a slipped digit",
    function* (trader) {
      expect(yield* Effect.flip(trader.place(eth({ side: "BUY", size: "10" })))).toMatchObject({ field: "size" })
      expect((yield* trader.place(eth({ side: "BUY", size: "1" }))).status).toBe("FILLED")
    },
    { maxOrderValue: "5000" },
  )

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
        yield* (yield* build(harness.trader({ cancelOnExit: true }))).place(eth(bid("1950")))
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
  for (const [name, call] of turnAway && faults === Effect.void ? Object.entries(callsOfSeveralSteps) : []) {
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

  if (stranger === undefined) return

  test("cancelOnExit leaves no order, and a new process sees trades made elsewhere", function* (trader) {
    yield* Effect.scoped(
      Effect.flatMap(build(harness.trader({ cancelOnExit: true })), (bot) => bot.setOrders("ETH", [bid("1950")])),
    )
    yield* (yield* build(stranger)).place(eth({ side: "BUY", size: "1" }))
    yield* aWhile
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH"])
  })

  test("cancelOnExit leaves a position its stop", function* (trader) {
    const orders = [eth({ side: "BUY", size: "1", stopLoss: "1900" }), eth(bid("1950"))]
    yield* Effect.scoped(
      Effect.flatMap(build(harness.trader({ cancelOnExit: true })), (bot) => Effect.forEach(orders, bot.place)),
    )
    yield* aWhile
    expect(yield* holds(trader)).toEqual(["LONG 1 ETH", "SELL 1 ETH stop 1900"])
  })

  test("a key runs once across a restart, with no journal", function* (trader) {
    const orders = [
      eth({ side: "BUY", size: "1", idempotencyKey: "entry" }),
      eth({ ...bid("1950"), idempotencyKey: "dip" }),
    ]
    const first = yield* Effect.forEach(orders, trader.place)
    yield* aWhile
    const next = yield* build(stranger)
    const told = ({ orderId, status, filledSize }) => [orderId, status, format(filledSize)]
    expect((yield* Effect.forEach(orders, next.place)).map(told)).toEqual(first.map(told))
    const error = yield* Effect.flip((yield* build(stranger)).place({ ...orders[0], size: "2" }))
    expect(error).toMatchObject({ _tag: "InvalidInput", field: "idempotencyKey" })
    expect(yield* holds(next)).toEqual(["LONG 1 ETH", "BUY 1 ETH 1950"])
  })

  test("cancelOnExit stops a fiber that outlives the layer from quoting again", function* (trader) {
    const quoter = yield* Effect.scoped(
      Effect.flatMap(build(harness.trader({ cancelOnExit: true })), (bot) => {
        const requote = Effect.forEach(["1950", "1960"], (price) => bot.setOrders("ETH", [bid(price)]))
        return Effect.zipLeft(Effect.fork(Effect.forever(Effect.delay(requote, 300))), Effect.sleep("1 second"))
      }),
    )
    expect(yield* Effect.flip(Fiber.join(quoter))).toMatchObject({ _tag: "ServerError", unsent: true })
    yield* aWhile
    expect(yield* holds(trader)).toEqual([])
  })

  test("a new process clears what its predecessor left pending, with no journal", function* (trader) {
    yield* trader.place(eth(bid("1940")))
    const orders = [eth(bid("1950")), eth(bid("1960")), eth({ side: "BUY", size: "1" })]
    yield* Effect.timeoutOption(Effect.forEach(orders, trader.place, { concurrency: 3 }), "20 millis")
    const next = yield* build(stranger)
    yield* next.cancelAll()
    yield* next.closePosition("ETH")
    yield* aWhile
    expect(yield* holds(next)).toEqual([])
  })
}

export const traderSuite = <R>(name: string, harness: Harness<R>): void => {
  describe(name, () => behaviour(harness, Effect.void))
  const { faults } = harness
  if (faults !== undefined) describe(`${name}, with faults`, () => behaviour(harness, faults))
}
