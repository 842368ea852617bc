/** The loop of every exit: act at once on what is known, read, and act again until a read shows that nothing is left. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import { OrderOutcomeUnknown, OrderRejected, type OrderRejectedReason } from "../../errors/order.js"
import type { ServerError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { makeSignal } from "../../internal/signal.js"
import { raceFirst, timeoutOption } from "../../internal/timeout.js"
import { isOutage } from "../../transport/retry.js"
import { notSentInTime } from "../sending/deadline.js"
import type { TradeError } from "../Trader.js"
import type { Deadline } from "./deadline.js"
import { noteAction } from "./partway.js"

/** How an exit stands, for when its deadline comes. Its tasks share it. */
export interface Progress<E = TradeError> {
  /** How many actions, or waits for earlier sends, have not ended. */
  pending: number
  /** Whether an action took effect, or may have. */
  hasActed?: boolean
  failure?: E
}

/** Orders to cancel, or positions to close. */
export interface Task<A, E = TradeError> {
  readonly idOf: (target: A) => string
  /** The targets that need no request to be known. */
  readonly known: () => ReadonlyArray<A>
  /** Proof of what is left. `isFinal`: no earlier send can add to it. */
  readonly read: (isFinal: boolean) => Effect.Effect<ReadonlyArray<A>, E>
  /** Ends once no earlier send can add a target. */
  readonly earlier: Fiber.RuntimeFiber<void, E>
  /** How long the first read waits for that, which saves a second read. */
  readonly patienceMillis: number
  /** Whether one action takes all the targets of a moment. Otherwise each has its own, and none holds up another. */
  readonly isBatched: boolean
  /** `tries` counts the earlier actions on the first of the targets. */
  readonly act: (targets: Arr.NonEmptyReadonlyArray<A>, tries: number) => Effect.Effect<void, E>
  /** Whether the next action differs from the one that failed so, and needs no pause. */
  readonly goesOnAtOnce?: (failure: E, tries: number) => boolean
}

/** What has been done about one target. */
interface Attempts<E> {
  count: number
  /** `givenUp`: its last failure stands, unless a read shows that the target has gone. */
  state: "idle" | "busy" | "givenUp"
  /** The number of the change that its last action ended as. A read that began before knows too little. */
  endedAs: number
  failure?: E | undefined
  pauses?: Schedule.ScheduleDriver<unknown, unknown>
}

// The market, the request budget or the position can have changed by the next try.
const passingRefusals: ReadonlyArray<OrderRejectedReason> = [
  "NoLiquidity",
  "PriceBand",
  "ReduceOnly",
  "RateLimited",
  "Expired",
  "TradingDisabled",
]

type Tagged = { readonly _tag: string }

export const mayPass = (error: Tagged): boolean =>
  error instanceof OrderRejected
    ? passingRefusals.includes(error.reason)
    : error._tag === "OrderOutcomeUnknown" || isOutage(error)

// How often what is known is looked at again, for an order that lands while reads give no answer.
const glanceMillis = 250
// No retry starts in this share of the deadline, so that the call ends with a refusal and not with an action in doubt.
const lastShare = 0.05

export const pursue = Effect.fnUntraced(function* <A, E extends Tagged>(
  task: Task<A, E>,
  { policy, millis, due }: Deadline,
  progress: Progress<E>,
  isOnNetwork: boolean,
): Effect.fn.Return<void, E> {
  const { idOf, earlier } = task
  const attempts = new Map<string, Attempts<E>>()
  const signal = makeSignal()
  let [changes, busy] = [0, 0]
  let defect: Effect.Effect<never> | undefined
  const changed = (): void => {
    changes++
    signal.notify()
  }

  const attemptsOn = (target: A): Attempts<E> => {
    const found = attempts.get(idOf(target)) ?? { count: 0, state: "idle", endedAs: 0 }
    attempts.set(idOf(target), found)
    return found
  }

  /** Waits out the policy's pause after a failure. False if there is to be no next try. */
  const pauseAfter = Effect.fnUntraced(function* (failure: E, on: Pick<Attempts<E>, "pauses">) {
    on.pauses ??= yield* Schedule.driver(policy.exits)
    return yield* Effect.isSuccess(on.pauses.next(failure))
  })

  const actOn = Effect.fnUntraced(function* (targets: Arr.NonEmptyReadonlyArray<A>) {
    const first = attemptsOn(targets[0])
    const { count, failure } = first
    if (failure !== undefined && !task.goesOnAtOnce?.(failure, count)) {
      const goesOn = (yield* pauseAfter(failure, first)) && (yield* monotonicMillis) < due - millis * lastShare
      if (!goesOn) return { failure, isLast: true }
    }
    progress.pending++
    const result = Either.getOrUndefined(Either.flip(yield* Effect.either(task.act(targets, count))))
    progress.pending--
    if (result === undefined || result._tag === "OrderOutcomeUnknown") {
      progress.hasActed = true
      yield* noteAction
    }
    if (result !== undefined) progress.failure = result
    return { failure: result, isLast: result !== undefined && !mayPass(result) }
  })

  /** Acts on the targets that are free for it, by what was known as of a change. */
  const offer = (targets: ReadonlyArray<A>, asOf: number): Effect.Effect<void> => {
    const free = targets.filter((target) => {
      const { state, endedAs } = attemptsOn(target)
      return state === "idle" && endedAs <= asOf
    })
    // A new target must not sit out the pause of one that failed.
    const batches: ReadonlyArray<ReadonlyArray<A>> = task.isBatched
      ? Arr.partition(free, (target) => attemptsOn(target).count > 0)
      : free.map(Arr.of)
    return Effect.forEach(batches.filter(Arr.isNonEmptyReadonlyArray), start, { discard: true })
  }

  const start = (batch: Arr.NonEmptyReadonlyArray<A>): Effect.Effect<unknown> => {
    const all = batch.map(attemptsOn)
    for (const each of all) each.state = "busy"
    busy++
    const end = ({ failure, isLast }: Effect.Effect.Success<ReturnType<typeof actOn>>): void => {
      for (const each of all) {
        Object.assign(each, {
          failure,
          count: each.count + 1,
          state: isLast ? "givenUp" : "idle",
          endedAs: changes + 1,
        })
      }
      busy--
      changed()
    }
    const die = (cause: unknown): void => {
      defect = Effect.die(cause)
      changed()
    }
    return Effect.fork(Effect.catchAllDefect(Effect.map(actOn(batch), end), (cause) => Effect.sync(() => die(cause))))
  }

  const isIdle = (target: A): boolean => attemptsOn(target).state === "idle"
  const offerKnown = Effect.suspend(() => offer(task.known(), changes))
  const failureOf = (targets: ReadonlyArray<A>): E | undefined =>
    targets.map((target) => attemptsOn(target).failure).find((failure) => failure !== undefined)

  const check = Effect.gen(function* () {
    const reads: Pick<Attempts<E>, "pauses"> = {}
    if (earlier.unsafePoll() === null) yield* timeoutOption(Fiber.await(earlier), task.patienceMillis)
    earlier.addObserver(changed)
    while (true) {
      if (defect !== undefined) return yield* defect
      const [asOf, isFinal] = [changes, earlier.unsafePoll() !== null]
      const found = yield* Effect.either(task.read(isFinal))
      if (Either.isRight(found)) {
        yield* offer(found.right, asOf)
        if (isFinal && busy === 0 && changes === asOf) {
          const failure = failureOf(found.right)
          return yield* failure === undefined ? Effect.flatten(Fiber.await(earlier)) : Effect.fail(failure)
        }
        yield* signal.until(() => changes !== asOf)
        continue
      }
      progress.failure = found.left
      if (isOutage(found.left) && (yield* pauseAfter(found.left, reads))) continue
      // No read will come, so what is known is all that can be done.
      do {
        yield* signal.until(() => busy === 0 || defect !== undefined)
        yield* defect ?? (task.known().some(isIdle) ? Effect.delay(offerKnown, glanceMillis) : Effect.void)
      } while (busy > 0)
      return yield* Effect.fail(failureOf(task.known()) ?? found.left)
    }
  })

  yield* offerKnown
  return yield* isOnNetwork ? raceFirst(check, Effect.forever(Effect.delay(offerKnown, glanceMillis))) : check
})

/** The error of an exit whose deadline of `millis` has passed. */
export const lateExit = <E>(
  { pending, hasActed, failure }: Progress<E>,
  millis: number,
): E | OrderOutcomeUnknown | ServerError =>
  pending > 0 || (hasActed && failure === undefined)
    ? new OrderOutcomeUnknown({ cause: failure })
    : (failure ?? notSentInTime(millis))

// A list of orders is the costliest read, and one that comes after the earlier sends is the only one needed.
const listPatienceMillis = 250

/** A cancel's answer is proof, so a list that nothing can add to is read only once. */
export const cancelTask = <A, E>(
  parts: Pick<Task<A, E>, "idOf" | "known" | "earlier"> & {
    readonly list: Effect.Effect<ReadonlyArray<A>, E>
    /** Such a list, where it needs no read. */
    readonly listed?: ReadonlyArray<A> | undefined
    /** Succeeds once they are gone. */
    readonly cancel: (orders: ReadonlyArray<A>) => Effect.Effect<void, E>
  },
): Task<A, E> => {
  const { idOf, earlier } = parts
  const gone = new Set<string>()
  const isLeft = (order: A): boolean => !gone.has(idOf(order))
  let { listed } = parts
  return {
    idOf,
    known: () => parts.known().filter(isLeft),
    read: (isFinal) =>
      Effect.map(listed === undefined ? parts.list : Effect.succeed(listed), (orders) => {
        if (isFinal) listed = orders
        return orders.filter(isLeft)
      }),
    earlier,
    patienceMillis: listPatienceMillis,
    isBatched: true,
    act: (orders) =>
      Effect.tapBoth(parts.cancel(orders), {
        onSuccess: () => Effect.sync(() => orders.map((order) => gone.add(idOf(order)))),
        onFailure: () =>
          Effect.sync(() => {
            listed = undefined
          }),
      }),
  }
}
