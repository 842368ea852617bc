/** One account's sends, as `Exchange` and Dango's `Trader` make them: the `Sender`, in Dango's terms. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { canonicalJson } from "../../crypto/canonicalJson.js"
import { hashOf } from "../../crypto/txHash.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError, StoreError } from "../../errors/request.js"
import { type TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { raceFirst, timeoutFail } from "../../internal/timeout.js"
import type { Message } from "../../schema/dango/Message.js"
import type { Receipt, Sent, TxRecord } from "../../schema/dango/Outcome.js"
import type { Hash } from "../../schema/dango/Scalar.js"
import type { Service as Journal } from "../../trading/journal/service.js"
import { cancelTag, makeSender, type Plan } from "../../trading/Sender.js"
import { deadlineMillis, millisLeft, notSentInTime, watchForSleep } from "../../trading/sending/deadline.js"
import { stillInFlight } from "../../trading/sending/outstanding.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { lookUp } from "../../transport/retry.js"
import { clientClosed } from "../../transport/unsent.js"
import { checkStopSides } from "../exchange/stopSides.js"
import { Info, type Service as InfoService } from "../Info.js"
import { bring, recall } from "../info/transactions.js"
import { NonceStore } from "../NonceStore.js"
import type { Reading } from "../nonces/window.js"
import { checkTxHash } from "../queries/contractQuery.js"
import { lacksContract } from "../queries/factory.js"
import { Signer } from "../Signer.js"
import {
  type Checked,
  checkMessages,
  checkOptions,
  type SendError,
  type SendOptions,
  type SignError,
} from "./checks.js"
import { uniqueExpiry } from "./marks.js"
import { isMarketTag, marketTag, stepsOf } from "./steps.js"
import { defaultExpiryMillis, isExpiry, makeSubmitter, outcomeOf, type Request, type Taken } from "./submitter.js"
import { sentOf, type Tracked } from "./tracker.js"

/** What became of a keyed send. After `TxOutcomeUnknown` it is still open. */
export interface Settled {
  readonly idempotencyKey: string
  readonly txHash: Hash
  readonly result: Either.Either<Receipt, TxFailed | TxOutcomeUnknown>
}

/** What a `Trader` adds to the options of a send. */
export interface RunOptions extends SendOptions {
  /**
   * For messages that are safe to repeat. They leave at once: with no journal, simulation or read, and no wait for other
   * sends. Later sends that a late copy could harm wait until it can no longer run.
   */
  readonly isExit?: boolean | undefined
  /** Stands for the messages under a key, since those depend on more than the caller's order. */
  readonly fingerprint?: string | undefined
  /** Whether the key was made up for this call, so that the chain need not be asked about it. */
  readonly isAutomaticKey?: boolean | undefined
}

/** Who follows an account's sends. */
export interface Observer {
  readonly onSend: (messages: ReadonlyArray<Message>) => void
  readonly onReceipt: (receipt: Receipt) => void
}

/** The account's sends as a whole. */
export interface Sends {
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
  /**
   * Waits until no earlier send to a pair, or none at all, can still run, and gives a height that shows all they did.
   * Unless it is for the client's `"own"`, that includes what the journal has open, if the journal answers.
   */
  readonly awaitEarlier: (pairId?: string, whose?: "own" | "all") => Effect.Effect<number, SignError>
  /** Hears of every send before it leaves, and of every receipt, for the life of the scope. */
  readonly observe: (observer: Observer) => Effect.Effect<void, never, Scope.Scope>
  /** Whether a send has lost its caller, and its outcome is not known yet. */
  readonly inDoubt: (pairId?: string) => boolean
  /** A height that shows all of this client's transactions whose end is known. */
  readonly lastHeight: () => number
  readonly settleOpen: Effect.Effect<ReadonlyArray<Settled>, InvalidInput | StoreError>
  /** Whether a transaction under the key has run, or may still. */
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** The transaction that succeeded under a key, once that is settled. The caller bounds the wait. */
  readonly ranUnder: (
    key: string,
  ) => Effect.Effect<{ readonly sent: Sent; readonly receipt: Receipt } | undefined, SendError>
  /** For a failure before a keyed send: fails with `TxOutcomeUnknown` if the key has a transaction. */
  readonly doubtKey: (key: string, cause: SendError) => Effect.Effect<void, SendError>
  /** Drops a settled key before its time. */
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
}

type Prepared = Effect.Effect<ReadonlyArray<Message>, InvalidInput | RequestError>

/** What `Exchange` is made of. */
export interface Sending {
  /** Making the messages is part of the send, so that its place and its deadline count from the call. */
  readonly send: (messages: Prepared, options: SendOptions | undefined) => Effect.Effect<Sent, SendError>
  readonly sign: (messages: ReadonlyArray<Message>, options?: SendOptions) => Effect.Effect<Sent, SignError>
  readonly estimateGas: (messages: ReadonlyArray<Message>) => Effect.Effect<number, SignError>
  readonly broadcast: InfoService["broadcastTxSync"]
  readonly waitForTx: InfoService["waitForTx"]
  readonly sends: Sends
}

type Extras = Omit<RunOptions, keyof SendOptions> & { readonly isTraders?: boolean }

// The nonce store reads the window far more often than this, unless another process does it all.
const sendsPerRead = 1_000
const mostReruns = 5

const fingerprintOf = (messages: ReadonlyArray<Message>): string =>
  hashOf(new TextEncoder().encode(canonicalJson(messages)))

const tagsOf = (pairId: string | undefined, whose: "own" | "all"): ReadonlyArray<string> | "all" =>
  pairId === undefined ? "all" : [marketTag(pairId), ...(whose === "own" ? [cancelTag] : [])]

export const makeSending = Effect.fnUntraced(function* (
  journal: Journal,
): Effect.fn.Return<Sending, never, Info | Signer | NonceStore | Scope.Scope> {
  const [info, signer, nonces, scope] = [yield* Info, yield* Signer, yield* NonceStore, yield* Effect.scope]
  const { tracker } = info
  const policy = yield* RetryPolicy.capture
  const submitter = makeSubmitter(info, signer, nonces)
  const owner = { venue: `dango:${signer.chainId}`, account: signer.address }
  const sender = yield* makeSender(submitter, journal, owner)
  const observers = new Set<Observer>()
  let newest = 0
  let swept: { readonly reading: Reading | undefined; sends: number } = { reading: undefined, sends: 0 }

  const reach = ({ state }: Tracked<Sent["tx"] | undefined>): void => {
    if (state._tag === "Ran") newest = Math.max(newest, state.height)
  }
  yield* sender.onOutcome(reach)

  /** Lets go of what the nonce store's own reads show to be over, at no cost in requests. */
  const sweep = Effect.suspend((): Effect.Effect<unknown> => {
    const reading = signer.window.lastRead()
    if (reading === undefined || reading === swept.reading) {
      const isDue = ++swept.sends % sendsPerRead === 0
      return isDue ? Effect.forkIn(Effect.interruptible(Effect.ignore(submitter.clock.read)), scope) : Effect.void
    }
    swept = { reading, sends: 0 }
    const over = sender
      .unsettled()
      .filter((tracked) => tracked.mayBeOut() && submitter.isOverAt(tracked, reading.chain))
    return Effect.forEach(over, (tracked) => sender.note(tracked, "over"), { discard: true })
  })

  const plan = Effect.fnUntraced(function* (
    prepared: Prepared,
    options: Checked,
    { fingerprint, isTraders = false, ...extras }: Extras,
  ): Effect.fn.Return<Plan<Request, Tracked, Taken, SendError>, InvalidInput | RequestError> {
    if (yield* tracker.isClosed) return yield* clientClosed()
    const calledAt = yield* monotonicMillis
    const resendMillis = yield* millisLeft(policy, options.deadline)
    const messages = yield* checkMessages(yield* prepared)
    const steps = stepsOf(messages)
    // A `Trader` checks its own stops. A repeat under a key is not refused because the price has moved since.
    if (!isTraders && steps.leaves.includes("trigger")) {
      const key = options.idempotencyKey
      yield* Effect.catchAll(checkStopSides(info, messages), (error) =>
        key === undefined ? error : Effect.filterOrFail(sender.knowsKey(key), Boolean, () => error),
      )
    }
    // A `Trader` sweeps for itself, and its requotes are entries even where they only cancel.
    const isCancel = !isTraders && steps.kind === "cancel"
    const isExit = isCancel || extras.isExit === true
    for (const { onSend } of observers) onSend(messages)
    yield* sweep
    return {
      request: { messages, steps, options, isExit, isTraders, calledAt, resendMillis },
      isExit,
      isCancel: steps.kind === "cancel",
      leaves: steps.leaves,
      removes: isExit ? [...steps.removes, ...steps.leaves.filter(isMarketTag)] : steps.removes,
      fingerprint: () => fingerprint ?? fingerprintOf(messages),
      mayHaveMissed: isCancel ? submitter.mayHaveMissed : undefined,
    }
  })

  const send = (
    prepared: Prepared,
    input: SendOptions | undefined,
    extras: Extras = {},
  ): Effect.Effect<Taken, SendError> =>
    Effect.flatMap(checkOptions(input), (options) =>
      sender.send({
        key: options.idempotencyKey,
        isAutomaticKey: extras.isAutomaticKey,
        deadline: options.deadline,
        plan: plan(prepared, options, extras),
      }),
    )

  const toSent = ({ tracked }: Taken): Sent => sentOf(tracked)

  const broadcast: Sending["broadcast"] = (tx) => {
    const plan = Effect.gen(function* () {
      const given = yield* bring(tracker, tx)
      const brought = sender.get(given.id) ?? given
      for (const { onSend } of observers) onSend(brought.tx.msgs)
      const { leaves, removes } = stepsOf(brought.terms?.sender === signer.address ? brought.tx.msgs : [])
      const request = { brought, resendUntil: (yield* monotonicMillis) + (yield* millisLeft(policy)) }
      // Bytes that are out have had their turn, and their first call holds their place.
      const order = brought.mayBeOut() && sender.get(given.id) ? { leaves: [], removes: [] } : { leaves, removes }
      return {
        request,
        isExit: false,
        isCancel: order.leaves.length === 0 && order.removes.length > 0,
        ...order,
        fingerprint: () => brought.id,
      }
    })
    return Effect.mapBoth(sender.send({ plan }), {
      onSuccess: toSent,
      onFailure: (error) => (error._tag === "SigningError" ? stillInFlight(error) : error),
    })
  }

  const receiptOf = (
    tracked: Tracked,
    millis: number,
    record?: TxRecord,
  ): Effect.Effect<Receipt, TxFailed | TxOutcomeUnknown> =>
    Effect.ensuring(
      Effect.map(tracker.receipt(tracked, millis, record), (receipt) => {
        for (const { onReceipt } of observers) onReceipt(receipt)
        return receipt
      }),
      Effect.suspend(() => {
        reach(tracked)
        return sender.note(tracked, outcomeOf(tracked))
      }),
    )

  const waitForTx: Sending["waitForTx"] = Effect.fnUntraced(function* (input) {
    const [txHash, millis] = [yield* checkTxHash(input), yield* millisLeft(policy)]
    const tracked = sender.get(txHash) ?? tracker.get(txHash)
    return yield* tracked === undefined
      ? tracker.receipt(yield* recall(tracker, txHash), millis)
      : receiptOf(tracked, millis)
  })

  const run: Sends["run"] = Effect.fnUntraced(function* (
    messages,
    { isExit, fingerprint, isAutomaticKey, ...options },
    isShown,
  ) {
    const [startedAt, slept] = [yield* monotonicMillis, yield* watchForSleep(submitter.clock)]

    const confirm = Effect.fnUntraced(function* ({ tracked, record }: Taken) {
      const sent = sentOf(tracked)
      const byReceipt = Effect.flatMap(millisLeft(policy), (millis) =>
        Effect.map(receiptOf(tracked, millis, record), (receipt) => ({ sent, receipt })),
      )
      if (isShown === undefined) return yield* byReceipt
      const byCaller = Effect.gen(function* () {
        const shown = yield* isShown(sent)
        if (shown === undefined) return yield* isExit ? Effect.never : byReceipt
        yield* Effect.zipRight(sender.note(tracked, "over"), tracker.succeeded(tracked))
        return { sent, shown }
      })
      return yield* isExit ? raceFirst(byCaller, byReceipt) : byCaller
    })

    const runOnce = Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(
        restore(send(Effect.succeed(messages), options, { isExit, fingerprint, isAutomaticKey, isTraders: true })),
        (taken) => Effect.onError(restore(confirm(taken)), () => sender.abandon(taken.tracked)),
      ),
    )

    const isWorthRerun = Effect.fnUntraced(function* (error: SendError) {
      if (error._tag !== "TxFailed") return false
      // The mempool of a node that lags refused it, and the next try may reach another.
      const metLag = error.stage === "check" && lacksContract(error)
      // It lost its nonce to another process, or was signed by the time of a chain that had stood still.
      const wasPassedOver = error.reason === "Nonce" || isExpiry(error)
      if (!metLag && !(wasPassedOver && !isExit && (yield* Effect.isSuccess(nonces.resync(signer.window)))))
        return false
      const passed = (yield* monotonicMillis) - startedAt + (yield* Effect.orElseSucceed(slept(false), () => 0))
      return passed < defaultExpiryMillis
    })
    return yield* Effect.retry(runOnce, { while: isWorthRerun, times: mostReruns })
  })

  const lastHeight = (): number => Math.max(newest, submitter.overAt())

  const awaitEarlier: Sends["awaitEarlier"] = (pairId, whose = "all") =>
    Effect.suspend(() => sender.awaitSends(tagsOf(pairId, whose), { withJournal: whose === "all" })).pipe(
      Effect.catchTag("TxOutcomeUnknown", stillInFlight),
      Effect.map((earlier) => {
        earlier.forEach(reach)
        return Math.max(lastHeight(), swept.reading?.chain.height ?? 0)
      }),
    )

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

  const ranUnder: Sends["ranUnder"] = Effect.fnUntraced(function* (key) {
    const taken = Option.getOrUndefined(yield* lookUp(policy, takenUnder(key)))
    if (taken === undefined) return undefined
    const found = receiptOf(taken.tracked, yield* millisLeft(policy), taken.record)
    const receipt = yield* Effect.catchTag(found, "TxFailed", () => Effect.succeed(undefined))
    return receipt && { sent: toSent(taken), receipt }
  })

  const settleOpen = Effect.gen(function* () {
    const due = (yield* monotonicMillis) + (yield* millisLeft(policy))
    const rows = yield* sender.settleOpen()
    const found = yield* Either.all(rows.map(({ key, found }) => Either.map(found, (each) => ({ key, ...each }))))
    const left = Math.max(0, due - (yield* monotonicMillis))
    return yield* Effect.forEach(
      found,
      ({ key: idempotencyKey, signed, outcome }) => {
        const txHash = signed.id
        const cause = outcome._tag === "Pending" ? outcome.cause : undefined
        const result =
          outcome._tag === "Pending"
            ? Effect.fail(cause instanceof TxOutcomeUnknown ? cause : new TxOutcomeUnknown({ txHash, cause }))
            : receiptOf(signed, left + 1_000, outcome._tag === "Ran" ? outcome.result.record : undefined)
        return Effect.map(Effect.either(result), (result): Settled => ({ idempotencyKey, txHash, result }))
      },
      { concurrency: "unbounded" },
    )
  })

  const signChecked = Effect.fnUntraced(function* (messages: ReadonlyArray<Message>, options: Checked) {
    const calledAt = yield* monotonicMillis
    yield* checkStopSides(info, yield* checkMessages(messages))
    const expiry = yield* submitter.wantedExpiry(options, calledAt)
    const gasLimit = yield* submitter.gasFor(messages, { ...options, expiry })
    return yield* signer.signTx(messages, { gasLimit, expiry: uniqueExpiry(expiry) })
  })

  const sign: Sending["sign"] = Effect.fnUntraced(function* (messages, input) {
    const options = yield* checkOptions(input)
    if (options.idempotencyKey !== undefined) {
      return yield* new InvalidInput({ field: "idempotencyKey", reason: "sign records nothing; use send" })
    }
    const signing = signChecked(messages, options)
    if (options.deadline === undefined) return yield* signing
    const millis = yield* deadlineMillis(options.deadline)
    return yield* timeoutFail(millis, () => notSentInTime(millis))(signing)
  })

  return {
    send: (messages, options) => Effect.map(send(messages, options), toSent),
    sign,
    estimateGas: (messages) => submitter.gasFor(messages, {}),
    broadcast,
    waitForTx,
    sends: {
      run,
      awaitEarlier,
      observe: (observer) =>
        Effect.asVoid(
          Effect.acquireRelease(
            Effect.sync(() => observers.add(observer)),
            () => Effect.sync(() => observers.delete(observer)),
          ),
        ),
      inDoubt: (pairId) => sender.inDoubt(tagsOf(pairId, "own")),
      lastHeight,
      settleOpen,
      knowsKey: sender.knowsKey,
      ranUnder,
      doubtKey: sender.doubtKey,
      forgetKey: sender.forgetKey,
    },
  }
})
