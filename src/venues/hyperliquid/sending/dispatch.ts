/** One action, from signing to the fate of each part. It runs apart from its callers, who may leave at any point. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { raceFirst } from "../../../internal/timeout.js"
import { settleQuietly } from "../../../trading/sending/keys.js"
import { clientClosed } from "../../../transport/unsent.js"
import { merge } from "./batch.js"
import type { SendContext } from "./context.js"
import { deliver } from "./deliver.js"
import { orAsSettled, toRow, toSettlement } from "./entries.js"
import { fatesOf, neverRan } from "./fates.js"
import type { Parts } from "./lane.js"
import type { Failure, Fate, Part } from "./part.js"
import type { Recover } from "./recover.js"
import type { Stamp } from "./stamp.js"

/** How long an action that nobody waits for is still worked on, for the journal's sake and for later cancels. */
const afterlifeMillis = 120_000

const markOver = (part: Part): void => {
  part.isOver = true
  part.onOver?.()
}

const end = (part: Part, fate: Fate): void => {
  markOver(part)
  Deferred.unsafeDone(part.fate, Exit.succeed(fate))
}

export const makeDispatch =
  (context: SendContext, stamp: Stamp, recover: Recover) =>
  (parts: Parts, vacate: Effect.Effect<void>): Effect.Effect<void> => {
    const { journal } = context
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
        return { part, row: part.key && toRow(part.key, { ...attempt, trace: part.trace }, body) }
      })

      const refusals = yield* Effect.forEach(
        shares.flatMap(({ part, row }) => (row === undefined ? [] : [{ part, row }])),
        ({ part, row }) =>
          Effect.match(journal.record(row), {
            onSuccess: ({ id }) => (id === row.id ? [] : [{ part, error: undefined }]),
            onFailure: (error) => [{ part, error }],
          }),
        { concurrency: "unbounded" },
      )
      const unrecorded = new Map(refusals.flat().map(({ part, error }) => [part, error]))
      // One key that another process has won, or that cannot be written, spoils the signature for all.
      if (unrecorded.size > 0) {
        const fates = parts.map((part): Fate => {
          const error = unrecorded.get(part)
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
        Effect.fnUntraced(function* ({ part, row }, at) {
          let fate = fates?.[at]
          if (fate === undefined) {
            const { trace } = part
            // It can no longer run, so a cancel need not wait for the search.
            markOver(part)
            if (part.hasLeft && row === undefined) return
            const search = recover({ ...attempt, trace })
            const found = yield* Effect.either(row === undefined ? search : orAsSettled(context, row, search))
            if (found._tag === "Left") return end(part, { _tag: "Failed", error: found.left })
            fate = Option.isSome(found.right)
              ? { _tag: "Ran", trace, signedAt: attempt.signedAt, results: found.right.value }
              : neverRan()
          }
          const results = fate._tag === "Ran" ? Option.some(fate.results) : Option.none()
          if (row !== undefined) yield* settleQuietly(journal, row, toSettlement(results))
          end(part, fate)
        }),
        { concurrency: parts.length === 1 ? 1 : "unbounded", discard: true },
      ),
    )

    const failAll = (errorFor: (part: Part) => Failure): Effect.Effect<void> =>
      Effect.sync(() => {
        for (const part of parts) end(part, { _tag: "Failed", error: errorFor(part) })
      })

    return raceFirst(run, Effect.zipRight(allHaveLeft.await, Effect.sleep(afterlifeMillis))).pipe(
      Effect.catchAll((error) => failAll(() => error)),
      Effect.tapDefect((cause) => Effect.forEach(parts, ({ fate }) => Deferred.failCause(fate, cause))),
      Effect.onInterrupt(() =>
        failAll(({ isInDoubt }) => (isInDoubt ? new OrderOutcomeUnknown({ cause: clientClosed() }) : clientClosed())),
      ),
      Effect.ensuring(Effect.sync(() => parts.forEach(markOver))),
    )
  }
