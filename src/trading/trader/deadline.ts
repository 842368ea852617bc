/** The one deadline that a `Trader` call has for all its steps. */
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutFail } from "../../internal/timeout.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { CallDue, deadlineMillis } from "../sending/deadline.js"
import type { VenueSends } from "./venue.js"

/** The time that a call has. */
export interface Deadline {
  readonly policy: RetryPolicy.Policy
  readonly millis: number
  /** In monotonic milliseconds. */
  readonly due: number
}

/** Runs a call, and at its deadline interrupts it and goes on with `onLate`, in a finalizer too. */
export type WithinDeadline = <A, E, Late>(
  call: (deadline: Deadline) => Effect.Effect<A, E>,
  onLate: (deadline: Deadline) => Effect.Effect<never, Late>,
) => Effect.Effect<A, E | Late | InvalidInput>

// A send knows best how far it got, so its own deadline comes first by this many milliseconds.
const headStart = 10

const late = Symbol()

export const makeWithinDeadline = ({ network }: VenueSends): WithinDeadline => {
  const limitOf = (millis: number) => ({ millis, inTime: timeoutFail(millis, (): typeof late => late) })
  let limit = limitOf(0)

  return Effect.fnUntraced(function* <A, E, Late>(
    call: (deadline: Deadline) => Effect.Effect<A, E>,
    onLate: (deadline: Deadline) => Effect.Effect<never, Late>,
  ) {
    const policy = yield* network?.policy ?? Effect.flatten(RetryPolicy.capture)
    const millis = yield* deadlineMillis(policy.deadline)
    const deadline = { policy, millis, due: (yield* monotonicMillis) + millis }
    if (network === undefined) return yield* call(deadline)
    // Calls of one length share a timer.
    if (limit.millis !== millis) limit = limitOf(millis)
    return yield* limit
      .inTime(Effect.provideService(call(deadline), CallDue, deadline.due - headStart))
      .pipe(
        Effect.catchAll(
          (error): Effect.Effect<never, E | Late> => (error === late ? onLate(deadline) : Effect.fail(error)),
        ),
      )
  })
}
