/** One call's share of the next action, from the queue to its outcome. */
import type * as Deferred from "effect/Deferred"
import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { RequestError } from "../../../errors/request.js"
import type * as Sender from "../../../trading/Sender.js"
import type { InfoError } from "../info.js"
import type { Action } from "../signing/actions.js"
import type { Attempt, Trace } from "./attempt.js"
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
  /** Absent for a result from the journal or the venue's history, which may be old. */
  readonly action?: Action | undefined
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
