/** What a `Trader` does about its orders when its process stops, cleanly or not. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { OrderOutcomeUnknown } from "../../errors/order.js"
import type { TradeError } from "../Trader.js"
import type { WithinDeadline } from "./deadline.js"
import type { CheckedOptions } from "./inputs.js"
import { mayPass } from "./pursue.js"
import type { Venue } from "./venue.js"

/** Sets the switch and keeps putting it off. Gives an Effect that turns it off, for when no order is left. */
const armSwitch = Effect.fnUntraced(function* (venue: Venue, withinDeadline: WithinDeadline, after: Duration.Duration) {
  const { provider, scheduleCancel } = venue
  if (scheduleCancel === undefined) {
    return yield* new InvalidInput({ field: "deadMansSwitch", reason: `${provider} has none. Use cancelOnExit.` })
  }
  const keepTrying = (time: Duration.Duration | undefined): Effect.Effect<void, TradeError> =>
    withinDeadline(
      ({ policy }) => Effect.retry(scheduleCancel(time), { schedule: policy.exits, while: mayPass }),
      () => new OrderOutcomeUnknown({ action: "scheduleCancel" }),
    )
  yield* keepTrying(after)
  // Two renewals in a row may fail before it fires.
  const period = Duration.unsafeDivide(after, 3.5)
  const renewing = yield* keepTrying(after).pipe(
    Effect.catchAll((error) => Effect.logWarning(`The dead man's switch was not renewed: ${error.message}`)),
    // The period counts from when a renewal began, so a slow one does not put off the next.
    Effect.zip(Effect.sleep(period), { concurrent: true }),
    Effect.forever,
    Effect.delay(period),
    Effect.interruptible,
    Effect.forkScoped,
  )
  return Effect.zipRight(Fiber.interrupt(renewing), keepTrying(undefined))
})

/** `shutDown` stops new orders, and cancels all but the stops of positions. */
export const watchOver = Effect.fnUntraced(function* (
  venue: Venue,
  withinDeadline: WithinDeadline,
  shutDown: Effect.Effect<void, TradeError>,
  { cancelOnExit = false, deadMansSwitch }: CheckedOptions,
): Effect.fn.Return<void, TradeError, Scope.Scope> {
  const disarm = deadMansSwitch === undefined ? Effect.void : yield* armSwitch(venue, withinDeadline, deadMansSwitch)
  if (!cancelOnExit) return
  // A finalizer has no error in its type, and a program that leaves orders behind must not end as a success.
  const orDie = (warning: string, step: Effect.Effect<void, TradeError>): Effect.Effect<void> =>
    Effect.orDie(Effect.tapError(step, ({ message }) => Effect.logError(`${warning}: ${message}`)))
  yield* Effect.addFinalizer(() =>
    Effect.zipRight(
      orDie("cancelOnExit failed, so orders may still be open", shutDown),
      orDie("The dead man's switch is still set, and will cancel the stops", disarm),
    ),
  )
})
