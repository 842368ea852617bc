/** Where a limiter keeps what was spent. */
import * as Effect from "effect/Effect"
import * as MutableQueue from "effect/MutableQueue"
import type { StoreError } from "../../errors/request.js"
import { monotonicMillis, unsafeMonotonicMillis } from "../../internal/monotonic.js"

/** A sliding window of costs. Each call is atomic. */
export interface CostStore {
  /**
   * Counts the whole `cost` and gives 0, if there is no pause and the last `windowMillis` have room for it within
   * `limit`. Otherwise counts nothing and gives the milliseconds to wait. `cost` is at most `limit`.
   */
  readonly take: (cost: number, limit: number, windowMillis: number) => Effect.Effect<number, StoreError>
  /** Counts `cost` whether or not there is room. */
  readonly charge: (cost: number, windowMillis: number) => Effect.Effect<void, StoreError>
  /** Starts a pause, unless a longer one is running. */
  readonly pause: (millis: number) => Effect.Effect<void, StoreError>
}

interface Spending {
  readonly at: number
  readonly cost: number
}

export const memoryStore = (): CostStore => {
  const later = MutableQueue.unbounded<Spending>()
  let oldest: Spending | undefined
  let total = 0
  let pausedUntil = Number.NEGATIVE_INFINITY

  const spend = (at: number, cost: number): void => {
    total += cost
    if (oldest === undefined) oldest = { at, cost }
    else MutableQueue.offer(later, { at, cost })
  }

  const takeAt = (now: number, cost: number, limit: number, windowMillis: number): number => {
    if (now < pausedUntil) return pausedUntil - now
    while (oldest !== undefined && oldest.at + windowMillis <= now) {
      total -= oldest.cost
      oldest = MutableQueue.poll(later, undefined)
    }
    // The oldest may not free enough. Then the caller is told to wait again.
    if (oldest !== undefined && total + cost > limit) return oldest.at + windowMillis - now
    spend(now, cost)
    return 0
  }

  return {
    take: (cost, limit, windowMillis) =>
      Effect.clockWith((clock) => Effect.succeed(takeAt(unsafeMonotonicMillis(clock), cost, limit, windowMillis))),
    charge: (cost) => Effect.map(monotonicMillis, (now) => spend(now, cost)),
    pause: (millis) =>
      Effect.map(monotonicMillis, (now) => {
        pausedUntil = Math.max(pausedUntil, now + millis)
      }),
  }
}
