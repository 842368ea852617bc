/**
 * Other people's files of candles. A first pass checks every row and settles how dates and numbers are spelt, so that
 * a run never starts on a file that turns out broken. The second gives the candles. No figure passes through a float.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import { parseDecimal } from "../../schema/codec/decimalText.js"
import { describe } from "../../schema/codec/input.js"
import { type DateOrder, parseTime } from "../../schema/codec/time.js"
import type * as Market from "../../schema/market/Market.js"
import { csvRows, endsUnfinished, figureNames, findTable, isJsonList, jsonRows, type Row } from "./candleRows.js"
import { closeTimeOf, makeSpacing } from "./candleSpacing.js"
import { Problem } from "./dataFile.js"
import type { Event } from "./events.js"

export type DecimalMark = "." | ","

export type Figures = Omit<Market.Candle, "openTime">

// Digits in groups of three, or in India's of two and three. A code page's ’ or no-break space is read as U+FFFD.
const spelt = (group: string, mark: string): RegExp =>
  new RegExp(
    `^\\+?(\\d*|[1-9]\\d{0,2}(?:[${group} '’\uFFFD]\\d{2,3})*[${group} '’\uFFFD]\\d{3})(?:[${mark}](\\d*))?(e[+-]?\\d+)?$`,
    "i",
  )

const spellings = { ".": spelt(",", "."), ",": spelt(".", ",") }

const readNumber = (text: string, mark: DecimalMark): BigDecimal.BigDecimal | undefined => {
  const quick = mark === "." ? parseDecimal(text) : undefined
  if (quick !== undefined) return quick
  const parts = spellings[mark].exec(text.normalize("NFKC").replace(/^\p{Sc} ?| ?\p{Sc}$/u, ""))
  return parts === null ? undefined : parseDecimal(`${parts[1]?.replace(/\D/g, "")}.${parts[2] ?? ""}${parts[3] ?? ""}`)
}

const zero = BigDecimal.fromBigInt(0n)

const readFigures = ({ figures, line }: Row, mark: DecimalMark): Figures => {
  const [open = zero, high = zero, low = zero, close = zero, volume = zero] = figures.map((text, at) => {
    const value = readNumber(text, mark)
    if (value !== undefined && !BigDecimal.isNegative(value)) return value
    throw new Problem(
      `the ${figureNames[at]} ${text === "" ? "is missing" : `${describe(text)} is not a number of zero or more`}`,
      line,
    )
  })
  if (!BigDecimal.isPositive(low)) throw new Problem("the low is zero", line)
  const isInRange = BigDecimal.between({ minimum: low, maximum: high })
  if (!isInRange(open) || !isInRange(close))
    throw new Problem("the open and the close are not between the low and the high", line)
  return { open, high, low, close, volume }
}

export interface CandleOptions {
  readonly symbol: string
  readonly interval?: Market.Interval | undefined
  readonly dateOrder?: DateOrder | undefined
  readonly decimalMark?: DecimalMark | undefined
}

type Rows = () => AsyncGenerator<ReadonlyArray<Row>>

// A spreadsheet may have put separators into a count of milliseconds.
const ungrouped = (time: string): string =>
  /^\d{1,3}([,.\s'’\uFFFD]\d{3}){3,}$/.test(time) ? time.replace(/\D/g, "") : time

const readMillis = ({ time, line }: Row, order: DateOrder | undefined): number => {
  const nanos = parseTime(ungrouped(time.normalize("NFKC")), order)
  if (Either.isRight(nanos)) return Number(nanos.right / 1_000_000n)
  const why = /^\d{5}([.,]\d+)?$/.test(time)
    ? "may be a spreadsheet's day number; format the column as dates"
    : nanos.left
  throw new Problem(`the time ${describe(time)} ${why}`, line)
}

/** Follows several readings of a file, and drops each at the first row that it cannot explain. */
const makeContest = <Reading>(
  readings: ReadonlyArray<Reading>,
  check: (reading: Reading, row: Row) => void,
  doubtOf: (row: Row) => string | undefined,
) => {
  let left = readings
  let doubt: Problem | undefined
  return {
    add: (row: Row): void => {
      const failures: Array<unknown> = []
      const passed: Array<Reading> = []
      for (const reading of left) {
        try {
          check(reading, row)
          passed.push(reading)
        } catch (problem) {
          failures.push(problem)
        }
      }
      if (passed.length === 0) throw failures[0]
      left = passed
      const reason = left.length > 1 && doubt === undefined ? doubtOf(row) : undefined
      if (reason !== undefined) doubt = new Problem(reason, row.line)
    },
    winner: (): Reading => {
      const [first, second] = left
      if (first === undefined || (second !== undefined && doubt !== undefined)) throw doubt
      return first
    },
  }
}

const survey = async (rows: Rows, { interval, dateOrder, decimalMark }: CandleOptions, isPointUsual: boolean) => {
  const orders: ReadonlyArray<DateOrder> = dateOrder === undefined ? ["day-first", "month-first"] : [dateOrder]
  const times = makeContest(
    orders.map((order) => ({ order, spacing: makeSpacing() })),
    ({ order, spacing }, row) => spacing.add(readMillis(row, order), row.line),
    ({ time }) =>
      /^\d\d?\D\d\d?\D/.test(time) && Either.isLeft(parseTime(time))
        ? `the time ${describe(time)} could have the day or the month first; pass dateOrder`
        : undefined,
  )
  const marks = makeContest<DecimalMark>(
    decimalMark === undefined ? [".", ","] : [decimalMark],
    (mark, row) => void readFigures(row, mark),
    ({ figures }) => {
      const text = figures.find((each) => each.includes(",") || (!isPointUsual && each.includes(".")))
      return text && `${describe(text)} could have a decimal mark or a thousands separator; pass decimalMark`
    },
  )
  let last: Row | undefined
  for await (const batch of rows()) {
    for (const row of batch) {
      times.add(row)
      marks.add(row)
      if (row.time === last?.time && row.figures.join() !== last.figures.join()) {
        throw new Problem(`it has the time of line ${last.line}, and other figures`, row.line)
      }
      last = row
    }
  }
  if (last === undefined) throw new Problem("the file has no candles")
  const { order, spacing } = times.winner()
  return { order, mark: marks.winner(), interval: spacing.interval(interval), isNewestFirst: spacing.isNewestFirst() }
}

/** The one case that holds a whole file in memory. */
async function* reversed(rows: Rows): AsyncGenerator<ReadonlyArray<Row>> {
  const batches: Array<ReadonlyArray<Row>> = []
  for await (const batch of rows()) batches.push(batch)
  for (let batch = batches.pop(); batch !== undefined; batch = batches.pop()) yield batch.toReversed()
}

export async function* readCandles(
  path: string,
  start: string,
  options: CandleOptions,
): AsyncGenerator<ReadonlyArray<Event>> {
  const { symbol } = options
  const table = isJsonList(start) ? undefined : findTable(start, symbol)
  const rows: Rows = () => (table === undefined ? jsonRows(path, symbol) : csvRows(path, table))
  const { order, mark, interval, isNewestFirst } = await survey(rows, options, (table?.delimiter ?? ",") === ",")
  let newest: Event | undefined
  let newestMillis: number | undefined
  for await (const batch of isNewestFirst ? reversed(rows) : rows()) {
    const events: Array<Event> = []
    for (const row of batch) {
      const millis = readMillis(row, order)
      if (millis === newestMillis) continue
      if (newest !== undefined) events.push(newest)
      const openTime = DateTime.unsafeMake(millis)
      newest = {
        time: closeTimeOf(openTime, interval),
        channel: "candle",
        symbol,
        interval,
        data: { openTime, ...readFigures(row, mark), closed: true },
        ...(row.figures.length < figureNames.length && { isVolumeUnknown: true }),
      }
      newestMillis = millis
    }
    yield events
  }
  if (newest !== undefined && (table !== undefined || !endsUnfinished(start))) yield [newest]
}
