/** A file of market data: its path, its text and its faults. */
import { open } from "node:fs/promises"
import { pipeline } from "node:stream"
import { fileURLToPath } from "node:url"
import { createGunzip } from "node:zlib"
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

const pieceLength = 2 ** 16
const gzipMark = 0x1f8b

/** A file's text, a piece at a time: UTF-8, or what its byte-order mark says. It may be packed with gzip. */
export async function* readText(path: string): AsyncGenerator<string> {
  const file = await open(path)
  try {
    const { buffer } = await file.read(Buffer.alloc(2), 0, 2, 0)
    const unpack = buffer.readUInt16BE() === gzipMark ? [createGunzip({ chunkSize: pieceLength })] : []
    const text = new DecodeStream({ defaultEncoding: "utf-8" })
    // A failure reaches the reader, since it destroys the last stream.
    pipeline([file.createReadStream({ start: 0 }), ...unpack, text], constVoid)
    yield* text
  } finally {
    await file.close()
  }
}

/** The first 64 kB or so, which is where a file's format and header are looked for. */
export const readStart = async (path: string): Promise<string> => {
  let start = ""
  for await (const text of readText(path)) {
    start += text
    if (start.length >= pieceLength) break
  }
  if (/^.*\0/.test(start)) {
    throw new Problem(
      "the file is not text; if it is a zip archive or a workbook, unpack it or save it as CSV in UTF-8",
    )
  }
  if (start.trim() === "") throw new Problem("the file is empty, or its first 64 kB are")
  return start
}
