/** Dango's pairs under neutral symbols. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type { FeedError } from "../../../errors/FeedError.js"
import type { RequestError } from "../../../errors/request.js"
import type { Asset, Instrument } from "../../../schema/Market.js"
import type { PairParam } from "../../../schema/Perps.js"
import type * as Info from "../../../services/Info.js"
import { unknownSymbol } from "../../../trading/feed/provider.js"

export const provider = "dango"

/** `perp/ethusd` is `ETH`. A pair of another form goes by its id. */
export const symbolOf = (pairId: string): string => /^perp\/([^/]+)usd$/.exec(pairId)?.[1]?.toUpperCase() ?? pairId

export const assetOf = (pairId: string): Asset => ({
  assetId: pairId,
  market: "perp",
  displaySymbol: symbolOf(pairId),
  displayQuote: "USD",
})

export interface Pair {
  readonly pairId: string
  readonly param: PairParam
}

// The contract's decimals have six places.
const lotSize = BigDecimal.make(1n, 6)

export const instrumentOf = ({ pairId, param: { tickSize, minOrderSize, initialMarginRatio } }: Pair): Instrument => ({
  asset: assetOf(pairId),
  tickSize,
  lotSize,
  ...(BigDecimal.isPositive(minOrderSize) && { minOrderValue: minOrderSize }),
  maxLeverage: 1 / BigDecimal.unsafeToNumber(initialMarginRatio),
})

export const listPairs = (info: Info.Service): Effect.Effect<ReadonlyArray<Pair>, RequestError> =>
  Effect.map(info.pairParams, (params) => Object.entries(params).map(([pairId, param]) => ({ pairId, param })))

export const findPair = (info: Info.Service, symbol: string): Effect.Effect<Pair, FeedError | RequestError> =>
  Effect.flatMap(listPairs(info), (pairs) => {
    const pair = pairs.find(({ pairId }) => pairId === symbol || symbolOf(pairId) === symbol)
    const names = pairs.flatMap(({ pairId }) => [symbolOf(pairId), pairId])
    return pair === undefined ? Effect.fail(unknownSymbol(provider, symbol, names)) : Effect.succeed(pair)
  })
