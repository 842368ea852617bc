/**
 * A call's way to a venue and back: its place among the others, its key, its deadline, and signing afresh on proof.
 * A venue gives a `Submitter`, which knows how to sign, send and prove.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { ServerError, StoreError } from "../errors/request.js"
import { TxFailed } from "../errors/transaction.js"
import { CurrentPriority } from "../internal/priority.js"
import { timeoutOption } from "../internal/timeout.js"
import { member } from "../schema/Json.js"
import * as Metrics from "../transport/Metrics.js"
import * as RetryPolicy from "../transport/RetryPolicy.js"
import type { Entry, Owner } from "./journal/entry.js"
import type { Service as Journal } from "./journal/service.js"
import { deadlineMillis, makeDeadlines, notSentInTime, type Progress, watchForSleep } from "./sending/deadline.js"
import type { Ticket } from "./sending/inFlight.js"
import { type Request as Claim, entryUnder, isUnanswered, journalMillis, unlessDown, withdraw } from "./sending/keys.js"
import { makeOutstanding, type Out, type Outstanding } from "./sending/outstanding.js"
import type { Failure, Outcome, SenderError, Sending, Signed, Submitter } from "./sending/submitter.js"

export type { Settled } from "./sending/outstanding.js"
export type { Outcome, SenderError, Sending, Signed, Submitter } from "./sending/submitter.js"

/**
 * What a call sends, and whom it concerns. A tag names a thing at the venue, such as a market's position or an order.
 *
 * An entry waits until no earlier send can run that `leaves` what it `removes`, and no earlier exit or pure cancel that
 * `removes` what it `leaves`. An exit waits for nothing.
 */
export interface Plan<Request, S, R, E> {
  readonly request: Request
  /** An exit is safe to repeat. It goes at the priority of a cancel, and without a journal that is down. */
  readonly isExit: boolean
  readonly leaves: ReadonlyArray<string>
  readonly removes: ReadonlyArray<string>
  /** Tells a repeat under a key from another order. It is asked for only under a key. */
  readonly fingerprint: () => string
  /**
   * For an exit that met earlier sends in flight which it concerns. Once none of those can run, this says whether it
   * may have missed one. If so it is signed and sent once more, and that is the call's result.
   */
  readonly mayHaveMissed?: ((first: R, earlier: ReadonlyArray<S>) => Effect.Effect<boolean, E>) | undefined
}

/** One public call that sends. */
export interface Call<Request, S, R, E> {
  /** What is sent, for the message of an error. */
  readonly action?: string | undefined
  readonly key?: string | undefined
  /** Whether the key was made up for this call, so that no earlier process can have used it. */
  readonly isAutomaticKey?: boolean | undefined
  /** Default: the policy's. `CallDue` overrides both. */
  readonly deadline?: Duration.DurationInput | undefined
  /** Part of the call, so that its place and its deadline count from the start. */
  readonly plan: Effect.Effect<Plan<Request, S, R, E>, E | SenderError>
}

/** The sends of one account. */
export interface Sender<Request, S extends Signed, R, E>
  extends Pick<
    Outstanding<S, R, E>,
    "awaitSends" | "settleOpen" | "inDoubt" | "resolveDoubts" | "onOutcome" | "get" | "unsettled" | "note" | "abandon"
  > {
  /** After any error but the submitter's `unknown`, the call has not run and will not. */
  readonly send: (call: Call<Request, S, R, E>) => Effect.Effect<R, E | SenderError>
  /** Runs an exit of several steps. Later entries that leave one of the tags wait until it has ended. */
  readonly asExit: <A, E2>(removes: ReadonlyArray<string>, steps: Effect.Effect<A, E2>) => Effect.Effect<A, E2>
  /** Whether something has run under a caller's key, or still may. */
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** For a failure before a keyed call came to its send: fails as unknown unless the key is known to be free. */
  readonly doubtKey: (key: string, cause: E | SenderError) => Effect.Effect<void, E | SenderError>
  /** Drops a settled key before its time. */
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
}

/** How far one call has come. */
interface CallState<S, R, E> {
  readonly ticket: Ticket<ReadonlyArray<Out<S, R>>>
  readonly place: number
  /** Its attempts that have run or still may, and the one that is being sent. */
  outs: ReadonlyArray<Out<S, R>>
  /** Whether its key has been looked up, in the journal and at the venue. */
  isKeyRead: boolean
  /** An attempt that cannot run any more, and may have. */
  repeated: S | undefined
  lastError: E | undefined
  hasLeft: boolean
}

const exitTag = (tag: string): string => `exit ${tag}`
const late = Symbol("late")

class KeyTaken extends StoreError {}
class NoProof extends ServerError {}

const countRetry = Metric.increment(Metric.tagged(Metrics.retries, "kind", "nonce"))

/** For one account on one venue. What its callers leave in doubt is resolved in the background, in this scope. */
export const makeSender = Effect.fnUntraced(function* <Request, S extends Signed, R, E extends Failure>(
  submitter: Submitter<Request, S, R, E>,
  journal: Journal,
  owner: Owner,
): Effect.fn.Return<Sender<Request, S, R, E>, never, Scope.Scope> {
  type State = CallState<S, R, E>
  type Result<A> = Effect.Effect<A, E | SenderError>

  const policy = yield* RetryPolicy.capture
  const outstanding = makeOutstanding(submitter, journal, owner, policy, yield* Effect.scope)
  const withDeadline = makeDeadlines()
  const exitJournal = unlessDown(journal)
  // Two clients can sign the very same bytes under a key, and only one of them may take the row for its own.
  const signer = crypto.getRandomValues(new BigUint64Array(1)).join()
  let calls = 0

  const askVenue = (key: string, request: Request | undefined): Result<Option.Option<R>> =>
    journal.lookBackMillis === undefined ? Effect.succeedNone : submitter.find(key, journal.lookBackMillis, request)

  const failIfKeyed = Effect.fnUntraced(function* (
    { key, action, isAutomaticKey }: Omit<Call<Request, S, R, E>, "plan">,
    cause: E | SenderError,
  ) {
    if (key === undefined || isAutomaticKey) return
    const read = yield* Effect.option(timeoutOption(journal.get({ ...owner, key }), journalMillis))
    const found = Option.getOrUndefined(Option.flatten(read))
    const entry = found && Option.getOrUndefined(found)
    const isFree = entry === undefined ? found && journal.lookBackMillis === undefined : entry.status === "notRun"
    if (isFree) return
    if (entry === undefined) return yield* Effect.fail(submitter.unknown({ signed: undefined, key, action, cause }))
    const { signed } = yield* submitter.restore(entry)
    return yield* Effect.fail(submitter.unknown({ signed, key, action, cause }))
  })

  const run = Effect.fnUntraced(function* (call: Call<Request, S, R, E>, state: State, progress: Progress) {
    const { ticket, place } = state
    const slept = yield* watchForSleep(submitter.clock)
    const { request, isExit, leaves, removes, fingerprint, mayHaveMissed } = yield* call.plan
    const claim = call.key === undefined ? undefined : { ...owner, key: call.key, fingerprint: fingerprint() }
    const store = isExit ? exitJournal : journal
    const keyTags = claim === undefined || call.isAutomaticKey ? [] : [`key ${claim.key}`]
    ticket.tag([...leaves, ...(isExit || leaves.length === 0 ? removes.map(exitTag) : []), ...keyTags])
    const inFlight = isExit && mayHaveMissed !== undefined ? ticket.earlier(removes) : undefined
    let retries: Schedule.ScheduleDriver<unknown, ServerError | TxFailed> | undefined
    let hasSigned = false

    const checkTime: Result<void> = Effect.flatMap(slept(!isExit), (millis) =>
      millis > 0 && millis > progress.left() ? notSentInTime(progress.millis) : Effect.void,
    )

    const record = Effect.fnUntraced(function* (claim: Claim | undefined, signed: S) {
      yield* checkTime
      if (state.hasLeft) return yield* notSentInTime(progress.millis)
      const row = claim && { ...claim, id: signed.id, signed: { ...signed.toJson(), by: signer } }
      const out = outstanding.add(signed, row, leaves)
      state.outs = [...state.outs, out]
      if (row === undefined) return
      const entry = yield* store.record(row)
      if (entry.id !== row.id || entry.status !== "open" || member(entry.signed, "by") !== signer) {
        outstanding.drop(out)
        out.row = undefined
        return yield* new KeyTaken({ message: "Another send has taken the key." })
      }
      out.isRecorded = true
      // A venue that batches writes the row in a fiber of its own.
      if (state.hasLeft) return yield* Effect.zipRight(withdraw(store, row), notSentInTime(progress.millis))
    })

    /** Notes an outcome, and fails if it leaves the call nothing to go on with. */
    const conclude = (out: Out<S, R>, outcome: Outcome<R, E>): Result<Outcome<R, E>> => {
      if (outcome._tag === "Pending" && outcome.isRepeatable) state.repeated = out.signed
      else if (outcome._tag === "Pending" && outcome.accepted === undefined) {
        return Effect.fail(new NoProof({ reason: "Timeout", message: "No proof was found.", cause: outcome.cause }))
      } else if (outcome._tag === "Pending" && outcome.accepted !== undefined) {
        out.accepted = { result: outcome.accepted, at: calls }
      }
      if (outcome._tag === "NeverRan") state.outs = state.outs.filter((each) => each !== out)
      return Effect.succeed(outcome)
    }

    const attempt = Effect.fnUntraced(function* (claim: Claim | undefined, lastId: string | undefined) {
      const before = state.outs.length
      const sending: Sending<S, E> = {
        place,
        key: claim === undefined || call.isAutomaticKey ? undefined : claim.key,
        lastId,
        isRepeat: state.repeated !== undefined,
        record: (signed) => record(claim, signed),
        checkTime,
        failed: (error) => {
          state.lastError = error ?? state.lastError
          progress.failed()
        },
      }
      const tried = yield* Effect.either(submitter.attempt(request, sending))
      const out = state.outs[before]
      if (out === undefined || !out.signed.mayBeOut()) {
        if (out !== undefined && (yield* outstanding.withdraw(out))) state.outs = state.outs.slice(0, before)
        return yield* tried
      }
      const told = yield* tried
      const isUntold = told._tag === "Pending" && told.accepted === undefined && !told.isRepeatable
      if (!isUntold) yield* outstanding.settle(out, told)
      return yield* conclude(out, isUntold ? yield* outstanding.resolve(out, "repeat") : told)
    })

    const carryOn = Effect.fnUntraced(function* (entry: Entry) {
      if (entry.status === "ran") return (yield* submitter.restore(entry)).outcome
      const out = yield* outstanding.takeUp(entry)
      if (!state.outs.includes(out)) state.outs = [...state.outs, out]
      // Calls that overlap share one answer. A later one asks again, since the venue may have lost it since.
      if (out.accepted !== undefined && out.accepted.at > place) {
        return { _tag: "Pending", accepted: out.accepted.result } satisfies Outcome<R, E>
      }
      return yield* conclude(out, yield* outstanding.resolve(out, "repeat"))
    })

    const awaitTurn = Effect.fnUntraced(function* () {
      const tags = [...removes, ...leaves.map(exitTag)]
      if (!isExit) yield* outstanding.awaitEnd((yield* ticket.earlier(tags)).flat())
    })

    const pause = Effect.fnUntraced(function* (error: E | ServerError) {
      retries ??= yield* Schedule.driver((yield* policy).broadcasts)
      const input = error instanceof TxFailed ? error : new ServerError({ reason: "Timeout", message: error.message })
      yield* Effect.orElseFail(retries.next(input), () => error)
      yield* countRetry
    })

    /** Signs afresh only when all that went before is proved never to run, or is safe to repeat. */
    const untilResult = Effect.fnUntraced(function* (claim: Claim | undefined): Effect.fn.Return<R, E | SenderError> {
      let failure: E | SenderError | undefined
      while (true) {
        const isNew = claim === undefined || (call.isAutomaticKey === true && !hasSigned)
        const entry = isNew ? undefined : yield* entryUnder(store, claim)
        // Bytes that could not be withdrawn were another's to send only if their row still stands.
        const standingId = entry?.status === "notRun" ? undefined : entry?.id
        for (const out of state.outs.filter(({ signed }) => !signed.mayBeOut() && signed.id !== standingId)) {
          outstanding.drop(out)
          state.outs = state.outs.filter((each) => each !== out)
        }
        if (entry !== undefined && entry.status !== "notRun") {
          const outcome = yield* carryOn(entry)
          const result = resultOf(outcome)
          if (result !== undefined) return result
          failure = undefined
          continue
        }
        if (failure !== undefined) return yield* Effect.fail(failure)
        if (!isNew && !isExit && !state.isKeyRead && entry === undefined && !call.isAutomaticKey) {
          const first = yield* askVenue(claim.key, request)
          if (Option.isSome(first)) return first.value
        }
        state.isKeyRead = true
        if (!hasSigned) yield* awaitTurn()
        hasSigned = true
        const tried = yield* Effect.either(attempt(claim, entry?.id))
        const result = tried._tag === "Right" ? resultOf(tried.right) : undefined
        if (result !== undefined) {
          progress.delivered()
          return result
        }
        if (tried._tag === "Left") {
          if (state.outs.some(({ isOver, signed }) => !isOver && signed.mayBeOut()))
            return yield* Effect.fail(tried.left)
          // Another process may have sent the order meanwhile, and that may be the very cause of this failure.
          if (!(tried.left instanceof KeyTaken)) failure = tried.left
        } else if (tried.right._tag !== "NeverRan") yield* pause(notSentInTime(progress.millis))
        else if (tried.right.retry === undefined) failure = tried.right.error
        else if (tried.right.retry === "later") {
          state.lastError = tried.right.error
          failure = Option.getOrUndefined(yield* Effect.option(Effect.flip(pause(tried.right.error))))
        }
      }
    })

    const sendAndSweep = Effect.gen(function* () {
      if (keyTags.length > 0) yield* ticket.earlier(keyTags)
      if (claim !== undefined) yield* outstanding.tidy
      const first = yield* untilResult(claim)
      if (inFlight === undefined || mayHaveMissed === undefined || !hasSigned) return first
      const earlier = (yield* inFlight).flat()
      if (earlier.length === 0) return first
      const signed = earlier.map(({ signed }) => signed)
      const isMissed = yield* outstanding.awaitEnd(earlier).pipe(
        Effect.retry({ schedule: (yield* policy).exits, while: isUnanswered }),
        Effect.flatMap(() => mayHaveMissed(first, signed)),
        Effect.provideService(CurrentPriority, "sync"),
      )
      return isMissed ? yield* untilResult(undefined) : first
    })
    return yield* Effect.provideService(sendAndSweep, CurrentPriority, isExit ? "cancel" : "write")
  })

  const send = Effect.fnUntraced(function* (
    call: Call<Request, S, R, E>,
    restore: <A, X>(e: Effect.Effect<A, X>) => Effect.Effect<A, X>,
  ) {
    const millis = yield* deadlineMillis(call.deadline ?? (yield* policy).deadline)
    const state: State = {
      ticket: outstanding.enter(),
      place: calls++,
      outs: [],
      isKeyRead: false,
      repeated: undefined,
      lastError: undefined,
      hasLeft: false,
    }
    const exit = yield* Effect.exit(
      restore(
        withDeadline(
          millis,
          (progress) => run(call, state, progress),
          (): typeof late => late,
        ),
      ),
    )
    // Until now it could still have gone out.
    state.hasLeft = true
    const outs = yield* outstanding.leave(state.ticket, state.outs)
    if (exit._tag === "Success") return exit.value
    for (const { signed } of outs) yield* outstanding.abandon(signed)
    return yield* Effect.catchAll(exit, (error): Result<never> => {
      const cause = error === late ? (state.lastError ?? notSentInTime(millis)) : error
      const signed = outs.at(-1)?.signed ?? state.repeated
      if (signed !== undefined) {
        const last = error === late ? state.lastError : error instanceof NoProof ? error.cause : error
        return Effect.fail(submitter.unknown({ ...call, signed, cause: last }))
      }
      const isKeyUnread = !state.isKeyRead && isUnanswered(cause)
      return Effect.zipRight(isKeyUnread ? failIfKeyed(call, cause) : Effect.void, Effect.fail(cause))
    })
  })

  const knowsKey = Effect.fnUntraced(function* (key: string) {
    const entry = yield* journal.get({ ...owner, key })
    if (Option.isSome(entry)) return entry.value.status !== "notRun"
    const message = `The venue could not be asked what ran under the key ${JSON.stringify(key)}, so nothing was sent. Repeat the call with the same key.`
    return Option.isSome(
      yield* Effect.mapError(askVenue(key, undefined), (cause) => new StoreError({ message, cause })),
    )
  })

  return {
    ...outstanding,
    send: (call) => Effect.uninterruptibleMask((restore) => send(call, restore)),
    asExit: (removes, steps) =>
      Effect.acquireUseRelease(
        Effect.sync(outstanding.enter),
        (ticket) => {
          ticket.tag(removes.map(exitTag))
          return steps
        },
        (ticket) => Effect.sync(ticket.release),
      ),
    knowsKey,
    doubtKey: (key, cause) => failIfKeyed({ key }, cause),
    forgetKey: (key) => journal.forget({ ...owner, key }),
  }
})

const resultOf = <R>(outcome: Outcome<R, unknown>): R | undefined =>
  outcome._tag === "Ran" ? outcome.result : outcome._tag === "Pending" ? outcome.accepted : undefined
