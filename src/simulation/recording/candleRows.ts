/** The rows of a CSV table or a JSON list of candles, with every figure still as text. */
import { Readable } from "node:stream"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import { parse as parseLossless } from "lossless-json"
import Papa from "papaparse"
import { parseJson } from "../../schema/codec/parseJson.js"
import { type Columns, columnsByLayout, columnsByName } from "./candleLayouts.js"
import { Problem, readText } from "./dataFile.js"

/** A candle as the file spells it. */
export interface Row {
  readonly line: number
  readonly time: string
  /** Open, high, low and close. */
  readonly prices: ReadonlyArray<string>
  /** Empty where there is none. */
  readonly volume: string
  readonly columns: Columns
}

export interface Rows {
  /** Whether a point in a number can only be a decimal mark, unless the number also has a comma. */
  readonly isPointUsual: boolean
  /** Reads the file through, and says whether its newest candle was still forming. `onRow` may throw. */
  readonly read: (onRow: (row: Row) => void, signal: AbortSignal) => Promise<{ readonly endsForming: boolean }>
}

type Cells = ReadonlyArray<string>

/** In characters. A table of a thousand indicators takes a small part of it. */
const maxRowLength = 2 ** 20
const maxTitleLines = 100

const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39

export const endsInDigit = (cell: string): boolean => isDigit(cell.charCodeAt(cell.length - 1))

/** How Yahoo, pandas and spreadsheets write that there is no value. */
export const isBlank = (cell: string): boolean => !endsInDigit(cell) && /^(|-|null|nan|n\/?a|#n\/a)$/i.test(cell)

const rowOf = (columns: Columns, cells: Cells, line: number): Row | undefined => {
  columns.check?.(cells, line)
  if (columns.isForming?.(cells)) return undefined
  const cell = (at: number): string => cells[at] ?? ""
  const volumeAt = columns.volumeIn?.(cells) ?? columns.volume
  const volume = volumeAt === undefined ? "" : cell(volumeAt)
  return {
    line,
    time: columns.time.length === 1 ? cell(columns.time[0] ?? 0) : columns.time.map(cell).join(" "),
    prices: columns.prices.map(cell),
    volume: isBlank(volume) ? "" : volume,
    columns,
  }
}

/** A file's text from a line on, with every line ended by `\n`. */
async function* linesFrom(path: string, firstLine: number): AsyncGenerator<string> {
  let isAfterReturn = false
  let toSkip = firstLine - 1
  for await (const piece of readText(path)) {
    let text = piece.slice(isAfterReturn && piece.startsWith("\n") ? 1 : 0).replace(/\r\n?/g, "\n")
    isAfterReturn = piece.endsWith("\r")
    for (; toSkip > 0 && text.includes("\n"); toSkip--) text = text.slice(text.indexOf("\n") + 1)
    if (toSkip === 0) yield text
  }
}

const linesIn = (text: string): number => text.match(/\r\n?|\n/g)?.length ?? 0

/** Hands over each record, with the line on which it starts. `onRecord` may throw. */
const readRecords = (
  path: string,
  { delimiter, line: firstLine }: Table,
  onRecord: (record: Cells, line: number) => void,
  signal: AbortSignal,
): Promise<void> => {
  const source = Readable.from(linesFrom(path, firstLine), { highWaterMark: 1, signal })
  let [line, length, hasQuotes] = [firstLine, 0, false]
  source.on("data", (text: string) => {
    length += text.length
    hasQuotes ||= text.includes('"')
  })
  const chunk = ({ data, errors, meta }: Papa.ParseResult<Cells>): void => {
    // The row that goes on in the next piece is judged then.
    const broken = errors.find(({ row = 0 }) => row < data.length)?.row
    for (const record of data.slice(0, broken)) {
      onRecord(record, line++)
      if (hasQuotes) for (const cell of record) if (cell.includes("\n")) line += linesIn(cell)
    }
    if (broken !== undefined || length - meta.cursor > maxRowLength) {
      throw new Problem(`a quote is never closed, or a row is longer than ${maxRowLength} characters`, line)
    }
  }
  return new Promise<void>((resolve, error) => {
    source.on("error", error)
    Papa.parse<Cells>(source, { delimiter, newline: "\n", chunk, complete: () => resolve(), error })
  }).finally(() => source.destroy())
}

// Spreadsheets write `="12"` and `'12` to keep a cell as text.
const tidy = (cell: string): string => {
  if (isDigit(cell.charCodeAt(0)) && endsInDigit(cell)) return cell
  const text = cell.trim()
  const first = text[0]
  return first === "=" || first === '"' || first === "'"
    ? text.replace(/^(?:=?"(.*)"|'(.*?)'?)$/s, "$1$2").trim()
    : text
}

const widthOf = (cells: Cells): number => cells.findLastIndex((cell) => cell !== "" && cell !== "\x1a") + 1

interface Table {
  readonly delimiter: string
  /** The line of its header, or of its first row if it has none. */
  readonly line: number
  readonly header?: Cells
  readonly width: number
  readonly columns: Columns
}

/** Finds a table, whatever its separator and whatever stands above it. */
const findTable = (start: string, symbol: string): Table => {
  let unnamed: { readonly delimiter: string; readonly line: number; readonly cells: Cells } | undefined
  for (const [index, text] of start.split(/\r\n|\n|\r/, maxTitleLines).entries()) {
    for (const delimiter of ["\t", ";", "|", ","]) {
      const [record = []] = Papa.parse<Cells>(text, { delimiter, newline: "\n" }).data
      const line = index + 1
      const tidied = record.map(tidy)
      const cells = tidied.slice(0, widthOf(tidied))
      const columns = columnsByName(cells, symbol, line)
      if (columns !== undefined) return { delimiter, line, header: cells, width: cells.length, columns }
      // A row this wide is never passed over as a title, or a broken first candle would go missing.
      if (cells.length >= 5) unnamed ??= { delimiter, line, cells }
    }
  }
  if (unnamed === undefined) throw new Problem("expected a header that names time, open, high, low and close")
  const { delimiter, line, cells } = unnamed
  return { delimiter, line, width: cells.length, columns: columnsByLayout(cells, line, "csv") }
}

const csvRows = (path: string, table: Table): Rows => ({
  isPointUsual: table.delimiter === ",",
  read: async (onRow, signal) => {
    const { header, width, columns } = table
    const onRecord = (record: Cells, line: number): void => {
      const cells = record.map(tidy)
      const used = widthOf(cells)
      // Files that were joined repeat their header.
      const isHeader = header?.every((name, at) => name === cells[at]) || columns.subheader?.test(cells[0] ?? "")
      const isRemark = used < 5 && /^(#|```)/.test(cells[0] ?? "")
      if (used === 0 || isHeader || isRemark) return
      if (cells.length < width || used > width) throw new Problem(`expected ${width} columns, got ${used}`, line)
      const row = rowOf(columns, cells, line)
      if (row !== undefined) onRow(row)
    }
    await readRecords(path, table, onRecord, signal)
    return { endsForming: false }
  },
})

const textOf = (cell: unknown): string => (typeof cell === "string" ? cell.trim() : JSON.stringify(cell))

/** The path, such as `.result.list`, of the value that comes next after the start of a JSON object. */
const pathAfter = (preamble: string): string => {
  const keys: Array<string> = []
  for (const [token, key, colon] of preamble.matchAll(/"((?:[^"\\]|\\.)*)"(\s*:)?|[{}]/g)) {
    if (token === "{") keys.push("")
    else if (token === "}") keys.pop()
    else if (colon !== undefined) keys.splice(-1, 1, `.${key}`)
  }
  return keys.join("")
}

const listOfRows = /\[\s*[[{]/

/** Streams the first list of lists or objects, which may stand alone or inside a venue's reply. */
const jsonRows = (path: string, start: string, symbol: string): Rows => {
  const opening = start.search(listOfRows)
  if (opening === -1) throw new Problem("the JSON has no list of candles; if it is a venue's reply, it may be an error")
  const preamble = start.slice(0, opening)
  const place = pathAfter(preamble) || "list"
  return {
    isPointUsual: true,
    read: async (onRow, signal) => {
      const next = /(\s*[[,]\s*)(\[[^[\]]*\]|\{[^{}]*\})/y
      let line = 1 + linesIn(preamble)
      let first: { readonly keys: Cells; readonly columns: Columns } | undefined
      let times: Cells = []

      const read = (text: string): void => {
        const json = Either.getOrThrowWith(
          Either.try(() => parseLossless(text, null, (digits) => digits)),
          () => new Problem("this row is not JSON", line),
        )
        const values = new Map(Predicate.isObject(json) ? Object.entries(json) : [])
        if (first === undefined) {
          const keys = [...values.keys()]
          const columns = Array.isArray(json)
            ? columnsByLayout(json.map(textOf), line, place, preamble)
            : columnsByName(keys, symbol, line)
          if (columns === undefined) throw new Problem("this row has no open, high, low and close", line)
          first = { keys, columns }
        }
        const { keys, columns } = first
        if (Array.isArray(json) && json.length !== keys.length) {
          throw new Problem(`expected ${keys.length} columns, got ${json.length}`, line)
        }
        const cells = keys.map((key) => (values.has(key) ? textOf(values.get(key)) : "undefined"))
        const row = rowOf(columns, cells, line)
        if (row === undefined) return
        times = [times[1] ?? "", row.time]
        onRow(row)
      }

      let rest = ""
      let toSkip = opening
      for await (const text of readText(path)) {
        signal.throwIfAborted()
        rest += text.slice(toSkip)
        toSkip = Math.max(0, toSkip - text.length)
        let end = 0
        for (let match = next.exec(rest); match !== null; match = next.exec(rest)) {
          const [, gap = "", row = ""] = match
          line += linesIn(gap)
          read(row)
          line += linesIn(row)
          end = next.lastIndex
        }
        rest = rest.slice(end)
        if (rest.length > maxRowLength)
          throw new Problem(`a row is broken, or longer than ${maxRowLength} characters`, line)
      }
      line += linesIn(/^[\s,]*/.exec(rest)?.[0] ?? "")
      if (!/^\s*\]/.test(rest) || Either.isLeft(parseJson(`${preamble}[${rest}`))) {
        throw new Problem("the list is cut short here, or has a comment, a fence or a stray comma", line)
      }
      if (listOfRows.test(rest)) throw new Problem("a second list follows; keep one market to a file", line)
      const lastClosed = first?.columns.lastClosed?.exec(preamble + rest)?.[1]
      return { endsForming: first?.columns.endsForming ?? (lastClosed !== undefined && lastClosed === times[0]) }
    },
  }
}

const isJson = (start: string): boolean => /^\s*((```|\/\/|\/\*).*\s*)?(\[\s*[[{\]]|\{\s*["}])/.test(start)

/** `start` is the start of the file's text. */
export const rowsOf = (path: string, start: string, symbol: string): Rows =>
  isJson(start) ? jsonRows(path, start, symbol) : csvRows(path, findTable(start, symbol))
