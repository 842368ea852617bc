/** The one limiter: a sliding window of costs, with room kept for writes and cancels. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { StoreError } from "../../errors/request.js"
import { makeGate } from "../../internal/gate.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import * as Metrics from "../Metrics.js"
import type { Priority } from "../RateLimiter.js"
import type { CostStore } from "./store.js"

export interface Limiter {
  /**
   * Waits until the whole cost, by default 1, can be paid at once. Callers of one priority go in order. A cost above
   * the priority's share of the limit goes when the window is empty.
   */
  readonly acquire: (priority: Priority, cost?: number) => Effect.Effect<void, StoreError>
  /** Pays without waiting, for a cost that is known only from the reply. */
  readonly charge: (cost: number) => Effect.Effect<void, StoreError>
  /** Holds every caller back for this long. */
  readonly pause: (duration: Duration.Duration) => Effect.Effect<void, StoreError>
}

// Requests do not all take equally long to arrive, so the server's window can hold more than ours did.
const arrivalMargin = 1.02

export const makeLimiter = (store: CostStore, limit: number, window: Duration.DurationInput): Limiter => {
  const windowMillis = Math.ceil(Duration.toMillis(window) * arrivalMargin)

  const lane = (share: number): ((cost: number) => Effect.Effect<void, StoreError>) => {
    const room = Math.max(1, Math.floor(limit * share))
    const inTurn = makeGate(1)
    let queued = 0
    const take = (cost: number): Effect.Effect<number, StoreError> =>
      store.take(cost, Math.max(room, cost), windowMillis)
    const takeWhenFree = Effect.fnUntraced(function* (cost: number) {
      for (let wait = yield* take(cost); wait > 0; wait = yield* take(cost)) yield* Effect.sleep(wait)
    })
    const waitInLine = (cost: number): Effect.Effect<void, StoreError> =>
      Effect.acquireUseRelease(
        Effect.tap(monotonicMillis, () => queued++),
        () => Effect.zipRight(Metric.increment(Metrics.limiterWaits), inTurn(takeWhenFree(cost))),
        (since) => {
          queued--
          return Effect.flatMap(monotonicMillis, (now) => Metric.update(Metrics.limiterWaitMillis, now - since))
        },
      )
    return (cost) =>
      Effect.suspend(() =>
        queued > 0
          ? waitInLine(cost)
          : Effect.flatMap(take(cost), (wait) => (wait > 0 ? waitInLine(cost) : Effect.void)),
      )
  }

  const lanes = { read: lane(0.9), write: lane(0.96), sync: lane(0.99), cancel: lane(1) }
  return {
    acquire: (priority, cost = 1) => lanes[priority](cost),
    charge: (cost) => (cost > 0 ? store.charge(cost, windowMillis) : Effect.void),
    pause: (duration) => store.pause(Duration.toMillis(duration)),
  }
}
