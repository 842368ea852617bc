/** The feed's one-shot reads, and the naming of spot pairs in what it gives. */

import * as Effect from "effect/Effect"
import { ServerError } from "../../../errors/request.js"
import { checkInput } from "../../../schema/codec/input.js"
import { utcAt } from "../../../schema/codec/time.js"
import { Address } from "../../../schema/dango/Scalar.js"
import type * as Market from "../../../schema/market/Market.js"
import { defaultCandleCount, now, type Reads, unknownSymbol } from "../../../trading/feed/provider.js"
import type { Connection } from "../connection.js"
import { fillsSince, keptFills, latestFills, openOrders } from "../history.js"
import { onDex } from "../info.js"
import { provider, type SpotNames, toFill, toOrder, toOrderbook, toPositions, toPrices } from "../neutral.js"
import type * as Wire from "../wire.js"
import { lengthOf, readCandles, toCandleAt } from "./candles.js"
import { makeReadFunding } from "./funding.js"
import { readBook } from "./subscriptions.js"
import { makeVenueTime } from "./venueTime.js"

/** Gives it in lower case, as the venue's frames have it. */
export const checkAddress = checkInput(Address, "address")

/** Payloads as the neutral types, with their spot pairs named. */
interface Naming {
  readonly prices: (dexes: ReadonlyArray<Wire.Mids>, millis: number) => Effect.Effect<Market.Prices>
  readonly orders: (updates: ReadonlyArray<Wire.OrderUpdate>) => Effect.Effect<ReadonlyArray<Market.Order>>
  readonly fills: (fills: ReadonlyArray<Wire.Fill>, user: string) => Effect.Effect<ReadonlyArray<Market.Fill>>
}

export const makeNaming = (namesFor: (coins: ReadonlyArray<string>) => Effect.Effect<SpotNames>): Naming => ({
  prices: (dexes, millis) =>
    Effect.map(namesFor(dexes.flatMap(Object.keys)), (names) => toPrices(dexes, names, utcAt(millis))),
  orders: (updates) =>
    Effect.map(namesFor(updates.map(({ order }) => order.coin)), (names) =>
      updates.map((update) => toOrder(update, names)),
    ),
  fills: (fills, user) =>
    Effect.map(namesFor(fills.map(({ coin }) => coin)), (names) => fills.map((fill) => toFill(fill, user, names))),
})

export const makeReadFills = ({ info, namesFor }: Connection): Required<Reads>["fills"] => {
  const named = makeNaming(namesFor)
  return Effect.fnUntraced(function* ({ address, since }) {
    const user = yield* checkAddress(address)
    if (since === undefined) return yield* named.fills(yield* latestFills(info, user), user)
    const { fills, isWhole } = yield* fillsSince(info, user, since.epochMillis)
    if (isWhole) return yield* named.fills(fills, user)
    const message = `Hyperliquid cannot give every fill since then: it keeps the last ${keptFills}. Pass a later since.`
    return yield* new ServerError({ reason: "Limit", message })
  })
}

/** Hyperliquid's one-shot reads. */
export const makeFeedReads = (connection: Connection, venueTime = makeVenueTime(connection)): Required<Reads> => {
  const { info, markets, dexes, namesFor } = connection
  const named = makeNaming(namesFor)
  return {
    prices: Effect.fnUntraced(function* () {
      return yield* named.prices(yield* Effect.forEach(yield* dexes, (dex) => info.allMids(onDex(dex))), yield* now)
    }),

    orderbook: Effect.fnUntraced(function* (params) {
      const { coin, symbol } = yield* markets.find(params.symbol)
      const book = yield* readBook(info, coin)
      return book === null ? yield* unknownSymbol(provider, params.symbol, []) : toOrderbook(book, symbol)
    }),

    candle: Effect.fnUntraced(function* ({ symbol, interval, limit = defaultCandleCount, since, until }) {
      const length = yield* lengthOf(interval)
      const { coin } = yield* markets.find(symbol)
      const range = { limit, since: since?.epochMillis, until: until?.epochMillis }
      const series = { coin, interval, length }
      // The time comes first, since a candle that ends during the read may lack its last trades.
      const time = yield* venueTime
      const candles = yield* readCandles(info, series, range)
      return candles.map((candle) => toCandleAt(candle, series, Math.max(time, candles.at(-1)?.t ?? 0)))
    }),

    funding: makeReadFunding(connection),

    orderUpdates: Effect.fnUntraced(function* ({ address }) {
      const user = yield* checkAddress(address)
      return yield* named.orders(yield* openOrders(info, user, yield* dexes))
    }),

    fills: makeReadFills(connection),

    positions: Effect.fnUntraced(function* ({ address }) {
      const user = yield* checkAddress(address)
      return toPositions(yield* Effect.forEach(yield* dexes, (dex) => info.clearinghouseState({ user, ...onDex(dex) })))
    }),

    spotBalances: Effect.fnUntraced(function* ({ address }) {
      return (yield* info.spotClearinghouseState({ user: yield* checkAddress(address) })).balances
    }),
  }
}
