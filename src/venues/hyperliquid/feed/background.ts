/** How a stream uses REST without waiting on it. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { CurrentPriority } from "../../../internal/priority.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import { StoreError } from "../../../errors/request.js"
import { retryOutage } from "../../../transport/retry.js"
import type { Connection } from "../connection.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"

/** The longest that live frames are held back for a reply that they can do without. */
export const briefMillis = 1000

/** Starts a task and waits briefly for it. If it takes longer it goes on, and its failure still ends the stream. */
export type Background = (
  task: Effect.Effect<void, SubscribeError>,
) => Effect.Effect<Fiber.RuntimeFiber<void, SubscribeError>, SubscribeError>

export const withBackground = Effect.fnUntraced(function* (
  run: (background: Background) => Effect.Effect<void, SubscribeError, Scope.Scope>,
) {
  const scope = yield* Effect.scope
  const failure = yield* Deferred.make<never, SubscribeError>()
  const background: Background = (task) =>
    Effect.tapError(task, (error) => Deferred.fail(failure, error)).pipe(
      Effect.forkIn(scope),
      Effect.tap((fiber) => timeoutOption(Fiber.join(fiber), briefMillis)),
    )
  yield* raceFirst(run(background), Deferred.await(failure))
})

export type Rest = Pick<Connection, "info" | "policy">

/** Waits for the store of a shared rate limiter to come back. A failure of the venue's own is the stream's to report. */
export const retryStore = <A, E>({ policy }: Rest, requests: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  const answer = Effect.tap(Effect.either(requests), (result) =>
    result._tag === "Left" && result.left instanceof StoreError ? result : Effect.void,
  )
  return Effect.flatten(retryOutage(policy, answer))
}

/** Sends what a stream cannot go on without ahead of the application's reads, which may be queued for minutes. */
export const aheadOfReads = <A, E>(rest: Rest, requests: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.provideService(retryStore(rest, requests), CurrentPriority, "sync")
