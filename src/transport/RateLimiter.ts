/** Keeps requests within the node's rate limit, and holds them all back after a 429. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { CurrentPriority, type Priority } from "../internal/priority.js"
import { DurationArg, PositiveU32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import { type Limiter, makeLimiter, type Store, unlimited } from "./limiter.js"

export type { Priority, Store }

/** The limiter that every request to a Dango node passes. */
export class RateLimiter extends Context.Tag("effect-dango/RateLimiter")<
  RateLimiter,
  Pick<Limiter, "acquire" | "pause">
>() {}

/** At most `limit` requests in any `window`. */
export interface Options {
  /** Default 167. */
  readonly limit?: number | undefined
  /** Default 10 seconds. */
  readonly window?: Duration.DurationInput | undefined
}

const checkOptions = checkInput(
  Schema.Struct({ limit: Schema.optional(PositiveU32Arg), window: Schema.optional(DurationArg) }),
  "options",
)

const name = "dango:requests"
const dango = { limit: 167, window: Duration.seconds(10) }

/** Makes a limiter. With a `store`, it shares its limit with every other on that store. */
export const make = (options: Options = {}, store?: Store): Effect.Effect<RateLimiter["Type"], InvalidInput> =>
  Effect.map(checkOptions(options), ({ limit = dango.limit, window = dango.window }) =>
    makeLimiter(name, { limit, window }, store),
  )

/** The default: 167 requests in any 10 seconds. All clients in one application share it. */
export const layer: Layer.Layer<RateLimiter> = Layer.sync(RateLimiter, () => makeLimiter(name, dango))

/** A limiter with a limit of your own. Provide it to the client's layer. */
export const layerWith = (options: Options): Layer.Layer<RateLimiter, InvalidInput> =>
  Layer.effect(RateLimiter, make(options))

/** No limit, for a node of your own. A 429 still holds every caller back. */
export const layerUnlimited: Layer.Layer<RateLimiter> = Layer.sync(RateLimiter, () => makeLimiter(name, unlimited))

/** Sends the requests of an Effect at a priority. `Exchange` does this by itself. */
export const withPriority: {
  (priority: Priority): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, priority: Priority): Effect.Effect<A, E, R>
} = dual(2, <A, E, R>(self: Effect.Effect<A, E, R>, priority: Priority) =>
  Effect.provideService(self, CurrentPriority, priority),
)
