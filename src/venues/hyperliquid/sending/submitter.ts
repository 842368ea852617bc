/** Hyperliquid's part of the `Sender`: a batch to go out in, and a `noop` and a search for proof. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { once, singleFlight } from "../../../internal/shared.js"
import { raceFirst } from "../../../internal/timeout.js"
import type { Submitter } from "../../../trading/Sender.js"
import { clientClosed } from "../../../transport/unsent.js"
import { bodyOf } from "../signing.js"
import { type Dispatch, groupOf, itemsIn, makeBatchQueue, merge, resultsIn } from "./batching.js"
import type { Failure, Found, Outcome, Part, Ran, Request, SendContext, Share } from "./context.js"
import { asProof, type Delivery, deliver, withdraw } from "./deliver.js"
import { type Attempt, attemptToJson, readAttempt, readResults, resultsToJson } from "./journalRow.js"
import { neverRan, type Result, refusal, rejection, stalenessOf } from "./replies.js"
import { makeRecover } from "./search.js"
import type { Stamp } from "./stamp.js"
import { anyOrder, idTags, marketTag } from "./tags.js"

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
      result: { action, trace, signedAt, isRepeat, results: left.splice(0, resultsIn(action)) },
    }))
  }

  switch (delivery._tag) {
    case "Taken":
      return unconfirmed()
    case "Results": {
      const { results } = delivery
      const items = parts.reduce((sum, { action }) => sum + resultsIn(action), 0)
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

const makeDispatch = (context: SendContext, stamp: Stamp): Dispatch => {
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
        const toJson = () => ({
          ...attemptToJson(own),
          body: { ...signed, action: bodyOf(part.action, attempt.nonce) },
        })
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

/** The signer of a row in the journal may be alive, with the reply on its way. */
const signersTurnMillis = 1_000

/** The look for what became of one share, which all who wait for it share. */
interface Search {
  readonly run: Effect.Effect<Outcome>
  /** Opens once an exit waits for it. */
  readonly needed: Effect.Latch
  unknown?: Outcome
}

const outcomeOf = (found: Found, { attempt, part }: Pick<Share, "attempt" | "part">): Outcome => {
  if (found === "notRun") return { _tag: "NeverRan", error: neverRan(), retry: "later" }
  if (found === "repeat") return { _tag: "Pending", isRepeatable: true }
  const { trace, signedAt, isRepeat } = attempt
  return { _tag: "Ran", result: { action: part?.action, trace, signedAt, isRepeat, results: found } }
}

const tagsOf = ({ trace }: Attempt): ReadonlyArray<string> =>
  trace.kind === "orders"
    ? [anyOrder, marketTag(trace.asset.assetId), ...idTags(trace.chosenId && trace.orders[0].clientOrderId)]
    : []

/** `findByKey` is for a key that comes with no request. */
export const makeSubmitter = Effect.fnUntraced(function* (
  context: SendContext,
  stamp: Stamp,
  findByKey: (key: string, millis: number) => Effect.Effect<Ran | undefined, Failure>,
): Effect.fn.Return<Submitter<Request, Share, Ran, Failure>, never, Scope.Scope> {
  const { connection, clock, recent } = context
  const [dispatch, recover] = [makeDispatch(context, stamp), makeRecover(context)]
  const queues = {
    write: yield* makeBatchQueue("write", connection.admit, dispatch),
    cancel: yield* makeBatchQueue("cancel", connection.admit, dispatch),
  }
  const withdrawals = new RecentMap<string, Effect.Effect<Outcome, Failure>>(1_000)
  const searches = new WeakMap<Share, Search>()

  /**
   * Ends once a share can no longer run. Another process's is withdrawn, never sent again: its action may hold orders of
   * other keys, which may have been settled since. Only the first noop is told that the nonce was free, so they share it.
   */
  const ended = ({ id, attempt, part }: Share): Effect.Effect<Outcome, Failure> => {
    const withdrawal = Effect.suspend(() => {
      const shared =
        withdrawals.get(id) ??
        once(
          Effect.map(
            Effect.delay(withdraw(context, attempt), signersTurnMillis),
            (found): Outcome => (found === "withdrawn" ? outcomeOf("notRun", { attempt }) : { _tag: "Pending" }),
          ),
        )
      withdrawals.set(id, shared)
      return shared
    })
    return part === undefined ? withdrawal : Effect.orElse(Deferred.await(part.outcome), () => withdrawal)
  }

  const searchFor = (share: Share): Search => {
    const { trace, signedAt } = share.attempt
    const needed = Effect.unsafeMakeLatch()
    const search: Search = searches.get(share) ?? {
      needed,
      // One that began in the background may wait behind other reads, or for Redis, so an exit starts it again.
      run: Effect.suspend(() => {
        recent.ended(trace, "unconfirmed")
        return raceFirst(Effect.as(needed.await, undefined), recover(share.attempt))
      }).pipe(
        Effect.flatMap((found) => (found === undefined ? asProof(recover(share.attempt)) : Effect.succeed(found))),
        Effect.match({
          onSuccess: (found) => {
            const outcome = outcomeOf(found, share)
            if (outcome._tag === "Ran") recent.ran(outcome.result)
            else recent.ended(trace, "notRun")
            return outcome
          },
          onFailure: ({ cause }) => {
            recent.unknown(trace, signedAt)
            search.unknown = { _tag: "Pending", cause }
            return search.unknown
          },
        }),
        singleFlight,
      ),
    }
    searches.set(share, search)
    return search
  }

  return {
    attempt: Effect.fnUntraced(function* (request, sending) {
      // The first read weighs 80, which an exit may need.
      if (!request.isExit) yield* context.budget.keepCurrent
      // An exit that may have run goes again under new ids, so that a read which shows it shows the first too.
      if (request.prepared === undefined || (request.isExit && sending.isRepeat))
        request.prepared = yield* request.prepare
      const part: Part = {
        ...request.prepared,
        request,
        sending,
        group: request.half ?? groupOf(request.prepared.action),
        resends: (yield* connection.policy).broadcasts,
        outcome: yield* Deferred.make<Outcome, Failure>(),
        hasLeft: false,
      }
      const leave = Effect.sync(() => {
        part.hasLeft = true
        part.onLeave?.()
      })
      const queued = Effect.suspend(() => {
        queues[request.priority](part)
        return Deferred.await(part.outcome)
      })
      return yield* Effect.onInterrupt(queued, () => leave)
    }),

    resolve: (share, waiter) =>
      Effect.flatMap(Effect.zip(ended(share), CurrentPriority), ([outcome, priority]) => {
        if (outcome._tag !== "Pending" || outcome.isRepeatable) return Effect.succeed(outcome)
        const { run, needed, unknown } = searchFor(share)
        if (priority === "check" || priority === "cancel") needed.unsafeOpen()
        // A search is heavy, so only a caller has one repeated.
        return unknown !== undefined && waiter === "background" ? Effect.succeed(unknown) : run
      }),

    awaitEnd: (shares) => Effect.forEach(shares, ended, { concurrency: "unbounded", discard: true }),

    restore: (entry) =>
      Either.gen(function* () {
        const attempt = yield* readAttempt(entry, entry.signed)
        const signed: Share = { id: entry.id, nonce: attempt.nonce, attempt, toJson: () => ({}), mayBeOut: () => true }
        const freed: Found = attempt.trace.kind === "orders" || attempt.trace.kind === "none" ? "notRun" : "repeat"
        const found = entry.status === "ran" ? yield* readResults(entry, entry.result) : freed
        const outcome: Outcome = entry.status === "open" ? { _tag: "Pending" } : outcomeOf(found, signed)
        return { signed, leaves: tagsOf(attempt), outcome }
      }),

    toJson: ({ results }) => resultsToJson(results),

    find: (key, millis, request) =>
      Effect.map(
        request === undefined ? findByKey(key, millis) : (request.findFirst?.(millis) ?? Effect.succeed(undefined)),
        Option.fromNullable,
      ),

    unknown: ({ key, action, cause }) =>
      new OrderOutcomeUnknown({
        idempotencyKey: key,
        action,
        cause: cause instanceof OrderOutcomeUnknown ? cause.cause : cause,
      }),

    clock: { estimate: clock.known, read: clock.read },
  }
})
