/** One action, from signing to the outcome of each part. It runs apart from its callers, who may leave at any point. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { raceFirst } from "../../../internal/timeout.js"
import { clientClosed } from "../../../transport/unsent.js"
import { type Attempt, attemptToJson } from "./attempt.js"
import { itemsIn, merge } from "./batch.js"
import type { SendContext } from "./context.js"
import { type Delivery, deliver } from "./deliver.js"
import type { Dispatch } from "./lane.js"
import type { Failure, Outcome, Part, Share } from "./part.js"
import { neverRan, refusal, rejection, stalenessOf } from "./refusals.js"
import type { Result } from "./replies.js"
import type { Stamp } from "./stamp.js"

/** How long past its expiry an action that nobody waits for is still worked on. */
const afterlifeMillis = 120_000

// The statuses of a request that the venue could not read, which one item may be the cause of.
const unreadStatuses = [400, 413, 422]

const hasLeft = (part: Part): boolean => part.hasLeft
const again: Outcome = { _tag: "NeverRan", error: neverRan(), retry: "atOnce" }

/** What the delivery of an action means for each call that had a part in it. */
const outcomesOf = (
  { signer, network }: SendContext,
  delivery: Delivery,
  parts: ReadonlyArray<Part>,
  { nonce, signedAt }: Omit<Attempt, "trace">,
): ReadonlyArray<Outcome> => {
  const isShared = parts.length > 1
  const forAll = (outcome: Outcome): ReadonlyArray<Outcome> => parts.map(() => outcome)
  const failed = (error: Failure): ReadonlyArray<Outcome> => forAll({ _tag: "NeverRan", error })
  const unconfirmed = (): ReadonlyArray<Outcome> =>
    parts.map(({ request }) => ({ _tag: "Pending", isRepeatable: request.isExit }))
  // One bad order can sink a whole action, and the venue does not say which. Each half goes again by itself.
  const halves = (): ReadonlyArray<Outcome> =>
    parts.map(({ request }, at) => {
      request.half = `${nonce} ${2 * at < parts.length}`
      return again
    })

  const sharedOut = (results: ReadonlyArray<Result>): ReadonlyArray<Outcome> => {
    const left = [...results]
    return parts.map(({ action, trace, sending: { isRepeat } }) => ({
      _tag: "Ran",
      result: { action, trace, signedAt, isRepeat, results: left.splice(0, itemsIn(action)) },
    }))
  }

  switch (delivery._tag) {
    case "Taken":
      return unconfirmed()
    case "Results": {
      const { results } = delivery
      const items = parts.reduce((sum, { action }) => sum + itemsIn(action), 0)
      if (results.length === items) return sharedOut(results)
      const [only] = results
      if (results.length !== 1 || only?.status !== "rejected") return unconfirmed()
      return isShared ? halves() : sharedOut(Array.from({ length: items }, () => only))
    }
    case "Refused": {
      const error = refusal(delivery.text, signer.address, network)
      if (stalenessOf(delivery.text) !== undefined) return forAll({ _tag: "NeverRan", error, retry: "later" })
      const isOfAccount = error.reason === "Unauthorized" || error.reason === "RateLimited"
      return isShared && !isOfAccount ? halves() : failed(error)
    }
    case "Failed": {
      const { error } = delivery
      const isUnread = error._tag === "ClientError" && unreadStatuses.includes(error.status)
      return isShared && isUnread ? halves() : failed(error)
    }
    case "Withdrawn":
      return forAll(
        parts.some(hasLeft) ? again : { _tag: "NeverRan", error: neverRan(delivery.after?.message), retry: "later" },
      )
  }
}

export const makeDispatch = (context: SendContext, stamp: Stamp): Dispatch => {
  const { recent, budget } = context

  const learnFrom = Effect.fnUntraced(function* (delivery: Delivery, items: number, attempt: Omit<Attempt, "trace">) {
    if (delivery._tag === "Results" || delivery._tag === "Taken") return yield* budget.spend(items)
    if (delivery._tag !== "Refused") return
    const { reason } = rejection(delivery.text)
    if (reason === "Unauthorized") context.keyRefused()
    if (reason === "RateLimited") yield* budget.ranOut
    yield* stamp.learnFrom(delivery.text, attempt)
  })

  const end = (part: Part, outcome: Outcome): void => {
    if (outcome._tag === "Ran") recent.ran(outcome.result)
    else if (!part.request.isExit) recent.ended(part.trace, outcome._tag === "Pending" ? "unconfirmed" : "notRun")
    Deferred.unsafeDone(part.outcome, Exit.succeed(outcome))
  }

  return (parts, vacate) => {
    const [first] = parts
    const { isExit, priority } = first.request
    const action = merge(
      first.action,
      parts.map(({ action }) => action),
    )
    let isInDoubt = false
    const [abandonment, allHaveLeft] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
    // An exit is safe to run for a caller who has left, and must not be withdrawn from under the others.
    const isAbandoned = (): boolean => (isExit ? parts.every(hasLeft) : parts.some(hasLeft))
    const onLeave = (): void => {
      if (isAbandoned()) abandonment.unsafeOpen()
      if (parts.every(hasLeft)) allHaveLeft.unsafeOpen()
    }
    for (const part of parts) part.onLeave = onLeave
    onLeave()
    let isRecorded = false
    const mayBeOut = (): boolean => isInDoubt || (isRecorded && isExit && parts.length > 1)

    const send = Effect.gen(function* () {
      const held = priority === "write" ? budget.refusal() : undefined
      if (held !== undefined) return yield* held
      const { signed, attempt } = yield* stamp.sign(action, isExit)

      // A row has the signed body with its own items alone, since its neighbours have rows of their own.
      const record = (part: Part): Effect.Effect<Either.Either<void, Failure>> => {
        const own = { ...attempt, trace: part.trace, isRepeat: part.sending.isRepeat }
        const toJson = () => ({ ...attemptToJson(own), body: { ...signed, action: part.action } })
        const id = `${attempt.nonce}:${signed.signature.r}`
        const share: Share = { id, nonce: attempt.nonce, attempt: own, part, toJson, mayBeOut }
        return Effect.either(part.sending.record(share))
      }
      const recorded = yield* Effect.forEach(parts, record, { concurrency: parts.length === 1 ? 1 : "unbounded" })
      // One key that another process has won, or that cannot be written, spoils the signature for all.
      if (recorded.some(Either.isLeft)) {
        for (const [at, part] of parts.entries()) {
          const result = recorded[at]
          if (result?._tag === "Left") Deferred.unsafeDone(part.outcome, Exit.fail(result.left))
          else end(part, again)
        }
        return
      }
      isRecorded = true

      const delivery = yield* deliver(context, {
        action,
        signed,
        attempt,
        isExit,
        resends: first.resends,
        checkTime: first.sending.checkTime,
        isAbandoned,
        abandonment: abandonment.await,
        onDoubt: (doubt) => {
          isInDoubt = doubt
        },
        onFailure: () => {
          for (const { sending } of parts) sending.failed()
        },
      })
      yield* learnFrom(delivery, itemsIn(action), attempt)
      const outcomes = outcomesOf(context, delivery, parts, attempt)
      for (const [at, part] of parts.entries()) end(part, outcomes[at] ?? again)
    })

    const giveUp = Effect.delay(new OrderOutcomeUnknown({}), context.lifeMillis + afterlifeMillis)
    return raceFirst(send, Effect.zipRight(allHaveLeft.await, giveUp)).pipe(
      Effect.onExit((exit) => {
        if (Exit.isSuccess(exit)) return vacate
        const cause = Exit.isInterrupted(exit) ? Exit.fail(clientClosed()) : Exit.failCause(exit.cause)
        for (const { outcome } of parts) Deferred.unsafeDone(outcome, cause)
        return vacate
      }),
      Effect.exit,
    )
  }
}
