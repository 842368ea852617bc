/** What a `Trader` does about its orders when its process stops, cleanly or not. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { TradeError } from "../Trader.js"
import type { CheckedOptions } from "./inputs.js"
import type { Venue } from "./venue.js"

/** Sets the switch and keeps putting it off. Gives an Effect that turns it off, for when no order is left. */
const armSwitch = Effect.fnUntraced(function* ({ provider, scheduleCancel }: Venue, after: Duration.Duration) {
  if (scheduleCancel === undefined) {
    return yield* new InvalidInput({ field: "deadMansSwitch", reason: `${provider} has none. Use cancelOnExit.` })
  }
  yield* scheduleCancel(after)
  // Two renewals in a row may fail before it fires.
  const renewing = yield* scheduleCancel(after).pipe(
    Effect.catchAll((error) => Effect.logWarning(`The dead man's switch was not renewed: ${error.message}`)),
    Effect.delay(Duration.unsafeDivide(after, 3.5)),
    Effect.forever,
    Effect.interruptible,
    Effect.forkScoped,
  )
  return Effect.zipRight(Fiber.interrupt(renewing), Effect.ignoreLogged(scheduleCancel(undefined)))
})

/** `shutDown` stops new orders, and cancels the rest. */
export const watchOver = Effect.fnUntraced(function* (
  venue: Venue,
  shutDown: Effect.Effect<void, TradeError>,
  { cancelOnExit = false, deadMansSwitch }: CheckedOptions,
): Effect.fn.Return<void, TradeError, Scope.Scope> {
  const disarm = deadMansSwitch === undefined ? Effect.void : yield* armSwitch(venue, deadMansSwitch)
  if (!cancelOnExit) return
  yield* Effect.addFinalizer(() =>
    Effect.matchEffect(shutDown, {
      onSuccess: () => disarm,
      onFailure: (error) => Effect.logError(`cancelOnExit failed, so orders may still be open: ${error.message}`),
    }),
  )
})
