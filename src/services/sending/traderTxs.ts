/** A `Trader`'s transactions, each from its send until its block. */

import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { canonicalJson } from "../../crypto/canonicalJson.js"
import type { StoreError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { raceFirst } from "../../internal/timeout.js"
import type { Message } from "../../schema/dango/Message.js"
import type { Receipt, Sent } from "../../schema/dango/Outcome.js"
import { cancelTag } from "../../trading/Sender.js"
import { millisLeft } from "../../trading/sending/deadline.js"
import { earlierSendsOf } from "../../trading/sending/earlierSends.js"
import { stillInFlight } from "../../trading/sending/outstanding.js"
import { lookUp } from "../../transport/retry.js"
import { lacksContract } from "../queries/factory.js"
import { defaultExpiryMillis, isExpiry, type TraderRules } from "./dangoAttempt.js"
import type { SendError, SignError } from "./sendInputs.js"
import type { Observer, RunOptions, Sends } from "./sends.js"
import { sentOf, type Taken, type Tracked } from "./trackedTx.js"
import { marketTag, stepsOf } from "./txSteps.js"

export interface TraderTxs {
  /**
   * Waits until no earlier send to a pair, or none at all, can still run, and gives a height that shows all they did.
   * Unless it is for the client's `"own"`, that includes what the journal has open, if the journal answers.
   */
  readonly awaitEarlier: (pairId?: string, whose?: "own" | "all") => Effect.Effect<number, SignError>
  /** Whether a send may still run that no `Trader` call waits for: one that has lost its caller, or one of `Exchange`. */
  readonly isUnwatched: (pairId?: string) => boolean
  /** A height that shows all of this client's transactions whose end is known. */
  readonly lastHeight: () => number
  /** The chain's time in milliseconds, if it was ever read. It makes no request. */
  readonly estimate: Effect.Effect<number | undefined>
  /** Whether a transaction under the key has run, or may still. */
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** Drops a settled key before its time. */
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
  /** The transaction that succeeded under a key, once that is settled. The caller bounds the wait. */
  readonly ranUnder: (
    key: string,
  ) => Effect.Effect<{ readonly sent: Sent; readonly receipt: Receipt } | undefined, SendError>
  /**
   * Sends, and waits for the block. What a node that lags refuses, or what loses its nonce, goes again.
   * An answer from `isShown` saves the request for a receipt. It must prove an entry's success, and is asked first.
   * Of an exit it need only prove the end, and is raced with the receipt.
   */
  readonly run: <A = never>(
    messages: ReadonlyArray<Message>,
    options: RunOptions,
    isShown?: (sent: Sent) => Effect.Effect<A | undefined, SendError>,
  ) => Effect.Effect<
    | { readonly sent: Sent; readonly receipt: Receipt }
    | { readonly sent: Sent; readonly receipt?: undefined; readonly shown: A },
    SendError
  >
  /** Hears of every send before it leaves, and of every receipt, for the life of the scope. */
  readonly observe: (observer: Observer) => Effect.Effect<void, never, Scope.Scope>
}

const mostReruns = 5

const trader: TraderRules = {
  // A node that lags may not have the account, the order or the position yet.
  mayBeLag: (error) =>
    error._tag === "TxFailed" && (["OrderNotFound", "ReduceOnly"].includes(error.reason) || lacksContract(error)),
  print: (messages) => canonicalJson(messages).replace(/"client_order_id":"\d+",/g, ""),
}

const tagsOf = (pairId: string | undefined, whose: "own" | "all"): ReadonlyArray<string> | "all" =>
  pairId === undefined ? "all" : [marketTag(pairId), ...(whose === "own" ? [cancelTag] : [])]

/** The transactions that a `Trader` has sent. A call of `Exchange` ends at the mempool, before its block. */
const ofTraders = new WeakSet<Tracked>()

export const traderTxsOf = (sends: Sends): TraderTxs => {
  const { sender, submitter, observers, send, receiptOf, resync, succeeded, sweptAt } = sends
  const { reach, lastHeight } = submitter
  const { policy, journal, owner } = sender
  const earlierSends = earlierSendsOf(sender)

  const awaitEarlier: TraderTxs["awaitEarlier"] = (pairId, whose = "all") =>
    Effect.suspend(() => earlierSends.awaitSends(tagsOf(pairId, whose), whose)).pipe(
      Effect.catchTag("TxOutcomeUnknown", stillInFlight),
      Effect.map((earlier) => {
        earlier.forEach(reach)
        return Math.max(lastHeight(), sweptAt())
      }),
    )

  const isUnwatched: TraderTxs["isUnwatched"] = (pairId) => {
    const tags = tagsOf(pairId, "own")
    const isDirect = (tracked: Tracked): boolean =>
      tracked.mayBeOut() &&
      !ofTraders.has(tracked) &&
      (tags === "all" || stepsOf(tracked.tx.msgs).leaves.some((tag) => tags.includes(tag)))
    return earlierSends.inDoubt(tags) || sender.unsettled().some(isDirect)
  }

  const run: TraderTxs["run"] = Effect.fnUntraced(function* (
    messages,
    { isExit, fingerprint, isAutomaticKey, onNew, ...options },
    isShown,
  ) {
    const startedAt = yield* monotonicMillis

    const confirm = Effect.fnUntraced(function* ({ tracked, record }: Taken) {
      ofTraders.add(tracked)
      const sent = sentOf(tracked)
      const byReceipt = Effect.flatMap(millisLeft(policy), (millis) =>
        Effect.map(receiptOf(tracked, millis, record), (receipt) => ({ sent, receipt })),
      )
      if (isShown === undefined) return yield* byReceipt
      const byCaller = Effect.gen(function* () {
        const shown = yield* isShown(sent)
        if (shown === undefined) return yield* isExit ? Effect.never : byReceipt
        yield* Effect.zipRight(sender.note(tracked, "over"), succeeded(tracked))
        return { sent, shown }
      })
      return yield* isExit ? raceFirst(byCaller, byReceipt) : byCaller
    })

    const runOnce = Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(
        restore(send(Effect.succeed(messages), options, { isExit, fingerprint, isAutomaticKey, onNew, trader })),
        (taken) => Effect.onError(restore(confirm(taken)), () => sender.abandon(taken.tracked)),
      ),
    )

    const isWorthRerun = Effect.fnUntraced(function* (error: SendError) {
      if (error._tag !== "TxFailed") return false
      // The mempool of a node that lags refused it, and the next try may reach another.
      const metLag = error.stage === "check" && lacksContract(error)
      // It lost its nonce to another process, or was signed by the time of a chain that had stood still.
      const wasPassedOver = error.reason === "Nonce" || isExpiry(error)
      if (!metLag && !(wasPassedOver && !isExit && (yield* Effect.isSuccess(resync)))) return false
      return (yield* monotonicMillis) - startedAt < defaultExpiryMillis
    })
    return yield* Effect.retry(runOnce, { while: isWorthRerun, times: mostReruns })
  })

  /** Nothing while the key's transaction may still run. Another process's is only watched, never sent or cut off. */
  const takenUnder = Effect.fnUntraced(function* (
    key: string,
  ): Effect.fn.Return<Option.Option<Taken> | undefined, SendError> {
    const entry = Option.getOrUndefined(yield* journal.get({ ...owner, key }))
    if (entry === undefined) {
      const { lookBackMillis } = journal
      return lookBackMillis === undefined ? Option.none() : yield* submitter.find(key, lookBackMillis, undefined)
    }
    const own = entry.status === "open" ? sender.get(entry.id) : undefined
    // Its call may be under way, and may sign afresh.
    if (own !== undefined) yield* awaitEarlier(undefined, "own")
    if (own?.mayBeOut() === false) return undefined
    const outcome = yield* submitter.resolve(own ?? (yield* submitter.restore(entry)).signed, "background")
    if (outcome._tag !== "NeverRan") return outcome._tag === "Ran" ? Option.some(outcome.result) : undefined
    const latest = yield* journal.get({ ...owner, key })
    return Option.exists(latest, ({ id }) => id !== entry.id) ? undefined : Option.none()
  })

  const ranUnder: TraderTxs["ranUnder"] = Effect.fnUntraced(function* (key) {
    const taken = Option.getOrUndefined(yield* lookUp(policy, takenUnder(key)))
    if (taken === undefined) return undefined
    const found = receiptOf(taken.tracked, yield* millisLeft(policy), taken.record)
    const receipt = yield* Effect.catchTag(found, "TxFailed", () => Effect.succeed(undefined))
    return receipt && { sent: sentOf(taken.tracked), receipt }
  })

  return {
    awaitEarlier,
    isUnwatched,
    lastHeight,
    estimate: submitter.clock.estimate,
    knowsKey: earlierSends.knowsKey,
    forgetKey: earlierSends.forgetKey,
    ranUnder,
    run,
    observe: (observer) =>
      Effect.asVoid(
        Effect.acquireRelease(
          Effect.sync(() => observers.add(observer)),
          () => Effect.sync(() => observers.delete(observer)),
        ),
      ),
  }
}
