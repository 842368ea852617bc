/** Candles and pair statistics: feeds of state that only GraphQL has. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { looksSame } from "../../internal/looksSame.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import * as Indexed from "../../schema/dango/Indexed.js"
import { PairId } from "../../schema/dango/Scalar.js"
import * as selections from "../../services/indexer/selections.js"
import type { OnData } from "../../transport/socket/connection.js"
import { type FeedContext, feed, type Live, type Polled, polled } from "./feedContext.js"
import {
  decodeField,
  decoding,
  graphqlRequest,
  listenOn,
  type NodeConnection,
  onEachConnection,
  stateInterval,
  untilSilent,
} from "./nodeConnection.js"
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

/** The node sends these feeds for every block, changed or not. */
const listenTo = (request: JsonObject, onData: OnData) => (connection: NodeConnection) => {
  let frames = 0
  const counted: OnData = (payload) => {
    frames++
    return onData(payload)
  }
  return listenOn(connection, request, counted).pipe(untilSilent(connection, () => frames))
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
    const share = context.sockets.share<A>({ kind: "latest", replaces: (a, b) => startOf(a) === startOf(b) })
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
        const listen = listenTo(request(variables), decoding(decode, offer))
        return Effect.zipRight(
          Effect.forkScoped(context.warnIfUnlisted(typeof variables.pairId === "string" ? [variables.pairId] : [])),
          onEachConnection(context, "graphql", { onCutOff: sink.forget }, listen),
        )
      }).pipe(Stream.changesWith(looksSame)),
    )
  }

  const statistics = <A, I>(name: string, row: Schema.Schema<A, I>, selection: string) => {
    const share = context.sockets.share<ReadonlyArray<A>>({ kind: "latest" })
    const request = graphqlRequest(name, selection)()
    const decode = decodeField(name, Schema.Array(row))
    const read = Effect.suspend(() => context.http.graphql(`query ${name} { ${name} { ${selection} } }`))
    return feed(Schema.Struct(polled), ({ httpInterval: interval = stateInterval }, key) =>
      share(key, (sink) => {
        const offer = (rows: ReadonlyArray<A>): undefined => void sink.emit([rows])
        const polling = { poll: Effect.map(Effect.flatMap(read, decode), offer), interval }
        const listen = listenTo(request, decoding(decode, offer))
        return onEachConnection(context, "graphql", { polling, onCutOff: sink.forget }, listen)
      }).pipe(Stream.changesWith(looksSame)),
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
