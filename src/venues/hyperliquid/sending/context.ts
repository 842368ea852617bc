/** What every step of sending needs. */
import * as Effect from "effect/Effect"
import type { TypedDataSigner } from "../../../crypto/Secret.js"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { SigningError } from "../../../errors/keys.js"
import { OrderOutcomeUnknown, type OrderRejected } from "../../../errors/order.js"
import type { RequestError, StoreError } from "../../../errors/request.js"
import type { Owner } from "../../../trading/journal/entry.js"
import type { Service as Journal } from "../../../trading/journal/service.js"
import { isTransient, lookUp } from "../../../transport/http/retry.js"
import type { Connection } from "../connection.js"
import type { InfoError } from "../info.js"
import type { RecentOrders } from "../orders/recent.js"
import type { SendAction } from "../post.js"
import type { WireBuilder } from "../signing/actions.js"
import type { NetworkName } from "../signing/sign.js"
import type { Account } from "./account.js"
import type { RequestBudget } from "./requestBudget.js"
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
  /** Who gets a fee on each order. */
  readonly builder: WireBuilder | undefined
  readonly budget: RequestBudget
  readonly recent: RecentOrders
  readonly nextNonce: (atLeast: number) => Effect.Effect<number, StoreError>
  /** How long the venue may take a signed action. */
  readonly lifeMillis: number
  readonly isClosed: () => boolean
  readonly journal: Journal
  readonly owner: Owner
}

export const mayPass = (error: InfoError): error is RequestError => error._tag !== "FeedError" && isTransient(error)

/** Asks until the answer is something, through any failure that may pass. The caller's deadline must end the wait. */
export const untilKnown = <A>(
  { connection }: SendContext,
  ask: Effect.Effect<A | undefined, { readonly _tag: string }>,
): Effect.Effect<A, OrderOutcomeUnknown> =>
  Effect.mapError(lookUp(connection.policy, ask), (cause) =>
    cause instanceof OrderOutcomeUnknown ? cause : new OrderOutcomeUnknown({ cause }),
  )
