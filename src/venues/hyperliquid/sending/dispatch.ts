/** One action, from signing to the fate of each part. It runs apart from its callers, who may leave at any point. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { raceFirst } from "../../../internal/timeout.js"
import type { Attempt as Row } from "../../../trading/journal/entry.js"
import { settleQuietly } from "../../../trading/sending/keys.js"
import { clientClosed } from "../../../transport/unsent.js"
import type { Attempt } from "./attempt.js"
import { merge } from "./batch.js"
import type { SendContext } from "./context.js"
import { deliver } from "./deliver.js"
import { orAsSettled, recordAll, toRow, toSettlement } from "./entries.js"
import { fateOfSearch, fatesOf } from "./fates.js"
import type { Dispatch } from "./lane.js"
import type { Failure, Fate, Part } from "./part.js"
import type { Recover } from "./recover.js"
import type { Stamp } from "./stamp.js"

/** How long past its expiry an action that nobody waits for is still worked on, for the journal's sake and for later cancels. */
const afterlifeMillis = 120_000

const markOver = (part: Part): void => {
  part.isOver = true
  part.onOver?.()
}

const end = (part: Part, fate: Fate): void => {
  markOver(part)
  Deferred.unsafeDone(part.fate, Exit.succeed(fate))
}

export const makeDispatch = (context: SendContext, stamp: Stamp, recover: Recover): Dispatch => {
  const search = (row: Row | undefined, attempt: Attempt): Effect.Effect<Fate, OrderOutcomeUnknown> =>
    Effect.map(
      row === undefined ? recover(attempt) : orAsSettled(context, row, attempt.trace, recover(attempt)),
      (found) => fateOfSearch(found, attempt),
    )

  /** Finds a part's fate if the delivery did not tell it, and settles its key. */
  const conclude = Effect.fnUntraced(function* (part: Part, row: Row | undefined, attempt: Attempt, told?: Fate) {
    // A cancel need not wait for a search.
    if (told === undefined) markOver(part)
    if (part.hasLeft && row === undefined) return markOver(part)
    const found = told === undefined ? yield* Effect.either(search(row, attempt)) : Either.right(told)
    if (Either.isLeft(found)) return end(part, { _tag: "Failed", error: found.left })
    const fate = found.right
    const settlement = toSettlement(fate._tag === "Ran" ? fate.results : "notRun")
    if (row !== undefined) yield* settleQuietly(context.journal, row, settlement)
    end(part, fate)
  })

  return (parts, vacate) => {
    const [first] = parts
    const action = merge(
      first.action,
      parts.map(({ action }) => action),
    )
    const [oneHasLeft, allHaveLeft] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
    const isAbandoned = (): boolean => parts.some(({ hasLeft }) => hasLeft)
    const onLeave = (): void => {
      oneHasLeft.unsafeOpen()
      if (parts.every(({ hasLeft }) => hasLeft)) allHaveLeft.unsafeOpen()
    }
    for (const part of parts) part.onLeave = onLeave
    if (isAbandoned()) onLeave()

    const send = Effect.gen(function* () {
      const { signed, attempt } = yield* stamp.sign(action)
      const shares = parts.map((part) => {
        const body = parts.length === 1 ? signed : { ...signed, action: part.action }
        return {
          part,
          row: part.key && toRow(part.key, { ...attempt, trace: part.trace, isRepeat: part.isRepeat }, body),
        }
      })

      const unrecorded = yield* recordAll(
        context,
        shares.flatMap(({ row }) => row ?? []),
      )
      // One key that another process has won, or that cannot be written, spoils the signature for all.
      if (unrecorded.size > 0) {
        const fates = shares.map(({ part, row }): Fate => {
          const error = row && unrecorded.get(row)
          return error === undefined ? { _tag: "Requeue", group: part.group } : { _tag: "Failed", error }
        })
        return { attempt, shares, fates }
      }

      const delivery = yield* deliver(context, {
        action,
        signed,
        attempt,
        resends: first.resends,
        isAbandoned,
        abandonment: oneHasLeft.await,
        onDoubt: (isInDoubt) => {
          for (const part of parts) part.isInDoubt = isInDoubt
        },
        onFailure: first.onFailure,
      })
      if (delivery._tag === "Refused") yield* stamp.learnFrom(delivery.text, attempt)
      return { attempt, shares, fates: fatesOf(context, delivery, parts, attempt) }
    })

    const run = Effect.flatMap(Effect.ensuring(send, vacate), ({ attempt, shares, fates }) =>
      Effect.forEach(
        shares,
        ({ part, row }, at) => conclude(part, row, { ...attempt, trace: part.trace }, fates?.[at]),
        { concurrency: parts.length === 1 ? 1 : "unbounded", discard: true },
      ),
    )

    const failAll = (errorFor: (part: Part) => Failure): Effect.Effect<void> =>
      Effect.sync(() => {
        for (const part of parts) end(part, { _tag: "Failed", error: errorFor(part) })
      })

    return raceFirst(run, Effect.zipRight(allHaveLeft.await, Effect.sleep(context.lifeMillis + afterlifeMillis))).pipe(
      Effect.catchAll((error) => failAll(() => error)),
      Effect.tapDefect((cause) => Effect.forEach(parts, ({ fate }) => Deferred.failCause(fate, cause))),
      Effect.onInterrupt(() =>
        failAll(({ isInDoubt }) => (isInDoubt ? new OrderOutcomeUnknown({ cause: clientClosed() }) : clientClosed())),
      ),
      Effect.ensuring(Effect.sync(() => parts.forEach(markOver))),
    )
  }
}
