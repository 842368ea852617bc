/** One account's sends, as `Exchange` and Dango's `Trader` make them: the `Sender`, in Dango's terms. */

import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { canonicalJson } from "../../crypto/canonicalJson.js"
import { hashOf } from "../../crypto/txHash.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError } from "../../errors/request.js"
import type { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutFail } from "../../internal/timeout.js"
import type { Message } from "../../schema/dango/Message.js"
import type { Receipt, Sent, TxRecord } from "../../schema/dango/Outcome.js"
import type { Service as Journal } from "../../trading/journal/service.js"
import { cancelTag, makeSender, type Plan, type Sender } from "../../trading/Sender.js"
import { deadlineMillis, millisLeft, notSentInTime } from "../../trading/sending/deadline.js"
import { knowsKey } from "../../trading/sending/earlierSends.js"
import { countingOrders } from "../../trading/sending/orderCounts.js"
import { stillInFlight } from "../../trading/sending/outstanding.js"
import * as meters from "../../transport/meters.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { clientClosed } from "../../transport/unsent.js"
import { checkStopSides } from "../exchange/stopSides.js"
import { Info, type Service as InfoService } from "../Info.js"
import { bring, recall } from "../info/transactions.js"
import { NonceStore } from "../NonceStore.js"
import type { Reading } from "../nonces/window.js"
import { checkTxHash } from "../queries/contractQuery.js"
import { Signer } from "../Signer.js"
import type { Request, TraderRules } from "./dangoAttempt.js"
import { type DangoSubmitter, makeSubmitter } from "./dangoSubmitter.js"
import { uniqueExpiry } from "./marks.js"
import {
  type Checked,
  checkMessages,
  checkOptions,
  type SendError,
  type SendOptions,
  type SignError,
  whileChecked,
} from "./sendInputs.js"
import { outcomeOf, sentOf, type Taken, type Tracked } from "./trackedTx.js"
import type { Tracker } from "./tracker.js"
import { isMarketTag, stepsOf } from "./txSteps.js"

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
  /** Told how many orders the messages have, unless they are a repeat under a key. */
  readonly onNew?: ((orders: number) => void) | undefined
}

/** Who follows an account's sends. */
export interface Observer {
  readonly onSend: (messages: ReadonlyArray<Message>) => void
  readonly onReceipt: (receipt: Receipt) => void
}

/** What one account's sends share. `earlierTxs.ts` and `traderTxs.ts` build on it. */
export interface Sends {
  readonly sender: Sender<Request, Tracked, Taken, SendError>
  readonly submitter: DangoSubmitter
  readonly observers: Set<Observer>
  readonly send: (
    prepared: Prepared,
    options: SendOptions | undefined,
    extras: Extras,
  ) => Effect.Effect<Taken, SendError>
  readonly receiptOf: (
    tracked: Tracked,
    millis: number,
    record?: TxRecord,
  ) => Effect.Effect<Receipt, TxFailed | TxOutcomeUnknown>
  readonly resync: Effect.Effect<unknown, unknown>
  readonly succeeded: Tracker["succeeded"]
  /** The block by which transactions were last let go of. */
  readonly sweptAt: () => number
}

type Prepared = Effect.Effect<ReadonlyArray<Message>, InvalidInput | RequestError>

/** What `Exchange` is made of. */
interface Sending {
  /** Making the messages is part of the send, so that its place and its deadline count from the call. */
  readonly send: (messages: Prepared, options: SendOptions | undefined) => Effect.Effect<Sent, SendError>
  readonly sign: (messages: ReadonlyArray<Message>, options?: SendOptions) => Effect.Effect<Sent, SignError>
  readonly estimateGas: (messages: ReadonlyArray<Message>) => Effect.Effect<number, SignError>
  readonly broadcast: InfoService["broadcastTxSync"]
  readonly waitForTx: InfoService["waitForTx"]
  readonly sends: Sends
}

type Extras = Omit<RunOptions, keyof SendOptions> & { readonly trader?: TraderRules }

// The nonce store reads the window far more often than this, unless another process does it all.
const sendsPerRead = 1_000

const fingerprintOf = (messages: ReadonlyArray<Message>): string =>
  hashOf(new TextEncoder().encode(canonicalJson(messages)))

export const makeSending = Effect.fnUntraced(function* (
  journal: Journal,
): Effect.fn.Return<Sending, never, Info | Signer | NonceStore | Scope.Scope> {
  const [info, signer, nonces, scope] = [yield* Info, yield* Signer, yield* NonceStore, yield* Effect.scope]
  const { tracker } = info
  const policy = yield* RetryPolicy.capture
  const submitter = makeSubmitter(info, signer, nonces)
  const owner = { venue: `dango:${signer.chainId}`, account: signer.address }
  const sender = yield* makeSender(submitter, journal, owner, ({ tracked }) => submitter.reach(tracked))
  const observers = new Set<Observer>()
  let swept: { readonly reading: Reading | undefined; sends: number } = { reading: undefined, sends: 0 }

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
    { fingerprint, onNew, trader, ...extras }: Extras,
  ): Effect.fn.Return<Plan<Request, Tracked, Taken, SendError>, InvalidInput | RequestError> {
    if (yield* tracker.isClosed) return yield* clientClosed()
    const calledAt = yield* monotonicMillis
    const resendMillis = yield* millisLeft(policy, options.deadline)
    const messages = yield* checkMessages(yield* prepared)
    const steps = stepsOf(messages)
    // A `Trader` checks its own stops. A repeat under a key is not refused because the price has moved since.
    if (!trader && steps.leaves.includes("trigger")) {
      const key = options.idempotencyKey
      yield* Effect.catchAll(checkStopSides(info, messages), (error) =>
        key === undefined ? error : Effect.filterOrFail(knowsKey(sender, key), Boolean, () => error),
      )
    }
    // A `Trader` sweeps for itself, and its requotes are entries even where they only cancel.
    const isCancel = !trader && steps.kind === "cancel"
    const isExit = isCancel || extras.isExit === true
    for (const { onSend } of observers) onSend(messages)
    yield* sweep
    return {
      request: { messages, steps, options, isExit, trader, calledAt, resendMillis },
      isExit,
      isCancel: steps.kind === "cancel",
      // A requote cancels only in the market that it places in, so those of other markets need not wait for it.
      leaves: trader ? steps.leaves.filter((tag) => tag !== cancelTag) : steps.leaves,
      removes: isExit ? [...steps.removes, ...steps.leaves.filter(isMarketTag)] : steps.removes,
      fingerprint: () => fingerprint ?? fingerprintOf(messages),
      onNew: () => onNew?.(steps.orders),
      mayHaveMissed: isCancel ? submitter.mayHaveMissed : undefined,
    }
  })

  const send = (prepared: Prepared, input: SendOptions | undefined, extras: Extras): Effect.Effect<Taken, SendError> =>
    Effect.flatMap(checkOptions(input), (options) =>
      sender.send({
        key: options.idempotencyKey,
        isAutomaticKey: extras.isAutomaticKey,
        deadline: options.deadline,
        plan: plan(prepared, options, extras),
      }),
    )

  /** The orders that were counted as accepted, until a block has refused them. */
  const accepted = new WeakMap<Tracked, number>()

  const counted = <E extends SendError>(
    send: (onNew: (orders: number) => void) => Effect.Effect<Taken, E>,
  ): Effect.Effect<Sent, E> =>
    Effect.map(
      countingOrders("dango", send, ({ tracked }, at) => void accepted.set(tracked, at + 1)),
      ({ tracked }) => sentOf(tracked),
    )

  const broadcast: Sending["broadcast"] = (tx) =>
    counted((onNew) => {
      const plan = Effect.gen(function* () {
        const given = yield* bring(tracker, tx)
        const brought = sender.get(given.id) ?? given
        for (const { onSend } of observers) onSend(brought.tx.msgs)
        // Bytes that are out have had their turn, and their first call holds their place.
        const takesPlace = brought.terms?.sender === signer.address && !(brought.mayBeOut() && sender.get(given.id))
        const { kind, leaves, removes, orders } = stepsOf(takesPlace ? brought.tx.msgs : [])
        brought.resendUntil = (yield* monotonicMillis) + (yield* millisLeft(policy))
        return {
          request: brought,
          isExit: false,
          isCancel: kind === "cancel",
          leaves,
          removes,
          fingerprint: () => brought.id,
          onNew: () => onNew(brought.mayBeOut() ? 0 : orders),
        }
      })
      // Bytes that had run before their first copy from here are a repeat.
      const sent = Effect.tap(sender.send({ plan }), ({ tracked }) => tracked.isTwin && onNew(0))
      return Effect.mapError(sent, (error) => (error._tag === "SigningError" ? stillInFlight(error) : error))
    })

  const receiptOf = (
    tracked: Tracked,
    millis: number,
    record?: TxRecord,
  ): Effect.Effect<Receipt, TxFailed | TxOutcomeUnknown> =>
    Effect.ensuring(
      Effect.map(tracker.receipt(tracked, millis, record, submitter.withdraw(tracked)), (receipt) => {
        for (const { onReceipt } of observers) onReceipt(receipt)
        return receipt
      }),
      Effect.suspend(() => {
        submitter.reach(tracked)
        return sender.note(tracked, outcomeOf(tracked))
      }),
    )

  const waitForTx: Sending["waitForTx"] = Effect.fnUntraced(function* (input) {
    const [txHash, millis] = [yield* checkTxHash(input), yield* millisLeft(policy)]
    const tracked = sender.get(txHash) ?? tracker.get(txHash)
    return yield* tracked === undefined
      ? tracker.receipt(yield* recall(tracker, txHash), millis)
      : Effect.tapError(receiptOf(tracked, millis), (error) => {
          const orders = accepted.get(tracked) ?? 0
          return error._tag === "TxFailed" && accepted.delete(tracked)
            ? meters.record(meters.refusals, { venue: "dango", reason: error.reason }, orders)
            : Effect.void
        })
  })

  const signChecked = Effect.fnUntraced(function* (messages: ReadonlyArray<Message>, options: Checked) {
    const calledAt = yield* monotonicMillis
    yield* checkStopSides(info, messages)
    const expiry = yield* submitter.wantedExpiry(options, calledAt)
    const gasLimit = yield* submitter.gasFor(messages, { gasLimit: options.gasLimit, expiry })
    return yield* signer.signTx(messages, { gasLimit, expiry: uniqueExpiry(expiry) })
  })

  const sign: Sending["sign"] = Effect.fnUntraced(function* (messages, input) {
    const options = yield* checkOptions(input)
    if (options.idempotencyKey !== undefined) {
      return yield* new InvalidInput({ field: "idempotencyKey", reason: "sign records nothing; use send" })
    }
    const checked = yield* checkMessages(messages)
    const signing = whileChecked(checked, signChecked(checked, options))
    if (options.deadline === undefined) return yield* signing
    const millis = yield* deadlineMillis(options.deadline)
    return yield* timeoutFail(millis, () => notSentInTime(millis))(signing)
  })

  return {
    send: (messages, options) => counted((onNew) => send(messages, options, { onNew })),
    sign,
    estimateGas: (messages) => submitter.gasFor(messages, {}),
    broadcast,
    waitForTx,
    sends: {
      sender,
      submitter,
      observers,
      send,
      receiptOf,
      resync: nonces.resync(signer.window),
      succeeded: tracker.succeeded,
      sweptAt: () => swept.reading?.chain.height ?? 0,
    },
  }
})
