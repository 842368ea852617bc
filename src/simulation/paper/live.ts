/** Runs a paper account on a `Feed` provider. A market is watched from its first use until the layer closes. */
import * as BigDecimal from "effect/BigDecimal"
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { FeedError } from "../../errors/FeedError.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { ServerError } from "../../errors/request.js"
import * as Feed from "../../Feed.js"
import { once } from "../../internal/shared.js"
import { raceFirst, timeoutFail, timeoutOption } from "../../internal/timeout.js"
import type * as Market from "../../schema/market/Market.js"
import type { ReadError } from "../../trading/Trader.js"
import { lengthOf } from "../recording/candleSpacing.js"
import { openAccountFile } from "./accountFile.js"
import { tidyUp } from "./booking.js"
import { chargeEachHour, chargeMissedHours } from "./liveFunding.js"
import { onBook, onCandle, onPrice, onTrades } from "./moves.js"
import { type CheckedAccount, withNoRules } from "./options.js"
import { failWaiting, runWaiting } from "./orders.js"
import { Paper, type PaperMarket, user } from "./state.js"
import { toUnits } from "./units.js"
import { makeVenue, type PaperVenue } from "./venue.js"
import { ordersIn } from "./views.js"

interface LiveOptions extends CheckedAccount {
  readonly provider: string
  readonly interval: Market.Interval
  readonly file?: string | undefined
}

// How often a market's rules are read again, and how long a call waits for them.
const rulesEvery = "2 minutes"
const rulesPatience = "5 seconds"

const isUnsupported = (error: Feed.SubscribeError): error is FeedError =>
  error._tag === "FeedError" && error.reason === "UnsupportedChannel"

const isFinal = (error: Feed.SubscribeError): error is FeedError | InvalidInput =>
  error._tag === "InvalidInput" || (error._tag === "FeedError" && error.reason !== "Provider")

const toReadError = (error: Feed.ReadError): ReadError => {
  if (error._tag !== "FeedError") return error
  const { reason, message } = error
  return isFinal(error)
    ? new InvalidInput({ field: reason === "UnknownSymbol" ? "symbol" : "provider", reason: message })
    : new ServerError({ reason: "Network", message, cause: error })
}

/** What a forming candle has added since it was last seen. */
const since = (before: Market.Candle, now: Market.Candle): Market.Candle => ({
  ...now,
  open: before.close,
  high: BigDecimal.greaterThan(now.high, before.high) ? now.high : BigDecimal.max(before.close, now.close),
  low: BigDecimal.lessThan(now.low, before.low) ? now.low : BigDecimal.min(before.close, now.close),
  volume: BigDecimal.subtract(BigDecimal.max(now.volume, before.volume), before.volume),
})

const followCandles = (paper: Paper, market: PaperMarket): ((candle: Market.Candle) => void) => {
  let last: Market.Candle | undefined
  return (candle) => {
    const millis = candle.openTime.epochMillis
    if (last !== undefined && millis < last.openTime.epochMillis) return
    // The first is already under way, so only its close is news.
    const isNew = last !== undefined && millis > last.openTime.epochMillis
    if (isNew) runWaiting(paper, market, { price: toUnits(candle.open), millis: Number.POSITIVE_INFINITY })
    onCandle(paper, market, isNew ? candle : since(last ?? candle, candle), true)
    runWaiting(paper, market)
    last = candle
  }
}

/** Moves the marks at one stroke. One by one, a hedge would be judged by a new price on one leg and an old on the other. */
const markTogether = (markets: ReadonlyArray<PaperMarket>, provider: string): Effect.Effect<void, Feed.ReadError> =>
  markets.length === 0
    ? Effect.void
    : Feed.read({ provider, channel: "prices" }).pipe(
        Effect.andThen(({ prices }) => {
          for (const market of markets) {
            const price = prices[market.instrument.asset.displaySymbol]
            if (BigDecimal.isBigDecimal(price)) market.mark = toUnits(price)
          }
        }),
        Effect.catchIf(isUnsupported, () => Effect.void),
      )

export const makeLiveVenue = Effect.fnUntraced(function* (
  options: LiveOptions,
): Effect.fn.Return<PaperVenue, FeedError | ReadError, Scope.Scope> {
  const { provider, interval } = options
  const [scope, context, clock] = [yield* Effect.scope, yield* Effect.context<never>(), yield* Effect.clock]
  yield* Stream.runDrain(Stream.take(Feed.connectionState(provider), 1))
  const paper = new Paper(options, {
    nowMillis: () => clock.unsafeCurrentTimeMillis(),
    marketMillis: ({ seenMillis }) => seenMillis,
  })
  const file = options.file === undefined ? undefined : yield* openAccountFile(options.file, provider, paper)
  const rates = new Map<PaperMarket, Market.FundingRate>()
  const found = new Map<string, Effect.Effect<PaperMarket, ReadError>>()
  // Each fails once the provider has refused its market for good.
  const refusals = new Map<PaperMarket, Effect.Effect<never, ReadError>>()

  /** Gives whether the provider has the channel. */
  const follow = <A>(data: Stream.Stream<A, Feed.SubscribeError>, apply: (value: A) => void, onLoss = (): void => {}) =>
    Stream.runForEach(data, (value) =>
      Effect.sync(() => {
        apply(value)
        venue.announce()
      }),
    ).pipe(
      Effect.tapError((error) =>
        isFinal(error)
          ? Effect.void
          : Effect.andThen(
              Effect.logWarning(`PaperTrader lost its feed, and may miss fills: ${error.message}`),
              onLoss,
            ),
      ),
      Effect.retry({ until: isFinal, schedule: Schedule.spaced("1 second") }),
      Effect.as(true),
      Effect.catchIf(isUnsupported, () => Effect.succeed(false)),
    )

  const relist = (listed: Market.Instrument): PaperMarket => {
    const { maxLeverage } = paper.markets.get(listed.asset.assetId) ?? {}
    const market = paper.relist(listed)
    // An isolated position's liquidation price follows from it.
    if (market.maxLeverage !== maxLeverage) tidyUp(paper, market)
    return market
  }

  /** While the provider gives none, the last rules stand. */
  const refreshRules = ({ instrument }: PaperMarket): Effect.Effect<void> =>
    timeoutOption(Feed.instrument({ provider, symbol: instrument.asset.displaySymbol }), rulesPatience).pipe(
      Effect.tap((listed) => {
        if (Option.isNone(listed) || listed.value.asset.assetId !== instrument.asset.assetId) return
        relist(listed.value)
        venue.announce()
      }),
      Effect.ignore,
      Effect.provide(context),
    )

  const watch = (market: PaperMarket, connected: Effect.Latch): Effect.Effect<unknown, Feed.SubscribeError> => {
    const symbol = market.instrument.asset.displaySymbol
    let setAside: PaperMarket["book"]
    // No taker may trade on a book that has stopped moving.
    const setBookAside = (): void => {
      setAside = market.book ?? setAside
      market.book = undefined
    }
    const connection = follow(Feed.connectionState(provider), ({ _tag }) => {
      if (_tag === "Reconnecting") return setBookAside()
      if (_tag === "Connected" || _tag === "Disabled") connected.unsafeOpen()
      market.book ??= setAside
      runWaiting(paper, market)
    })
    const books = Feed.subscribe({ provider, channel: "orderbook", symbol })
    const trades = Feed.subscribe({ provider, channel: "trades", symbol })
    const candles = Feed.subscribe({ provider, channel: "candle", symbol, interval })
    const trading = Effect.gen(function* () {
      if (yield* follow(trades, (each) => onTrades(paper, market, each))) return
      if (yield* follow(candles, followCandles(paper, market))) return
      yield* Effect.logWarning(`${provider} has neither trades nor candles, so resting orders will never fill.`)
      yield* follow(Feed.subscribe({ provider, channel: "prices" }), ({ prices }) => {
        const price = prices[symbol]
        if (BigDecimal.isBigDecimal(price)) onPrice(paper, market, toUnits(price))
      })
    })
    const quoting = follow(books, (book) => onBook(paper, market, book), setBookAside)
    // A market that is refused a rate can still trade, and the hour's charge says that the rate is missing.
    const funding = Effect.ignore(
      follow(Feed.subscribe({ provider, channel: "funding", symbol }), (rate) => rates.set(market, rate)),
    )
    const rules = Effect.forever(Effect.delay(refreshRules(market), rulesEvery))
    return Effect.all([trading, quoting, funding, rules, connection], { concurrency: "unbounded" })
  }

  const open = Effect.fnUntraced(function* (symbol: string) {
    const listed = yield* Effect.catchIf(Feed.instrument({ provider, symbol }), isUnsupported, () =>
      Effect.succeed(withNoRules(symbol)),
    )
    const book = yield* Feed.read({ provider, channel: "orderbook", symbol }).pipe(
      Effect.asSome,
      Effect.catchIf(isUnsupported, () => Effect.succeedNone),
    )
    const market = relist(listed)
    if (refusals.has(market)) return market
    if (Option.isSome(book)) onBook(paper, market, book.value)
    const connected = Effect.unsafeMakeLatch()
    const refusal = yield* Deferred.make<never, ReadError>()
    refusals.set(market, refusal)
    yield* watch(market, connected).pipe(
      Effect.catchIf(isFinal, (cause) => {
        found.set(symbol, refusal)
        return Deferred.fail(refusal, toReadError(cause))
      }),
      Effect.ensuring(connected.open),
      Effect.interruptible,
      Effect.forkIn(scope),
    )
    // Or the first order would miss the trades that come right after it.
    yield* timeoutOption(connected.await, "10 seconds")
    return market
  })

  const patienceMillis = 2 * Math.max(lengthOf(interval), 60_000)
  const noPrice = (): ServerError => {
    const message = `${provider} gave no price within ${patienceMillis / 1000} s, so nothing was placed.`
    return new ServerError({ reason: "Timeout", message, unsent: true })
  }
  const venue: PaperVenue = makeVenue(paper, {
    provider,
    file,
    // A `TestClock` may stand still, so a real timer runs beside the caller's.
    rest: raceFirst(Effect.sleep(1), Clock.make().sleep(Duration.zero)),
    find: (symbol, when) =>
      Effect.suspend(() => {
        const known = found.get(symbol)
        if (known !== undefined) return when === "now" ? Effect.tap(known, refreshRules) : known
        const market = once(open(symbol).pipe(Effect.mapError(toReadError), Effect.provide(context)))
        found.set(symbol, market)
        return market
      }),
    inTime: (market, wait) =>
      raceFirst(
        wait,
        (refusals.get(market) ?? Effect.never).pipe(
          timeoutFail(patienceMillis, noPrice),
          Effect.tapError((error) => Effect.sync(() => failWaiting(market, error))),
        ),
      ),
  })
  yield* Effect.addFinalizer(() => Effect.sync(() => venue.endStreams(true)))

  // What a restored account holds is at risk from the start, whether or not the program asks about it.
  const held = [...paper.markets.values()].filter(
    (market) => paper.accounts.positionSize(user, market.pairId) !== 0n || ordersIn(paper, market).length > 0,
  )
  const catchUp = Effect.zipRight(markTogether(held, provider), chargeMissedHours(paper, provider))
  yield* Effect.mapError(catchUp, toReadError)
  yield* Effect.forEach(
    held,
    ({ instrument }) =>
      Effect.catchTag(venue.instrument(instrument.asset.displaySymbol), "InvalidInput", ({ message }) =>
        Effect.logWarning(`PaperTrader cannot follow a market of its saved account: ${message}`),
      ),
    { concurrency: "unbounded", discard: true },
  )
  venue.announce()
  yield* Effect.forkScoped(Effect.interruptible(chargeEachHour(paper, rates, venue.announce)))
  return venue
})
