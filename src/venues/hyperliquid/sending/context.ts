/** What every step of sending needs. */
import * as Effect from "effect/Effect"
import type { TypedDataSigner } from "../../../crypto/Secret.js"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { SigningError } from "../../../errors/keys.js"
import { OrderOutcomeUnknown, type OrderRejected } from "../../../errors/order.js"
import type { RequestError, StoreError } from "../../../errors/request.js"
import type { Owner } from "../../../trading/journal/entry.js"
import type { Service as Journal } from "../../../trading/journal/service.js"
import { isTransient } from "../../../transport/http/retry.js"
import type { Connection } from "../connection.js"
import type { InfoError } from "../info.js"
import type { SendAction } from "../post.js"
import type { NetworkName } from "../signing/sign.js"
import type { Account } from "./account.js"
import type { VenueClock } from "./venueClock.js"

/** What sending can fail with. After any but `OrderOutcomeUnknown`, the call has changed nothing and never will. */
export type SendError = InvalidInput | OrderRejected | OrderOutcomeUnknown | RequestError | SigningError

export interface SendContext extends Account {
  readonly connection: Connection
  readonly post: SendAction
  readonly signer: TypedDataSigner
  readonly network: NetworkName
  /** The account that the signer is the key of, or an agent of. */
  readonly masterAddress: string
  readonly vaultAddress: string | undefined
  readonly clock: VenueClock<InfoError>
  readonly nextNonce: (atLeast: number) => Effect.Effect<number, StoreError>
  /** How long the venue may take a signed action. */
  readonly lifeMillis: number
  readonly journal: Journal
  readonly owner: Owner
}

export const mayPass = (error: InfoError): error is RequestError => error._tag !== "FeedError" && isTransient(error)

const longestPauseMillis = 4_000

/**
 * Asks until the answer is something, through any failure that may pass, and leaves it to the caller's deadline to
 * give up. The pauses grow, since each round may weigh 60 of the minute's 1200.
 */
export const untilKnown = <A>(
  round: Effect.Effect<A | undefined, InfoError | OrderOutcomeUnknown>,
  pause = 500,
): Effect.Effect<A, OrderOutcomeUnknown> => {
  const later = Effect.delay(
    Effect.suspend(() => untilKnown(round, Math.min(pause * 2, longestPauseMillis))),
    pause,
  )
  return Effect.matchEffect(round, {
    onSuccess: (answer) => (answer === undefined ? later : Effect.succeed(answer)),
    onFailure: (cause) =>
      cause._tag === "OrderOutcomeUnknown" ? cause : mayPass(cause) ? later : new OrderOutcomeUnknown({ cause }),
  })
}
