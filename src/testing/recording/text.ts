import { createReadStream } from "node:fs"
import { pipeline } from "node:stream"
import { constVoid } from "effect/Function"
import { DecodeStream } from "encoding-sniffer"
import { Problem } from "./error.js"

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
