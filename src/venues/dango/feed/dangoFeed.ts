/** Dango as a provider of `Feed`, with its trades and candles. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { FeedError } from "../../../errors/FeedError.js"
import type { WsError } from "../../../errors/WsError.js"
import { looksSame } from "../../../internal/looksSame.js"
import type { CandleInterval, PerpsCandle } from "../../../schema/dango/Indexed.js"
import type * as Market from "../../../schema/market/Market.js"
import type { PerpsEventAt } from "../../../streams/Subscriptions.js"
import { periodsOf } from "../../../trading/feed/periods.js"
import {
  defaultCandleCount,
  missedCandles,
  type OfCandles,
  type Params,
  type Provider,
  type ReadError,
  type ReadParams,
  type SubscribeError,
  unsupportedInterval,
} from "../../../trading/feed/provider.js"
import { retryOutage } from "../../../transport/retry.js"
import {
  assetOf,
  type Client,
  findPair,
  inBlocks,
  instrumentOf,
  provider,
  readView,
  type View,
  type Viewed,
  watchView,
} from "./dangoClient.js"
import { readFills, watchFills } from "./dangoFills.js"
import { readOrders, watchOrders } from "./dangoOrderUpdates.js"
import * as States from "./dangoStates.js"

type Trades = ReadonlyArray<Market.Trade>

/** Each match is two fills, and the taker's stands for it. */
const toTrades = ({ event, blockHeight, index, createdAt }: PerpsEventAt): Trades =>
  event._tag !== "OrderFilled" || event.isMaker === true
    ? []
    : [
        {
          id: event.fillId ?? `${blockHeight}:${index}`,
          asset: assetOf(event.pairId),
          side: BigDecimal.isNegative(event.fillSize) ? "SELL" : "BUY",
          price: event.fillPrice,
          size: BigDecimal.abs(event.fillSize),
          createdAt,
        },
      ]

/** They come from the perps events, since the node's own feed of trades can lose some. */
const watchTrades = (client: Client, { symbol }: Params["trades"]): Stream.Stream<Trades, SubscribeError> =>
  retryOutage(client.subscriptions.policy, findPair(client.info, symbol)).pipe(
    Effect.map(({ pairId }) => client.subscriptions.perpsEvents({ pairIds: [pairId], types: ["OrderFilled"] })),
    Stream.unwrap,
    inBlocks,
    Stream.map((events) => events.flatMap(toTrades)),
    Stream.filter((trades) => trades.length > 0),
  )

const intervals = new Map<Market.Interval, CandleInterval>([
  ["1s", "ONE_SECOND"],
  ["1m", "ONE_MINUTE"],
  ["5m", "FIVE_MINUTES"],
  ["15m", "FIFTEEN_MINUTES"],
  ["1h", "ONE_HOUR"],
  ["4h", "FOUR_HOURS"],
  ["1d", "ONE_DAY"],
  ["1w", "ONE_WEEK"],
])

const seriesOf = Effect.fnUntraced(function* ({ info }: Client, params: OfCandles) {
  const interval = yield* Either.fromNullable(intervals.get(params.interval), () =>
    unsupportedInterval(provider, params.interval, intervals.keys()),
  )
  return { pairId: (yield* findPair(info, params.symbol)).pairId, interval }
})

const toCandle = ({ timeStart, open, high, low, close, volume }: PerpsCandle, closed: boolean): Market.Candle => ({
  openTime: timeStart,
  open,
  high,
  low,
  close,
  volume,
  closed,
})

const oldestFirst = <E>(rows: Stream.Stream<PerpsCandle, E>): Effect.Effect<Array<PerpsCandle>, E> =>
  Effect.map(Stream.runCollect(rows), (newestFirst) => [...newestFirst].reverse())

/** The indexer's bounds are inclusive. */
const justBefore = (time: DateTime.Utc): DateTime.Utc => DateTime.subtract(time, { millis: 1 })

/** Every period has a candle, a quiet one too. So one is closed exactly when a later one is there. */
const readCandles = Effect.fnUntraced(function* (
  client: Client,
  { limit = defaultCandleCount, since, until, ...params }: ReadParams["candle"],
): Effect.fn.Return<ReadonlyArray<Market.Candle>, ReadError> {
  const rows = client.indexer.perpsCandlesAll({
    ...(yield* seriesOf(client, params)),
    includeOpen: true,
    laterThan: since,
    earlierThan: until && justBefore(DateTime.add(until, { millis: periodsOf(params.interval).longest })),
  })
  const found = yield* oldestFirst(Stream.take(rows, until === undefined ? limit : limit + 1))
  return found
    .map((row, at) => toCandle(row, at < found.length - 1))
    .filter(({ openTime }) => until === undefined || DateTime.lessThan(openTime, until))
    .slice(-limit)
})

/** The node sends the open candle for each block. `onOutage` is for an indexer that cannot give what was missed. */
const watchCandles = (
  client: Client,
  params: OfCandles,
  onOutage: "fail" | "wait",
): Stream.Stream<Market.Candle, SubscribeError> =>
  Effect.map(retryOutage(client.subscriptions.policy, seriesOf(client, params)), (series) => {
    /** The end of the last candle, and those after it, if blocks went by unseen. */
    const missed = (
      last: PerpsCandle | undefined,
      next: PerpsCandle,
    ): Effect.Effect<ReadonlyArray<PerpsCandle>, SubscribeError> => {
      if (last === undefined || next.minBlockHeight <= last.maxBlockHeight + 1) return Effect.succeed([])
      if (DateTime.lessThanOrEqualTo(next.timeStart, last.timeStart)) return Effect.succeed([])
      const range = { laterThan: last.timeStart, earlierThan: justBefore(next.timeStart) }
      // One that has only just closed may still be in the node's memory alone.
      const read = oldestFirst(client.indexer.perpsCandlesAll({ ...series, ...range, includeOpen: true }))
      const asGap = (error: ReadError): WsError => missedCandles(last.timeStart.epochMillis, error)
      if (onOutage === "wait") return Effect.mapError(retryOutage(client.subscriptions.policy, read), asGap)
      // Live candles wait behind this read, so only a limiter's store is waited for, and not an indexer that is down.
      const tried = Effect.mapError(read, (error) => (error._tag === "StoreError" ? error : asGap(error)))
      return Effect.catchTag(retryOutage(client.subscriptions.policy, tried), "StoreError", asGap)
    }
    return Stream.zipWithPrevious(client.subscriptions.perpsCandles(series)).pipe(
      Stream.mapConcatEffect(([last, next]) =>
        Effect.map(missed(Option.getOrUndefined(last), next), (rows) => [
          ...rows.map((row) => toCandle(row, true)),
          toCandle(next, false),
        ]),
      ),
      Stream.changesWith((a, b) => looksSame({ ...a, closed: false }, { ...b, closed: false })),
    )
  }).pipe(Stream.unwrap)

// Funding raises no event, and a node answers no query for a past block.
const noPastRates = "Dango keeps no past funding rates. Read the present one, or record the stream."

const unstamped = <A>({ value }: Viewed<A>): A => value

const stamped = <A>({ block, value }: Viewed<A>): A & { readonly timestamp: DateTime.Utc } => ({
  ...value,
  timestamp: block.timestamp,
})

/** Dango's channels. Reconnection, resuming and sharing are those of `Subscriptions`. */
export const makeDango = (client: Client): Provider => {
  const { info, subscriptions } = client

  const watch = <A>(view: Effect.Effect<View<A>, ReadError>): Stream.Stream<Viewed<A>, SubscribeError> =>
    Stream.unwrap(Effect.map(retryOutage(client.subscriptions.policy, view), (view) => watchView(subscriptions, view)))

  const read = <A>(view: Effect.Effect<View<A>, ReadError>): Effect.Effect<Viewed<A>, ReadError> =>
    Effect.flatMap(view, (view) => readView(info, view))

  return {
    connectionState: subscriptions.connectionState,
    instrument: ({ symbol }) => Effect.map(findPair(info, symbol), instrumentOf),
    venueClock: {
      time: () => Effect.map(info.queryStatus, ({ lastFinalizedBlock }) => lastFinalizedBlock.timestamp.epochMillis),
      candles: (params) => watchCandles(client, params, "wait"),
      policy: subscriptions.policy,
    },
    subscribe: {
      prices: () => Stream.map(watch(States.prices(info)), stamped),
      orderbook: (params) => Stream.map(watch(States.orderbook(info, params)), stamped),
      candle: (params) => watchCandles(client, params, "fail"),
      funding: (params) => Stream.map(watch(States.funding(info, params)), stamped),
      trades: (params) => watchTrades(client, params),
      orderUpdates: (params) => watchOrders(client, params),
      fills: (params) => watchFills(client, params),
      positions: (params) => Stream.map(watch(States.positions(info, params)), unstamped),
      spotBalances: (params) => Stream.map(watch(States.spotBalances(params)), unstamped),
    },
    read: {
      prices: () => Effect.map(read(States.prices(info)), stamped),
      orderbook: (params) => Effect.map(read(States.orderbook(info, params)), stamped),
      candle: (params) => readCandles(client, params),
      funding: ({ symbol, since }) =>
        since === undefined
          ? Effect.map(read(States.funding(info, { symbol })), (rate) => [stamped(rate)])
          : new FeedError({ reason: "UnsupportedChannel", provider, message: noPastRates }),
      orderUpdates: (params) => readOrders(client, params),
      fills: (params) => readFills(client, params),
      positions: (params) => Effect.map(read(States.positions(info, params)), unstamped),
      spotBalances: (params) => Effect.map(read(States.spotBalances(params)), unstamped),
    },
  }
}
