/** When to try again, as `Schedule` values that an application or a single call can replace. */

import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { ClientError, RequestError } from "../errors/request.js"
import type { TxFailed } from "../errors/transaction.js"
import type { WsError } from "../errors/WsError.js"
import { checkInput } from "../schema/codec/input.js"
import { PolicyArg } from "./policyArg.js"

/** The schedules. Each is asked only about failures that are safe and useful to retry. */
export interface Policy {
  /** Queries and simulations, after a 5xx, a 429, a timeout, a network failure or a broken body. */
  readonly reads: Schedule.Schedule<unknown, RequestError>
  /** Resending the same signed bytes; and signing afresh once it is proved that their nonce is of no use. */
  readonly broadcasts: Schedule.Schedule<unknown, RequestError | TxFailed>
  /** The pause after a 429 that has no `Retry-After`. It holds no exit, and starts afresh after any success. */
  readonly pauses: Schedule.Schedule<unknown, ClientError>
  /** Opening a socket again. It starts afresh after a healthy spell. */
  readonly reconnects: Schedule.Schedule<unknown, WsError>
  /** A stream's own reads, once `reads` has run out or while Redis is down. Default: as `reconnects`. */
  readonly outages?: Schedule.Schedule<unknown, RequestError> | undefined
  /** Polling for a transaction's block. */
  readonly inclusion: Schedule.Schedule<unknown, unknown>
  /** The next round of a cancel or a close that is not yet done, or not yet shown to be. */
  readonly exits: Schedule.Schedule<unknown, unknown>
  /** Asking again until a node that lags can tell what became of an order. */
  readonly lookups: Schedule.Schedule<unknown, unknown>
  /** For the whole of one send, and of one wait for its outcome, whatever the schedules allow. Default 1 minute. */
  readonly deadline?: Duration.DurationInput | undefined
}

/** The schedules that replace the defaults. Provide it with `layer` or `locally`. */
export class RetryPolicy extends Context.Tag("effect-dango/RetryPolicy")<RetryPolicy, Partial<Policy>>() {}

/** In milliseconds. */
const doubling = (first: number, longest: number): Schedule.Schedule<number> =>
  Schedule.addDelay(Schedule.forever, (turn) => Math.min(first * 2 ** turn, longest))

const backoff = (first: number, longest: number): Schedule.Schedule<unknown> =>
  Schedule.modifyDelay(Schedule.jittered(doubling(first, longest)), (_, delay) => Duration.min(delay, longest))

/** What applies where nothing is replaced. Each back-off doubles, with 20% jitter. Sends and waits go on until `deadline`. */
export const defaults: Policy = {
  reads: Schedule.intersect(backoff(250, 5_000), Schedule.recurs(4)),
  broadcasts: backoff(250, 5_000),
  pauses: backoff(1_000, 10_000),
  reconnects: backoff(150, 10_000),
  inclusion: Schedule.addDelay(Schedule.forever, (poll) => (poll < 20 ? Math.min(125 * 2 ** poll, 500) : 2_000)),
  exits: backoff(100, 2_000),
  lookups: backoff(250, 4_000),
}

/** Tries everything once. `waitForTx` still polls, since waiting for a block is no retry. */
export const none: Policy = {
  reads: Schedule.stop,
  broadcasts: Schedule.stop,
  pauses: defaults.pauses,
  reconnects: Schedule.stop,
  outages: Schedule.stop,
  inclusion: defaults.inclusion,
  exits: Schedule.stop,
  lookups: defaults.lookups,
}

const checkPolicy = checkInput(Schema.compose(Schema.Unknown, PolicyArg), "policy")

/** The parts that are set. */
const partsOf = (policy: Partial<Policy>): Effect.Effect<Partial<Policy>, InvalidInput> =>
  Effect.map(checkPolicy(policy), () =>
    Object.fromEntries(Object.entries(policy).filter(([, part]) => part !== undefined)),
  )

/** Replaces schedules for an application. Provide it to the client's layer, or around the program. */
export const layer = (policy: Partial<Policy>): Layer.Layer<RetryPolicy, InvalidInput> =>
  Layer.effect(RetryPolicy, partsOf(policy))

/**
 * Replaces schedules for one call. Those it does not name stay as the application set them.
 *
 * @example
 * ```ts
 * yield* info.pairState("perp/ethusd").pipe(RetryPolicy.locally({ reads: Schedule.recurs(1) }))
 * ```
 */
export const locally: {
  (policy: Partial<Policy>): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E | InvalidInput, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, policy: Partial<Policy>): Effect.Effect<A, E | InvalidInput, R>
} = dual(2, <A, E, R>(self: Effect.Effect<A, E, R>, policy: Partial<Policy>) =>
  Effect.flatMap(Effect.zip(Effect.serviceOption(RetryPolicy), partsOf(policy)), ([outer, parts]) =>
    Effect.provideService(self, RetryPolicy, { ...Option.getOrUndefined(outer), ...parts }),
  ),
)

/**
 * For authors of services: run it while the service is built. The Effect it gives yields the policy
 * in force for a call, which is the caller's schedules over the layer's over the defaults.
 */
export const capture: Effect.Effect<Effect.Effect<Policy>> = Effect.map(
  Effect.serviceOption(RetryPolicy),
  (atBuild) => {
    const base: Policy = { ...defaults, ...Option.getOrUndefined(atBuild) }
    return Effect.map(
      Effect.serviceOption(RetryPolicy),
      Option.match({ onNone: () => base, onSome: (atCall): Policy => ({ ...base, ...atCall }) }),
    )
  },
)
