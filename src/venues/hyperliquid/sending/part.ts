/** One call's share of the next action, from the queue to its fate. */
import type * as Deferred from "effect/Deferred"
import type * as Schedule from "effect/Schedule"
import type { OrderOutcomeUnknown, OrderRejected } from "../../../errors/order.js"
import type { RequestError } from "../../../errors/request.js"
import type { Request } from "../../../trading/sending/keys.js"
import type { InfoError } from "../info.js"
import type { Action } from "../signing/actions.js"
import type { Trace } from "./attempt.js"
import type { SendError } from "./context.js"
import type { Result } from "./replies.js"

export type Failure = SendError | InfoError

/** An action as it would go alone. */
export interface Prepared {
  readonly action: Action
  readonly trace: Trace
}

export interface Ran {
  readonly trace: Trace
  /** By the venue's clock. */
  readonly signedAt: number
  readonly results: ReadonlyArray<Result>
  /** Whether an earlier action of the call may have run too. A refusal may then be of that one's making. */
  readonly isRepeat?: boolean | undefined
}

/** What a search found. `repeat`: it may have run, and nothing is lost by running it again. */
export type Found = ReadonlyArray<Result> | "notRun" | "repeat"

/**
 * `Requeue` never ran, and only had the wrong neighbours. `Retry` met trouble; if that leaves open whether it ran,
 * which is harmless to what it asks for, it has `OrderOutcomeUnknown`.
 */
export type Fate =
  | ({ readonly _tag: "Ran" } & Ran)
  | { readonly _tag: "Failed"; readonly error: Failure }
  | { readonly _tag: "Retry"; readonly error: OrderRejected | OrderOutcomeUnknown }
  | { readonly _tag: "Requeue"; readonly group: string | undefined }

export interface Part extends Prepared {
  /** Its call's place among the client's calls, which is its place in the action. */
  readonly place: number
  /** Parts of one group share an action. */
  readonly group: string | undefined
  readonly key: Request | undefined
  readonly isRepeat: boolean
  readonly resends: Schedule.Schedule<unknown, RequestError>
  readonly fate: Deferred.Deferred<Fate>
  /** Told of each try that got no answer. */
  readonly onFailure: () => void
  /** Whether it may have reached the venue, with no result known. */
  isInDoubt: boolean
  /** Whether the caller has stopped waiting. */
  hasLeft: boolean
  onLeave?: () => void
  /** Whether it can no longer run. */
  isOver: boolean
  onOver?: () => void
}
