/**
 * A call's way to a venue and back: its place among the others, its key, its deadline, and signing afresh on proof.
 * A venue gives a `Submitter`, which knows how to sign, send and prove.
 */

import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { ServerError, StoreError } from "../errors/request.js"
import type { TxFailed } from "../errors/transaction.js"
import { CurrentPriority } from "../internal/priority.js"
import { withinOr } from "../internal/timeout.js"
import { member } from "../schema/codec/Json.js"
import * as meters from "../transport/meters.js"
import type * as RetryPolicy from "../transport/RetryPolicy.js"
import { policyOn, retryCounted } from "../transport/retry.js"
import type { Attempt, Entry, Owner } from "./journal/entry.js"
import type { Service as Journal } from "./journal/service.js"
import {
  CallStart,
  deadlineMillis,
  makeDeadlines,
  momentBy,
  notSentInTime,
  type Progress,
  sleptSince,
} from "./sending/deadline.js"
import type { Ticket } from "./sending/inFlight.js"
import { type Request as Claim, entryUnder, isUnanswered, journalMillis, unlessDown, withdraw } from "./sending/keys.js"
import { makeOutstanding, type Out, type Outstanding } from "./sending/outstanding.js"
import type { Failure, Outcome, SenderError, Sending, Signed, Submitter } from "./sending/submitter.js"

export type { Outcome, Sending, Signed, Submitter } from "./sending/submitter.js"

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
  /** Whether it only cancels. */
  readonly isCancel: boolean
  readonly leaves: ReadonlyArray<string>
  readonly removes: ReadonlyArray<string>
  /** Tells a repeat under a key from another order. It is asked for only under a key. */
  readonly fingerprint: () => string
  /** Told once the call is known to be no repeat of an earlier one under its key. */
  readonly onNew?: (() => void) | undefined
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
export interface Sender<Request, S extends Signed, R, E> extends Outstanding<S, R, E> {
  readonly submitter: Submitter<Request, S, R, E>
  readonly journal: Journal
  readonly owner: Owner
  readonly policy: Effect.Effect<RetryPolicy.Policy>
  /** After any error but the submitter's `unknown`, the call has not run and will not. */
  readonly send: (call: Call<Request, S, R, E>) => Effect.Effect<R, E | SenderError>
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
  retries: Schedule.ScheduleDriver<unknown, ServerError | TxFailed> | undefined
  hasSigned: boolean
  hasLeft: boolean
}

/** Every send that only cancels has this tag, and one that cancels beside other work may leave it. A requote waits for one in doubt, which may yet take an order it keeps. */
export const cancelTag = "cancel"

const tagsLeftBy = (plan: Pick<Plan<unknown, never, never, unknown>, "leaves" | "isCancel">): ReadonlyArray<string> =>
  plan.isCancel ? [cancelTag] : plan.leaves

/** What an exit is tagged with for each thing that it removes. Later entries that leave the thing wait for it. */
export const exitTag = (tag: string): string => `exit ${tag}`
const late = Symbol("late")

class KeyTaken extends StoreError {}
class NoProof extends ServerError {}

const isRefusal = (error: Failure): error is TxFailed => error._tag === "TxFailed"

/**
 * For one account on one venue. What its callers leave in doubt is resolved in the background, in this scope, and
 * `onLateRun` is told of each such send that has run.
 */
export const makeSender = Effect.fnUntraced(function* <Request, S extends Signed, R, E extends Failure>(
  submitter: Submitter<Request, S, R, E>,
  journal: Journal,
  owner: Owner,
  onLateRun: (result: R) => void,
): Effect.fn.Return<Sender<Request, S, R, E>, never, Scope.Scope> {
  type State = CallState<S, R, E>
  type Result<A> = Effect.Effect<A, E | SenderError>
  interface Running {
    readonly call: Call<Request, S, R, E>
    readonly state: State
    readonly plan: Plan<Request, S, R, E>
    readonly progress: Progress
    readonly store: Journal
    readonly checkTime: Result<void>
  }

  const [venue = ""] = owner.venue.split(":")
  const policy = yield* policyOn(venue)
  const outstanding = makeOutstanding(submitter, journal, policy, yield* Effect.scope, onLateRun)
  const withDeadline = makeDeadlines()
  const exitJournal = unlessDown(journal)
  // Two clients can sign the very same bytes under a key, and only one of them may take the row for its own.
  const signer = crypto.getRandomValues(new BigUint64Array(1)).join()
  let calls = 0

  /** For a failure before a call has looked its key up: fails as unknown, unless the key is known to be free. */
  const failIfKeyed = Effect.fnUntraced(function* (call: Call<Request, S, R, E>, cause: E | SenderError) {
    const { key, isAutomaticKey } = call
    if (key === undefined || isAutomaticKey) return
    const found = yield* withinOr(journal.get({ ...owner, key }), journalMillis, undefined)
    const entry = found && Option.getOrUndefined(found)
    const isFree = entry === undefined ? found && journal.lookBackMillis === undefined : entry.status === "notRun"
    if (isFree) return
    if (entry === undefined) return yield* Effect.fail(submitter.unknown({ ...call, signed: undefined, cause }))
    const { signed } = yield* submitter.restore(entry)
    return yield* Effect.fail(submitter.unknown({ ...call, signed, cause }))
  })

  const rowOf = (claim: Claim, signed: S): Attempt => ({
    ...claim,
    id: signed.id,
    signed: { ...signed.toJson(), by: signer },
  })

  const record = Effect.fnUntraced(function* (running: Running, claim: Claim | undefined, signed: S) {
    const { state, plan, store, progress } = running
    yield* running.checkTime
    if (state.hasLeft) return yield* notSentInTime(progress.millis)
    const row = claim && rowOf(claim, signed)
    const out = outstanding.add(signed, row, tagsLeftBy(plan))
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
  const conclude = (state: State, out: Out<S, R>, outcome: Outcome<R, E>): Result<Outcome<R, E>> => {
    if (outcome._tag === "NeverRan") state.outs = state.outs.filter((each) => each !== out)
    if (outcome._tag !== "Pending") return Effect.succeed(outcome)
    if (outcome.isRepeatable) state.repeated = out.signed
    else if (outcome.accepted !== undefined) out.accepted = { result: outcome.accepted, at: calls }
    else return Effect.fail(new NoProof({ reason: "Timeout", message: "No proof was found.", cause: outcome.cause }))
    return Effect.succeed(outcome)
  }

  const attempt = Effect.fnUntraced(function* (running: Running, claim: Claim | undefined, lastId: string | undefined) {
    const { call, state, plan, progress, checkTime } = running
    const before = state.outs.length
    const sending: Sending<S, E> = {
      place: state.place,
      key: call.isAutomaticKey ? undefined : claim?.key,
      lastId,
      isRepeat: state.repeated !== undefined,
      record: (signed) => record(running, claim, signed),
      checkTime,
      failed: (error) => {
        state.lastError = error ?? state.lastError
        progress.failed()
      },
    }
    const tried = yield* Effect.either(submitter.attempt(plan.request, sending))
    const out = state.outs[before]
    if (out === undefined || !out.signed.mayBeOut()) {
      if (out !== undefined && (yield* outstanding.withdraw(out))) state.outs = state.outs.slice(0, before)
      return yield* tried
    }
    const told = yield* tried
    if (told._tag !== "Pending" || told.isRepeatable) yield* outstanding.settle(out, told)
    else if (told.accepted === undefined) return yield* conclude(state, out, yield* outstanding.resolve(out, "repeat"))
    return yield* conclude(state, out, told)
  })

  /** Goes on with the attempt that stands under a key. */
  const carryOn = Effect.fnUntraced(function* (state: State, entry: Entry) {
    if (entry.status === "ran") return (yield* submitter.restore(entry)).outcome
    const out = yield* outstanding.takeUp(entry)
    if (!state.outs.includes(out)) state.outs = [...state.outs, out]
    // Calls that overlap share one answer. A later one asks again, since the venue may have lost it since.
    if (out.accepted !== undefined && out.accepted.at > state.place) {
      return { _tag: "Pending", accepted: out.accepted.result } satisfies Outcome<R, E>
    }
    return yield* conclude(state, out, yield* outstanding.resolve(out, "repeat"))
  })

  /** Bytes that could not be withdrawn were another's to send only if their row still stands. */
  const dropUnsent = (state: State, entry: Entry | undefined): void => {
    const standingId = entry?.status === "notRun" ? undefined : entry?.id
    const unsent = state.outs.filter(({ signed }) => !signed.mayBeOut() && signed.id !== standingId)
    unsent.forEach(outstanding.drop)
    state.outs = state.outs.filter((out) => !unsent.includes(out))
  }

  /** Waits before the next signature, and gives the error back if the schedule has run out. */
  const pause = Effect.fnUntraced(function* (state: State, error: E | ServerError) {
    state.retries ??= yield* Schedule.driver((yield* policy).broadcasts)
    const input = isRefusal(error) ? error : new ServerError({ reason: "Timeout", message: error.message })
    if (yield* Effect.isFailure(state.retries.next(input))) return error
    return yield* Effect.as(meters.record(meters.retries, { venue, kind: "nonce" }), undefined)
  })

  /** Signs afresh only when all that went before is proved never to run, or is safe to repeat. */
  const untilResult = Effect.fnUntraced(function* (
    running: Running,
    claim: Claim | undefined,
  ): Effect.fn.Return<R, E | SenderError> {
    const { call, state, plan, store, progress } = running
    let failure: E | SenderError | undefined
    while (true) {
      const isNew = claim === undefined || (call.isAutomaticKey === true && !state.hasSigned)
      const entry = isNew ? undefined : yield* entryUnder(store, claim)
      if (state.hasSigned) dropUnsent(state, entry)
      if (entry !== undefined && entry.status !== "notRun") {
        const result = resultOf(yield* carryOn(state, entry))
        if (result !== undefined) return result
        failure = undefined
        continue
      }
      if (failure !== undefined) return yield* Effect.fail(failure)
      if (!isNew && !plan.isExit && !state.isKeyRead && entry === undefined && journal.lookBackMillis !== undefined) {
        const first = yield* submitter.find(claim.key, journal.lookBackMillis, plan.request)
        if (Option.isSome(first)) return first.value
      }
      if (!state.hasSigned && entry === undefined) plan.onNew?.()
      state.isKeyRead = true
      if (!state.hasSigned && !plan.isExit && !state.ticket.isAlone()) {
        const earlier = yield* state.ticket.earlier([...plan.removes, ...plan.leaves.map(exitTag)])
        yield* outstanding.awaitEnd(earlier.flat())
      }
      state.hasSigned = true

      const tried = yield* Effect.either(attempt(running, claim, entry?.id))
      if (tried._tag === "Left") {
        if (state.outs.some(({ isOver, signed }) => !isOver && signed.mayBeOut())) return yield* Effect.fail(tried.left)
        // Another process may have sent the order meanwhile, and that may be the very cause of this failure.
        if (!(tried.left instanceof KeyTaken)) failure = tried.left
        continue
      }
      const [outcome, result] = [tried.right, resultOf(tried.right)]
      if (result !== undefined) {
        progress.delivered()
        return result
      }
      if (outcome._tag !== "NeverRan") {
        failure = yield* pause(state, new ServerError({ reason: "Timeout", message: "No reply told what it did." }))
      } else if (outcome.retry === undefined) failure = outcome.error
      else if (outcome.retry === "later") {
        state.lastError = outcome.error
        failure = yield* pause(state, outcome.error)
      }
    }
  })

  /** Puts an exit that has left with no key under its key. */
  const recordLate = Effect.fnUntraced(function* ({ state, plan, store }: Running, claim: Claim, result: R) {
    const { signed, accepted } = state.outs.at(-1) ?? {}
    if (signed === undefined) return
    const row = rowOf(claim, signed)
    if ((yield* store.record(row)).id !== row.id) return
    const out = Object.assign(outstanding.add(signed, row, tagsLeftBy(plan)), { row, accepted, isRecorded: true })
    if (accepted === undefined) yield* outstanding.settle(out, { _tag: "Ran", result })
  })

  /** A key's calls take turns, and an exit goes again if it may have missed what was in flight. */
  const sendAndSweep = Effect.fnUntraced(function* (running: Running) {
    const { call, state, plan } = running
    const { isExit, isCancel, removes, mayHaveMissed } = plan
    const claim = call.key === undefined ? undefined : { ...owner, key: call.key, fingerprint: plan.fingerprint() }
    const keyTags = claim === undefined || call.isAutomaticKey ? [] : [`key ${claim.key}`]
    state.ticket.tag([...tagsLeftBy(plan), ...(isExit || isCancel ? removes.map(exitTag) : []), ...keyTags])
    const maySweep = isExit && mayHaveMissed !== undefined && state.ticket.isBehind(removes)
    const inFlight = state.ticket.earlier(maySweep ? removes : [])
    if (keyTags.length > 0) yield* state.ticket.earlier(keyTags)
    if (claim !== undefined) yield* outstanding.tidy

    const entry = maySweep && claim !== undefined ? yield* entryUnder(running.store, claim) : undefined
    if (!maySweep || (entry !== undefined && entry.status !== "notRun")) return yield* untilResult(running, claim)

    // Only the last try goes under the key, so that a repeat gives the call's result, or else does the whole of it.
    const first = yield* untilResult(running, undefined)
    const earlier = (yield* inFlight).flat()
    const signed = earlier.map(({ signed }) => signed)
    const isMissed = yield* retryCounted(outstanding.awaitEnd(earlier), {
      kind: "read",
      when: isUnanswered,
      policy,
      schedule: ({ exits }) => exits,
    }).pipe(
      Effect.flatMap(() => (earlier.length === 0 ? Effect.succeed(false) : mayHaveMissed(first, signed))),
      Effect.provideService(CurrentPriority, "check"),
    )
    if (isMissed) return yield* untilResult(running, claim)
    if (claim !== undefined) yield* recordLate(running, claim, first)
    return first
  })

  const run = Effect.fnUntraced(function* (call: Call<Request, S, R, E>, state: State, progress: Progress) {
    const now = yield* momentBy(submitter.clock.estimate)
    const plan = yield* call.plan
    const start = plan.isExit ? now : ((yield* CallStart) ?? now)
    const checkTime = Effect.flatMap(sleptSince(start, submitter.clock, !plan.isExit), (millis) =>
      millis > 0 && millis > progress.left() ? notSentInTime(progress.millis) : Effect.void,
    )
    const running = { call, state, plan, progress, checkTime, store: plan.isExit ? exitJournal : journal }
    return yield* Effect.provideService(sendAndSweep(running), CurrentPriority, plan.isExit ? "cancel" : "write")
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
      retries: undefined,
      hasSigned: false,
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

  return {
    ...outstanding,
    send: (call) => Effect.uninterruptibleMask((restore) => send(call, restore)),
    submitter,
    journal,
    owner,
    policy,
  }
})

const resultOf = <R>(outcome: Outcome<R, unknown>): R | undefined =>
  outcome._tag === "Ran" ? outcome.result : outcome._tag === "Pending" ? outcome.accepted : undefined
