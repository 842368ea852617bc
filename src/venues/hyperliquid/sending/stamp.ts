/** Gives an action its nonce, its expiry and its signature, all by the venue's clock. The host's may be wrong. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { SigningError } from "../../../errors/keys.js"
import type { StoreError } from "../../../errors/request.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { singleFlight } from "../../../internal/shared.js"
import { timeoutOption, withinOr } from "../../../internal/timeout.js"
import { isOutage } from "../../../transport/retry.js"
import type { InfoError } from "../info.js"
import { type Action, isOwnerAction, type Signed, signAction } from "../signing.js"
import type { SendContext } from "./context.js"
import type { Attempt } from "./journalRow.js"
import { stalenessOf } from "./replies.js"

export interface VenueClock<E> {
  /** The last reading plus the time since, so it is behind by the age of that reply. It is no proof. */
  readonly now: Effect.Effect<number, E>
  /** The same for an exit, which takes a reading of any age, and waits only briefly for one. With none at all, it goes by the host's clock. */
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
    if (known !== undefined && !isDoubted) return Effect.succeed(at + known.offset)
    const guess = Effect.zipWith(sinceReading, Clock.currentTimeMillis, (time, byHost) => time ?? byHost)
    return Effect.flatMap(withinOr(now, exitPatienceMillis, undefined), (time) =>
      time === undefined ? guess : Effect.succeed(time),
    )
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

type Stamped = Omit<Attempt, "trace">

export interface Stamp {
  readonly sign: (
    action: Action,
    isExit?: boolean,
  ) => Effect.Effect<{ signed: Signed; attempt: Stamped }, InfoError | InvalidInput | SigningError>
  /** Takes in what a refusal shows of the venue's clock and nonces, for the next signature. */
  readonly learnFrom: (refusal: string, attempt: Stamped) => Effect.Effect<void>
}

/** The nonces just above the lowest that the venue keeps are likely to be used too. */
const clearOfUsed = 1_000

/** An exit goes on without a step that is down or slow. */
const unlessDown = <A, E>(step: Effect.Effect<A, E>): Effect.Effect<Option.Option<A>, E> =>
  Effect.catchAll(timeoutOption(step, exitPatienceMillis), (error) =>
    isOutage(error) ? Effect.succeedNone : Effect.fail(error),
  )

export const makeStamp = (context: SendContext): Stamp => {
  const { signer, network, vaultAddress, checkAccount, clock, nextNonce, lifeMillis } = context
  let lastNonce = 0

  // If a process that shares the key has this nonce too, the venue refuses one of the two, which is signed again.
  const exitNonce = (atLeast: number): Effect.Effect<number, StoreError> =>
    Effect.map(
      unlessDown(nextNonce(atLeast)),
      Option.getOrElse(() => Math.max(atLeast, lastNonce + 1)),
    )

  return {
    sign: Effect.fnUntraced(function* (action, isExit = false) {
      yield* isExit ? unlessDown(checkAccount) : checkAccount
      const signedAt = yield* isExit ? clock.estimate : clock.now
      const nonce = yield* (isExit ? exitNonce : nextNonce)(signedAt)
      lastNonce = nonce
      const expiresAfter = isOwnerAction(action) ? undefined : signedAt + lifeMillis
      const signed = yield* signAction(signer, network, action, { nonce, vaultAddress, expiresAfter })
      return { signed, attempt: { version: 1, signer: signer.address, nonce, signedAt, expiresAfter } }
    }),

    learnFrom: Effect.fnUntraced(function* (refusal, { expiresAfter }) {
      const staleness = stalenessOf(refusal)
      if (staleness === undefined) return
      if (staleness.kind === "tooHigh") clock.forget()
      if (staleness.kind === "expired" && expiresAfter !== undefined) yield* clock.passed(expiresAfter)
      if (staleness.kind === "tooLow" && staleness.lowest > 0) {
        lastNonce = yield* exitNonce(staleness.lowest + clearOfUsed)
      }
      clock.doubt()
    }, Effect.ignoreLogged),
  }
}
