/** One attempt on Dango: simulate, take a nonce, sign and broadcast. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { RequestError } from "../../errors/request.js"
import { TxFailed } from "../../errors/transaction.js"
import { makeGate } from "../../internal/gate.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { SharedRead } from "../../internal/sharedRead.js"
import { withinOr } from "../../internal/timeout.js"
import type { Message } from "../../schema/dango/Message.js"
import type { Outcome, Sending, Submitter } from "../../trading/Sender.js"
import { withPriority } from "../../transport/RateLimiter.js"
import type * as Info from "../Info.js"
import type { Lease, NonceStore } from "../NonceStore.js"
import type { OnChain } from "../nonces/nonceState.js"
import type { Signer } from "../Signer.js"
import { isFinal } from "./broadcastFailures.js"
import { expiryAt, uniqueExpiry, withMark } from "./marks.js"
import {
  type Checked,
  checkAndHash,
  type SendError,
  type SignError,
  signatureGas,
  unusedTxs,
  whileChecked,
} from "./sendInputs.js"
import { outcomeOf, type Taken, Tracked } from "./trackedTx.js"
import { type Steps, stepsOf } from "./txSteps.js"

/** A `Trader`'s messages follow from what the chain has shown, and their client order ids are new each time. */
export interface TraderRules {
  /** Whether a simulation's refusal may be that of a node that lags, and so must not stop the send. */
  readonly mayBeLag: (error: SignError) => boolean
  /** What is compared of two sends under one key. */
  readonly print: (messages: ReadonlyArray<Message>) => string
}

/** Checked messages, to be signed as often as it takes. */
export interface Draft {
  readonly messages: ReadonlyArray<Message>
  readonly steps: Steps
  readonly options: Checked
  readonly isExit: boolean
  readonly trader: TraderRules | undefined
  /** In monotonic milliseconds. */
  readonly calledAt: number
  /** For how long after it is signed a transaction that seems lost goes again. */
  readonly resendMillis: number
  /** What the first attempt worked out. */
  gasLimit?: number | undefined
  expiry?: string | undefined
  /** Whether the chain's time as known has proved too early. */
  isBehind?: boolean | undefined
}

/** Or a caller's signed bytes. */
export type Request = Draft | Tracked

type Result = Outcome<Taken, SendError>

export interface Attempts extends Pick<Submitter<Request, Tracked, Taken, SendError>, "attempt" | "clock"> {
  readonly sign: (
    messages: ReadonlyArray<Message>,
    options: { readonly gasLimit: number; readonly nonce: number; readonly expiry: string },
  ) => Effect.Effect<Tracked, SignError>
  /** The gas of a simulation, or the caller's. */
  readonly gasFor: (messages: ReadonlyArray<Message>, options: Checked) => Effect.Effect<number, SignError>
  /** The caller's expiry in decimal seconds, for a call that was made at a monotonic time. */
  readonly wantedExpiry: (options: Checked, calledAt: number) => Effect.Effect<string | undefined, RequestError>
}

/** Half the default deadline, so that a doubtful send can be settled, and signed afresh, within one call. */
export const defaultExpiryMillis = 30_000

// In milliseconds. A reading also bounds the blocks that must be searched for a transaction in doubt.
const oldestReading = 60_000
// For a read that an exit can do without.
const briefly = 500
// For the simulation of an exit whose fee was too high.
const simulationMillis = 1_000

// Beyond the signature's.
const leastGas = 50_000

// More would only queue their simulations in the rate limiter ahead of broadcasts that hold a nonce.
const entriesAtOnce = 32

export const isExpiry = ({ chainMessage }: TxFailed): boolean => chainMessage.includes("transaction expired")

const hasOwnExpiry = ({ expiry, isExit, options }: Draft): boolean =>
  expiry === undefined && (isExit || (options.idempotencyKey !== undefined && options.expiresIn === undefined))

export const makeAttempts = (
  info: Info.Service,
  signer: Signer["Type"],
  nonces: NonceStore["Type"],
  readWindow: SharedRead<OnChain, RequestError>,
): Attempts => {
  const { tracker } = info
  const { window } = signer
  const inTurn = makeGate(entriesAtOnce)

  /** The last block's time plus what has passed since it was read. The host's clock may be wrong. */
  const estimate = Effect.map(monotonicMillis, (now) => {
    const last = window.lastRead()
    return last && last.chain.blockMillis + now - last.at
  })

  const chainTime = Effect.gen(function* () {
    const isOld = (yield* monotonicMillis) - (window.lastRead()?.at ?? Number.NEGATIVE_INFINITY) > oldestReading
    const fresh = isOld ? (yield* readWindow(oldestReading)).blockMillis : 0
    return Math.max(fresh, (yield* estimate) ?? 0)
  })

  /** An exit goes by what is known, and by the host's clock where that is nothing or has proved too early. */
  const exitTime = Effect.fnUntraced(function* (isBehind: boolean | undefined) {
    if (window.lastRead() === undefined) yield* withinOr(readWindow(0), briefly, undefined)
    const known = yield* estimate
    return known === undefined || isBehind ? Math.max(known ?? 0, yield* Clock.currentTimeMillis) : known
  })

  const timeFor = ({ isExit, isBehind }: Draft): Effect.Effect<number, RequestError> =>
    isExit ? exitTime(isBehind) : chainTime

  const expiryBy = (
    time: Effect.Effect<number, RequestError>,
    { expiry, expiresIn }: Checked,
    calledAt: number,
  ): Effect.Effect<string | undefined, RequestError> =>
    expiresIn === undefined || !Duration.isFinite(expiresIn)
      ? Effect.succeed(expiry)
      : Effect.zipWith(time, monotonicMillis, (time, now) =>
          expiryAt(time - (now - calledAt) + Duration.toMillis(expiresIn)),
        )

  const gasFor: Attempts["gasFor"] = (messages, { gasLimit, expiry }) =>
    gasLimit === undefined
      ? signer.buildUnsignedTx(messages, { expiry }).pipe(
          Effect.flatMap(info.simulate),
          Effect.map(({ gasUsed }) => gasUsed + signatureGas),
        )
      : Effect.succeed(gasLimit)

  const sign: Attempts["sign"] = Effect.fnUntraced(function* (messages, options) {
    const absentAt = window.lastRead()?.chain.height
    const signedAt = { monotonic: yield* monotonicMillis, host: yield* Clock.currentTimeMillis }
    const given = yield* signer.signTx(messages, options)
    const { tx, txHash } = unusedTxs.delete(given.tx) ? given : yield* checkAndHash(given.tx)
    return Object.assign(new Tracked(txHash, tx, { _tag: "Unsent", from: "send" }, absentAt), { signedAt })
  })

  /** A mark leaves no room for chance, so bytes that have been signed before are moved a millisecond. */
  const signAnew = Effect.fnUntraced(function* (
    messages: ReadonlyArray<Message>,
    wanted: { readonly gasLimit: number; readonly nonce: number; readonly expiry: string | undefined },
    { key, lastId }: Sending<Tracked, SendError>,
  ) {
    if (key === undefined) return yield* sign(messages, { ...wanted, expiry: uniqueExpiry(wanted.expiry) })
    for (let turn = 0; ; turn++) {
      const marked = withMark(key, wanted, turn)
      const tracked = yield* sign(messages, { ...wanted, ...marked })
      if (marked.expiry === "0" || (tracked.id !== lastId && tracker.get(tracked.id) === undefined)) return tracked
    }
  })

  const deliver = (tracked: Tracked, { failed, checkTime }: Sending<Tracked, SendError>, isExit: boolean) =>
    Effect.map(
      tracker.broadcast(tracked, {
        isExit,
        failed,
        isLate: Effect.isFailure(checkTime),
      }),
      (): Result => (tracked.state._tag === "Ran" ? outcomeOf(tracked) : { _tag: "Pending", accepted: { tracked } }),
    )

  const withLease = Effect.fnUntraced(function* (
    draft: Draft,
    sending: Sending<Tracked, SendError>,
    { nonce, settle }: Lease,
    gasLimit: number,
  ) {
    yield* settle("unused")
    const expiry = hasOwnExpiry(draft) ? expiryAt((yield* timeFor(draft)) + defaultExpiryMillis) : draft.expiry
    const tracked = tracker.add(yield* signAnew(draft.messages, { gasLimit, nonce, expiry }, sending))
    tracked.isKeyed = draft.options.idempotencyKey !== undefined
    tracked.resendUntil = (yield* monotonicMillis) + draft.resendMillis
    yield* sending.record(tracked)
    return yield* Effect.onExit(deliver(tracked, sending, draft.isExit), (exit) => {
      if (exit._tag === "Success") return settle("accepted")
      return tracked.state._tag === "Pending" ? settle("unknown") : Effect.void
    })
  })

  const signAndDeliver = Effect.fnUntraced(function* (draft: Draft, sending: Sending<Tracked, SendError>) {
    const { messages, steps, options, isExit } = draft
    const blindGas = signatureGas + steps.gas
    draft.expiry ??= yield* expiryBy(timeFor(draft), options, draft.calledAt)
    draft.gasLimit ??= isExit
      ? (options.gasLimit ?? blindGas)
      : yield* Effect.catchAll(gasFor(messages, { ...options, expiry: draft.expiry }), (error) =>
          draft.trader?.mayBeLag(error) ? Effect.succeed(blindGas) : Effect.fail(error),
        )
    const { gasLimit } = draft

    const urgency = isExit ? { atLeast: window.lastRead()?.chain.next ?? 0 } : undefined
    const tried = yield* Effect.either(
      nonces.withLease(window, steps.kind, (lease) => withLease(draft, sending, lease, gasLimit), urgency),
    )
    if (Either.isRight(tried)) return tried.right
    const error = tried.left
    // An exit needs no proof of what became of bytes that cannot run any more.
    const isUnproved = isExit && error._tag === "TxOutcomeUnknown"
    const refusal = isUnproved ? error.cause : error
    if (!(refusal instanceof TxFailed) || (isUnproved && !isFinal(refusal))) return yield* error

    const isStale = refusal.reason === "Nonce" || (hasOwnExpiry(draft) && isExpiry(refusal))
    if (isStale && isExit)
      yield* withinOr(
        Effect.all([nonces.resync(window), readWindow(0)], { concurrency: 2, mode: "either" }),
        briefly,
        undefined,
      )
    else if (isStale) yield* Effect.ignoreLogged(nonces.resync(window))
    if (isUnproved) {
      draft.isBehind ||= isExpiry(refusal)
      return isStale ? ({ _tag: "Pending", isRepeatable: true } satisfies Result) : yield* error
    }
    // The whole gas limit is paid for, and a generous one may be more than the account has.
    if (isExit && refusal.reason === "InsufficientBalance" && (draft.trader || options.gasLimit === undefined)) {
      // An exit must leave with no simulation too, and then has a quarter.
      const quarter = signatureGas + Math.max((gasLimit - signatureGas) >> 2, leastGas)
      draft.gasLimit = yield* withinOr(gasFor(messages, {}), simulationMillis, quarter)
      if (draft.gasLimit < gasLimit) return { _tag: "NeverRan", error: refusal, retry: "atOnce" } satisfies Result
    }
    return { _tag: "NeverRan", error: refusal, retry: isStale ? "later" : undefined } satisfies Result
  })

  const attempt: Attempts["attempt"] = (request, sending) => {
    if (request instanceof Tracked) {
      return Effect.zipRight(sending.record(request), deliver(request, sending, false)).pipe(
        withPriority(stepsOf(request.tx.msgs).kind === "cancel" ? "cancel" : "write"),
        Effect.catchTag("TxFailed", (error) => Effect.succeed<Result>({ _tag: "NeverRan", error })),
      )
    }
    const signing = whileChecked(request.messages, signAndDeliver(request, sending))
    return request.isExit ? signing : inTurn(signing)
  }

  return {
    attempt,
    clock: { estimate, read: readWindow(0) },
    sign,
    gasFor,
    wantedExpiry: (options, calledAt) => expiryBy(chainTime, options, calledAt),
  }
}
