/** Keeps requests within the node's rate limit, and holds them all back after a 429. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Metric from "effect/Metric"
import * as MutableQueue from "effect/MutableQueue"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { StoreError } from "../errors/request.js"
import { makeGate } from "../internal/gate.js"
import { CurrentPriority } from "../internal/priority.js"
import { DurationArg, PositiveU32Arg } from "../schema/arguments.js"
import { checkInput } from "../schema/input.js"
import * as Metrics from "./Metrics.js"

/** Reads may use 90% of the limit, writes 96% and cancels all of it, so a cancel never waits behind the others. */
export type Priority = "read" | "write" | "cancel"

/** The limiter that every request passes. */
export class RateLimiter extends Context.Tag("effect-dango/RateLimiter")<
  RateLimiter,
  {
    /** Waits until one more request may be sent. Callers of one priority go in order. */
    readonly acquire: (priority: Priority) => Effect.Effect<void, StoreError>
    /** Holds every caller back for this long. */
    readonly pause: (duration: Duration.Duration) => Effect.Effect<void, StoreError>
  }
>() {}

/** At most `limit` requests in any `window`. */
export interface Options {
  /** Default 167. */
  readonly limit?: number | undefined
  /** Default 10 seconds. */
  readonly window?: Duration.DurationInput | undefined
}

/** Where the times of recent requests are kept. Implement it to share a limit between processes. */
export interface Store {
  /**
   * Counts a request and gives 0, if there is no pause and fewer than `limit` were counted in the last
   * `windowMillis`. Otherwise counts nothing and gives the milliseconds to wait. It must be atomic.
   */
  readonly take: (limit: number, windowMillis: number) => Effect.Effect<number, StoreError>
  /** Starts a pause, unless a longer one is running. */
  readonly pause: (millis: number) => Effect.Effect<void, StoreError>
}

const memoryStore = (): Store => {
  const sentAt = MutableQueue.unbounded<number>()
  let oldest: number | undefined
  let pausedUntil = 0
  const takeAt = (now: number, limit: number, windowMillis: number): number => {
    if (now < pausedUntil) return pausedUntil - now
    if (limit === Number.POSITIVE_INFINITY) return 0
    while (oldest !== undefined && oldest + windowMillis <= now) oldest = MutableQueue.poll(sentAt, undefined)
    if (oldest === undefined) oldest = now
    else if (MutableQueue.length(sentAt) + 1 < limit) MutableQueue.offer(sentAt, now)
    else return oldest + windowMillis - now
    return 0
  }
  return {
    take: (limit, windowMillis) => Effect.map(Clock.currentTimeMillis, (now) => takeAt(now, limit, windowMillis)),
    pause: (millis) =>
      Effect.map(Clock.currentTimeMillis, (now) => {
        pausedUntil = Math.max(pausedUntil, now + millis)
      }),
  }
}

const build = (store: Store, limit: number, windowMillis: number): RateLimiter["Type"] => {
  const lane = (share: number): Effect.Effect<void, StoreError> => {
    const inTurn = makeGate(1)
    const take = store.take(Math.max(1, Math.floor(limit * share)), windowMillis)
    let queued = 0
    const queue = Effect.gen(function* () {
      for (let wait = yield* take; wait > 0; wait = yield* take) yield* Effect.sleep(wait)
    }).pipe(inTurn)
    const waitInLine = Effect.acquireUseRelease(
      Effect.tap(Clock.currentTimeMillis, () => queued++),
      () => Effect.zipRight(Metric.increment(Metrics.limiterWaits), queue),
      (since) => {
        queued--
        return Effect.flatMap(Clock.currentTimeMillis, (now) => Metric.update(Metrics.limiterWaitMillis, now - since))
      },
    )
    const tryNow = Effect.flatMap(take, (wait) => (wait > 0 ? waitInLine : Effect.void))
    return Effect.suspend(() => (queued > 0 ? waitInLine : tryNow))
  }
  const lanes = { read: lane(0.9), write: lane(0.96), cancel: lane(1) }
  return { acquire: (priority) => lanes[priority], pause: (duration) => store.pause(Duration.toMillis(duration)) }
}

const checkOptions = checkInput(
  Schema.Struct({ limit: Schema.optional(PositiveU32Arg), window: Schema.optional(DurationArg) }),
  "options",
)

// Requests do not all take equally long to arrive, so the server's window can hold more than ours did.
const arrivalMargin = 1.02
const defaultLimit = 167
const defaultWindow: Duration.DurationInput = "10 seconds"

/** Makes a limiter, in memory unless it is given a store. */
export const make = (options: Options = {}, store?: Store): Effect.Effect<RateLimiter["Type"], InvalidInput> =>
  Effect.map(checkOptions(options), ({ limit = defaultLimit, window = defaultWindow }) =>
    build(store ?? memoryStore(), limit, Math.ceil(Duration.toMillis(window) * arrivalMargin)),
  )

/** The default: 167 requests in any 10 seconds. All clients in one application share it. */
export const layer: Layer.Layer<RateLimiter> = Layer.effect(RateLimiter, Effect.orDie(Effect.suspend(make)))

/** A limiter with a limit of your own. Provide it to the client's layer. */
export const layerWith = (options: Options): Layer.Layer<RateLimiter, InvalidInput> =>
  Layer.effect(RateLimiter, make(options))

/** No limit, for a node of your own. A 429 still holds every caller back. */
export const layerUnlimited: Layer.Layer<RateLimiter> = Layer.sync(RateLimiter, () =>
  build(memoryStore(), Number.POSITIVE_INFINITY, 0),
)

/** Sends the requests of an Effect at a priority. `Exchange` does this by itself. */
export const withPriority: {
  (priority: Priority): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, priority: Priority): Effect.Effect<A, E, R>
} = dual(2, <A, E, R>(self: Effect.Effect<A, E, R>, priority: Priority) =>
  Effect.provideService(self, CurrentPriority, priority),
)
