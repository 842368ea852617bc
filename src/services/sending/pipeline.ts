/** One account's sends, each from its call to the mempool: its place among the others, its key and its deadline. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError, StoreError } from "../../errors/request.js"
import { TxOutcomeUnknown } from "../../errors/transaction.js"
import { makeGate } from "../../internal/gate.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutFail } from "../../internal/timeout.js"
import type { Message } from "../../schema/Message.js"
import type { Sent } from "../../schema/Outcome.js"
import type { Hash } from "../../schema/Scalar.js"
import type { Tx } from "../../schema/Tx.js"
import type { Entry, Key } from "../../trading/journal/entry.js"
import type { Service as Journal } from "../../trading/journal/service.js"
import { deadlineMillis, makeDeadlines, notSentInTime } from "../../trading/sending/deadline.js"
import type { Ticket } from "../../trading/sending/inFlight.js"
import { inDoubtIfKeyed } from "../../trading/sending/keys.js"
import { withPriority } from "../../transport/RateLimiter.js"
import { clientClosed, isClosed } from "../../transport/unsent.js"
import type { Account } from "./account.js"
import { checkAndHash, checkMessages } from "./checks.js"
import { settleEarlier, stillInFlight } from "./earlier.js"
import { fingerprintOf, fromEntry } from "./entries.js"
import { uniqueExpiry } from "./expiry.js"
import { makeSendKeyed } from "./keyed.js"
import { makeOpenKeys } from "./openKeys.js"
import { type Checked, checkOptions, type SendError, type SendOptions, type SignError } from "./options.js"
import { makeOutstanding, type Out } from "./outstanding.js"
import { makeSettling, type Settling } from "./settling.js"
import { broadcastFor, gasFor, signAndDeliver, wantedExpiry } from "./signing.js"
import { laneOf, type Steps, stepsOf } from "./steps.js"
import { CurrentSend, lateError, leftOut, type Send, type Signed, trackBrought } from "./tracked.js"

/** Stands for the messages under a key, where those depend on more than the caller's request, such as on a price. */
export class CurrentFingerprint extends Context.Reference<CurrentFingerprint>()("effect-dango/CurrentFingerprint", {
  defaultValue: (): string | undefined => undefined,
}) {}

/** The account's sends as a whole. */
export interface Sends extends Pick<Settling, "settleOpen"> {
  readonly awaitAll: Effect.Effect<void, SignError>
  /** Whether a transaction under the key has run, or may still. */
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** Fails if so, with the transaction's hash. */
  readonly doubtKey: (key: string, cause: unknown) => Effect.Effect<void, StoreError | TxOutcomeUnknown>
  /** Drops a settled key before its time. */
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
  /** Lets go of an unkeyed transaction whose work has been seen on the chain, and that nobody will wait for. */
  readonly noteSuccess: (txHash: Hash) => Effect.Effect<void>
}

type Prepared = Effect.Effect<ReadonlyArray<Message>, InvalidInput | RequestError>

export interface Pipeline extends Pick<Settling, "waitForTx"> {
  /** Making the messages is part of the send, so that its place and its deadline count from the call. */
  readonly send: (messages: Prepared, options: SendOptions | undefined) => Effect.Effect<Sent, SendError>
  readonly sign: (messages: ReadonlyArray<Message>, options?: SendOptions) => Effect.Effect<Sent, SignError>
  readonly broadcast: Account["info"]["broadcastTxSync"]
  readonly sends: Sends
}

// More would only queue their simulations in the rate limiter ahead of broadcasts that hold a nonce.
const sendsAtOnce = 32

export const makePipeline = (account: Account, journal: Journal): Pipeline => {
  const outstanding = makeOutstanding(account)
  const keys = makeOpenKeys(account, journal)
  const sendKeyed = makeSendKeyed(account, keys)
  const { waitForTx, settleOpen, tidy } = makeSettling(account, outstanding, keys)
  const withDeadline = makeDeadlines()
  const inTurn = { write: makeGate(sendsAtOnce), cancel: makeGate(sendsAtOnce) }
  const keyOf = (key: string): Key => ({ ...keys.owner, key })

  const standingUnder = (key: string): Effect.Effect<Option.Option<Entry>, StoreError> =>
    Effect.map(
      journal.get(keyOf(key)),
      Option.filter(({ status }) => status !== "notRun"),
    )

  const doubtKey: Sends["doubtKey"] = Effect.fnUntraced(function* (key, cause) {
    const entry = yield* standingUnder(key)
    if (Option.isNone(entry)) return
    const { txHash } = yield* fromEntry(entry.value)
    return yield* new TxOutcomeUnknown({ txHash, cause })
  })

  const asOneCall = Effect.fnUntraced(function* <A, E>(
    { deadline, idempotencyKey }: Checked,
    body: (send: Send, ticket: Ticket<Out>) => Effect.Effect<A, E>,
  ) {
    const millis = yield* deadlineMillis(deadline ?? (yield* account.policy).deadline)
    const send: Send = { checked: new Set() }
    const out = (): Signed | undefined =>
      leftOut(send) ?? (idempotencyKey === undefined ? undefined : keys.outUnder(idempotencyKey))
    const run = (ticket: Ticket<Out>): Effect.Effect<A, E | RequestError | TxOutcomeUnknown> =>
      withDeadline(
        millis,
        (progress) => {
          send.progress = progress
          return Effect.provideService(body(send, ticket), CurrentSend, send)
        },
        () => lateError(send, millis, out()),
      )
    return yield* Effect.acquireUseRelease(Effect.sync(outstanding.enter), run, (ticket) =>
      Effect.flatMap(monotonicMillis, (now) => outstanding.leave(ticket, out(), (out()?.signedAt ?? now) + millis)),
    )
  })

  const afterEarlier = Effect.fnUntraced(function* (send: Send, earlier: Effect.Effect<ReadonlyArray<Out>>) {
    send.lastError = stillInFlight()
    yield* settleEarlier(account, outstanding, yield* earlier)
    send.lastError = undefined
  })

  const inOrder = <A, E>(send: Send, ticket: Ticket<Out>, { removes }: Steps, effect: Effect.Effect<A, E>) =>
    removes.length === 0 ? effect : Effect.zipRight(afterEarlier(send, ticket.earlier(removes)), effect)

  const sendChecked = Effect.fnUntraced(function* (send: Send, ticket: Ticket<Out>, input: Prepared, given: Checked) {
    if (isClosed(account.info)) return yield* clientClosed()
    const messages = yield* checkMessages(yield* input)
    send.checked.add(messages)
    const steps = stepsOf(messages)
    ticket.tag(steps.leaves)
    const lane = laneOf(steps)
    const options = { ...given, expiry: yield* withPriority(wantedExpiry(account, given), lane) }
    const afresh = (deliver: (tracked: Signed) => Effect.Effect<Sent, SendError>): Effect.Effect<Sent, SendError> =>
      inOrder(
        send,
        ticket,
        steps,
        inTurn[lane](signAndDeliver(account, send, { messages, kind: steps.kind, options }, deliver)),
      )
    if (given.idempotencyKey === undefined) {
      return yield* withPriority(
        afresh((tracked) => broadcastFor(account, send, tracked)),
        lane,
      )
    }
    const fingerprint = (yield* CurrentFingerprint) ?? fingerprintOf(messages)
    yield* tidy
    // Before its turn at the key, which one of those earlier calls may be waiting for.
    yield* ticket.earlier(steps.removes)
    return yield* withPriority(sendKeyed({ ...keyOf(given.idempotencyKey), fingerprint }, send, afresh), lane)
  })

  const broadcast = Effect.fnUntraced(function* (send: Send, ticket: Ticket<Out>, tx: Tx) {
    const sent = yield* checkAndHash(tx)
    const tracked = keys.find(sent.txHash) ?? outstanding.find(sent.txHash) ?? trackBrought(tx, sent)
    const steps = stepsOf(sent.tx.msgs)
    ticket.tag(steps.leaves)
    const sending = broadcastFor(account, send, tracked)
    // Bytes that are out have waited for the earlier sends already, and would now wait for themselves.
    const ordered = tracked.history === "out" ? sending : inOrder(send, ticket, steps, sending)
    return yield* withPriority(Effect.catchTag(ordered, "SigningError", stillInFlight), laneOf(steps))
  })

  const signChecked = Effect.fnUntraced(function* (messages: ReadonlyArray<Message>, options: Checked) {
    const expiry = yield* wantedExpiry(account, options)
    const gasLimit = yield* gasFor(account, messages, { ...options, expiry })
    return yield* account.signer.signTx(messages, { gasLimit, expiry: uniqueExpiry(expiry) })
  })

  const sign: Pipeline["sign"] = Effect.fnUntraced(function* (messages, input) {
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
    send: (messages, options) =>
      Effect.flatMap(checkOptions(options), (checked) =>
        asOneCall(checked, (send, ticket) => sendChecked(send, ticket, messages, checked)).pipe(
          inDoubtIfKeyed(checked.idempotencyKey, doubtKey),
        ),
      ),
    sign,
    broadcast: (tx) => asOneCall({}, (send, ticket) => broadcast(send, ticket, tx)),
    waitForTx,
    sends: {
      settleOpen,
      awaitAll: asOneCall({}, (send, ticket) => {
        ticket.release()
        return afterEarlier(send, ticket.earlier("all"))
      }).pipe(Effect.catchTag("TxOutcomeUnknown", stillInFlight)),
      knowsKey: (key) => Effect.map(standingUnder(key), Option.isSome),
      doubtKey,
      forgetKey: (key) => journal.forget(keyOf(key)),
      noteSuccess: (txHash) =>
        Effect.suspend(() => {
          const tracked = outstanding.find(txHash)
          outstanding.release(txHash)
          return tracked?.onSuccess ?? Effect.void
        }),
    },
  }
}
