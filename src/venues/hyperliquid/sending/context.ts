/** What every step of sending needs, and what the steps hand each other. */

import type * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { TypedDataSigner } from "../../../crypto/Secret.js"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { SigningError } from "../../../errors/keys.js"
import { OrderOutcomeUnknown, type OrderRejected } from "../../../errors/order.js"
import type { RequestError, StoreError } from "../../../errors/request.js"
import type { Owner } from "../../../trading/journal/entry.js"
import type { Service as Journal } from "../../../trading/journal/service.js"
import type * as Sender from "../../../trading/Sender.js"
import { isTransient, lookUp } from "../../../transport/retry.js"
import type { Connection } from "../connection.js"
import type { InfoError } from "../info.js"
import type { RecentOrders } from "../orders/recentOrders.js"
import type { SendAction } from "../post.js"
import type { Action, NetworkName, WireBuilder } from "../signing.js"
import type * as Wire from "../wire.js"
import type { Account } from "./account.js"
import type { Attempt, Trace } from "./journalRow.js"
import type { Result } from "./replies.js"
import type { RequestBudget } from "./requestBudget.js"
import type { VenueClock } from "./stamp.js"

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
  /** The TWAPs that this client has placed, until a `Trader` takes note of them. One with no id may have run. */
  readonly sentTwaps: Set<{ readonly symbol: string; readonly twapId?: string }>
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

export type Failure = SendError | InfoError

/** An action as it would go alone. */
export interface Prepared {
  readonly action: Action
  readonly trace: Trace
}

export interface Ran {
  readonly trace: Trace
  /** Absent for a result from the journal or the venue's history, which may be old. */
  readonly action?: Action | undefined
  /** For a result from the venue's history: its record of the first order, if it still has one. */
  readonly record?: Wire.Order | undefined
  /** By the venue's clock. */
  readonly signedAt: number
  readonly results: ReadonlyArray<Result>
  /** Whether an earlier action of the call may have run too. A refusal may then be of that one's making. */
  readonly isRepeat?: boolean | undefined
}

export type Outcome = Sender.Outcome<Ran, Failure>

/** What a search found. `repeat`: it may have run, and nothing is lost by running it again. */
export type Found = ReadonlyArray<Result> | "notRun" | "repeat"

/** What a call asks the venue for. It lasts through the call's attempts. */
export interface Request {
  readonly prepare: Effect.Effect<Prepared, Failure>
  readonly priority: "write" | "cancel"
  readonly isExit: boolean
  /** Finds what an earlier process ran under the call's key. Absent for an action that bears no mark. */
  readonly findFirst?: ((millis: number) => Effect.Effect<Ran | undefined, Failure>) | undefined
  prepared?: Prepared
  /** The half of a refused action that it stays in, or a bad order would sink a whole action all over again. */
  half?: string
}

/** A call's share of a signed action. */
export interface Share extends Sender.Signed {
  readonly attempt: Attempt
  /** Absent if another process signed it. */
  readonly part?: Part
}

export interface Part extends Prepared {
  readonly request: Request
  readonly sending: Sender.Sending<Share, Failure>
  /** Parts of one group share an action. */
  readonly group: string | undefined
  readonly resends: Schedule.Schedule<unknown, RequestError>
  /** Set once it can no longer run. It fails if that is not sure, or if it never went out. */
  readonly outcome: Deferred.Deferred<Outcome, Failure>
  /** Whether the caller has stopped waiting. */
  hasLeft: boolean
  onLeave?: () => void
}
