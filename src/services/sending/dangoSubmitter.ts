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
import { monotonicMillis } from "../../internal/monotonic.js"
import { once } from "../../internal/shared.js"
import { sharedRead } from "../../internal/sharedRead.js"
import { timeoutOption, withinOr } from "../../internal/timeout.js"
import { member } from "../../schema/codec/Json.js"
import { Count } from "../../schema/dango/Scalar.js"
import { unreadable } from "../../trading/journal/entry.js"
import type { Submitter } from "../../trading/Sender.js"
import { keyReused } from "../../trading/sending/keys.js"
import type * as Info from "../Info.js"
import type { NonceStore } from "../NonceStore.js"
import type { OnChain } from "../nonces/nonceState.js"
import type { Signer } from "../Signer.js"
import { type Attempts, makeAttempts, type Request } from "./dangoAttempt.js"
import { uniqueExpiry } from "./marks.js"
import { standingOf, type Terms } from "./proof.js"
import { type SendError, type SignError, WireTx } from "./sendInputs.js"
import { hasSlept, outcomeOf, type Taken, Tracked } from "./trackedTx.js"
import { resendAfter } from "./tracker.js"
import type { Finding } from "./txSearch.js"
import { stepsOf } from "./txSteps.js"

export interface DangoSubmitter extends Submitter<Request, Tracked, Taken, SendError>, Attempts {
  /** Whether a cancel may have run before one of the earlier transactions, none of which can still run. */
  readonly mayHaveMissed: (cancel: Taken, earlier: ReadonlyArray<Tracked>) => Effect.Effect<boolean>
  /** Spends the nonce of one of the signer's transactions, so that it never runs unless it has. */
  readonly withdraw: (tracked: Tracked) => Effect.Effect<void, SignError>
  /** Whether a reading of the signer's window shows that it cannot run any more. */
  readonly isOverAt: (tracked: Tracked, chain: OnChain) => boolean
  /** Notes the block in which a transaction ran, if it has. */
  readonly reach: (tracked: Tracked) => void
  /** The newest block in which a transaction ran, or by which `awaitEnd` saw one to be over. */
  readonly lastHeight: () => number
}

// In milliseconds.
const pollMillis = 200
const backgroundReadAge = 1_000
// For the proof that a cancel need not go again.
const orderProofMillis = 3_000
const version = 1
const decodeSigned = Schema.decodeUnknownEither(
  Schema.Struct({ version: Schema.Literal(version), tx: WireTx, absentAt: Count }),
)
const decodeResult = Schema.decodeUnknownEither(Schema.Struct({ height: Count }))
const readTx = decodeReply(WireTx)

export const makeSubmitter = (
  info: Info.Service,
  signer: Signer["Type"],
  nonces: NonceStore["Type"],
): DangoSubmitter => {
  const { tracker } = info
  const { window } = signer
  const readWindow = sharedRead(window.read)
  const attempts = makeAttempts(info, signer, nonces, readWindow)
  const noOps = new WeakMap<Tracked, Effect.Effect<Tracked, SignError>>()
  let lastHeight = 0

  const isOwnWindow = ({ sender, sessionKey }: Terms): boolean =>
    sender === signer.address && window.id.endsWith(`:${sessionKey ?? sender}`)
  const isOwn = ({ signedAt, terms }: Tracked): boolean =>
    signedAt !== undefined || (terms !== undefined && isOwnWindow(terms))
  const findMarked = tracker.history({ sender: signer.address, isOwnWindow, readWindow: readWindow(0) })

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
        : waiter === "settleOpen"
          ? tracker.follow(tracked)
          : tracker.examine(tracked, 0)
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
      return attempts.sign([{ execute }], { gasLimit: tx.gas_limit, nonce, expiry: uniqueExpiry(undefined) })
    })

  const withdraw: DangoSubmitter["withdraw"] = Effect.fnUntraced(function* (tracked) {
    if (!isOwn(tracked)) return
    const signed = noOps.get(tracked) ?? once(signNoOp(tracked))
    noOps.set(tracked, signed)
    const noOp = yield* signed
    yield* tracker.resend(noOp)
    // What keeps the no-op out, such as an unpaid fee, would keep any other transaction out too.
    if (noOp.refusal !== undefined && noOp.refusal.reason !== "Nonce") return yield* noOp.refusal
  })

  /** A transaction that seems lost goes again. One that is past its deadline must not. */
  const push = Effect.fnUntraced(function* (tracked: Tracked, now: number) {
    const { state, failedRun, refusal } = tracked
    const isDue = now < tracked.resendUntil && !noOps.has(tracked) && !(yield* hasSlept(tracked))
    const mayResend = state._tag === "Pending" && state.mayResend && failedRun === undefined && refusal === undefined
    yield* isDue && mayResend ? tracker.resend(tracked) : withdraw(tracked)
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
        else lastHeight = Math.max(lastHeight, chain.height ?? 0)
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
      Effect.catchTag(tracker.examine(tracked, 0), "TxFailed", () => Effect.succeed(undefined))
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
      const print = request.trader?.print ?? canonicalJson
      if (print(tx.msgs) !== print(request.messages)) return yield* keyReused()
    }
    const { height } = run.record
    return Option.some({
      tracked: tracker.add(new Tracked(hash, tx, { _tag: "Ran", height }, height - 1)),
      record: run.record,
    })
  })

  return {
    ...attempts,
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
    mayHaveMissed: (cancel, earlier) => withinOr(mayHaveMissed(cancel, earlier), orderProofMillis, true),
    withdraw,
    isOverAt,
    reach: ({ state }) => {
      if (state._tag === "Ran") lastHeight = Math.max(lastHeight, state.height)
    },
    lastHeight: () => lastHeight,
  }
}
