/** Keeps requests within the node's rate limit, and holds them all back after a 429. */
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { StoreError } from "../errors/request.js"
import { CurrentPriority, type Priority } from "../internal/priority.js"
import { DurationArg, PositiveU32Arg } from "../schema/arguments.js"
import { checkInput } from "../schema/input.js"
import { makeLimiter } from "./limiter/limiter.js"
import { type CostStore, memoryStore } from "./limiter/store.js"

export type { Priority }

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

// A Dango node counts requests, so each costs 1 and nothing is charged after the reply.
const countingIn = (store: Store): CostStore => ({
  take: (_, limit, windowMillis) => store.take(limit, windowMillis),
  charge: () => Effect.void,
  pause: (millis) => store.pause(millis),
})

const build = (store: CostStore, limit: number, window: Duration.DurationInput): RateLimiter["Type"] => {
  const { acquire, pause } = makeLimiter(store, limit, window)
  return { acquire: (priority) => acquire(priority), pause }
}

const checkOptions = checkInput(
  Schema.Struct({ limit: Schema.optional(PositiveU32Arg), window: Schema.optional(DurationArg) }),
  "options",
)

const defaultLimit = 167
const defaultWindow: Duration.DurationInput = "10 seconds"

/** Makes a limiter, in memory unless it is given a store. */
export const make = (options: Options = {}, store?: Store): Effect.Effect<RateLimiter["Type"], InvalidInput> =>
  Effect.map(checkOptions(options), ({ limit = defaultLimit, window = defaultWindow }) =>
    build(store === undefined ? memoryStore() : countingIn(store), limit, window),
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
