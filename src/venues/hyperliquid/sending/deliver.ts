/**
 * Gets one signed action to the venue, as the same body however often it is sent, or else spends its nonce on a `noop`.
 * Only its signer ever sends it, so a refusal with no doubtful try before it is proof that it never ran.
 */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { OrderOutcomeUnknown } from "../../../errors/order.js"
import { type RequestError, ServerError } from "../../../errors/request.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { raceFirst } from "../../../internal/timeout.js"
import * as meters from "../../../transport/meters.js"
import { isUnsent } from "../../../transport/unsent.js"
import type { InfoError } from "../info.js"
import type { SendAction } from "../post.js"
import { type Action, type Signed, signAction } from "../signing.js"
import { weightOf } from "./batching.js"
import { mayPass, type SendContext, untilKnown } from "./context.js"
import type { Attempt } from "./journalRow.js"
import { type Reply, readReply, stalenessOf } from "./replies.js"

/**
 * `Refused`, `Failed` and `Withdrawn` never ran and never will: the venue said no, no try got in, or it was given up.
 * `Taken` cannot run from now on, and may have run.
 */
export type Delivery =
  | Reply
  | { readonly _tag: "Failed"; readonly error: InfoError }
  | { readonly _tag: "Withdrawn"; readonly after?: InfoError | undefined }

interface Outgoing {
  readonly action: Action
  readonly signed: Signed
  readonly attempt: Omit<Attempt, "trace">
  /** An exit goes again beside itself while it has no reply, and past its expiry, since any answer ends the doubt. */
  readonly isExit: boolean
  readonly resends: Schedule.Schedule<unknown, RequestError>
  /** Fails if the host slept past the deadline. */
  readonly checkTime: Effect.Effect<void, unknown>
  /** Set once a caller has stopped waiting. The body is not sent again, and what is on its way is withdrawn. */
  readonly isAbandoned: () => boolean
  readonly abandonment: Effect.Effect<void>
  /** Told whenever it changes whether any try may have reached the venue. */
  readonly onDoubt: (isInDoubt: boolean) => void
  readonly onFailure: () => void
}

type Turn = "resend" | "expired" | "stop"

/** How long the reply to an abandoned action is still waited for. */
const graceMillis = 1_000
/** How long an exit waits for a reply before a copy goes beside it. The venue takes up to a second. */
const copyAfterMillis = 2_000

/** A proxy's 408 or 499 can follow the venue's yes. */
const neverGotIn = (error: InfoError): boolean =>
  isUnsent(error) || (error._tag === "ClientError" && error.status !== 408 && error.status !== 499)

const countResend = meters.record(meters.retries, { venue: "hyperliquid", kind: "broadcast" })

const noReply = (message: string): ServerError => new ServerError({ reason: "Body", message })

export const deliver = Effect.fnUntraced(function* (
  context: SendContext,
  { action, signed, attempt, isExit, resends, checkTime, isAbandoned, abandonment, onDoubt, onFailure }: Outgoing,
): Effect.fn.Return<Delivery, OrderOutcomeUnknown> {
  const { connection, post, clock } = context
  const { expiresAfter = Number.POSITIVE_INFINITY } = attempt
  const driver = yield* Schedule.driver(resends)

  let isInDoubt = false
  // A copy goes over HTTP, in case it is the socket that has stalled.
  const withCopies = (send: SendAction): ReturnType<SendAction> =>
    raceFirst(
      send(signed),
      Effect.sleep(copyAfterMillis).pipe(
        Effect.zipRight(Effect.ignore(connection.admit(weightOf(action)))),
        Effect.flatMap(() => {
          if (isAbandoned()) return Effect.never
          isInDoubt = true
          return Effect.zipRight(countResend, withCopies(connection.exchange))
        }),
      ),
    )

  const tryOnce = raceFirst(
    Effect.flatMap(isExit ? withCopies(post) : post(signed), (json) =>
      Either.fromNullable(readReply(action, json), () => noReply("The reply is not Hyperliquid's. Check the URL.")),
    ),
    Effect.zipRight(abandonment, Effect.delay(noReply("No reply came before the caller left."), graceMillis)),
  )

  const nextTurn = (error: RequestError): Effect.Effect<Turn> =>
    driver.next(error).pipe(
      Effect.zipRight(checkTime),
      Effect.zipRight(countResend),
      Effect.zipRight(connection.admit(weightOf(action))),
      Effect.zipRight(isExit ? Effect.succeed(0) : clock.now),
      Effect.map((now): Turn => (now < expiresAfter ? "resend" : "expired")),
      Effect.orElseSucceed((): Turn => "stop"),
      (turn) => raceFirst(turn, Effect.as(abandonment, "expired" as const)),
    )

  let after: InfoError | undefined
  while (!isAbandoned()) {
    onDoubt(true)
    const tried = yield* Effect.either(tryOnce)
    if (Either.isRight(tried)) {
      const reply = tried.right
      if (reply._tag !== "Refused") return reply
      // Even on a first try the twin may be this very body, repeated by a proxy.
      const kind = stalenessOf(reply.text)?.kind
      if (kind === "duplicate") return { _tag: "Taken" }
      if (!isInDoubt) return reply
      if (isExit && (kind === "expired" || kind === "tooLow")) return { _tag: "Taken" }
      break
    }
    after = tried.left
    isInDoubt ||= !neverGotIn(after)
    onDoubt(isInDoubt)
    onFailure()
    const turn = mayPass(after) ? yield* nextTurn(after) : "stop"
    if (turn === "stop" && !isInDoubt) return { _tag: "Failed", error: after }
    if (turn !== "resend") break
  }
  const isSpent = isInDoubt && (yield* withdraw(context, attempt)) === "spent"
  return isSpent ? { _tag: "Taken" } : { _tag: "Withdrawn", after }
})

/** `withdrawn`: it never ran and never will. `spent`: it cannot run from now on, and may have run. */
type Withdrawal = "withdrawn" | "spent"

const noop = { type: "noop" } as const

// The venue forgets the nonces of a replaced agent or an emptied account, and would then take an old one again.
const rememberedMillis = 3_600_000

/** What an exit may wait for goes at least as its checks do: past entries, and with Redis down. */
export const asProof = <A, E>(proof: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.flatMap(CurrentPriority, (priority) =>
    priority === "cancel" ? proof : Effect.provideService(proof, CurrentPriority, "check"),
  )

export const withdraw = Effect.fnUntraced(function* (
  context: SendContext,
  attempt: Omit<Attempt, "trace">,
): Effect.fn.Return<Withdrawal, OrderOutcomeUnknown> {
  const { connection, post, signer, network, clock, budget } = context
  const { nonce, expiresAfter = Number.POSITIVE_INFINITY } = attempt
  const isRecent = (yield* clock.estimate) < expiresAfter + rememberedMillis
  // Without a noop, as when the key has changed or a wallet declines, only the expiry ends the doubt.
  const signed =
    isRecent && attempt.signer === signer.address
      ? yield* Effect.option(signAction(signer, network, noop, { nonce }))
      : Option.none()

  const tryNoop = Effect.gen(function* () {
    if (Option.isNone(signed) || budget.refusal() !== undefined) return undefined
    const reply = readReply(noop, yield* Effect.zipRight(connection.admit(1), post(signed.value)))
    if (reply?._tag !== "Refused") return reply && "withdrawn"
    const kind = stalenessOf(reply.text)?.kind
    return kind === "duplicate" || kind === "tooLow" ? "spent" : undefined
  }).pipe(Effect.orElseSucceed(() => undefined))

  const byExpiry = Effect.map(clock.read, (time) => (time > expiresAfter ? "spent" : undefined))
  return yield* untilKnown<Withdrawal>(
    context,
    Effect.flatMap(tryNoop, (found) => (found ? Effect.succeed(found) : byExpiry)),
  )
}, asProof)
