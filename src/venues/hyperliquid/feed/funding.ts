/** Funding rates. Hyperliquid's own are for one hour. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { FeedError } from "../../../errors/FeedError.js"
import { singleFlight } from "../../../internal/shared.js"
import { describe } from "../../../schema/codec/input.js"
import { utcAt } from "../../../schema/codec/time.js"
import { FromText } from "../../../schema/market/Decimal.js"
import type { FundingRate } from "../../../schema/market/Market.js"
import { now, type Reads, unknownSymbol } from "../../../trading/feed/provider.js"
import type { Connection } from "../connection.js"
import { type InfoError, onDex } from "../info.js"
import { dexOf, type Listed } from "../markets.js"
import { assetOf, provider } from "../neutral.js"
import { makeRequests, rowsSince } from "../reads/requests.js"

const Context = Schema.Struct({ funding: FromText, markPx: FromText })

export const FundingFrame = Schema.Struct({ ctx: Context })

/** The venue gives the present rate no time, so `millis` is the host's. */
export const toFundingRate = (symbol: string, context: typeof Context.Type, millis: number): FundingRate => ({
  symbol,
  rate: context.funding,
  markPrice: context.markPx,
  timestamp: utcAt(millis),
})

export const checkPerpetual = (market: Listed): Effect.Effect<Listed, FeedError> => {
  if (assetOf(market.coin, new Map()).market === "perp") return Effect.succeed(market)
  const message = `${describe(market.symbol)} is not a perpetual, so it has no funding.`
  return new FeedError({ reason: "UnsupportedChannel", provider, message })
}

export const makeReadFunding = ({ info, markets }: Connection): NonNullable<Reads["funding"]> => {
  const requests = makeRequests(info)
  // One reply has every market of a dex, so reads that overlap share it.
  const byDex = new Map<string, ReturnType<typeof requests.metaAndAssetCtxs>>()

  const present = Effect.fnUntraced(function* ({ coin, symbol }: Listed): Effect.fn.Return<FundingRate, InfoError> {
    const dex = dexOf(coin)
    const read = byDex.get(dex) ?? singleFlight(requests.metaAndAssetCtxs(onDex(dex)))
    byDex.set(dex, read)
    const [{ universe }, contexts] = yield* read
    const context = contexts[universe.findIndex(({ name }) => name === coin)]
    return context === undefined
      ? yield* unknownSymbol(provider, symbol, [])
      : toFundingRate(symbol, context, yield* now)
  })

  return Effect.fnUntraced(function* ({ symbol: asked, since, until }) {
    const market = yield* Effect.flatMap(markets.find(asked), checkPerpetual)
    if (since === undefined) return [yield* present(market)]
    const { coin, symbol } = market
    const page = (startTime: number) => requests.fundingHistory({ coin, startTime, endTime: until?.epochMillis })
    const rows = yield* rowsSince(since.epochMillis, page, () => coin)
    return rows.map(({ time, fundingRate: rate }) => ({ symbol, rate, timestamp: utcAt(time) }))
  })
}
