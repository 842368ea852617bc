/** What is done to every provider's data, so that none of them has to do it. */
import * as DateTime from "effect/DateTime"
import * as Stream from "effect/Stream"
import { WsError } from "../../errors/WsError.js"
import type * as Market from "../../schema/Market.js"
import type { Channel, Data, Params, ReadChannel, ReadData, ReadParams, SubscribeError } from "./provider.js"

type Source<C extends Channel> = Stream.Stream<Data[C], SubscribeError>

const cut = (book: Market.Orderbook, { depth }: Params["orderbook"]): Market.Orderbook =>
  depth === undefined ? book : { ...book, bids: book.bids.slice(0, depth), asks: book.asks.slice(0, depth) }

/** The venues count in blocks or not at all, and a reader of fills resumes by time. */
const sayWhereToResume = (source: Source<"fills">): Source<"fills"> =>
  Stream.suspend(() => {
    let last: Market.Fill | undefined
    return source.pipe(
      Stream.map((fills) => {
        last = fills.at(-1) ?? last
        return fills
      }),
      Stream.mapError((cause) => {
        if (cause._tag !== "WsError" || cause.reason !== "Overflow" || last === undefined) return cause
        const since = DateTime.formatIso(last.createdAt)
        const message = `The reader fell too far behind. Resume with since: "${since}", and skip the ids you have.`
        return new WsError({ reason: "Overflow", message, cause })
      }),
    )
  })

/** Order updates take no `since`, whatever the stream under them advises. */
const sayHowToCatchUp = (source: Source<"orderUpdates">): Source<"orderUpdates"> =>
  Stream.mapError(source, (cause) => {
    if (cause._tag !== "WsError" || cause.reason !== "Overflow") return cause
    const message = "The reader fell too far behind. Subscribe again, and read the open orders."
    return new WsError({ reason: "Overflow", message, cause })
  })

const streams: { readonly [C in Channel]?: (source: Source<C>, params: Params[C]) => Source<C> } = {
  orderbook: (books, params) => Stream.map(books, (book) => cut(book, params)),
  orderUpdates: sayHowToCatchUp,
  fills: sayWhereToResume,
}

const inRange = (candles: ReadData["candle"], { since, until }: ReadParams["candle"]): ReadData["candle"] =>
  candles.filter(
    ({ openTime }) =>
      (since === undefined || DateTime.greaterThanOrEqualTo(openTime, since)) &&
      (until === undefined || DateTime.lessThan(openTime, until)),
  )

const reads: { readonly [C in ReadChannel]?: (data: ReadData[C], params: ReadParams[C]) => ReadData[C] } = {
  orderbook: cut,
  candle: inRange,
}

export const normalizeStream = <C extends Channel>(channel: C, params: Params[C], source: Source<C>): Source<C> =>
  streams[channel]?.(source, params) ?? source

export const normalizeRead = <C extends ReadChannel>(
  channel: C,
  params: ReadParams[C],
  data: ReadData[C],
): ReadData[C] => reads[channel]?.(data, params) ?? data
