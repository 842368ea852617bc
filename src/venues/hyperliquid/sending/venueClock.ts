/** The venue's time, for nonces and expiry. The host's clock may be wrong by more than an action lives. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { singleFlight } from "../../../internal/shared.js"
import { timeoutOption } from "../../../internal/timeout.js"

export interface VenueClock<E> {
  /** The last reading plus the time since, so it is behind by the age of that reply. It is no proof. */
  readonly now: Effect.Effect<number, E>
  /** The same for an exit, which waits only briefly for a reading. With none at all, it goes by the host's clock. */
  readonly estimate: Effect.Effect<number>
  /** The same with no request, however old the reading is. */
  readonly known: Effect.Effect<number | undefined>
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
/** How long an exit waits for a read or a store that it can do without. */
export const exitPatienceMillis = 500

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
  const sinceReading = Effect.map(monotonicMillis, (at) => known && at + known.offset)
  const estimate = Effect.flatMap(monotonicMillis, (at) => {
    if (known !== undefined && at < known.until && !isDoubted) return Effect.succeed(at + known.offset)
    const guess = Effect.zipWith(sinceReading, Clock.currentTimeMillis, (time, byHost) => time ?? byHost)
    return Effect.orElse(Effect.flatten(timeoutOption(now, exitPatienceMillis)), () => guess)
  })
  return {
    now,
    estimate,
    known: sinceReading,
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
