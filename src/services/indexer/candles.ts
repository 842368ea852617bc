/** Pages of candles come from a table of closed ones. The open one is only in the node's cache of the newest. */
import * as Effect from "effect/Effect"
import { PerpsCandle } from "../../schema/Indexed.js"
import type { NodeHttp } from "../nodeHttp.js"
import { type Edge, type Fetch, fetchEdges, fetchRows, pageOf } from "./connections.js"
import type { CandleFilter } from "./options.js"
import * as selections from "./selections.js"

const startOf = ({ node }: Edge<PerpsCandle>): number => node.timeStart.epochMillis

export const fetchCandles = (http: NodeHttp): Fetch<PerpsCandle, typeof CandleFilter.Type> => {
  const rows = fetchRows(http, "perpsCandles", selections.perpsCandle, PerpsCandle)
  const edges = fetchEdges(http, "perpsCandles", selections.perpsCandle, PerpsCandle)

  const fromCache: Fetch<PerpsCandle, typeof CandleFilter.Type> = Effect.fnUntraced(function* (filter, paging) {
    const { pairId, interval, laterThan, earlierThan } = filter
    const from = laterThan === undefined ? Number.NEGATIVE_INFINITY : Date.parse(laterThan)
    const to = earlierThan === undefined ? Number.POSITIVE_INFINITY : Date.parse(earlierThan)
    // Given bounds, the node reads the table.
    const { items: cached } = yield* edges({ pairId, interval }, {})
    const wanted = cached.filter((edge) => startOf(edge) >= from && startOf(edge) <= to)
    if (wanted.length === 0) return yield* rows(filter, paging)
    const reachesStart = cached.some((edge) => startOf(edge) <= from)
    return pageOf(wanted.slice(0, paging.first), wanted.length > paging.first || !reachesStart)
  })

  return (filter, paging) => (filter.includeOpen && paging.after === undefined ? fromCache : rows)(filter, paging)
}
