import * as Effect from "effect/Effect"
import { ServerError } from "../../../errors/request.js"
import { now } from "../../../trading/feed/now.js"
import { defaultCandleCount, type Reads, unknownSymbol } from "../../../trading/feed/provider.js"
import type { Connection } from "../connection.js"
import { fillsSince, keptFills, latestFills, openOrders } from "../history.js"
import { onDex } from "../info.js"
import { provider, toCandle, toOrderbook, toPositions } from "../neutral.js"
import { checkAddress } from "./address.js"
import { lengthOf, readCandles } from "./candles.js"
import { makeNaming } from "./naming.js"

/** Hyperliquid's one-shot reads. */
export const makeFeedReads = ({ info, markets, dexes, namesFor }: Connection): Required<Reads> => {
  const named = makeNaming(namesFor)
  return {
    prices: Effect.fnUntraced(function* () {
      return yield* named.prices(yield* Effect.forEach(yield* dexes, (dex) => info.allMids(onDex(dex))), yield* now)
    }),

    orderbook: Effect.fnUntraced(function* (params) {
      const { coin, symbol } = yield* markets.find(params.symbol)
      const book = yield* info.l2Book({ coin })
      return book === null ? yield* unknownSymbol(provider, params.symbol, []) : toOrderbook(book, symbol)
    }),

    candle: Effect.fnUntraced(function* ({ symbol, interval, limit = defaultCandleCount, since, until }) {
      const length = yield* lengthOf(interval)
      const { coin } = yield* markets.find(symbol)
      const range = { limit, since: since?.epochMillis, until: until?.epochMillis }
      return (yield* readCandles(info, { coin, interval, length }, range)).map(toCandle)
    }),

    orderUpdates: Effect.fnUntraced(function* ({ address }) {
      const user = yield* checkAddress(address)
      return yield* named.orders(yield* openOrders(info, user, yield* dexes))
    }),

    fills: Effect.fnUntraced(function* ({ address, since }) {
      const user = yield* checkAddress(address)
      if (since === undefined) return yield* named.fills(yield* latestFills(info, user), user)
      const { fills, isWhole } = yield* fillsSince(info, user, since.epochMillis)
      if (isWhole) return yield* named.fills(fills, user)
      const message = `Hyperliquid cannot give every fill since then: it keeps the last ${keptFills}. Pass a later since.`
      return yield* new ServerError({ reason: "Limit", message })
    }),

    positions: Effect.fnUntraced(function* ({ address }) {
      const user = yield* checkAddress(address)
      return toPositions(yield* Effect.forEach(yield* dexes, (dex) => info.clearinghouseState({ user, ...onDex(dex) })))
    }),

    spotBalances: Effect.fnUntraced(function* ({ address }) {
      return (yield* info.spotClearinghouseState({ user: yield* checkAddress(address) })).balances
    }),
  }
}
