/** The client's reads of the markets. */

import type { BigDecimal } from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { RequestError } from "../../../errors/request.js"
import { NameArg, type TimeInput } from "../../../schema/codec/arguments.js"
import { utcAt } from "../../../schema/codec/time.js"
import { MillisArg, method, Nothing } from "../arguments.js"
import type { Connection } from "../connection.js"
import { onDex } from "../info.js"
import { findInstrument, type Instrument, instrumentsOf } from "../markets.js"
import { type Requests, rowsSince } from "./requests.js"

/** What a read can fail with. */
export type ReadError = InvalidInput | RequestError

/** A perpetual as it stands. */
export interface MarketStats {
  readonly symbol: string
  readonly markPrice: BigDecimal
  readonly oraclePrice: BigDecimal
  /** Absent while a side of the book is empty. */
  readonly midPrice?: BigDecimal
  /** For this hour, as a fraction. Above zero, longs pay. */
  readonly fundingRate: BigDecimal
  /** In the base asset. */
  readonly openInterest: BigDecimal
  /** The last 24 hours', in the quote currency. */
  readonly dayVolume: BigDecimal
}

/** One hour's funding. */
export interface FundingRate {
  readonly time: DateTime.Utc
  readonly rate: BigDecimal
  readonly premium: BigDecimal
}

export interface MarketReads {
  readonly instrument: (symbol: string) => Effect.Effect<Instrument, ReadError>
  /** The perpetuals of the main dex and the layer's `dexes`, and the spot pairs. */
  readonly instruments: () => Effect.Effect<ReadonlyArray<Instrument>, ReadError>
  /** Of the same perpetuals. */
  readonly marketStats: () => Effect.Effect<ReadonlyArray<MarketStats>, ReadError>
  /** Oldest first. */
  readonly fundingRates: (options: {
    readonly symbol: string
    readonly since: TimeInput
    readonly until?: TimeInput | undefined
  }) => Effect.Effect<ReadonlyArray<FundingRate>, ReadError>
}

export const spanFields = { since: MillisArg, until: Schema.optional(MillisArg) }

export const makeMarketReads = ({ markets, dexes }: Connection, requests: Requests): MarketReads => {
  const ofEachDex = <A, E>(read: (dex: string) => Effect.Effect<ReadonlyArray<A>, E>) =>
    Effect.flatMap(dexes, (all) => Effect.map(Effect.forEach(all, read), (lists) => lists.flat()))

  const statsOf = (dex: string) =>
    Effect.map(requests.metaAndAssetCtxs(onDex(dex)), ([{ universe }, contexts]) =>
      universe.flatMap(({ name: symbol }, at): ReadonlyArray<MarketStats> => {
        const context = contexts[at]
        if (context === undefined) return []
        const { markPx: markPrice, oraclePx: oraclePrice, midPx, funding, openInterest, dayNtlVlm } = context
        const mid = midPx && { midPrice: midPx }
        return [{ symbol, markPrice, oraclePrice, ...mid, fundingRate: funding, openInterest, dayVolume: dayNtlVlm }]
      }),
    )

  return {
    instrument: method("instrument", NameArg, (symbol) => findInstrument(markets, symbol, "now"), "symbol"),
    instruments: method("instruments", Nothing, () =>
      Effect.zipWith(ofEachDex(markets.list), markets.spot, (perps, spot) => instrumentsOf([...perps, ...spot])),
    ),
    marketStats: method("marketStats", Nothing, () => ofEachDex(statsOf)),
    fundingRates: method(
      "fundingRates",
      Schema.Struct({ symbol: NameArg, ...spanFields }),
      Effect.fnUntraced(function* ({ symbol, since, until: endTime }) {
        const { coin } = yield* markets.find(symbol)
        const page = (startTime: number) => requests.fundingHistory({ coin, startTime, endTime })
        const rows = yield* rowsSince(since, page, () => coin)
        return rows.map(({ time, fundingRate: rate, premium }) => ({ time: utcAt(time), rate, premium }))
      }),
    ),
  }
}
