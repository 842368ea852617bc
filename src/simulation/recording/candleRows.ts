/** The rows of a CSV table or a JSON list of candles, with every figure still as text. */
import { Readable } from "node:stream"
import { CsvError, type Options, parse } from "csv-parse"
import { parse as parseAll } from "csv-parse/sync"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import { parse as parseLossless } from "lossless-json"
import { maxLineLength, Problem, readText } from "./dataFile.js"

/** A candle as the file spells it. */
export interface Row {
  readonly line: number
  readonly time: string
  /** Open, high, low, close and, if the file has it, volume. */
  readonly figures: ReadonlyArray<string>
}

export const figureNames = ["open", "high", "low", "close", "volume"] as const

export type ReadRow = (cells: ReadonlyArray<string>, line: number) => Row

const reading =
  (time: ReadonlyArray<number>, figures: ReadonlyArray<number>): ReadRow =>
  (cells, line) => ({
    line,
    time: time.map((at) => cells[at] ?? "").join(" "),
    figures: figures.map((at) => cells[at] ?? ""),
  })

/** Time, open, high, low, close and volume, as Binance and ccxt have them. */
const byPlace = (width: number): ReadRow => reading([0], [1, 2, 3, 4, 5].slice(0, width - 1))

// `Open Time (UTC)`, `<OPEN>` and `open_price` are plain words to a reader.
const plain = (name: string): string =>
  name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^a-z0-9]/g, "")
    .replace(/(?<=.)(utc|gmt)$/, "")

const priceName = (word: string): RegExp => new RegExp(`^(${word[0]}|(price)?${word}(price|last)?(usd[ct]?|eur)?)$`)

// The least ambiguous first.
const timeNames = [
  /^unix(time(stamp)?)?$/,
  /^(opentime|timeopen|starttime)$/,
  /^(timestamp|ts|t)(ms|s)?$/,
  /^datetime$/,
]

/** Gives `undefined` for a row that is no header of candles. */
const byName = (header: ReadonlyArray<string>, symbol: string, line: number): ReadRow | undefined => {
  const names = header.map(plain)
  const find = (pattern: RegExp): number | undefined => {
    const [first, second] = names.flatMap((name, at) => (pattern.test(name) ? [at] : []))
    if (first === undefined || second === undefined) return first
    throw new Problem(`the columns "${header[first]}" and "${header[second]}" mean the same; keep one`, line)
  }
  const patterns = figureNames.slice(0, 4).map(priceName)
  const missing = figureNames.filter(
    (_, at) => patterns[at] !== undefined && !names.some((name) => patterns[at]?.test(name)),
  )
  if (missing.length > 2) return undefined
  if (missing.length > 0) throw new Problem(`the header has no ${missing.join(" or ")} column`, line)
  const whole = timeNames.reduce<number | undefined>((found, pattern) => found ?? find(pattern), undefined)
  const time = (whole === undefined ? [find(/^(date|day)$/), find(/^time$/)] : [whole]).filter((at) => at !== undefined)
  if (time.length === 0) throw new Problem("the header has no date, datetime, time, timestamp or unix column", line)
  const volume = find(/^(v|vol|volume)$/) ?? find(new RegExp(`^(basevolume|vol(ume)?(base|${plain(symbol)}))$`))
  return reading(
    time,
    [...patterns.map(find), volume].filter((at) => at !== undefined),
  )
}

export interface Table {
  readonly delimiter: string
  /** The first line after any title and header. */
  readonly firstLine: number
  readonly header: ReadonlyArray<string> | undefined
  readonly width: number
  readonly readRow: ReadRow
}

const lenient: Options = {
  record_delimiter: ["\r\n", "\n", "\r"],
  relax_column_count: true,
  relax_quotes: true,
  max_record_size: maxLineLength,
}
const maxTitleLines = 100

// Spreadsheets write `="12"` and `'12` to keep a cell as text.
const tidy = (cell: string): string =>
  cell
    .trim()
    .replace(/^(?:=?"(.*)"|'(.*?)'?)$/s, "$1$2")
    .trim()

const widthOf = (cells: ReadonlyArray<string>): number => cells.findLastIndex((cell) => cell !== "") + 1

const isRemark = (cells: ReadonlyArray<string>): boolean => /^(#|```)/.test(cells[0] ?? "") && widthOf(cells) < 5

/** Finds a table, whatever its separator and whatever stands above it. */
export const findTable = (start: string, symbol: string): Table => {
  let unnamed: Table | undefined
  for (const [index, text] of start.split(/\r\n|\n|\r/, maxTitleLines).entries()) {
    for (const delimiter of ["\t", ";", "|", ","]) {
      const [record = []] = Either.getOrElse(
        Either.try(() => parseAll(text, { ...lenient, delimiter })),
        () => [],
      )
      const cells = record.map(tidy)
      const width = widthOf(cells)
      const named = byName(cells, symbol, index + 1)
      if (named !== undefined) return { delimiter, firstLine: index + 2, header: cells, width, readRow: named }
      // A row this wide is never passed over as a title, or a broken first candle would go missing.
      if (width >= 5) unnamed ??= { delimiter, firstLine: index + 1, header: undefined, width, readRow: byPlace(width) }
    }
  }
  // Without names, only these two layouts are known.
  if (unnamed?.width === 6 || unnamed?.width === 12) return unnamed
  throw new Problem(
    "expected a header that names time, open, high, low and close, or Binance's 12 columns",
    unnamed?.firstLine,
  )
}

export async function* csvRows(
  path: string,
  { delimiter, firstLine, header, width, readRow }: Table,
): AsyncGenerator<ReadonlyArray<Row>> {
  let line = firstLine - 1
  const read = (record: ReadonlyArray<string>): ReadonlyArray<Row> => {
    const at = ++line
    for (const cell of record) if (cell.includes("\n")) line += cell.split("\n").length - 1
    const cells = record.map(tidy)
    // Files that were joined repeat their header.
    const isHeader = header?.every((name, column) => name === (cells[column] ?? "")) === true
    if (isHeader || isRemark(cells) || cells.every((cell) => cell === "" || cell === "\x1a")) return []
    if (cells.length < width || widthOf(cells) > width) {
      throw new Problem(`expected ${width} columns, got ${widthOf(cells)}`, at)
    }
    return [readRow(cells, at)]
  }

  const records = Readable.from(readText(path)).compose(parse({ ...lenient, delimiter, from_line: firstLine }))
  let batch: Array<Row> = []
  try {
    for await (const record of records) {
      if (batch.push(...read(record)) < 1_000) continue
      yield batch
      batch = []
    }
  } catch (cause) {
    throw cause instanceof CsvError ? new Problem("a quote is never closed, or a row is too long", line + 1) : cause
  }
  yield batch
}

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
