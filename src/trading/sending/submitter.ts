/** What a venue gives the `Sender`, and the one type that says what became of a send. */
import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type * as Option from "effect/Option"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { ServerError, StoreError } from "../../errors/request.js"
import type { Json, JsonObject } from "../../schema/codec/Json.js"
import type { Entry } from "../journal/entry.js"
import type { VenueTime } from "./deadline.js"

/** It ran, even if the venue refused the order as it did. */
export interface Ran<R> {
  readonly _tag: "Ran"
  readonly result: R
}

/** It has not run, and never can. With `retry` the call signs afresh: at once, or on the `broadcasts` schedule. */
export interface NeverRan<E> {
  readonly _tag: "NeverRan"
  readonly error: E
  readonly retry?: "atOnce" | "later" | undefined
}

/** There is no proof either way. */
export interface Pending<R> {
  readonly _tag: "Pending"
  /** The venue holds it, and the call ends with this. Later sends that it concerns still wait for it. */
  readonly accepted?: R | undefined
  /** It cannot run any more, and twice is the same as once. The call signs afresh, and any failure is then unknown. */
  readonly isRepeatable?: boolean | undefined
  readonly cause?: unknown
}

export type Outcome<R, E> = Ran<R> | NeverRan<E> | Pending<R>

export interface Failure {
  readonly _tag: string
  readonly message: string
}

/** What the `Sender` itself can fail with. */
export type SenderError = InvalidInput | StoreError | ServerError

/** One call's signed bytes, with whatever else the venue's client knows of them. */
export interface Signed {
  /** Names them in the journal. Calls that share one signature may share it. */
  readonly id: string
  readonly nonce: number
  /** For the journal. It holds no secret. */
  readonly toJson: () => JsonObject
  /** False while no copy from this process can have been taken. It is asked once `attempt` has ended. */
  readonly mayBeOut: () => boolean
}

/** What one attempt may ask and tell of its call. */
export interface Sending<S, E> {
  /** The call's place among the client's calls. */
  readonly place: number
  /** The caller's own key, which the bytes must be marked with for `find`. */
  readonly key: string | undefined
  /** The id of the key's last attempt, which never ran. New bytes need another. */
  readonly lastId: string | undefined
  /** Whether an earlier attempt of the call may have run. */
  readonly isRepeat: boolean
  /** Call it once, from any fiber, before any byte leaves. If it fails, send nothing and fail with its error. */
  readonly record: (signed: S) => Effect.Effect<void, E | SenderError>
  /** Fails if the deadline passed while the host slept. `record` asks it; ask it before a resend too. */
  readonly checkTime: Effect.Effect<void, E | SenderError>
  /** Notes a try that got no answer. If nothing is out at the deadline, the call fails with the last `error`. */
  readonly failed: (error?: E) => void
}

/** Who waits for an outcome: a call that wants its order to run, `settleOpen`, or nobody. */
export type Waiter = "repeat" | "settleOpen" | "background"

export interface Submitter<Request, S extends Signed, R, E> {
  /**
   * Signs, records and sends. It is interrupted when its caller leaves, and from then on no first copy may go.
   * A plain `Pending` is resolved at once. A failure counts as unknown if the bytes may be out.
   */
  readonly attempt: (request: Request, sending: Sending<S, E>) => Effect.Effect<Outcome<R, E>, E | SenderError>
  /**
   * Finds proof for bytes that may be out, of this process or another. Several fibers may ask at once. Bytes that this
   * process has not sent may be sent now only for a `repeat` or `settleOpen`.
   */
  readonly resolve: (signed: S, waiter: Waiter) => Effect.Effect<Outcome<R, E>, E | SenderError>
  /** Ends once none of these can run any more, which may be long before their outcome is known. */
  readonly awaitEnd: (signed: ReadonlyArray<S>) => Effect.Effect<void, E | SenderError>
  /** Reads a row: its bytes, the tags of what it `leaves`, and what its `status` says. */
  readonly restore: (
    entry: Entry,
  ) => Either.Either<
    { readonly signed: S; readonly leaves: ReadonlyArray<string>; readonly outcome: Outcome<R, E> },
    StoreError
  >
  /** A result as the journal keeps it. */
  readonly toJson: (result: R) => Json
  /**
   * What ran under a key in the last `millis`, by its mark. It fails with `keyReused` if that was not `request`, and
   * with any error if the venue cannot tell.
   */
  readonly find: (
    key: string,
    millis: number,
    request: Request | undefined,
  ) => Effect.Effect<Option.Option<R>, E | SenderError>
  /** The error for a call that may have run. `signed` is absent if its key could not be looked up. */
  readonly unknown: (
    call: { readonly key?: string | undefined; readonly action?: string | undefined } & (
      | { readonly signed: S; readonly cause: unknown }
      | { readonly signed: undefined; readonly cause: E | SenderError }
    ),
  ) => E | SenderError
  readonly clock: VenueTime<E>
}
