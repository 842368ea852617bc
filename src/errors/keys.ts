import * as Data from "effect/Data"

/** No signature was made, so nothing was sent. */
export class SigningError extends Data.TaggedError("SigningError")<{
  /** `Refused`: the user declined. `Expired`: the session key has run out. `Failed`: anything else. */
  readonly reason: "Refused" | "Expired" | "Failed"
  readonly message: string
  readonly cause?: unknown
}> {}
