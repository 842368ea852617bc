/** The rows of a table, whatever its separator and whatever stands above it. */
import { Readable } from "node:stream"
import { CsvError, type Options, parse } from "csv-parse"
import { parse as parseAll } from "csv-parse/sync"
import * as Either from "effect/Either"
import { byName, byPlace, type ReadRow, type Row } from "./columns.js"
import { Problem } from "./error.js"
import { maxLineLength, readText } from "./text.js"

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
