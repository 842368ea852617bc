/** Counts each fill once, however many of a client's streams give it. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { RecentMap } from "../../internal/recentMap.js"
import type * as Market from "../../schema/market/Market.js"
import * as meters from "../../transport/meters.js"

/** Tells a fill from every other on its venue, the other side of its trade too. */
export const fillKey = ({ asset, id, orderId }: Market.Fill): string => `${asset.assetId} ${id} ${orderId}`

// Twice the history that Hyperliquid gives, so that a stream which starts in the past repeats none.
const rememberedFills = 20_000

const counted = new WeakMap<object, RecentMap<string, true>>()

/** `client` is what the streams have in common. Two sandboxes in one process give their fills the same ids. */
export const countingFills =
  (venue: string, client: object) =>
  <A extends Market.Fill | ReadonlyArray<Market.Fill>, E>(source: Stream.Stream<A, E>): Stream.Stream<A, E> =>
    Stream.mapChunksEffect(
      source,
      Effect.fnUntraced(function* (chunk) {
        const seen = counted.get(client) ?? new RecentMap<string, true>(rememberedFills)
        counted.set(client, seen)
        for (const fill of Array.from<Market.Fill | ReadonlyArray<Market.Fill>>(chunk).flat()) {
          const key = fillKey(fill)
          if (seen.has(key)) continue
          seen.set(key, true)
          yield* meters.record(meters.fills, { venue, liquidity: fill.liquidity ?? "none" })
        }
        return chunk
      }),
    )
