/** Finds a time of the venue's by which all that has reached it so far has run. No reply to an action tells its time. */
import * as Effect from "effect/Effect"
import type { SigningError } from "../../../errors/keys.js"
import type { OrderRejected } from "../../../errors/order.js"
import type { InfoError } from "../info.js"
import { mayPass, type SendContext } from "../sending/context.js"
import { refusal, stalenessOf } from "../sending/refusals.js"
import { readReply } from "../sending/replies.js"
import { signAction } from "../signing/sign.js"

const noop = { type: "noop" } as const

/**
 * A `noop` queues behind the actions that wait for a block, and one that is taken ran before its expiry. The expiry
 * starts short, since reads must then wait for it. If none is taken, every earlier action's own expiry has to do.
 */
export const passBarrier = Effect.fnUntraced(function* ({
  connection,
  post,
  signer,
  network,
  vaultAddress,
  clock,
  nextNonce,
  lifeMillis,
}: SendContext): Effect.fn.Return<number, InfoError | OrderRejected | SigningError> {
  const latest = (yield* clock.now) + lifeMillis
  for (let life = 0; life < lifeMillis / 2; life = Math.max(500, life * 2)) {
    yield* connection.admit(1)
    const now = yield* clock.now
    const envelope = { nonce: yield* nextNonce(now), vaultAddress, expiresAfter: now + life }
    const reply = yield* post(yield* signAction(signer, network, noop, envelope)).pipe(
      Effect.map((json) => readReply(noop, json)),
      Effect.catchIf(mayPass, () => Effect.succeed(undefined)),
    )
    if (reply === undefined) continue
    if (reply._tag !== "Refused") return envelope.expiresAfter
    const error = refusal(reply.text, signer.address, network)
    if (error.reason === "Unauthorized") return yield* error
    if (stalenessOf(reply.text) === undefined) break
  }
  return latest
})
