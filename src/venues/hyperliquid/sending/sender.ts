/** A call's way through sending: its place among the others, its key, its deadline, and signing afresh on proof. */
import { bytesToHex } from "@noble/hashes/utils.js"
import * as Deferred from "effect/Deferred"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { canonicalDigest } from "../../../crypto/canonicalJson.js"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { ServerError } from "../../../errors/request.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { deadlineMillis, makeDeadlines, notSentInTime, type Progress } from "../../../trading/sending/deadline.js"
import { makeInFlight } from "../../../trading/sending/inFlight.js"
import { standing } from "../../../trading/sending/keys.js"
import * as Metrics from "../../../transport/Metrics.js"
import * as RetryPolicy from "../../../transport/RetryPolicy.js"
import type { SendOptions } from "../arguments.js"
import { groupOf } from "./batch.js"
import type { SendContext } from "./context.js"
import { makeDispatch } from "./dispatch.js"
import { makeResume, type Resume } from "./entries.js"
import { makeLane } from "./lane.js"
import type { Failure, Fate, Part, Prepared, Ran } from "./part.js"
import { makeRecover } from "./recover.js"
import { stalenessOf } from "./refusals.js"
import { makeStamp, type Stamp } from "./stamp.js"

export interface Call {
  readonly name: string
  /** The checked argument. Less its `SendOptions`, it tells a repeat under a key from another order. */
  readonly input: SendOptions
  /** Default `"write"`. */
  readonly lane?: "write" | "cancel"
  /** What later calls may have to wait for it by. */
  readonly tags?: ReadonlyArray<string>
  /** It takes effect after every earlier call with one of these tags, an interrupted one included. */
  readonly after?: ReadonlyArray<string>
  /** Runs at most once, and not for a key that has its result. */
  readonly prepare: Effect.Effect<Prepared, Failure>
}

export interface Sender {
  readonly send: (call: Call) => Effect.Effect<Ran, Failure>
  /** Ends once no earlier call with one of the tags can still run. */
  readonly after: (tags: ReadonlyArray<string>) => Effect.Effect<void>
  /** The milliseconds that a call has. */
  readonly deadlineOf: (given: Duration.DurationInput | undefined) => Effect.Effect<number, InvalidInput>
  readonly sign: Stamp["sign"]
  readonly resume: Resume
}

type Restore = <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E>

const fingerprintOf = ({ name, input: { idempotencyKey, deadline, ...asked } }: Call): string =>
  bytesToHex(canonicalDigest([name, JSON.parse(JSON.stringify(asked))]))

const late = Symbol("late")

export const makeSender = Effect.fnUntraced(function* (
  context: SendContext,
): Effect.fn.Return<Sender, never, Scope.Scope> {
  const policy = yield* RetryPolicy.capture
  const stamp = makeStamp(context)
  const recover = makeRecover(context)
  const resume = makeResume(context, recover)
  const dispatch = makeDispatch(context, stamp, recover)
  const enter = makeInFlight<never>()
  let calls = 0
  const open = (priority: "write" | "cancel") =>
    Effect.map(makeLane(priority, context.connection.admit, dispatch), (enqueue) => ({
      enqueue,
      withDeadline: makeDeadlines(),
    }))
  const lanes = { write: yield* open("write"), cancel: yield* open("cancel") }

  const deadlineOf: Sender["deadlineOf"] = (given) =>
    Effect.flatMap(policy, ({ deadline }) => deadlineMillis(given ?? deadline))

  const send = (call: Call, restore: Restore): Effect.Effect<Ran, Failure> => {
    const { lane = "write", tags = [], after = [], prepare } = call
    const { idempotencyKey, deadline } = call.input
    const { enqueue, withDeadline } = lanes[lane]
    const key =
      idempotencyKey === undefined
        ? undefined
        : { ...context.owner, key: idempotencyKey, fingerprint: fingerprintOf(call) }
    // Calls under one key take turns, so the second finds the result of the first.
    const keyTags = key === undefined ? [] : [`key ${key.key}`]
    const [ticket, place] = [enter(), calls++]
    ticket.tag([...tags, ...keyTags])
    let part: Part | undefined
    let mayKeyHaveRun = key !== undefined
    let isRepeat = false
    /** Why the venue turned the last signature down, which tells more than the deadline does. */
    let refusal: Failure | undefined

    const run = Effect.fnUntraced(function* (progress: Progress): Effect.fn.Return<Ran, Failure> {
      yield* ticket.earlier([...after, ...keyTags])
      const { broadcasts: resends } = yield* policy
      const retries = yield* Schedule.driver(resends)
      let prepared: Prepared | undefined
      let requeued: { readonly group: string | undefined } | undefined
      while (true) {
        if (key !== undefined) {
          mayKeyHaveRun = true
          const entry = yield* standing(context.journal, key)
          if (Option.isSome(entry)) {
            const ran = yield* resume(entry.value)
            if (typeof ran !== "string") {
              if (entry.value.status !== "ran") progress.delivered()
              return ran
            }
            isRepeat ||= ran === "repeat"
            continue
          }
          mayKeyHaveRun = false
        }
        prepared ??= yield* prepare
        const group = requeued === undefined ? groupOf(prepared.action) : requeued.group
        const state = { isInDoubt: false, hasLeft: false, isOver: false }
        part = {
          ...prepared,
          ...state,
          place,
          group,
          key,
          isRepeat,
          resends,
          fate: yield* Deferred.make<Fate>(),
          onFailure: progress.failed,
        }
        enqueue(part)
        const fate = yield* Deferred.await(part.fate)
        if (fate._tag === "Ran") {
          progress.delivered()
          return { ...fate, isRepeat }
        }
        isRepeat ||= fate._tag === "Retry" && fate.error._tag === "OrderOutcomeUnknown"
        part = undefined
        if (fate._tag === "Failed") return yield* Effect.fail(fate.error)
        // It stays in its half through a retry, or a bad order would sink a whole action all over again.
        if (fate._tag === "Requeue") requeued = fate
        if (fate._tag === "Retry") {
          const { error } = fate
          refusal = error._tag === "OrderRejected" && stalenessOf(error.venueMessage) ? error : undefined
          const cause = new ServerError({ reason: "Timeout", message: error.message })
          yield* Effect.orElseFail(retries.next(cause), () => error)
          yield* Metric.increment(Metric.tagged(Metrics.retries, "kind", "nonce"))
        }
      }
    })

    const leave = Effect.sync(() => {
      if (part === undefined || part.isOver || !part.isInDoubt) ticket.release()
      else part.onOver = ticket.release
      if (part === undefined) return
      part.hasLeft = true
      part.onLeave?.()
    })

    const sending = Effect.flatMap(deadlineOf(deadline), (millis) =>
      withDeadline(millis, run, () => ({ _tag: late, millis }) as const),
    )
    // Whether it was sent is read only after leaving, since until then it may yet go out.
    const explain = (error: Effect.Effect.Error<typeof sending>): Failure => {
      if (error._tag === "OrderOutcomeUnknown") return new OrderOutcomeUnknown({ idempotencyKey, cause: error.cause })
      if (error._tag !== late) return isRepeat ? new OrderOutcomeUnknown({ idempotencyKey, cause: error }) : error
      return part?.isInDoubt || mayKeyHaveRun || isRepeat
        ? new OrderOutcomeUnknown({ idempotencyKey })
        : (refusal ?? notSentInTime(error.millis))
    }
    return restore(Effect.provideService(sending, CurrentPriority, lane)).pipe(
      Effect.tap(({ signedAt }) => context.keyKnownBy(signedAt + context.lifeMillis)),
      Effect.ensuring(leave),
      Effect.mapError(explain),
    )
  }

  return {
    send: (call) => Effect.uninterruptibleMask((restore) => send(call, restore)),
    after: (tags) =>
      Effect.acquireUseRelease(
        Effect.sync(enter),
        (ticket) => {
          ticket.tag([])
          return Effect.asVoid(ticket.earlier(tags))
        },
        (ticket) => Effect.sync(ticket.release),
      ),
    deadlineOf,
    sign: stamp.sign,
    resume,
  }
})
