/** The rows of a JSON list of candles, read one at a time, with every number kept as its text. */
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import { parse as parseLossless } from "lossless-json"
import { byName, byPlace, type ReadRow, type Row } from "./columns.js"
import { Problem } from "./error.js"
import { maxLineLength, readText } from "./text.js"

export const isJsonList = (start: string): boolean => /^\s*((```|\/\/|\/\*).*\s*)?\[\s*[[{\]]/.test(start)

const textOf = (cell: unknown): string => (typeof cell === "string" ? cell.trim() : "")

const linesIn = (text: string): number => text.match(/\r\n?|\n/g)?.length ?? 0

export async function* jsonRows(path: string, symbol: string): AsyncGenerator<ReadonlyArray<Row>> {
  const next = /(\s*[[,]\s*)(\[[^[\]]*\]|\{[^{}]*\})/y
  let line = 1
  let named: { readonly keys: ReadonlyArray<string>; readonly readRow: ReadRow } | undefined

  const read = (text: string): Row => {
    const json = Either.getOrThrowWith(
      Either.try(() => parseLossless(text, null, (digits) => digits)),
      () => new Problem("this row is not JSON", line),
    )
    if (Array.isArray(json) && json.length >= 5) return byPlace(json.length)(json.map(textOf), line)
    if (!Predicate.isRecord(json)) throw new Problem("expected [time, open, high, low, close, volume]", line)
    if (named === undefined) {
      // Hyperliquid's `T` is the close time, which only its case tells from `t`.
      const keys = Object.keys(json).filter((key) => key !== "T" || !("t" in json))
      const readRow = byName(keys, symbol, line)
      if (readRow === undefined) throw new Problem("this row has no open, high, low and close", line)
      named = { keys, readRow }
    }
    return named.readRow(
      named.keys.map((key) => textOf(json[key])),
      line,
    )
  }

  let rest = ""
  for await (const text of readText(path)) {
    rest += text
    const batch: Array<Row> = []
    let end = 0
    for (let match = next.exec(rest); match !== null; match = next.exec(rest)) {
      const [, gap = "", row = ""] = match
      line += linesIn(gap)
      batch.push(read(row))
      line += linesIn(row)
      end = next.lastIndex
    }
    rest = rest.slice(end)
    yield batch
    if (rest.length > maxLineLength) break
  }
  if (!/^\s*(\[\s*)?\]\s*$/.test(rest)) {
    throw new Problem(
      "the list is cut short here, or has a comment, a fence or a stray comma",
      line + linesIn(/^[\s,]*/.exec(rest)?.[0] ?? ""),
    )
  }
}

/** Hyperliquid's reply ends with the candle that was still forming. */
export const endsUnfinished = (start: string): boolean => ["t", "T", "i"].every((key) => start.includes(`"${key}"`))
