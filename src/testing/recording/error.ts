import * as Data from "effect/Data"

/** A file of market data could not be read or written. */
export class RecordingError extends Data.TaggedError("RecordingError")<{
  readonly path: string
  /** From 1. Absent when the fault is the whole file's. */
  readonly line?: number | undefined
  readonly reason: string
}> {
  override get message(): string {
    return `${this.path}${this.line === undefined ? "" : `, line ${this.line}`}: ${this.reason}`
  }
}

/** What is wrong with a file's contents. The readers throw it, and `inFile` gives it the path. */
export class Problem extends Error {
  constructor(
    reason: string,
    readonly line?: number,
  ) {
    super(reason)
  }
}

/** For a `Problem`, or an error of the file system. */
export const inFile =
  (path: string) =>
  (cause: unknown): RecordingError =>
    new RecordingError({
      path,
      line: cause instanceof Problem ? cause.line : undefined,
      reason: cause instanceof Error ? cause.message : String(cause),
    })
