/** A file's text, in whichever encoding it was saved, a piece at a time. */
import { createReadStream } from "node:fs"
import { encodingOf } from "../../schema/encodingOf.js"
import { Problem } from "./error.js"

/** In characters. The widest book of either venue takes a small part of it. */
export const maxLineLength = 8 * 2 ** 20

const containers: ReadonlyArray<readonly [start: string, what: string]> = [
  ["504b0304", "a zip archive or a workbook; unpack it, or save it as CSV"],
  ["d0cf11e0", "a workbook; save it as CSV"],
  ["1f8b", "compressed with gzip; unpack it"],
  ["fffe0000", "in UTF-32; save it as UTF-8"],
  ["0000feff", "in UTF-32; save it as UTF-8"],
]

const decoderFor = (start: Buffer): TextDecoder => {
  const what = containers.find(([magic]) => start.toString("hex", 0, 4).startsWith(magic))?.[1]
  if (what !== undefined) throw new Problem(`the file is ${what}`)
  const encoding = encodingOf(start)
  const isLegacy = encoding === "utf-8" && new TextDecoder().decode(start, { stream: true }).includes("\uFFFD")
  // Code pages differ only in letters, which no figure has.
  return new TextDecoder(isLegacy ? "windows-1252" : encoding)
}

export async function* readText(path: string): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined
  for await (const bytes of createReadStream(path)) {
    decoder ??= decoderFor(bytes)
    yield decoder.decode(bytes, { stream: true })
  }
}

/** Up to 64 kB, which is where a file's format and header are looked for. */
export const readStart = async (path: string): Promise<string> => {
  for await (const text of readText(path)) if (text.trim() !== "") return text
  throw new Problem("the file is empty")
}
