/** Pages of candles come from a table of closed ones. The open one is only in the node's cache of the newest. */
import * as Effect from "effect/Effect"
import { PerpsCandle } from "../../schema/Indexed.js"
import type { HttpClient } from "../HttpClient.js"
import { type Edge, type Fetch, fetchEdges, fetchRows, pageOf } from "./connections.js"
import type { CandleFilter } from "./options.js"
import * as selections from "./selections.js"

const startOf = ({ node }: Edge<PerpsCandle>): number => node.timeStart.epochMillis

export const fetchCandles = (http: HttpClient["Type"]): Fetch<PerpsCandle, typeof CandleFilter.Type> => {
  const rows = fetchRows(http, "perpsCandles", selections.perpsCandle, PerpsCandle)
  const edges = fetchEdges(http, "perpsCandles", selections.perpsCandle, PerpsCandle)

  const withOpen: Fetch<PerpsCandle, typeof CandleFilter.Type> = Effect.fnUntraced(function* (filter, paging) {
    const { pairId, interval, laterThan, earlierThan } = filter
    const from = laterThan === undefined ? Number.NEGATIVE_INFINITY : Date.parse(laterThan)
    const to = earlierThan === undefined ? Number.POSITIVE_INFINITY : Date.parse(earlierThan)
    // In this order, a candle that closes between the two requests is in the second.
    const { items: closed, pageInfo } = yield* edges(filter, paging)
    const [newest] = closed
    const reachesEnd = newest !== undefined && newest.node.timeEnd.epochMillis > to
    const cached = reachesEnd ? [] : (yield* edges({ pairId, interval }, {})).items
    // A node that shuts down stores its open candle, which then grows on in the cache.
    const newer = cached.filter((edge) => startOf(edge) >= (newest ? startOf(newest) : from) && startOf(edge) <= to)
    const all = [...newer, ...closed.filter((edge) => !newer.some((other) => startOf(other) === startOf(edge)))]
    const page = all.slice(0, paging.first)
    return pageOf(page, pageInfo.hasNextPage || page.length < all.length)
  })

  return (filter, paging) => (filter.includeOpen && paging.after === undefined ? withOpen : rows)(filter, paging)
}
