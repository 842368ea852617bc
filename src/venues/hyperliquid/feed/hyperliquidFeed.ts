/** Hyperliquid as a provider of `Feed`. */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Candle } from "../../../schema/market/Market.js"
import { countingFills } from "../../../trading/feed/fillCounts.js"
import {
  defaultDepth,
  type OfCandles,
  type Provider,
  type Streams,
  type SubscribeError,
} from "../../../trading/feed/provider.js"
import type { Delivery } from "../../../transport/socket/sharing.js"
import type { Connection } from "../connection.js"
import { onDex } from "../info.js"
import { findInstrument, type Listed } from "../markets.js"
import { assetOf, toOrderbook, toPositions, toTrade } from "../neutral.js"
import type { Subscription } from "../protocol.js"
import * as Wire from "../wire.js"
import { followCandles, followTimedCandles, lengthOf, monthMillis, type Series } from "./candles.js"
import { checkAddress, makeFeedReads, makeNaming } from "./feedReads.js"
import { followFills } from "./fills.js"
import { checkPerpetual, FundingFrame, toFundingRate } from "./funding.js"
import { followOrders } from "./orderUpdates.js"
import { followTrades } from "./snapshots.js"
import {
  aheadOfReads,
  briefMillis,
  makeFollow,
  makeFrames,
  makeStates,
  makeTimedFrames,
  type Source,
  type Subscriptions,
  type Upstream,
  withBackground,
} from "./subscriptions.js"
import { makeTopsOfBook } from "./topOfBook.js"
import { makeFollowTime, makeVenueTime } from "./venueTime.js"

// The fast book has this many levels a side every half second, where the other has 20 every 5 s.
const fastDepth = 5

/** The `"hyperliquid"` provider of `Feed`. Readers of the same thing share its decoding and its recovery. */
const makeFeed = (connection: Connection): Provider => {
  const { sockets } = connection
  const follow = makeFollow(connection)
  const frames = makeFrames(sockets, follow)
  const timedFrames = makeTimedFrames(sockets, follow, makeFollowTime(connection))
  const venueTime = makeVenueTime(connection)
  const named = makeNaming((coins) => aheadOfReads(connection, connection.namesFor(coins, briefMillis)))
  const find = (symbol: string): Effect.Effect<Listed, SubscribeError> =>
    aheadOfReads(connection, connection.markets.find(symbol))
  const dexes = aheadOfReads(connection, connection.dexes)

  const onEachDex = (subscription: Subscription): Effect.Effect<Subscriptions, SubscribeError> =>
    Effect.map(dexes, (all) => [subscription, ...all.slice(1).map((dex) => ({ ...subscription, ...onDex(dex) }))])

  const shared = <A>(delivery: Delivery<A>) => {
    const share = sockets.share<A, SubscribeError>(delivery)
    return (key: string, upstream: Upstream<A>, fromStart = false): Source<A> =>
      share(key, (sink) => withBackground((background) => upstream({ rest: connection, frames, background, sink })), {
        fromStart,
      })
  }

  const mids = makeStates(sockets, follow, Wire.MidsFrame)
  const books = makeStates(sockets, follow, Wire.Book)
  const tops = makeTopsOfBook(connection, follow)
  const perps = makeStates(sockets, follow, Wire.PerpsFrame)
  const spot = makeStates(sockets, follow, Wire.SpotFrame)
  const contexts = makeStates(sockets, follow, FundingFrame)
  const candles = shared<Candle>({
    kind: "latest",
    replaces: (newer, older) => newer.openTime.epochMillis === older.openTime.epochMillis,
  })
  const timedCandles = shared<Candle | number>({ kind: "events", recent: 1 })
  const trades = shared<ReadonlyArray<Wire.Trade>>({ kind: "events" })
  const orders = shared<ReadonlyArray<Wire.OrderUpdate>>({ kind: "events" })
  const fills = shared<ReadonlyArray<Wire.Fill>>({ kind: "events" })

  const seriesOf = ({ symbol, interval }: OfCandles): Effect.Effect<Series, SubscribeError> =>
    Effect.zipWith(lengthOf(interval), find(symbol), (length, { coin }) => ({ coin, interval, length }))

  const subscribe: Required<Streams> = {
    prices: () =>
      Stream.flatMap(Stream.flatMap(onEachDex({ type: "allMids" }), mids), (all) =>
        named.prices(
          all.map(({ state }) => state.mids),
          Math.min(...all.map(({ at }) => at)),
        ),
      ),

    orderbook: ({ symbol: asked, depth = defaultDepth }) =>
      Stream.flatMap(find(asked), ({ coin, symbol }) =>
        depth === 1
          ? Stream.map(tops(coin), (book) => toOrderbook(book, symbol))
          : Stream.mapConcat(books([{ type: "l2Book", coin, ...(depth <= fastDepth && { fast: true }) }]), (all) =>
              all.map(({ state }) => toOrderbook(state, symbol)),
            ),
      ),

    candle: (params) =>
      Stream.flatMap(seriesOf(params), (series) =>
        candles(`${series.coin} ${series.interval}`, followCandles(series, venueTime)),
      ),

    funding: (params) =>
      Stream.flatMap(Effect.flatMap(find(params.symbol), checkPerpetual), ({ coin, symbol }) =>
        Stream.mapConcat(contexts([{ type: "activeAssetCtx", coin }]), (all) =>
          all.map(({ state, at }) => toFundingRate(symbol, state.ctx, at)),
        ),
      ),

    trades: (params) =>
      Stream.flatMap(find(params.symbol), ({ coin, symbol }) => {
        const asset = assetOf(coin, new Map([[coin, symbol]]))
        return Stream.map(trades(coin, followTrades(coin)), (batch) => batch.map((trade) => toTrade(trade, asset)))
      }),

    orderUpdates: ({ address }) =>
      Stream.flatMap(checkAddress(address), (user) =>
        Stream.flatMap(orders(user, followOrders(user, dexes)), named.orders),
      ),

    fills: ({ address, since }) =>
      Stream.flatMap(checkAddress(address), (user) => {
        const from = since?.epochMillis
        const batches = fills(`${user} ${from}`, followFills(user, from), from !== undefined)
        return Stream.flatMap(batches, (batch) => named.fills(batch, user)).pipe(
          countingFills("hyperliquid", connection),
        )
      }),

    positions: ({ address }) =>
      Effect.flatMap(checkAddress(address), (user) => onEachDex({ type: "clearinghouseState", user })).pipe(
        Stream.flatMap(perps),
        Stream.map((all) => toPositions(all.map(({ state }) => state.clearinghouseState))),
      ),

    spotBalances: ({ address }) =>
      Stream.flatMap(checkAddress(address), (user) =>
        Stream.map(spot([{ type: "spotState", user }]), (all) => all.flatMap(({ state }) => state.spotState.balances)),
      ),
  }

  return {
    subscribe,
    read: makeFeedReads(connection, venueTime),
    instrument: ({ symbol }) => findInstrument(connection.markets, symbol, "now"),
    connectionState: sockets.states,
    venueClock: {
      time: () => venueTime,
      candles: (params) =>
        Stream.flatMap(seriesOf(params), (series) =>
          timedCandles(`${series.coin} ${series.interval}`, followTimedCandles(series, timedFrames)),
        ),
      monthMillis,
      policy: connection.policy,
    },
  }
}

const feeds = new WeakMap<Connection, Provider>()

/** The `"hyperliquid"` provider of `Feed`. A connection has one, which all its readers share. */
export const feedOf = (source: Provider | Connection): Provider => {
  if ("subscribe" in source) return source
  const feed = feeds.get(source) ?? makeFeed(source)
  feeds.set(source, feed)
  return feed
}
