/** Hyperliquid's part of the `Sender`: a batch to go out in, and a `noop` and a search for proof. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { once, singleFlight } from "../../../internal/shared.js"
import type { Submitter } from "../../../trading/Sender.js"
import { anyOrder, idTags, marketTag } from "../orders/tags.js"
import { type Attempt, readAttempt, readResults, resultsToJson } from "./attempt.js"
import { groupOf } from "./batch.js"
import type { SendContext } from "./context.js"
import { makeDispatch } from "./dispatch.js"
import { makeLane } from "./lane.js"
import type { Failure, Found, Outcome, Part, Ran, Request, Share } from "./part.js"
import { makeRecover } from "./recover.js"
import { neverRan } from "./refusals.js"
import type { Stamp } from "./stamp.js"
import { withdraw } from "./withdraw.js"

/** The signer of a row in the journal may be alive, with the reply on its way. */
const signersTurnMillis = 1_000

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
    write: yield* makeLane("write", connection.admit, dispatch),
    cancel: yield* makeLane("cancel", connection.admit, dispatch),
  }
  const withdrawals = new RecentMap<string, Effect.Effect<Outcome, Failure>>(1_000)
  const searches = new WeakMap<Share, { readonly run: Effect.Effect<Outcome>; unknown?: Outcome }>()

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

  const searchFor = (share: Share): { readonly run: Effect.Effect<Outcome>; unknown?: Outcome } => {
    const { trace, signedAt } = share.attempt
    const search: ReturnType<typeof searchFor> = searches.get(share) ?? {
      run: Effect.suspend(() => {
        recent.ended(trace, "unconfirmed")
        return recover(share.attempt)
      }).pipe(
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
      request.prepared ??= yield* request.prepare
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
      Effect.flatMap(ended(share), (outcome) => {
        if (outcome._tag !== "Pending" || outcome.isRepeatable) return Effect.succeed(outcome)
        const { run, unknown } = searchFor(share)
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
