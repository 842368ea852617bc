import * as Effect from "effect/Effect"
import { ServerError } from "../../../errors/request.js"
import { now } from "../../../trading/feed/now.js"
import { defaultCandleCount, type Reads, unknownSymbol } from "../../../trading/feed/provider.js"
import { fillsSince, keptFills, latestFills, openOrders } from "../history.js"
import { onDex } from "../info.js"
import { provider, toCandle, toOrderbook, toPositions } from "../neutral.js"
import { candlesSince, lengthOf } from "./candles.js"
import { type Client, checkAddress } from "./client.js"

/** Hyperliquid's one-shot reads. */
export const makeReads = ({ info, find, dexes, prices, orders, fills }: Client): Required<Reads> => ({
  prices: Effect.fnUntraced(function* () {
    return yield* prices(yield* Effect.forEach(yield* dexes, (dex) => info.allMids(onDex(dex))))
  }),

  orderbook: Effect.fnUntraced(function* (params) {
    const { coin, symbol } = yield* find(params.symbol)
    const book = yield* info.l2Book({ coin })
    return book === null ? yield* unknownSymbol(provider, params.symbol, []) : toOrderbook(book, symbol)
  }),

  candle: Effect.fnUntraced(function* ({ symbol, interval, limit = defaultCandleCount }) {
    const length = yield* lengthOf(interval)
    const { coin } = yield* find(symbol)
    const startTime = Math.max(0, (yield* now) - limit * length)
    return (yield* candlesSince(info, { coin, interval }, startTime)).slice(-limit).map(toCandle)
  }),

  orderUpdates: Effect.fnUntraced(function* ({ address }) {
    const user = yield* checkAddress(address)
    return yield* orders(yield* openOrders(info, user, yield* dexes))
  }),

  fills: Effect.fnUntraced(function* ({ address, since }) {
    const user = yield* checkAddress(address)
    if (since === undefined) return yield* fills(yield* latestFills(info, user), user)
    const history = yield* fillsSince(info, user, since.epochMillis)
    if (history.isWhole) return yield* fills(history.fills, user)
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
})
