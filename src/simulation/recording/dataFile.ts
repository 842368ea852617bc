/** A file of market data: its path, its text and its faults. */
import { createReadStream } from "node:fs"
import { pipeline } from "node:stream"
import { fileURLToPath } from "node:url"
import * as Data from "effect/Data"
import type * as Either from "effect/Either"
import { constVoid } from "effect/Function"
import * as Schema from "effect/Schema"
import { DecodeStream } from "encoding-sniffer"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { checkInput } from "../../schema/codec/input.js"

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

const checkText = checkInput(Schema.NonEmptyString, "path")

export const checkPath = (path: string | URL): Either.Either<string, InvalidInput> =>
  checkText(path instanceof URL && path.protocol === "file:" ? fileURLToPath(path) : String(path ?? ""))

/** In characters. The widest book of either venue takes a small part of it. */
export const maxLineLength = 8 * 2 ** 20

/** A file's text, a piece at a time: UTF-8, or what its byte-order mark says. */
export const readText = (path: string): AsyncIterable<string> =>
  // A failure reaches the reader, since it destroys the last stream.
  pipeline(createReadStream(path), new DecodeStream({ defaultEncoding: "utf-8" }), constVoid)

/** Up to 64 kB, which is where a file's format and header are looked for. */
export const readStart = async (path: string): Promise<string> => {
  for await (const text of readText(path)) {
    if (/^.*\0/.test(text)) {
      throw new Problem(
        "the file is not text; if it is gzip, a zip archive or a workbook, unpack it or save it as CSV in UTF-8",
      )
    }
    if (text.trim() !== "") return text
  }
  throw new Problem("the file is empty")
}
