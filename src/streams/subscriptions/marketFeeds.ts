/** Candles and pair statistics: feeds of state that only GraphQL has. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Indexed from "../../schema/Indexed.js"
import type { Json, JsonObject } from "../../schema/Json.js"
import { PairId } from "../../schema/Scalar.js"
import * as selections from "../../services/indexer/selections.js"
import type { OnData } from "../../transport/socket/connection.js"
import { decodeField, decoding, graphqlRequest, listenOn } from "./carriers.js"
import type { FeedContext, Live } from "./context.js"
import { feed, type Polled, polled } from "./options.js"
import { onEachConnection, stateInterval } from "./polling.js"
import { pair, pairTypes, SpotCandle, type SpotPair, SpotPairStats, selectionOf } from "./spot.js"

/** Which candles. */
export interface CandlesOptions {
  readonly pairId: string
  readonly interval: Indexed.CandleInterval
}

export interface MarketFeeds {
  readonly perpsCandles: (options: CandlesOptions) => Live<Indexed.PerpsCandle>
  readonly allPerpsPairStats: (options?: Polled) => Live<ReadonlyArray<Indexed.PerpsPairStats>>
  readonly spotCandles: (options: SpotPair & { readonly interval: Indexed.CandleInterval }) => Live<SpotCandle>
  readonly allSpotPairStats: (options?: Polled) => Live<ReadonlyArray<SpotPairStats>>
}

type Candle = Pick<Indexed.PerpsCandle, "timeStart">

/** Lets a payload through only if it is not the one before over again. */
const onChange = (onData: OnData): OnData => {
  let last = ""
  return (payload) => {
    const before = last
    last = JSON.stringify(payload)
    return last === before ? undefined : onData(payload)
  }
}

const startOf = (candle: Candle): number => candle.timeStart.epochMillis

export const marketFeeds = (context: FeedContext): MarketFeeds => {
  const candles = <A extends Candle, I, Checked extends JsonObject, Given>(
    name: string,
    row: Schema.Schema<A, I>,
    selection: string,
    options: Schema.Schema<Checked, Given>,
    types: Record<string, string>,
  ): ((options: Given) => Live<A>) => {
    // A slow reader still gets the last value of each candle.
    const share = context.sockets.hub<A>({ kind: "latest", replaces: (a, b) => startOf(a) === startOf(b) })
    const request = graphqlRequest(name, selection, { ...types, interval: "CandleInterval!" })
    const decode = decodeField(name, Schema.Array(row))
    return feed(options, (variables, key) =>
      share(key, (sink) => {
        let newest = Number.NEGATIVE_INFINITY
        const offer = (rows: ReadonlyArray<A>): undefined => {
          for (const candle of rows.toSorted((a, b) => startOf(a) - startOf(b))) {
            if (startOf(candle) >= newest) sink.emit([candle])
            newest = Math.max(newest, startOf(candle))
          }
        }
        const onData = onChange(decoding(decode, offer))
        return onEachConnection(context, "graphql", undefined, (open) => listenOn(open, request(variables), onData))
      }),
    )
  }

  const statistics = <A, I>(name: string, row: Schema.Schema<A, I>, selection: string) => {
    const share = context.sockets.hub<ReadonlyArray<A>>({ kind: "latest" })
    const request = graphqlRequest(name, selection)
    const decode = decodeField(name, Schema.Array(row))
    return feed(Schema.Struct(polled), ({ httpInterval: interval = stateInterval }, key) =>
      share(key, (sink) => {
        const onData = onChange(decoding(decode, (rows) => void sink.emit([rows])))
        const poll = Effect.flatMap(
          context.http.graphql(`query ${name} { ${name} { ${selection} } }`),
          (data: Json) => {
            const verdict = onData(data)
            return typeof verdict === "object" ? Effect.fail(verdict) : Effect.void
          },
        )
        return onEachConnection(context, "graphql", { poll, interval }, (open) => listenOn(open, request(), onData))
      }),
    )
  }

  const interval = Indexed.CandleInterval
  return {
    perpsCandles: candles(
      "perpsCandles",
      Indexed.PerpsCandle,
      selections.perpsCandle,
      Schema.Struct({ pairId: PairId, interval }),
      { pairId: "String!" },
    ),
    spotCandles: candles(
      "candles",
      SpotCandle,
      selectionOf(SpotCandle),
      Schema.Struct({ ...pair, interval }),
      pairTypes,
    ),
    allPerpsPairStats: statistics("allPerpsPairStats", Indexed.PerpsPairStats, selections.perpsPairStats),
    allSpotPairStats: statistics("allPairStats", SpotPairStats, selectionOf(SpotPairStats)),
  }
}
