/**
 * An address may send 10,000 items, and one more for each USDC that it trades. Past that, the venue takes one action
 * in 10 s, and more cancels. The count here is an estimate between two reads, so only the venue refuses on it.
 */

import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { OrderRejected } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { timeoutOption } from "../../../internal/timeout.js"
import { CallDue } from "../../../trading/sending/deadline.js"
import * as meters from "../../../transport/meters.js"

export interface RequestBudget {
  /** Reads the budget in the background, if what is known of it is old. */
  readonly keepCurrent: Effect.Effect<void>
  /** Counts the items of an action that the venue took. */
  readonly spend: (items: number) => Effect.Effect<void>
  /** Notes that the venue refused an action for want of budget. */
  readonly ranOut: Effect.Effect<void>
  /** Whether so many items may be refused. */
  readonly isShortOf: (items: number) => Effect.Effect<boolean>
  /** Repeats an exit that the budget refuses, each time when the venue will next take an action, until `CallDue`. */
  readonly inNextTurn: <A, E>(kind: "close" | "renewal", exit: Effect.Effect<A, E>) => Effect.Effect<A, E>
  /** The refusal of any other action, while an exit waits for that turn. */
  readonly refusal: () => OrderRejected | undefined
}

// In milliseconds.
const turnGap = 10_000
const soonestTry = 500
const rereadSpent = 60_000
const firstReadWait = 1_000
// The kind of exit that has waited longer goes first, by this much.
const headStart = 300

const warnBelow = (cap: number): number => Math.min(2_000, cap / 4)

const isOverBudget = (error: unknown): boolean => error instanceof OrderRejected && error.reason === "RateLimited"

export const makeRequestBudget = Effect.fnUntraced(function* (
  read: Effect.Effect<{ readonly remaining: number; readonly cap: number }, unknown>,
  account: string,
): Effect.fn.Return<RequestBudget, never, Scope.Scope> {
  const scope = yield* Effect.scope
  let reading: Fiber.RuntimeFiber<void> | undefined
  let readAt = Number.NEGATIVE_INFINITY
  let lastRead: { readonly remaining: number; readonly cap: number } | undefined
  let remaining = Number.POSITIVE_INFINITY
  let hasWarned = false
  let lastActionAt = Number.NEGATIVE_INFINITY
  /** In the order that they began to wait. */
  const waiting = new Set<{ readonly kind: string }>()

  const gauge = meters.series(meters.requestBudget, { venue: "hyperliquid", limit: "address", account })
  const setRemaining = (items: number): void => {
    remaining = items
    if (items < Number.POSITIVE_INFINITY) gauge.unsafeUpdate(Math.max(0, items), [])
  }

  const warn = (): Effect.Effect<void> => {
    if (hasWarned) return Effect.void
    hasWarned = true
    return Effect.logWarning(
      `This address has ${Math.max(0, remaining)} requests left on Hyperliquid, and then one action in 10 s. ` +
        "Each USDC traded adds one, so requote less often.",
    )
  }

  const reread = Effect.flatMap(read, (budget) => {
    lastRead = budget
    setRemaining(budget.remaining)
    if (remaining <= warnBelow(budget.cap)) return warn()
    hasWarned = false
    return Effect.void
  }).pipe(Effect.ignore, Effect.provideService(CurrentPriority, "read"), Effect.interruptible)

  // A read weighs 20, so it is repeated only each time that half of what was left has gone.
  const keepCurrent = Effect.flatMap(monotonicMillis, (now) => {
    const left = lastRead?.remaining ?? 0
    const isDue = left > 0 ? remaining <= left / 2 : now - readAt >= rereadSpent
    if (!isDue || reading?.unsafePoll() === null) return Effect.void
    readAt = now
    // One that fails is not repeated at once.
    lastRead = undefined
    return Effect.map(Effect.forkIn(reread, scope), (fiber) => {
      reading = fiber
    })
  })

  return {
    keepCurrent,
    spend: (items) =>
      Effect.map(monotonicMillis, (now) => {
        lastActionAt = now
        setRemaining(remaining - items)
      }),
    ranOut: Effect.suspend(() => {
      setRemaining(0)
      return warn()
    }),
    isShortOf: Effect.fnUntraced(function* (items) {
      yield* keepCurrent
      if (remaining === Number.POSITIVE_INFINITY && reading?.unsafePoll() === null) {
        yield* timeoutOption(Fiber.await(reading), firstReadWait)
      }
      return remaining < items
    }),
    inNextTurn: (kind, exit) =>
      Effect.catchIf(exit, isOverBudget, (refusal) => {
        const waiter = { kind }
        const again: typeof exit = Effect.flatMap(Effect.zip(monotonicMillis, CallDue), ([now, due]) => {
          const [first] = waiting
          const wait = Math.max(lastActionAt + turnGap - now, soonestTry) + (first?.kind === kind ? 0 : headStart)
          if (due !== undefined && now + wait >= due) return Effect.fail(refusal)
          return Effect.catchIf(Effect.delay(exit, wait), isOverBudget, () => again)
        })
        return Effect.acquireUseRelease(
          Effect.sync(() => waiting.add(waiter)),
          () => again,
          () => Effect.sync(() => waiting.delete(waiter)),
        )
      }),
    refusal: () =>
      waiting.size === 0
        ? undefined
        : new OrderRejected({
            reason: "RateLimited",
            venueMessage: "The address's request budget is spent, and an exit is waiting for its one action in 10 s.",
          }),
  }
})
