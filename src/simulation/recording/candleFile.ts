/**
 * Other people's files of candles. Every row is checked before the first candle is given, so that a run never starts
 * on a file that turns out broken. No figure passes through a float.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as Chunk from "effect/Chunk"
import * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { maxNumberLength, parseDecimal } from "../../schema/codec/decimalText.js"
import { describe } from "../../schema/codec/input.js"
import { type DateOrder, parseTime } from "../../schema/codec/time.js"
import type * as Market from "../../schema/market/Market.js"
import { isAtMost } from "./amounts.js"
import { figureNames } from "./candleLayouts.js"
import { endsInDigit, isBlank, type Row, type Rows, rowsOf } from "./candleRows.js"
import { closeMillisOf, intervalOf } from "./candleSpacing.js"
import { CandleTable } from "./candleTable.js"
import { Problem } from "./dataFile.js"
import type { Event } from "./events.js"

type DecimalMark = "." | ","

/** How a file spells what could be read in two ways. */
interface Spelling {
  readonly dateOrder?: DateOrder | undefined
  readonly decimalMark?: DecimalMark | undefined
}

interface CandleOptions extends Spelling {
  readonly symbol: string
  readonly interval?: Market.Interval | undefined
}

/** A row means one thing under one of these spellings, and may mean another under the other. */
class Doubt extends Problem {
  constructor(
    reason: string,
    line: number,
    readonly spellings: ReadonlyArray<Spelling>,
  ) {
    super(reason, line)
  }
}

// Digits in groups of three, or in India's of two and three. A code page's ’ or no-break space is read as U+FFFD.
const spelt = (group: string, mark: string): RegExp =>
  new RegExp(
    `^\\+?(\\d*|[1-9]\\d{0,2}(?:[${group} '’\uFFFD]\\d{2,3})*[${group} '’\uFFFD]\\d{3})(?:[${mark}](\\d*))?(e[+-]?\\d+)?$`,
    "i",
  )

const numberPatterns = { ".": spelt(",", "."), ",": spelt(".", ",") }

const readNumber = (text: string, mark: DecimalMark): BigDecimal.BigDecimal | undefined => {
  const quick = mark === "." ? parseDecimal(text) : undefined
  if (quick !== undefined || text.length > maxNumberLength) return quick
  const parts = numberPatterns[mark].exec(text.normalize("NFKC").replace(/^\p{Sc} ?| ?\p{Sc}$/u, ""))
  return parts === null ? undefined : parseDecimal(`${parts[1]?.replace(/\D/g, "")}.${parts[2] ?? ""}${parts[3] ?? ""}`)
}

/** Investing.com rounds a volume to such as 52.31K. */
const exponents: Readonly<Record<string, string>> = { K: "e3", M: "e6", B: "e9" }

const expanded = (volume: string): string => {
  const exponent = endsInDigit(volume) ? undefined : exponents[volume.slice(-1)]
  return exponent === undefined ? volume : volume.slice(0, -1) + exponent
}

/** Reads the figure that `figureNames` has at `at`. */
const makeFigureReader = (mark: DecimalMark | undefined, isPointUsual: boolean) => {
  const isPointDecimal = mark === "." || (mark === undefined && isPointUsual)
  const doubtful = isPointUsual ? /,/ : /[.,]/
  return (text: string, at: number, line: number): BigDecimal.BigDecimal => {
    const plain = isPointDecimal ? parseDecimal(text) : undefined
    if (plain === undefined && mark === undefined && doubtful.test(text)) {
      const reason = `${describe(text)} could have a decimal mark or a thousands separator; pass decimalMark`
      throw new Doubt(reason, line, [{ decimalMark: "." }, { decimalMark: "," }])
    }
    const value = plain ?? readNumber(text, mark ?? ".")
    if (value !== undefined && value.value >= 0n) return value
    const why = text === "" ? "is missing" : `${describe(text)} is not a number of zero or more`
    throw new Problem(`the ${figureNames[at]} ${why}`, line)
  }
}

/** Gives open, high, low, close and volume. */
const readFigures = (
  { prices, volume, line, columns }: Row,
  read: ReturnType<typeof makeFigureReader>,
): ReadonlyArray<BigDecimal.BigDecimal> => {
  const open = read(prices[0] ?? "", 0, line)
  const high = read(prices[1] ?? "", 1, line)
  const low = read(prices[2] ?? "", 2, line)
  const close = read(prices[3] ?? "", 3, line)
  if (low.value === 0n) throw new Problem("the low is zero", line)
  if (!(isAtMost(low, open) && isAtMost(open, high) && isAtMost(low, close) && isAtMost(close, high))) {
    const hint = columns.takenAs && `; columns with no names are read as by ${columns.takenAs}, so name any others`
    throw new Problem(`the open and the close are not between the low and the high${hint ?? ""}`, line)
  }
  return [open, high, low, close, read(expanded(volume || "0"), 4, line)]
}

// A spreadsheet may have put separators into a count of milliseconds.
const ungrouped = (time: string): string =>
  /^\d{1,3}([,.\s'’\uFFFD]\d{3}){3,}$/.test(time) ? time.replace(/\D/g, "") : time

const parseMillis = (time: string, row: Row, given: DateOrder | undefined): Either.Either<number, string> => {
  const text = ungrouped(time.normalize("NFKC"))
  const [, first, separator, second] = /^\D*(\d\d?)([-/.])(\d\d?)[-/.]\d{4}/.exec(text) ?? []
  const order = given ?? (row.columns.isDayFirst && separator === "." ? "day-first" : undefined)
  if (order === undefined && first !== undefined && Number(first) !== Number(second)) {
    const reason = `the time ${describe(row.time)} could have the day or the month first; pass dateOrder`
    throw new Doubt(reason, row.line, [{ dateOrder: "day-first" }, { dateOrder: "month-first" }])
  }
  return Either.map(parseTime(text, order), (nanos) => Number(nanos / 1_000_000n))
}

/** Unix time from 2001 to 2191, in seconds or milliseconds, or with microseconds or nanoseconds after those. */
const count = /^[1-6]\d{9}(?:\d{3}){0,3}$/
/** A date, a time of day on a 24-hour clock, and what follows. */
const dayAndClock = /^([^:]{8,40}[ T])([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?((?:[^:\d].{0,40})?)$/

const twoDigits = (text = "00"): number => (text.charCodeAt(0) - 0x30) * 10 + text.charCodeAt(1) - 0x30

/** Reads rows' times. `parseTime` takes longer than all else about a row, so it gets each day's midnight alone. */
const makeTimeReader = (order: DateOrder | undefined): ((row: Row) => number) => {
  let day: { readonly parts: RegExpExecArray; readonly millis: Either.Either<number, string> } | undefined
  return (row) => {
    const { time } = row
    if (count.test(time)) return time.length === 10 ? Number(time) * 1000 : Number(time.slice(0, 13))
    const parts = dayAndClock.exec(time)
    if (parts !== null) {
      if (
        day === undefined ||
        day.parts[1] !== parts[1] ||
        day.parts[5] !== parts[5] ||
        day.parts[0].length !== time.length
      ) {
        const midnight = `${parts[1]}00:00${parts[4] === undefined ? "" : ":00"}${parts[5]}`
        day = { parts, millis: parseMillis(midnight, row, order) }
      }
      const seconds = (twoDigits(parts[2]) * 60 + twoDigits(parts[3])) * 60 + twoDigits(parts[4])
      if (Either.isRight(day.millis)) return day.millis.right + seconds * 1000
    }
    return Either.getOrThrowWith(parseMillis(time, row, order), (reason) => {
      const why = /^\d{5}([.,]\d+)?$/.test(time)
        ? "may be a spreadsheet's day number; format the column as dates"
        : reason
      return new Problem(`the time ${describe(time)} ${why}`, row.line)
    })
  }
}

interface Candles {
  /** Oldest first, with each time once. */
  readonly table: CandleTable
  readonly hasVolumes: boolean
  readonly endsForming: boolean
}

const load = async (rows: Rows, { dateOrder, decimalMark }: Spelling, signal: AbortSignal): Promise<Candles> => {
  const table = new CandleTable()
  const readTime = makeTimeReader(dateOrder)
  const readFigure = makeFigureReader(decimalMark, rows.isPointUsual)
  let direction = 0
  let hasVolumes = false
  let noVolumeLine: number | undefined
  const { endsForming } = await rows.read((row) => {
    const millis = readTime(row)
    // Yahoo and pandas keep a row for a period with no trading.
    if (row.prices.every(isBlank)) return
    const amounts = readFigures(row, readFigure)
    const last = table.count - 1
    const step = last < 0 ? direction : Math.sign(millis - table.time(last))
    if (step === 0 && last >= 0) {
      if (amounts.every((amount, at) => BigDecimal.equals(amount, table.amount(last, at)))) return
      throw new Problem(`it has the time of line ${table.line(last)}, and other figures`, row.line)
    }
    if (step * direction < 0) throw new Problem("this time is out of order; sort the rows by time", row.line)
    direction = step
    hasVolumes ||= amounts[4]?.value !== 0n
    if (row.volume === "" && !row.columns.hasBlankVolumes) noVolumeLine ??= row.line
    table.add(millis, row.line, amounts)
    if (hasVolumes && noVolumeLine !== undefined) throw new Problem("the volume is missing", noVolumeLine)
  }, signal)
  if (direction < 0) table.reverse()
  return { table, hasVolumes, endsForming }
}

/** Each way to read the whole file, or why that way fails. Only a doubt makes it read the file more than once. */
const readings = async (
  rows: Rows,
  spelling: Spelling,
  signal: AbortSignal,
): Promise<{ readonly found: ReadonlyArray<Candles>; readonly problem?: Problem | undefined }> => {
  try {
    return { found: [await load(rows, spelling, signal)] }
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem
    if (!(problem instanceof Doubt)) return { found: [], problem }
    const tries = await Promise.all(problem.spellings.map((each) => readings(rows, { ...spelling, ...each }, signal)))
    const [passed, another] = tries.filter(({ found }) => found.length > 0)
    if (another !== undefined) return { found: tries.flatMap(({ found }) => found), problem }
    // The spelling that explains the most rows is the file's, so its fault is the one to fix.
    return passed ?? tries.reduce((best, each) => ((each.problem?.line ?? 0) > (best.problem?.line ?? 0) ? each : best))
  }
}

const chunkSize = 2048

/** Checks the file, and gives its candles. `start` is the start of its text. */
export const readCandles = async (
  path: string,
  start: string,
  { symbol, interval: given, ...spelling }: CandleOptions,
  signal: AbortSignal,
): Promise<Stream.Stream<Event>> => {
  const { found, problem } = await readings(rowsOf(path, start, symbol), spelling, signal)
  if (found[0] === undefined || problem !== undefined) throw problem
  const { table, hasVolumes, endsForming } = found[0]
  const closed = table.count - (endsForming ? 1 : 0)
  if (closed <= 0) throw new Problem("the file has no candles")
  const interval = intervalOf(table, given)

  const chunkFrom = (from: number): Chunk.Chunk<Event> => {
    const events: Array<Event> = []
    let time: DateTime.Utc | undefined
    let close: BigDecimal.BigDecimal | undefined
    for (let row = from; row < Math.min(closed, from + chunkSize); row++) {
      const millis = table.time(row)
      const openTime = time?.epochMillis === millis ? time : DateTime.unsafeMake(millis)
      // A session's first candle may be short, and so is a day when the clocks go forward.
      const nextOpen = row + 1 < table.count ? table.time(row + 1) : Number.POSITIVE_INFINITY
      time = DateTime.mapEpochMillis(openTime, () => Math.min(nextOpen, closeMillisOf(openTime, interval)))
      const read = table.amount(row, 0)
      // Most candles open at the last close, and a backtest holds thousands of them.
      const open = close?.value === read.value && close.scale === read.scale ? close : read
      close = table.amount(row, 3)
      const data = {
        openTime,
        open,
        high: table.amount(row, 1),
        low: table.amount(row, 2),
        close,
        volume: table.amount(row, 4),
        closed: true,
      }
      const event = { time, channel: "candle", symbol, interval, data } as const
      events.push(hasVolumes ? event : { ...event, isVolumeUnknown: true })
    }
    return Chunk.unsafeFromArray(events)
  }
  return Stream.unfoldChunk(0, (from) =>
    from < closed ? Option.some([chunkFrom(from), from + chunkSize]) : Option.none(),
  )
}
