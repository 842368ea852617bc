/** The overall deadline of a send, which spares a queue that keeps moving. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { ServerError } from "../../errors/request.js"
import { monotonicMillis, unsafeMonotonicMillis } from "../../internal/monotonic.js"
import { raceFirst, timeoutFail } from "../../internal/timeout.js"
import { DurationArg } from "../../schema/arguments.js"
import { checkInput } from "../../schema/input.js"

/** What a send tells those who wait behind it. */
export interface Progress {
  /** The venue took it. A repeat whose result was known already says nothing of the venue, so it does not count. */
  readonly delivered: () => void
  /** The venue answered a step on the way, such as a simulation. */
  readonly answered: () => void
  /** A try failed for want of an answer. */
  readonly failed: () => void
}

/**
 * Runs a send, and past its deadline interrupts it and goes on with `onLate`, in a finalizer too. An overdue send
 * is spared for as long as the sends ahead of it keep getting through.
 */
export type WithDeadline = <A, E, R, Late>(
  millis: number,
  send: (progress: Progress) => Effect.Effect<A, E, R>,
  onLate: () => Late,
) => Effect.Effect<A, E | Late, R>

interface Move {
  /** A number, since its closures would keep the whole transaction alive. */
  readonly send: number
  readonly startedAt: number
  readonly at: number
}

// Sends that start this close together are one burst, in which any may go first.
const burstMillis = 1_000
// How long a queue may stand still, as a share of the deadline. With no sign of trouble it waits for a rate limiter,
// whose window may be as long as the deadline.
const patience = { troubled: 0.25, untroubled: 1.1 }
const rememberedMoves = 1_000
const late = Symbol()

const checkDeadline = checkInput(DurationArg, "deadline")

/** A caller's or a policy's `deadline`, in milliseconds. */
export const deadlineMillis = (deadline: Duration.DurationInput | undefined): Either.Either<number, InvalidInput> =>
  deadline === undefined ? Either.right(60_000) : Either.map(checkDeadline(deadline), Duration.toMillis)

export const notSentInTime = (millis: number): ServerError =>
  new ServerError({
    reason: "Timeout",
    message: `The deadline of ${millis / 1000} s passed before the order could go out, so nothing was sent.`,
    unsent: true,
  })

/** How much of its deadline a call had used before it came to its send. */
class SpentMillis extends Context.Reference<SpentMillis>()("effect-dango/SpentMillis", { defaultValue: () => 0 }) {}

/** Holds a read, and the send that needs its answer, to one deadline. */
export const readThenSend = Effect.fnUntraced(function* <A, E, B, E2, R>(
  millis: number,
  read: Effect.Effect<A, E>,
  send: (answer: A) => Effect.Effect<B, E2, R>,
) {
  const startedAt = yield* monotonicMillis
  const answer = yield* timeoutFail(millis, () => notSentInTime(millis))(read)
  return yield* Effect.provideService(send(answer), SpentMillis, (yield* monotonicMillis) - startedAt)
})

/** For the sends of one queue. */
export const makeDeadlines = (): WithDeadline => {
  // Ascending in both times: a move stands for the earlier moves of sends that started after it.
  const moves: Array<Move> = []
  let isTroubled = false
  let sends = 0

  const note = (move: Move): void => {
    while ((moves.at(-1)?.startedAt ?? Number.NEGATIVE_INFINITY) >= move.startedAt) moves.pop()
    if (moves.push(move) > rememberedMoves) moves.splice(0, rememberedMoves / 2)
  }

  return (millis, send, onLate) =>
    Clock.clockWith((clock) => {
      const [id, startedAt] = [sends++, unsafeMonotonicMillis(clock)]
      let hasFailed = false
      let aheadAt = Number.NEGATIVE_INFINITY
      const lastMoveAhead = (): number => {
        const ahead = moves.findLast((move) => move.send !== id && move.startedAt <= startedAt + burstMillis)
        aheadAt = Math.max(aheadAt, ahead?.at ?? aheadAt)
        return aheadAt
      }
      const moved = (): void => note({ send: id, startedAt, at: unsafeMonotonicMillis(clock) })
      const progress: Progress = {
        delivered: () => {
          isTroubled = false
          moved()
        },
        // In an outage of broadcasts alone, simulations would otherwise keep the queue alive.
        answered: () => {
          if (isTroubled) return
          // Its own move takes the place of the others in its burst, and does not spare it.
          lastMoveAhead()
          moved()
        },
        failed: () => {
          isTroubled = hasFailed = true
        },
      }

      const overdue: Effect.Effect<typeof late> = Effect.suspend(() => {
        const still = unsafeMonotonicMillis(clock) - lastMoveAhead()
        const left = millis * (isTroubled || hasFailed ? patience.troubled : patience.untroubled) - still
        if (left > 0) return Effect.delay(overdue, Math.ceil(Math.min(left, millis * patience.troubled)))
        progress.failed()
        return Effect.succeed(late)
      })

      const alarm = Effect.flatMap(SpentMillis, (spent) => Effect.delay(overdue, millis - spent))
      // `onLate` is asked only once the send has stopped, so that it can tell how far that got.
      return Effect.flatMap(raceFirst(send(progress), alarm), (result) =>
        result === late ? Effect.fail(onLate()) : Effect.succeed(result),
      )
    })
}
