import { expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Duration, Effect, Either, Fiber, Stream, TestClock } from "effect"
import { Decimal, OrderOutcomeUnknown, OrderRejected, RetryPolicy, ServerError } from "effect-dango"
import { makeTrader } from "../../src/trading/trader/make.js"

const n = BigDecimal.unsafeFromString
const asset = (symbol) => ({ assetId: symbol, market: "perp", displaySymbol: symbol })
const bid = (price, size = "1") => ({ side: "BUY", size, price })

/** A venue on which every order rests, after a second. */
const slowVenue = (overrides = {}) => {
  const state = { open: [], positions: [], keys: new Set(), mark: "2000", ids: 0 }
  const rest = ({ asset }, { side, price, size }) => {
    const order = {
      orderId: String(++state.ids),
      asset,
      side,
      price,
      remainingSize: size,
      createdAt: DateTime.unsafeMake(state.ids),
    }
    state.open.push(order)
    return order
  }
  const take = (instrument, quote) =>
    Decimal.lessThan(Decimal.multiply(quote.size, quote.price), "10")
      ? Either.left(new OrderRejected({ reason: "MinOrderSize", venueMessage: "Too small." }))
      : Either.right(rest(instrument, quote))
  const remove = (orders) => {
    state.open = state.open.filter((order) => !orders.includes(order))
  }
  const later = (work) => Effect.delay(Effect.sync(work), "1 second")
  const account = Effect.sync(() => ({ openOrders: [...state.open], positions: [] }))
  const ordersIn = (instrument) =>
    Effect.sync(() => state.open.filter(({ asset }) => asset.assetId === (instrument?.asset ?? asset).assetId))
  const venue = {
    provider: "slow",
    instrument: (symbol) =>
      Effect.succeed({ asset: asset(symbol), tickSize: n("0.1"), lotSize: n("0.001"), minOrderValue: n("10") }),
    account: {
      account,
      changes: Stream.never,
      fills: Stream.never,
      known: () => ({ openOrders: state.open, positions: state.positions }),
      orders: ordersIn,
      positions: () => Effect.sync(() => state.positions),
      recentOrders: ordersIn,
      isWatched: () => false,
    },
    sends: {
      settle: () => Effect.void,
      knowsKey: (key) => Effect.sync(() => state.keys.has(key)),
      orderUnder: (key) => Effect.sync(() => (state.keys.has(key) ? state.open[0] : undefined)),
      forgetKey: (key) => Effect.sync(() => state.keys.delete(key)),
      network: {
        policy: Effect.succeed(RetryPolicy.defaults),
        estimate: Effect.succeed(undefined),
        lifeMillis: 0,
        isForeign: () => false,
      },
    },
    markPrice: () => Effect.sync(() => n(state.mark)),
    place: (instrument, order, key) =>
      later(() => (state.keys.has(key) ? state.open[0] : state.keys.add(key) && rest(instrument, order))),
    replace: (instrument, removed, fresh) =>
      later(() => remove(removed) ?? { removed, results: fresh.map((quote) => take(instrument, quote)) }),
    cancel: (orders) => later(() => remove(orders)),
    ...overrides,
  }
  return {
    state,
    venue,
    prices: () => state.open.map(({ asset, price }) => `${asset.assetId} ${Decimal.format(price)}`),
  }
}

const finish = (effect) =>
  Effect.flatMap(Effect.fork(effect), (fiber) => Effect.zipRight(TestClock.adjust("1 minute"), Fiber.join(fiber)))

it.scoped("setOrders keeps the oldest match, reports refusals, and takes turns", () =>
  Effect.gen(function* () {
    const { venue, prices } = slowVenue()
    const trader = yield* makeTrader(venue, {})
    yield* finish(trader.place({ symbol: "BTC", ...bid("60000") }))
    yield* finish(trader.setOrders("ETH", [bid("1990"), bid("1990"), bid("1980")]))
    const requote = trader.setOrders("ETH", [bid("1970", "0.001"), bid("1990.0"), bid("1960")])
    const [first, second] = yield* finish(Effect.all([requote, requote], { concurrency: 2 }))
    const ids = (orders) => orders.map(({ orderId }) => orderId)
    expect([first.kept, first.removed, first.placed, second.placed].map(ids)).toEqual([["2"], ["3", "4"], ["5"], []])
    expect(first.rejected).toMatchObject([{ index: 0, error: { reason: "MinOrderSize" } }])
    expect(prices()).toEqual(["BTC 60000", "ETH 1990", "ETH 1960"])
  }),
)

it.effect("cancelOnExit waits for an order in flight, and then turns the switch off", () =>
  Effect.gen(function* () {
    const switched = []
    const { venue, prices, state } = slowVenue({
      scheduleCancel: (after) => Effect.sync(() => switched.push(after && Duration.toSeconds(after))),
    })
    const bot = Effect.gen(function* () {
      const trader = yield* makeTrader(venue, { cancelOnExit: true, deadMansSwitch: Duration.seconds(35) })
      yield* Effect.forkDaemon(trader.place({ symbol: "ETH", ...bid("1990") }).pipe(Effect.delay("11 seconds")))
      yield* Effect.sleep("11500 millis")
    })
    yield* finish(Effect.scoped(bot))
    expect([state.ids, prices(), switched]).toEqual([1, [], [35, 35, undefined]])
  }),
)

it.scoped("a call that takes no key is not told to repeat one", () =>
  Effect.gen(function* () {
    const unknown = () => new OrderOutcomeUnknown({ idempotencyKey: "auto-1" })
    const { venue, state } = slowVenue({ replace: unknown, close: unknown })
    state.positions = [{ asset: asset("ETH"), side: "LONG", size: n("1") }]
    const trader = yield* makeTrader(venue, {})
    for (const call of [trader.setOrders("ETH", [bid("1950")]), trader.closePosition("ETH")]) {
      expect((yield* finish(Effect.flip(call))).message).toContain("Read the account")
    }
  }),
)

it.scoped("a venue with no dead man's switch refuses the option", () =>
  Effect.map(Effect.flip(makeTrader(slowVenue().venue, { deadMansSwitch: Duration.minutes(1) })), (error) =>
    expect(error).toMatchObject({ _tag: "InvalidInput", field: "deadMansSwitch" }),
  ),
)

it.scoped("maxOrderValue stops a slipped digit, but not the repeat of a key", () =>
  Effect.gen(function* () {
    const { venue, state } = slowVenue()
    const trader = yield* makeTrader(venue, { maxOrderValue: n("2500") })
    const error = yield* Effect.flip(trader.place({ symbol: "ETH", side: "SELL", size: "10", price: "200" }))
    expect(error.message).toBe("Invalid size: the order is worth 20000, above the maxOrderValue of 2500")
    const keyed = trader.place({ symbol: "ETH", ...bid("1990"), idempotencyKey: "entry" })
    const first = yield* finish(keyed)
    state.mark = "3000"
    expect(yield* finish(keyed)).toBe(first)
  }),
)

it.scoped.each([
  [{ price: "1990.05" }, "price", /use 1990 or 1990.1/],
  [{ size: "0" }, "size", /above zero/],
  [{ price: undefined, timeInForce: "POST" }, "price", /needed for a POST/],
  [{ price: undefined, maxSlippage: 5 }, "maxSlippage", /fraction below 1/],
  [{ stopLoss: "2100" }, "stopLoss", /of a BUY must be below its price/],
  [{ side: "SELL", takeProfit: "2100" }, "takeProfit", /of a SELL must be below/],
  [{ limitPrice: "1990" }, "limitPrice", /unexpected/],
])("place refuses %j", ([change, field, reason]) =>
  Effect.gen(function* () {
    const trader = yield* makeTrader(slowVenue().venue, {})
    const error = yield* Effect.flip(trader.place({ symbol: "ETH", ...bid("1990"), ...change }))
    expect(error).toMatchObject({ _tag: "InvalidInput", field, reason: expect.stringMatching(reason) })
  }),
)

it.scoped("closePosition goes on after a partial fill, widens its price, and fails when nothing fills", () =>
  Effect.gen(function* () {
    const short = (size) => [{ asset: asset("ETH"), side: "SHORT", size: n(size) }]
    const sent = []
    const { venue, state } = slowVenue({
      close: ({ size }, slippage) =>
        Effect.suspend(() => {
          state.positions = short("1")
          return sent.push([size, slippage].map(Decimal.format).join(" at ")) === 1
            ? Effect.void
            : new OrderRejected({ reason: "NoLiquidity", venueMessage: "" })
        }),
    })
    state.positions = short("3")
    const trader = yield* makeTrader(venue, {})
    expect((yield* finish(Effect.flip(trader.closePosition("ETH")))).reason).toBe("NoLiquidity")
    expect([...new Set(sent)]).toEqual(["3 at 0.01", "1 at 0.02", "1 at 0.04", "1 at 0.05"])
    expect(sent.length).toBeGreaterThan(20)
    expect(sent.length).toBeLessThan(50)
  }),
)

const long = { asset: asset("ETH"), side: "LONG", size: n("1"), markPrice: n("2000") }
const stop = (orderId, price) => ({
  orderId,
  asset: asset("ETH"),
  side: "SELL",
  type: "STOP_MARKET",
  isTrigger: true,
  isPositionStop: true,
  triggerPrice: n(price),
})

/** A long with these stops, and a log of what `setStops` asks of the venue. */
const withStops = (...stops) => {
  const asked = []
  const { venue, state } = slowVenue({
    setStop: (_, { add, remove }) =>
      Effect.sync(() => {
        asked.push([add && Decimal.format(add.price), ...remove.map(({ orderId }) => orderId)])
        state.open = state.open.filter((order) => !remove.includes(order))
        if (add) state.open.push(stop("new", Decimal.format(add.price)))
      }),
  })
  Object.assign(state, { positions: [long], open: stops })
  return { venue, asked }
}

it.scoped("setStops acts once on what is known while every read hangs or fails, and ends in doubt", () =>
  Effect.gen(function* () {
    for (const down of [Effect.never, Effect.fail(new ServerError({ reason: "Network", message: "" }))]) {
      const { venue, asked } = withStops(stop("old", "1900"))
      Object.assign(venue.account, { orders: () => down, positions: () => down })
      const trader = yield* makeTrader({ ...venue, markPrice: () => down }, {})
      const call = yield* Effect.fork(Effect.flip(trader.setStops("ETH", { stopLoss: "1950" })))
      yield* TestClock.adjust("500 millis")
      expect(asked).toEqual([["1950", "old"]])
      expect([(yield* finish(Fiber.join(call)))._tag, asked.length]).toEqual(["OrderOutcomeUnknown", 1])
    }
  }),
)

it.scoped("setStops keeps the stop that matches, and clears those that a killed call left beside it", () =>
  Effect.gen(function* () {
    const { venue, asked } = withStops(stop("old", "1900"), stop("wanted", "1950"), stop("twin", "1950"))
    yield* finish((yield* makeTrader(venue, {})).setStops("ETH", { stopLoss: "1950" }))
    expect(asked).toEqual([[undefined, "old", "twin"]])
  }),
)

it.scoped("under maxPositionValue, a quote that fills on the way to its cancel is not followed by another", () =>
  Effect.gen(function* () {
    const { venue, state, prices } = slowVenue()
    const replace = (instrument, stale, fresh) =>
      Effect.tap(venue.replace(instrument, stale, fresh), () => {
        if (stale.length > 0) state.positions = [long]
      })
    const trader = yield* makeTrader({ ...venue, replace }, { maxPositionValue: n("3000") })
    yield* finish(trader.setOrders("ETH", [bid("1990")]))
    const { rejected } = yield* finish(trader.setOrders("ETH", [bid("1980")]))
    expect([rejected.map(({ error }) => error.reason), prices()]).toEqual([["RiskLimit"], []])
  }),
)

it.scoped("a key that was sent and never ran is held to the limits", () =>
  Effect.gen(function* () {
    const { venue, state } = slowVenue()
    state.keys.add("entry")
    const trader = yield* makeTrader(venue, { maxPositionValue: n("1000") })
    const call = trader.place({ symbol: "ETH", ...bid("1990"), idempotencyKey: "entry" })
    expect((yield* finish(Effect.flip(call))).reason).toBe("RiskLimit")
  }),
)

it.scoped("maxDailyLoss flattens on what it has followed when the history cannot be read again", () =>
  Effect.gen(function* () {
    const { venue, state } = slowVenue({ close: () => Effect.sync(() => state.positions.pop()) })
    const down = (loss) => ({
      equity: Decimal.subtract("1000", loss),
      positions: [{ ...long, unrealizedPnl: Decimal.negate(loss) }],
    })
    let [now, reads] = [down("0"), 0]
    state.positions = [long]
    const fall = Effect.map(Effect.sleep("1 second"), () => {
      now = down("300")
      return now
    })
    Object.assign(venue.account, {
      account: Effect.sync(() => now),
      changes: Stream.make(now).pipe(Stream.concat(fall), Stream.concat(Stream.never)),
      history: () =>
        reads++ === 0 ? Effect.succeed({ fills: [], funding: [] }) : new ServerError({ reason: "Limit", message: "" }),
    })
    yield* makeTrader(venue, { maxDailyLoss: n("200") })
    yield* TestClock.adjust("2 seconds")
    expect(state.positions).toEqual([])
  }),
)
