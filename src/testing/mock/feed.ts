/** The mock `Trader`'s market data: a provider of `Feed` that has only what a test pushes into it. */
import * as BigDecimal from "effect/BigDecimal"
import * as Clock from "effect/Clock"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import { FeedError } from "../../errors/FeedError.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { NameArg, TimeArg, type TimeInput } from "../../schema/codec/arguments.js"
import { accept, checkInput, describe } from "../../schema/codec/input.js"
import { Timestamp } from "../../schema/dango/Scalar.js"
import * as Decimal from "../../schema/market/Decimal.js"
import * as Market from "../../schema/market/Market.js"
import { Topic } from "../../simulation/paper/topic.js"
import { periodsOf } from "../../trading/feed/periods.js"
import { defaultCandleCount, type OfCandles, type Provider } from "../../trading/feed/provider.js"

/** A candle, of which only `close` must be given. */
export interface PushedCandle extends OfCandles {
  readonly close: Decimal.Input
  /** By default the last close. */
  readonly open?: Decimal.Input | undefined
  /** By default the higher of `open` and `close`. */
  readonly high?: Decimal.Input | undefined
  /** By default the lower of them. */
  readonly low?: Decimal.Input | undefined
  /** By default 1. */
  readonly volume?: Decimal.Input | undefined
  /** By default the first period that has not closed. The first candle opens in the present one. */
  readonly openTime?: TimeInput | undefined
  /** By default true. */
  readonly closed?: boolean | undefined
}

type Levels = ReadonlyArray<{ readonly price: Decimal.Input; readonly size: Decimal.Input }>
type Push<A> = (value: A) => Effect.Effect<void, InvalidInput>

/** What a test pushes. Each push ends once a forked strategy has taken it in, unless that waits for a clock or I/O. */
export interface MockFeed {
  /** Sets mid prices, by symbol. The others stay. */
  readonly setPrices: Push<Readonly<Record<string, Decimal.Input>>>
  /** Also sets the market's price. What was pushed before a stream began is its history. */
  readonly pushCandle: Push<PushedCandle>
  /** Each side best first. */
  readonly setOrderbook: Push<{ readonly symbol: string; readonly bids: Levels; readonly asks: Levels }>
  /** The rate is for one hour. The mark price is the market's price. */
  readonly setFunding: Push<{ readonly symbol: string; readonly rate: Decimal.Input }>
  /** Ends the streams that run, and so a strategy that reads them to their end. */
  readonly end: Effect.Effect<void>
}

export const mockProvider = "mock"

const Amount = accept<BigDecimal.BigDecimal, Decimal.Input>(
  (input) => Either.mapLeft(Decimal.parse(input), ({ reason }) => reason),
  (amount) => amount,
)
const Side = Schema.Array(Schema.Struct({ price: Amount, size: Amount }))
const PricesArg = Schema.Record({ key: Schema.String, value: Amount })
const BookArg = Schema.Struct({ symbol: NameArg, bids: Side, asks: Side })
const FundingArg = Schema.Struct({ symbol: NameArg, rate: Amount })
const CandleArg = Schema.Struct({
  symbol: NameArg,
  interval: Market.Interval,
  close: Amount,
  open: Schema.optional(Amount),
  high: Schema.optional(Amount),
  low: Schema.optional(Amount),
  volume: Schema.optional(Amount),
  openTime: Schema.optional(Schema.compose(TimeArg, Timestamp)),
  closed: Schema.optional(Schema.Boolean),
})

// A real timer fires only once every fiber that is ready has run, and it leaves `TestClock` where it is.
const letOthersRun = Effect.suspend(() => Clock.make().sleep(Duration.zero))

const push = <A, I>(
  name: string,
  schema: Schema.Schema<A, I>,
  publish: (value: A, time: DateTime.Utc) => InvalidInput | undefined,
): Push<I> => {
  const check = checkInput(schema, name)
  return Effect.fnUntraced(function* (input) {
    const value = yield* check(input)
    yield* letOthersRun
    yield* publish(value, yield* DateTime.now) ?? letOthersRun
  })
}

export const makeMockFeed = (
  instrument: (symbol: string) => ReturnType<NonNullable<Provider["instrument"]>>,
): {
  readonly feed: MockFeed
  readonly provider: Provider
  readonly priceOf: (symbol: string) => BigDecimal.BigDecimal | undefined
} => {
  const prices = new Topic<Market.Prices>("state")
  const topics: Array<Pick<Topic<unknown>, "end">> = [prices]
  const topicsOf = <A>(kind: "state" | "events"): ((key: string) => Topic<A>) => {
    const byKey = new Map<string, Topic<A>>()
    return (key) => {
      const topic = byKey.get(key) ?? new Topic<A>(kind)
      if (!byKey.has(key)) topics.push(topic)
      byKey.set(key, topic)
      return topic
    }
  }
  const books = topicsOf<Market.Orderbook>("state")
  const rates = topicsOf<Market.FundingRate>("state")
  const candles = topicsOf<Market.Candle>("events")
  const history = new Map<string, Array<Market.Candle>>()

  const keyOf = ({ symbol, interval }: OfCandles): string => `${interval} ${symbol}`
  const priceOf = (symbol: string): BigDecimal.BigDecimal | undefined => prices.latest?.prices[symbol]
  const setPrices = (changed: Market.Prices["prices"], timestamp: DateTime.Utc): undefined =>
    void prices.publish({ prices: { ...prices.latest?.prices, ...changed }, timestamp })

  /** The start of the first period that has not closed. The pushed candles are a market's only clock. */
  const openSince = (series: OfCandles): number | undefined => {
    const last = history.get(keyOf(series))?.at(-1)
    return last?.closed ? periodsOf(series.interval).endOf(last) : last?.openTime.epochMillis
  }

  const pushCandle = (given: typeof CandleArg.Type, time: DateTime.Utc): InvalidInput | undefined => {
    const { symbol, interval, close, volume = BigDecimal.make(1n, 0), closed = true } = given
    const past = history.get(keyOf(given)) ?? []
    const due = openSince(given)
    const { step } = periodsOf(interval)
    const openTime = given.openTime ?? DateTime.unsafeMake(due ?? Math.floor(time.epochMillis / step) * step)
    if (due !== undefined && openTime.epochMillis < due) {
      return new InvalidInput({ field: "openTime", reason: `must not be before ${new Date(due).toISOString()}` })
    }
    const grown = past.at(-1)?.openTime.epochMillis === openTime.epochMillis ? past.pop() : undefined
    const open = given.open ?? grown?.open ?? past.at(-1)?.close ?? close
    const high = given.high ?? BigDecimal.max(grown?.high ?? open, close)
    const low = given.low ?? BigDecimal.min(grown?.low ?? open, close)
    // A later candle closes the one before.
    const before = past.pop()
    const candle = { openTime, open, high, low, close, volume, closed }
    if (before !== undefined) past.push({ ...before, closed: true })
    past.push(candle)
    history.set(keyOf(given), past)
    setPrices({ [symbol]: close }, time)
    candles(keyOf(given)).publish(candle)
    return undefined
  }

  const latest = <A>(topic: Topic<A>, what: string): Effect.Effect<A, FeedError> =>
    Effect.suspend(() => {
      const message = `The mock's feed has no ${what} yet. Push some in first.`
      return topic.latest === undefined
        ? new FeedError({ reason: "Provider", provider: mockProvider, message })
        : Effect.succeed(topic.latest)
    })

  const watchCandles = (series: OfCandles): Stream.Stream<Market.Candle> => candles(keyOf(series)).stream

  return {
    priceOf,
    feed: {
      setPrices: push("prices", PricesArg, setPrices),
      pushCandle: push("candle", CandleArg, pushCandle),
      setOrderbook: push(
        "orderbook",
        BookArg,
        (book, timestamp) => void books(book.symbol).publish({ ...book, provider: mockProvider, timestamp }),
      ),
      setFunding: push("funding", FundingArg, ({ symbol, rate }, timestamp) => {
        const markPrice = priceOf(symbol)
        return void rates(symbol).publish({ symbol, rate, ...(markPrice && { markPrice }), timestamp })
      }),
      end: Effect.map(letOthersRun, () => {
        for (const topic of topics) topic.end(false)
      }),
    },
    provider: {
      subscribe: {
        prices: () => prices.stream,
        orderbook: ({ symbol }) => books(symbol).stream,
        funding: ({ symbol }) => rates(symbol).stream,
        candle: watchCandles,
      },
      read: {
        prices: () => latest(prices, "prices"),
        orderbook: ({ symbol }) => latest(books(symbol), `book of ${describe(symbol)}`),
        funding: ({ symbol }) => Effect.map(latest(rates(symbol), `funding of ${describe(symbol)}`), (rate) => [rate]),
        candle: ({ limit = defaultCandleCount, until, ...series }) =>
          Effect.sync(() =>
            (history.get(keyOf(series)) ?? [])
              .filter(({ openTime }) => until === undefined || DateTime.lessThan(openTime, until))
              .slice(-limit),
          ),
      },
      instrument: ({ symbol }) => instrument(symbol),
      venueClock: { time: (series) => Effect.sync(() => openSince(series) ?? 0), candles: watchCandles },
    },
  }
}
