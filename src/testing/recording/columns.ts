/** Finds the figures of a candle among a file's columns. */
import { Problem } from "./error.js"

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
export const byPlace = (width: number): ReadRow => reading([0], [1, 2, 3, 4, 5].slice(0, width - 1))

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
export const byName = (header: ReadonlyArray<string>, symbol: string, line: number): ReadRow | undefined => {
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
