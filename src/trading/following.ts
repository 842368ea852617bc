/** Keeps one copy of an account up to date, for as long as `changes` runs or the caller keeps quoting. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { looksSame } from "../internal/looksSame.js"
import { monotonicMillis } from "../internal/monotonic.js"
import type { Signal } from "../internal/signal.js"
import { raceFirst, timeoutOption } from "../internal/timeout.js"
import { withReadableAmounts } from "../schema/codec/readable.js"
import type { Policy } from "../transport/RetryPolicy.js"
import { retryOutage } from "../transport/retry.js"
import type { Account, ReadError, Service, StreamError } from "./Trader.js"

/** A venue's copy of the account. It notifies `signal` of every change. */
export interface Copy {
  readonly signal: Signal
  /** Keeps it up to date until it is interrupted. */
  readonly follow: Effect.Effect<never, StreamError, Scope.Scope>
  /** For one reader. It gives nothing while its parts disagree, or it lacks one of the caller's finished calls. */
  readonly makeView: () => () => Account | undefined
  /** Whether its socket was lost, so that a view is not worth waiting for. */
  readonly isCutOff: () => boolean
  /** The account by requests alone. */
  readonly read: Effect.Effect<Account, ReadError>
}

export interface Following extends Pick<Service, "account" | "changes"> {
  /** Follows the account for another minute. If that starts it, it waits briefly for the first view. */
  readonly keepWarm: Effect.Effect<void>
  /** Whether `changes` runs. */
  readonly isWatched: () => boolean
}

const warmMillis = 60_000
/** How long a call waits for the copy, before it asks the venue. */
const patienceMillis = 2_000

export const makeFollowing = Effect.fnUntraced(function* (
  { signal, follow, makeView, isCutOff, read }: Copy,
  policy: Effect.Effect<Policy>,
): Effect.fn.Return<Following, never, Scope.Scope> {
  const scope = yield* Effect.scope
  const inTurn = Effect.unsafeMakeSemaphore(1).withPermits(1)
  let follower: Fiber.RuntimeFiber<never, StreamError> | undefined
  let [holders, watchers] = [0, 0]
  let warmUntil: number | undefined

  const join = Effect.gen(function* () {
    holders++
    if (follower === undefined || follower.unsafePoll() !== null) {
      follower = yield* Effect.forkIn(Effect.interruptible(retryOutage(policy, Effect.scoped(follow))), scope)
    }
    return follower
  })
  const leave = Effect.suspend(() =>
    --holders > 0 || follower === undefined ? Effect.void : Fiber.interrupt(follower),
  )
  const hold = Effect.acquireRelease(inTurn(join), () => inTurn(leave))

  const viewSoon = (view = makeView()): Effect.Effect<Option.Option<Account | "cutOff">> =>
    timeoutOption(
      signal.until(() => view() ?? (isCutOff() && "cutOff")),
      patienceMillis,
    )

  const viewOrRead = Effect.suspend(() => {
    const view = makeView()
    const now = view()
    if (now !== undefined) return Effect.succeed(now)
    return Effect.flatMap(viewSoon(view), (soon) =>
      Option.isSome(soon) && typeof soon.value === "object" ? Effect.succeed(soon.value) : read,
    )
  })

  const changes = Stream.unwrapScoped(
    Effect.gen(function* () {
      const failure = Effect.flatten(Fiber.await(yield* hold))
      yield* Effect.acquireRelease(
        Effect.sync(() => watchers++),
        () => Effect.sync(() => watchers--),
      )
      const view = makeView()
      const after = (last: Account): Effect.Effect<Account> =>
        signal.until(() => {
          const now = view()
          // The two kinds of amount print differently, and the last account went out with readable ones.
          return now !== undefined && !looksSame(withReadableAmounts(now), last) && now
        })
      let next: Effect.Effect<Account, StreamError> = retryOutage(policy, viewOrRead)
      return Stream.repeatEffect(
        Effect.tap(
          Effect.suspend(() => raceFirst(next, failure)),
          (account) => {
            next = after(withReadableAmounts(account))
          },
        ),
      )
    }),
  )

  const untilCold: Effect.Effect<void> = Effect.flatMap(monotonicMillis, (now) =>
    warmUntil !== undefined && now < warmUntil ? Effect.delay(untilCold, warmUntil - now) : Effect.void,
  )

  const stayWarm = Effect.flatMap(hold, (fiber) => raceFirst(untilCold, Fiber.await(fiber))).pipe(
    Effect.ensuring(
      Effect.sync(() => {
        warmUntil = undefined
      }),
    ),
    Effect.scoped,
    Effect.interruptible,
  )

  const keepWarm = Effect.flatMap(monotonicMillis, (now) => {
    const isCold = warmUntil === undefined
    warmUntil = now + warmMillis
    if (!isCold) return Effect.void
    return Effect.flatMap(Effect.forkIn(stayWarm, scope), (fiber) =>
      Effect.asVoid(raceFirst(viewSoon(), Fiber.await(fiber))),
    )
  })

  return {
    account: Effect.suspend(() => (watchers > 0 ? viewOrRead : read)),
    changes,
    keepWarm,
    isWatched: () => watchers > 0,
  }
})
