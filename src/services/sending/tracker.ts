import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import type { RequestError } from "../../errors/request.js"
import { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { CurrentPriority } from "../../internal/priority.js"
import { RecentMap } from "../../internal/recentMap.js"
import { raceFirst, timeoutFail } from "../../internal/timeout.js"
import { traced } from "../../internal/traced.js"
import { snakeStruct } from "../../schema/codec/combinators.js"
import { type Receipt, TxOutcome, type TxRecord } from "../../schema/dango/Outcome.js"
import { Hash } from "../../schema/dango/Scalar.js"
import type { Tx } from "../../schema/dango/Tx.js"
import * as meters from "../../transport/meters.js"
import { withPriority } from "../../transport/RateLimiter.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import { retryCounted } from "../../transport/retry.js"
import { watchDepartures } from "../../transport/unsent.js"
import type { ChainReads } from "../info/chain.js"
import type { Operations } from "../nodeApi/operations.js"
import type { NodeHttp } from "../nodeHttp.js"
import { isFinal, isHopeless, isInCache, isWorthResending, neverEntered, proofFor } from "./broadcastFailures.js"
import { toReceipt } from "./receipt.js"
import { hasSlept, hostLead, type Tracked } from "./trackedTx.js"
import { type Finding, failureOf, makeTxSearch, type TxSearch } from "./txSearch.js"
import { stepsOf } from "./txSteps.js"

type Any = Tracked<Tx | undefined>

export type BroadcastError = RequestError | TxFailed | TxOutcomeUnknown

export interface Delivery {
  /** An exit goes again beside itself while it has no reply, and waits only briefly for a proof. */
  readonly isExit?: boolean | undefined
  /** Told of each try that got no answer. */
  readonly failed?: ((error: RequestError) => void) | undefined
  /** Whether it is too late for the bytes to go again. Default: if the host has slept. */
  readonly isLate?: Effect.Effect<boolean> | undefined
}

/** What is done about lost bytes for which it is too late to go again. */
type Withdraw = Effect.Effect<unknown, unknown>

/** How a wait stands, for when it is cut short. */
interface Wait {
  readonly withdraw?: Withdraw | undefined
  finding?: Finding | undefined
  error?: RequestError | undefined
}

/** A client's transactions. */
export interface Tracker extends TxSearch {
  /** Whether the node's client has closed. An `Exchange` may outlive its own layer, so its own scope does not tell. */
  readonly isClosed: Effect.Effect<boolean>
  readonly get: (txHash: Hash) => Tracked | undefined
  /** Gives the one that it has under that hash, unless that was never sent. */
  readonly add: (tracked: Tracked) => Tracked
  /** Gets the bytes into the mempool. After any error but `TxOutcomeUnknown`, no copy of this call's can run. */
  readonly broadcast: (tracked: Tracked, delivery?: Delivery) => Effect.Effect<void, BroadcastError>
  /** One more copy, whatever the answer. */
  readonly resend: (tracked: Tracked) => Effect.Effect<void>
  /** Polls on the `inclusion` schedule, and sends again what the node has lost. A `TxFailed` is proof that it never runs. */
  readonly follow: (tracked: Any) => Effect.Effect<TxRecord, TxFailed | TxOutcomeUnknown>
  /** Follows it for so many milliseconds, unless its `record` is known, and reads what it did. */
  readonly receipt: (
    tracked: Any,
    millis: number,
    record?: TxRecord,
    withdraw?: Withdraw,
  ) => Effect.Effect<Receipt, TxFailed | TxOutcomeUnknown>
  /** Lets go of one whose work has been seen on the chain, and that nobody will wait for. */
  readonly succeeded: (tracked: Tracked) => Effect.Effect<void>
}

// In milliseconds. Most transactions are found before the chain is first asked.
const askChainEvery = 1_000
const sharedReadAge = 500
export const resendAfter = 2_000

const rememberedTxs = 10_000

const readReply = decodeReply(snakeStruct({ txHash: Hash, checkTx: TxOutcome }))
const pending = { _tag: "Pending", mayResend: true } as const

/**
 * A run that failed on its fee or key left its nonce free. If no copy has run by the end of the wait, none is on its
 * way, and only a key would send another.
 */
const endOfWait = (tracked: Any, { finding, error }: Wait): TxFailed | TxOutcomeUnknown => {
  const { id: txHash, failedRun, absentAt, isKeyed, refusal } = tracked
  return failedRun !== undefined && finding === "pending" && absentAt >= failedRun.height && !isKeyed && !error
    ? failureOf(failedRun)
    : new TxOutcomeUnknown({ txHash, cause: error ?? refusal })
}

const count = (outcome: string): Effect.Effect<void> => meters.record(meters.transactions, { venue: "dango", outcome })

const countAccepted = count("accepted")

const besideItself = <A, E>(send: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  raceFirst(
    send,
    Effect.flatMap(Effect.sleep(resendAfter), () => besideItself(send)),
  )

export const makeTracker = (
  chain: ChainReads,
  node: Operations,
  http: NodeHttp,
  policy: Effect.Effect<Policy>,
): Tracker => {
  const known = new RecentMap<Hash, Tracked>(rememberedTxs)
  const search = makeTxSearch(chain, node, http, (txHash) => known.delete(txHash))
  const { examine } = search

  /** One try. However it ends, the state then says whether a copy may be out. */
  const offer = (tracked: Any, tx: Tx): Effect.Effect<void, RequestError | TxFailed> =>
    Effect.flatMap(CurrentPriority, (priority) => {
      const departures = watchDepartures()
      const request = departures.watch(node.broadcast(tx))
      const isRaised = priority === "write" || priority === "cancel"
      return (isRaised ? request : withPriority(request, stepsOf(tx.msgs).kind === "cancel" ? "cancel" : "write")).pipe(
        Effect.flatMap(readReply),
        Effect.matchEffect({
          onSuccess: ({ txHash, checkTx: { error } }): Effect.Effect<void, TxFailed> => {
            tracked.refusal = error === undefined ? undefined : TxFailed.fromChain("check", error, txHash)
            return tracked.refusal ?? Effect.void
          },
          onFailure: (error) => (isInCache(error) ? Effect.void : Effect.fail(error)),
        }),
        Effect.onExit((exit) =>
          Effect.map(monotonicMillis, (now) => {
            if (exit._tag === "Success") tracked.offeredAt = now
            else if (exit.cause._tag === "Fail" ? neverEntered(exit.cause.error) : departures.neverLeft()) return
            tracked.moveTo(pending)
          }),
        ),
      )
    })

  const resend = (tracked: Any, tx: Tx): Effect.Effect<void> =>
    Effect.flatMap(monotonicMillis, (now) => {
      tracked.offeredAt = now
      return Effect.ignore(offer(tracked, tx))
    })

  /** A run that failed in a block was not lost, and each copy would pay its fee again. */
  const isLost = ({ state, failedRun, offeredAt }: Any, { finding, error }: Wait, now: number): boolean =>
    state._tag === "Pending" &&
    state.mayResend &&
    finding === "pending" &&
    error === undefined &&
    failedRun === undefined &&
    now - offeredAt >= resendAfter

  const poll = Effect.fnUntraced(function* (tracked: Any, wait: Wait, onLost: Effect.Effect<unknown>) {
    const txHash = tracked.id
    let polls: Schedule.ScheduleDriver<unknown, unknown> | undefined
    let askedAt: number | undefined
    while (true) {
      const now = yield* monotonicMillis
      const isKnown = tracked.failedRun !== undefined || tracked.state._tag === "Ran"
      const asksChain = isKnown || now - (askedAt ?? tracked.offeredAt) >= askChainEvery
      const maxAge = asksChain ? (askedAt === undefined ? 0 : sharedReadAge) : undefined
      if (asksChain) askedAt = now
      const found = yield* Effect.either(examine(tracked, maxAge))
      if (Either.isRight(found)) {
        if (typeof found.right === "object") return found.right
        if (asksChain || found.right !== "unseen") wait.finding = found.right
        wait.error = undefined
      } else if (found.left._tag === "TxFailed") return yield* found.left
      else {
        wait.error = found.left
        if (isHopeless(found.left)) break
      }
      if (asksChain && isLost(tracked, wait, now)) yield* onLost
      polls ??= yield* Schedule.driver((yield* policy).inclusion)
      if (Either.isLeft(yield* Effect.either(polls.next(new TxOutcomeUnknown({ txHash, cause: wait.error }))))) break
    }
    return yield* new TxOutcomeUnknown({ txHash, cause: wait.error ?? tracked.refusal })
  })

  /** Resends go on beside the polls, on the `lookups` schedule. */
  const follow = (tracked: Any, wait: Wait): Effect.Effect<TxRecord, TxFailed | TxOutcomeUnknown> =>
    Effect.suspend(() => {
      const { tx } = tracked
      let resends: Fiber.Fiber<unknown> | undefined
      const onLost = Effect.gen(function* () {
        if (tx === undefined || resends !== undefined) return
        const ifLost = Effect.flatMap(Effect.zip(monotonicMillis, hasSlept(tracked)), ([now, isLate]) =>
          isLost(tracked, wait, now)
            ? Effect.ignore(isLate ? (wait.withdraw ?? Effect.void) : resend(tracked, tx))
            : Effect.void,
        )
        yield* ifLost
        const turns = yield* Schedule.driver((yield* policy).lookups)
        const again = Effect.forever(Effect.zipRight(turns.next(undefined), ifLost))
        resends = yield* Effect.fork(Effect.interruptible(Effect.ignore(again)))
      })
      const stop = Effect.suspend(() => (resends === undefined ? Effect.void : Fiber.interrupt(resends)))
      return Effect.ensuring(poll(tracked, wait, onLost), stop)
    })

  const afterRefusal = (tracked: Tracked, refusal: TxFailed): Effect.Effect<unknown, TxFailed | TxOutcomeUnknown> => {
    const needed = tracked.state._tag === "NeverRan" ? "none" : proofFor(refusal, tracked)
    if (needed === "none") return refusal
    const unknown = (): Effect.Effect<never, TxOutcomeUnknown> => {
      tracked.moveTo(pending)
      return new TxOutcomeUnknown({ txHash: tracked.id, cause: refusal })
    }
    if (needed === "notYetRun") {
      const look = Effect.onInterrupt(examine(tracked, 0), () => Effect.sync(() => tracked.moveTo(pending)))
      return Effect.matchEffect(look, {
        onSuccess: (finding): Effect.Effect<void, TxFailed | TxOutcomeUnknown> =>
          finding === "pending" ? refusal : finding === "unseen" ? unknown() : Effect.void,
        onFailure: (error): Effect.Effect<never, TxFailed | TxOutcomeUnknown> =>
          error._tag === "TxFailed" ? error : unknown(),
      })
    }
    // "Nonce is already seen" may be said of our own first copy, whose block the indexer does not have yet.
    tracked.isTwin ||= tracked.state._tag === "Unsent"
    tracked.moveTo(pending)
    return Effect.catchTag(follow(tracked, {}), "TxOutcomeUnknown", unknown)
  }

  const broadcast: Tracker["broadcast"] = (tracked, { isExit, failed, isLate = hasSlept(tracked) } = {}) => {
    const { id: txHash, tx } = tracked
    let failedTries = 0
    let lastError: RequestError | undefined

    /** Succeeds if the transaction has run after all, and fails with `TxFailed` if it is proved that it cannot. */
    const unlessSettled = (error: RequestError): Effect.Effect<void, RequestError | TxFailed> =>
      Effect.matchEffect(isExit ? timeoutFail(sharedReadAge, () => error)(examine(tracked, 0)) : examine(tracked, 0), {
        onSuccess: (finding) => (typeof finding === "object" ? Effect.void : Effect.fail(error)),
        onFailure: (other): Effect.Effect<never, RequestError | TxFailed> =>
          other._tag === "TxFailed" ? other : error,
      })

    const send = isExit ? besideItself(offer(tracked, tx)) : offer(tracked, tx)
    const tryOnce = Effect.catchAll(send, (error): Effect.Effect<void, RequestError | TxFailed> => {
      if (error._tag === "TxFailed") return error
      failed?.(error)
      lastError = error
      // The answer to the first resend usually tells all.
      return ++failedTries > 1 && tracked.mayBeOut() ? unlessSettled(error) : error
    })

    const afterLastTry = (error: RequestError): Effect.Effect<void, BroadcastError> =>
      tracked.mayBeOut()
        ? Effect.mapError(failedTries > 1 ? error : unlessSettled(error), (cause) =>
            cause._tag === "TxFailed" ? cause : new TxOutcomeUnknown({ txHash, cause }),
          )
        : error

    const refused = (refusal: TxFailed): Effect.Effect<unknown, BroadcastError> =>
      isExit && isFinal(refusal)
        ? timeoutFail(
            askChainEvery,
            () => new TxOutcomeUnknown({ txHash, cause: refusal }),
          )(afterRefusal(tracked, refusal))
        : afterRefusal(tracked, refusal)

    let isStopped = false
    const tryUnlessLate = Effect.gen(function* () {
      if (lastError === undefined) tracked.hostLead = yield* hostLead
      else isStopped = yield* isLate
      return yield* isStopped && lastError !== undefined ? lastError : tryOnce
    })
    const tries = retryCounted(tryUnlessLate, {
      kind: "broadcast",
      when: (error): error is RequestError => !isStopped && isWorthResending(error),
      policy,
      schedule: ({ broadcasts }) => broadcasts,
    })
    return Effect.zipRight(Effect.annotateCurrentSpan("txHash", txHash), tries).pipe(
      Effect.catchAll((error) => (error._tag === "TxFailed" ? Effect.asVoid(refused(error)) : afterLastTry(error))),
      Effect.onExit((exit) => {
        if (exit._tag === "Success") return countAccepted
        const isRefused = exit.cause._tag === "Fail" && exit.cause.error._tag === "TxFailed"
        return count(isRefused ? "refused" : tracked.mayBeOut() ? "unknown" : "unsent")
      }),
      traced("Info.broadcastTxSync"),
    )
  }

  const read = (record: TxRecord): Effect.Effect<Receipt, TxFailed | TxOutcomeUnknown> =>
    record.outcome.error !== undefined
      ? failureOf(record)
      : retryCounted(chain.appConfig, {
          kind: "read",
          when: (error): error is RequestError => !isHopeless(error),
          policy,
          schedule: ({ inclusion }) => inclusion,
        }).pipe(
          Effect.flatMap(({ addresses }) => toReceipt(record, addresses.perps)),
          Effect.mapError((cause) => new TxOutcomeUnknown({ txHash: record.txHash, cause })),
        )

  const receipt: Tracker["receipt"] = (tracked, millis, record, withdraw) =>
    Effect.suspend(() => {
      const wait: Wait = { withdraw }
      return (record === undefined ? follow(tracked, wait) : Effect.succeed(record)).pipe(
        Effect.mapError((error) => (error._tag === "TxFailed" ? error : endOfWait(tracked, wait))),
        Effect.flatMap(read),
        timeoutFail(millis, () => endOfWait(tracked, wait)),
        Effect.tapError(({ _tag }) => count(_tag === "TxFailed" ? "failed" : "unknown")),
        Effect.tap(() => count("succeeded")),
        traced("Info.waitForTx"),
      )
    })

  return {
    ...search,
    isClosed: http.isClosed,
    get: (txHash) => known.get(txHash),
    add: (tracked) => {
      const first = known.get(tracked.id)
      if (first?.mayBeOut()) return first
      known.set(tracked.id, tracked)
      return tracked
    },
    broadcast,
    resend: (tracked) => resend(tracked, tracked.tx),
    follow: (tracked) => follow(tracked, {}),
    receipt,
    succeeded: ({ id }) => Effect.map(count("succeeded"), () => void known.delete(id)),
  }
}
