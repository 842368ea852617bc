import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import type { ClientError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { Limiter } from "../limiter/limiter.js"
import { longestPause } from "./retry.js"

/**
 * Holds every request back after a 429. Without a `Retry-After`, the pause doubles from 1 s to 10 s for as long as
 * 429s keep following pauses.
 */
export const makeBackOff = (limiter: Pick<Limiter, "pause">): ((error: ClientError) => Effect.Effect<void>) => {
  let millis = 0
  let until = Number.NEGATIVE_INFINITY
  return Effect.fnUntraced(function* ({ retryAfter }) {
    if (retryAfter !== undefined) return yield* limiter.pause(Duration.min(retryAfter, longestPause))
    const now = yield* monotonicMillis
    if (now < until) return
    millis = now - until > 10_000 ? 1_000 : Math.min(millis * 2, 10_000)
    until = now + Math.round(millis * (yield* Random.nextRange(0.8, 1.2)))
    yield* limiter.pause(Duration.millis(until - now))
  }, Effect.ignoreLogged)
}
