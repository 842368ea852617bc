/** The venue's time, for nonces and expiry. The host's clock may be wrong by more than an action lives. */
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { singleFlight } from "../../../internal/shared.js"

export interface VenueClock<E> {
  /** The last reading plus the time since, so it is behind by the age of that reply. It is no proof. */
  readonly now: Effect.Effect<number, E>
  /** Asks the venue. Whichever node answered has seen all up to this time. */
  readonly read: Effect.Effect<number, E>
  /** Notes a time that the venue has shown to be past. */
  readonly passed: (time: number) => Effect.Effect<void>
  /** Has `now` ask again. The time then only moves forward, unless it was forgotten. */
  readonly doubt: () => void
  readonly forget: () => void
}

// Two clocks drift apart by less than a second in this long.
const trustedMillis = 3_600_000

export const makeVenueClock = <E>(readTime: Effect.Effect<number, E>): VenueClock<E> => {
  let known: { offset: number; readonly until: number } | undefined
  let isDoubted = false

  // A node that lags must not set the clock back.
  const passed = (time: number): Effect.Effect<void> =>
    Effect.map(monotonicMillis, (at) => {
      if (known === undefined || at >= known.until) known = { offset: time - at, until: at + trustedMillis }
      else known.offset = Math.max(known.offset, time - at)
    })

  const read = singleFlight(
    Effect.tap(readTime, (time) => {
      isDoubted = false
      return passed(time)
    }),
  )
  const now: Effect.Effect<number, E> = Effect.flatMap(monotonicMillis, (at) =>
    known === undefined || at >= known.until || isDoubted
      ? Effect.zipRight(read, now)
      : Effect.succeed(at + known.offset),
  )
  return {
    now,
    read,
    passed,
    doubt: () => {
      isDoubted = true
    },
    forget: () => {
      known = undefined
    },
  }
}
