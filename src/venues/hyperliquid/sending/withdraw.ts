/** Ends the doubt over whether a signed action can still run, by spending its nonce on a `noop`. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { OrderOutcomeUnknown } from "../../../errors/order.js"
import { signAction } from "../signing/sign.js"
import type { Attempt } from "./attempt.js"
import { type SendContext, untilKnown } from "./context.js"
import { stalenessOf } from "./refusals.js"
import { readReply } from "./replies.js"

/** `withdrawn`: it never ran and never will. `spent`: it cannot run from now on, and may have run. */
export type Withdrawal = "withdrawn" | "spent"

const noop = { type: "noop" } as const

// The venue forgets the nonces of a replaced agent or an emptied account, and would then take an old one again.
const rememberedMillis = 3_600_000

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
})
