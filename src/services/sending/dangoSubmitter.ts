/** Dango for the `Sender`: simulate, take a nonce, sign and broadcast; and the proofs for what is out. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { canonicalJson } from "../../crypto/canonicalJson.js"
import { txHash } from "../../crypto/txHash.js"
import type { RequestError } from "../../errors/request.js"
import { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { makeGate } from "../../internal/gate.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { once } from "../../internal/shared.js"
import { sharedRead } from "../../internal/sharedRead.js"
import { timeoutOption } from "../../internal/timeout.js"
import { member } from "../../schema/codec/Json.js"
import type { Message } from "../../schema/dango/Message.js"
import type { TxRecord } from "../../schema/dango/Outcome.js"
import { Count } from "../../schema/dango/Scalar.js"
import { unreadable } from "../../trading/journal/entry.js"
import type { Outcome, Sending, Submitter } from "../../trading/Sender.js"
import { keyReused } from "../../trading/sending/keys.js"
import { withPriority } from "../../transport/RateLimiter.js"
import type * as Info from "../Info.js"
import type { Lease, NonceStore } from "../NonceStore.js"
import type { OnChain } from "../nonces/nonceState.js"
import { lacksContract } from "../queries/factory.js"
import type { Signer } from "../Signer.js"
import { isFinal } from "./broadcastFailures.js"
import { expiryAt, uniqueExpiry, withMark } from "./marks.js"
import { standingOf, type Terms } from "./proof.js"
import {
  type Checked,
  checkAndHash,
  type SendError,
  type SignError,
  signatureGas,
  unusedTxs,
  WireTx,
  whileChecked,
} from "./sendInputs.js"
import { Tracked } from "./trackedTx.js"
import { type Finding, resendAfter } from "./tracker.js"
import { type Steps, stepsOf } from "./txSteps.js"

/** Checked messages, to be signed as often as it takes. */
export interface Draft {
  readonly messages: ReadonlyArray<Message>
  readonly steps: Steps
  readonly options: Checked
  readonly isExit: boolean
  /** For a `Trader`: the messages follow from what the chain has shown, and their client order ids are new each time. */
  readonly isTraders: boolean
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
export type Request = Draft | { readonly brought: Tracked; readonly resendUntil: number }

/** A transaction that a node has taken, with its run if that has just been read. */
export interface Taken {
  readonly tracked: Tracked
  readonly record?: TxRecord | undefined
}

type Result = Outcome<Taken, SendError>

export interface DangoSubmitter extends Submitter<Request, Tracked, Taken, SendError> {
  /** The gas of a simulation, or the caller's. */
  readonly gasFor: (messages: ReadonlyArray<Message>, options: Checked) => Effect.Effect<number, SignError>
  /** The caller's expiry in decimal seconds, for a call that was made at a monotonic time. */
  readonly wantedExpiry: (options: Checked, calledAt: number) => Effect.Effect<string | undefined, RequestError>
  /** Whether a cancel may have run before one of the earlier transactions, none of which can still run. */
  readonly mayHaveMissed: (cancel: Taken, earlier: ReadonlyArray<Tracked>) => Effect.Effect<boolean>
  /** Whether a reading of the signer's window shows that it cannot run any more. */
  readonly isOverAt: (tracked: Tracked, chain: OnChain) => boolean
  /** The newest block by which something was seen to be over. */
  readonly overAt: () => number
}

/** Half the default deadline, so that a doubtful send can be settled, and signed afresh, within one call. */
export const defaultExpiryMillis = 30_000

// In milliseconds. A reading also bounds the blocks that must be searched for a transaction in doubt.
const oldestReading = 60_000
const pollMillis = 200
const backgroundReadAge = 1_000
// For a read that an exit can do without.
const briefly = 500
// For the proof that a cancel need not go again.
const orderProofMillis = 3_000
// For the simulation of an exit whose fee was too high.
const simulationMillis = 1_000

// Beyond the signature's.
const leastGas = 50_000

// More would only queue their simulations in the rate limiter ahead of broadcasts that hold a nonce.
const entriesAtOnce = 32

const version = 1
const decodeSigned = Schema.decodeUnknownEither(
  Schema.Struct({ version: Schema.Literal(version), tx: WireTx, absentAt: Count }),
)
const decodeResult = Schema.decodeUnknownEither(Schema.Struct({ height: Count }))
const readTx = decodeReply(WireTx)

export const outcomeOf = (tracked: Tracked, record?: TxRecord): Result => {
  const { state } = tracked
  if (state._tag === "Ran") return { _tag: "Ran", result: { tracked, record } }
  return state._tag === "NeverRan" ? state : { _tag: "Pending" }
}

/** A node that lags may not have the account, the order or the position yet, so its simulation cannot refuse for that. */
const mayBeLag = (error: SignError): boolean =>
  error._tag === "TxFailed" && (["OrderNotFound", "ReduceOnly"].includes(error.reason) || lacksContract(error))

export const isExpiry = ({ chainMessage }: TxFailed): boolean => chainMessage.includes("transaction expired")

const withoutClientIds = (messages: ReadonlyArray<Message>): string =>
  canonicalJson(messages).replace(/"client_order_id":"\d+",/g, "")

const hasOwnExpiry = ({ expiry, isExit, options }: Draft): boolean =>
  expiry === undefined && (isExit || (options.idempotencyKey !== undefined && options.expiresIn === undefined))

const ifItAnswers = (read: Effect.Effect<unknown, unknown>): Effect.Effect<void> =>
  Effect.ignore(timeoutOption(read, briefly))

export const makeSubmitter = (
  info: Info.Service,
  signer: Signer["Type"],
  nonces: NonceStore["Type"],
): DangoSubmitter => {
  const { tracker } = info
  const { window } = signer
  const readWindow = sharedRead(window.read)
  const inTurn = makeGate(entriesAtOnce)
  const resendUntil = new WeakMap<Tracked, number>()
  const noOps = new WeakMap<Tracked, Effect.Effect<Tracked, SignError>>()
  let overAt = 0

  const isOwnWindow = ({ sender, sessionKey }: Terms): boolean =>
    sender === signer.address && window.id.endsWith(`:${sessionKey ?? sender}`)
  const isOwn = ({ signedAt, terms }: Tracked): boolean =>
    signedAt !== undefined || (terms !== undefined && isOwnWindow(terms))
  const findMarked = tracker.history({ sender: signer.address, isOwnWindow, readWindow: readWindow(0) })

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
    if (window.lastRead() === undefined) yield* ifItAnswers(readWindow(0))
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

  const gasFor: DangoSubmitter["gasFor"] = (messages, { gasLimit, expiry }) =>
    gasLimit === undefined
      ? signer.buildUnsignedTx(messages, { expiry }).pipe(
          Effect.flatMap(info.simulate),
          Effect.map(({ gasUsed }) => gasUsed + signatureGas),
        )
      : Effect.succeed(gasLimit)

  const sign = Effect.fnUntraced(function* (
    messages: ReadonlyArray<Message>,
    options: { readonly gasLimit: number; readonly nonce: number; readonly expiry: string },
  ): Effect.fn.Return<Tracked, SignError> {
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
        beforeResend: Effect.catchAll(checkTime, (error) => (error._tag === "ServerError" ? error : Effect.void)),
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
    resendUntil.set(tracked, (yield* monotonicMillis) + draft.resendMillis)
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
          draft.isTraders && mayBeLag(error) ? Effect.succeed(blindGas) : Effect.fail(error),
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
      yield* ifItAnswers(Effect.all([nonces.resync(window), readWindow(0)], { concurrency: 2, mode: "either" }))
    else if (isStale) yield* Effect.ignoreLogged(nonces.resync(window))
    if (isUnproved) {
      draft.isBehind ||= isExpiry(refusal)
      return isStale ? ({ _tag: "Pending", isRepeatable: true } satisfies Result) : yield* error
    }
    // The whole gas limit is paid for, and a generous one may be more than the account has.
    if (isExit && refusal.reason === "InsufficientBalance" && (draft.isTraders || options.gasLimit === undefined)) {
      // An exit must leave with no simulation too, and then has a quarter.
      draft.gasLimit = yield* Effect.catchAll(
        Effect.flatten(timeoutOption(gasFor(messages, {}), simulationMillis)),
        () => Effect.succeed(signatureGas + Math.max((gasLimit - signatureGas) >> 2, leastGas)),
      )
      if (draft.gasLimit < gasLimit) return { _tag: "NeverRan", error: refusal, retry: "atOnce" } satisfies Result
    }
    return { _tag: "NeverRan", error: refusal, retry: isStale ? "later" : undefined } satisfies Result
  })

  const attempt: DangoSubmitter["attempt"] = (request, sending) => {
    if ("brought" in request) {
      resendUntil.set(request.brought, request.resendUntil)
      return Effect.zipRight(sending.record(request.brought), deliver(request.brought, sending, false)).pipe(
        withPriority(stepsOf(request.brought.tx.msgs).kind === "cancel" ? "cancel" : "write"),
        Effect.catchTag("TxFailed", (error) => Effect.succeed<Result>({ _tag: "NeverRan", error })),
      )
    }
    const signing = whileChecked(request.messages, signAndDeliver(request, sending))
    return request.isExit ? signing : inTurn(signing)
  }

  const windowFor = (tracked: Tracked, terms: Terms) => (isOwn(tracked) ? readWindow : tracker.windowOf(terms))

  const resolve: DangoSubmitter["resolve"] = Effect.fnUntraced(function* (tracked, waiter) {
    tracked.moveTo({ _tag: "Pending", mayResend: waiter !== "background" })
    const { terms, state } = tracked
    if (state._tag !== "Pending") return outcomeOf(tracked)
    if (waiter === "background" && terms !== undefined) {
      if (standingOf(terms, yield* windowFor(tracked, terms)(backgroundReadAge)) === "open") return outcomeOf(tracked)
    }
    const step: Effect.Effect<Finding | undefined, SendError> =
      waiter === "repeat"
        ? Effect.as(tracker.broadcast(tracked), undefined)
        : (waiter === "settleOpen" ? tracker.follow : tracker.examine)(tracked)
    const found = yield* Effect.catchIf(
      step,
      () => tracked.state._tag === "NeverRan",
      () => Effect.succeed(undefined),
    )
    const outcome = outcomeOf(tracked, typeof found === "object" ? found : undefined)
    return waiter === "repeat" && outcome._tag === "Pending" ? { ...outcome, accepted: { tracked } } : outcome
  })

  /** There is no order 0, so this fails in its block and does nothing but spend the nonce. */
  const signNoOp = ({ tx, nonce }: Tracked): Effect.Effect<Tracked, SignError> =>
    Effect.flatMap(info.appConfig, ({ addresses }) => {
      const execute = { contract: addresses.perps, msg: { trade: { cancel_order: { one: "0" } } } }
      return sign([{ execute }], { gasLimit: tx.gas_limit, nonce, expiry: uniqueExpiry(undefined) })
    })

  /** A transaction that seems lost goes again. One that is past its deadline must not, so its nonce is spent instead. */
  const push = Effect.fnUntraced(function* (tracked: Tracked, now: number) {
    const { state, failedRun, refusal } = tracked
    const isDue = now < (resendUntil.get(tracked) ?? Number.POSITIVE_INFINITY) && !noOps.has(tracked)
    const mayResend = state._tag === "Pending" && state.mayResend && failedRun === undefined && refusal === undefined
    if (isDue && mayResend) return yield* tracker.resend(tracked)
    if (!isOwn(tracked)) return
    const signed = noOps.get(tracked) ?? once(signNoOp(tracked))
    noOps.set(tracked, signed)
    const noOp = yield* signed
    yield* tracker.resend(noOp)
    // What keeps the no-op out, such as an unpaid fee, would keep any other transaction out too.
    if (noOp.refusal !== undefined && noOp.refusal.reason !== "Nonce") return yield* noOp.refusal
  })

  const isOpen = ({ state, terms }: Tracked): boolean =>
    (state._tag === "Unsent" || state._tag === "Pending") && terms?.sender === signer.address

  /** Being in a mempool first is not enough, since a block runs cancels before most orders. One read settles many. */
  const awaitEnd: DangoSubmitter["awaitEnd"] = Effect.fnUntraced(function* (signed) {
    let left = signed.filter(isOpen)
    let maxAge = 0
    while (left.length > 0) {
      const readings = new Map<unknown, OnChain>()
      const open: Array<Tracked> = []
      for (const tracked of left) {
        const { terms } = tracked
        if (terms === undefined || !isOpen(tracked)) continue
        const read = windowFor(tracked, terms)
        const chain = readings.get(read) ?? (yield* read(maxAge))
        readings.set(read, chain)
        if (standingOf(terms, chain) === "open") open.push(tracked)
        else overAt = Math.max(overAt, chain.height ?? 0)
      }
      left = open
      const now = yield* monotonicMillis
      const lost = left.filter(({ offeredAt }) => now - offeredAt >= resendAfter)
      for (const tracked of lost) tracked.offeredAt = now
      // A slow try must not hold the polls up, so it goes on beside them.
      const pushes = Effect.forEach(lost, (tracked) => push(tracked, now), { concurrency: "unbounded" })
      if (lost.length > 0) yield* timeoutOption(Fiber.join(yield* Effect.fork(pushes)), pollMillis)
      else if (left.length > 0) yield* Effect.sleep(pollMillis)
      maxAge = lost.length > 0 ? 0 : pollMillis
    }
  })

  const isOverAt: DangoSubmitter["isOverAt"] = (tracked, chain) =>
    tracked.terms !== undefined && isOwn(tracked) && standingOf(tracked.terms, chain) !== "open"

  const mayHaveMissed = Effect.fnUntraced(function* ({ tracked: cancel }: Taken, earlier: ReadonlyArray<Tracked>) {
    const chain = window.lastRead()?.chain
    const ran = earlier.filter(({ state }) => state._tag !== "NeverRan")
    if (ran.length === 0) return false
    if (chain !== undefined && !isOverAt(cancel, chain) && ran.every((each) => isOverAt(each, chain))) return false
    const runOf = (tracked: Tracked): Effect.Effect<Finding | undefined, RequestError> =>
      Effect.catchTag(tracker.examine(tracked), "TxFailed", () => Effect.succeed(undefined))
    const [own, ...others] = yield* Effect.forEach([cancel, ...ran], runOf, { concurrency: "unbounded" })
    return others.some((other) => {
      if (other === undefined || (typeof other === "object" && other.outcome.error !== undefined)) return false
      if (typeof other !== "object" || own === undefined || own === "unseen") return true
      if (own === "pending") return cancel.absentAt < other.height
      return (own.height - other.height || own.index - other.index) < 0
    })
  })

  const restore: DangoSubmitter["restore"] = (entry) => {
    const found = member(entry.signed, "version")
    if (typeof found === "number" && found > version) {
      return Either.left(unreadable(entry, `has version ${found}, and needs a newer release of effect-dango`))
    }
    const row = Either.getOrUndefined(decodeSigned(entry.signed))
    const id = row && txHash(row.tx)
    const height = entry.status === "ran" ? Either.getOrUndefined(decodeResult(entry.result))?.height : 0
    if (row === undefined || height === undefined || id === undefined || id !== entry.id)
      return Either.left(unreadable(entry, "is damaged"))
    const { tx, absentAt } = row
    const signed = tracker.add(new Tracked(id, tx, { _tag: "Pending", mayResend: false }, absentAt))
    signed.isKeyed = true
    if (entry.status === "ran") {
      signed.absentAt = height - 1
      signed.moveTo({ _tag: "Ran", height })
    }
    if (entry.status === "notRun") {
      const chainMessage = "another process has proved that it never runs"
      signed.moveTo({
        _tag: "NeverRan",
        error: new TxFailed({ stage: "check", reason: "Expired", chainMessage, txHash: id }),
      })
    }
    return Either.right({ signed, leaves: stepsOf(tx.msgs).leaves, outcome: outcomeOf(signed) })
  }

  const find: DangoSubmitter["find"] = Effect.fnUntraced(function* (key, millis, request) {
    const run = yield* findMarked(key, millis)
    if (run === undefined) return Option.none()
    const { hash, gasLimit, sender, msgs, data, credential } = run.tx
    const tx = yield* readTx({ sender, gas_limit: gasLimit, msgs, data, credential })
    if (request !== undefined && "messages" in request) {
      const print = request.isTraders ? withoutClientIds : canonicalJson
      if (print(tx.msgs) !== print(request.messages)) return yield* keyReused()
    }
    const { height } = run.record
    return Option.some({
      tracked: tracker.add(new Tracked(hash, tx, { _tag: "Ran", height }, height - 1)),
      record: run.record,
    })
  })

  return {
    attempt,
    resolve,
    awaitEnd,
    restore,
    toJson: ({ tracked: { state } }) => ({ height: state._tag === "Ran" ? state.height : 0 }),
    find,
    // The error needs a hash, so a key that could not be looked up gives the failure of that.
    unknown: ({ signed, cause }) =>
      signed === undefined
        ? cause
        : new TxOutcomeUnknown({ txHash: signed.id, cause: cause instanceof TxOutcomeUnknown ? cause.cause : cause }),
    clock: { estimate, read: readWindow(0) },
    gasFor,
    wantedExpiry: (options, calledAt) => expiryBy(chainTime, options, calledAt),
    mayHaveMissed: (cancel, earlier) =>
      Effect.map(Effect.option(timeoutOption(mayHaveMissed(cancel, earlier), orderProofMillis)), (missed) =>
        Option.getOrElse(Option.flatten(missed), () => true),
      ),
    isOverAt,
    overAt: () => overAt,
  }
}
