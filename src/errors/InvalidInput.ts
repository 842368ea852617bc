import * as Data from "effect/Data"

/** The caller's mistake, found before anything was sent. */
export class InvalidInput extends Data.TaggedError("InvalidInput")<{
  /** The argument at fault, as a path such as `size` or `actions.1.submit.size`. */
  readonly field: string
  /** What is wrong with it. */
  readonly reason: string
}> {
  override get message(): string {
    return `Invalid ${this.field}: ${this.reason}`
  }
}
