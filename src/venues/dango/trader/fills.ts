/** The account's fills, from the moment that the stream is started. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { monotonicMillis } from "../../../internal/monotonic.js"
import type { Service } from "../../../trading/Trader.js"
import { outlastOutage } from "../../../trading/trader/outlastOutage.js"
import { fillEvents, toFills } from "../feed/fills.js"
import type { Parts } from "./parts.js"

// In milliseconds.
const promptAnswer = 1_000
const fastestBlock = 100

/** The node tells its height only some time after the start, and fills can be made meanwhile. */
export const watchFills = (parts: Parts): Service["fills"] =>
  Effect.gen(function* () {
    const { follower, sender, signer } = parts
    const [known, startedAt] = [follower.height(), yield* monotonicMillis]
    const [[{ block }, answeredAt], firstOwn] = yield* sender.during(
      Effect.zip(outlastOutage(follower.read()), monotonicMillis),
    )
    const late = answeredAt - startedAt > promptAnswer ? answeredAt - startedAt : 0
    const since = Math.max(known + 1, block.height + 1 - Math.ceil(late / fastestBlock))
    const firstNew = Math.min(firstOwn, block.height + 1)
    return fillEvents(parts, signer.address, Math.min(since, firstNew)).pipe(
      Stream.filter(
        ({ blockHeight, createdAt }) =>
          blockHeight >= firstNew || createdAt.epochMillis >= block.timestamp.epochMillis - late,
      ),
      Stream.mapConcat(toFills),
    )
  }).pipe(Stream.unwrap)
