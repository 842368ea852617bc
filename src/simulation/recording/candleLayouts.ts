/** Which column of a candle file is which: by the names in its header, or by the layouts that are known without one. */
import { Problem } from "./dataFile.js"

export const figureNames = ["open", "high", "low", "close", "volume"] as const

type Cells = ReadonlyArray<string>

/** Where a file's rows have each part of a candle, counted from 0. */
export interface Columns extends Quirks {
  /** One column, or those of a date and a time of day. */
  readonly time: ReadonlyArray<number>
  /** Open, high, low and close. */
  readonly prices: ReadonlyArray<number>
  readonly volume: number | undefined
  /** Whose layout the rows were taken to have, if no header names their columns. */
  readonly takenAs?: string
  /** Throws if a row is not of the layout that the first one had. */
  readonly check?: (cells: Cells, line: number) => void
}

/** What one source does unlike the others. */
interface Quirks {
  /** Its dates with dots, such as 01.02.2024, have the day first. */
  readonly isDayFirst?: boolean
  /** It leaves the volume out of some rows. */
  readonly hasBlankVolumes?: boolean
  /** The first cells of further rows of its header. */
  readonly subheader?: RegExp
  /** Chooses the column of the volume in the base asset, row by row. */
  readonly volumeIn?: (cells: Cells) => number
  /** Whether a row's period had not ended. */
  readonly isForming?: (cells: Cells) => boolean
  /** The period of its newest row had not ended. */
  readonly endsForming?: boolean
  /** Finds the time of the newest closed candle in the rest of its reply. */
  readonly lastClosed?: RegExp
}

const priceName = (word: string): RegExp => new RegExp(`^(${word[0]}|(price)?${word}(price|last)?(usd[ct]?|eur)?)$`)

/** What a header may call each column, as `plain` spells it. The least ambiguous name comes first. */
const names = {
  open: [priceName("open")],
  high: [priceName("high")],
  low: [priceName("low")],
  close: [priceName("close"), /^price$/],
  volume: [/^(v|vol|volume)$/, /^(base(asset|token)?volume|vol(ume)?(base|from)|realvolume)$/],
  moment: [
    /^unix(time(stamp)?)?$/,
    /^(opentime|timeopen|starttime|startedat)$/,
    /^(timestamp|ts|t)(ms|s)?$/,
    /^datetime$/,
  ],
  date: [/^(date|day)$/],
  clock: [/^time$/, /^(gmt|utc|local)time$/],
  start: [/^start$/],
}

interface NamedLayout extends Quirks {
  readonly source: string
  /** Matches the header's names, joined by commas. */
  readonly header: RegExp
  /** The column of the time, where no name says so. */
  readonly timeAt?: number
}

const okx: Quirks = {
  // Spot has the base, quote and quote volumes. A derivative has contracts, base and quote.
  volumeIn: (cells) => (cells[6] === cells[7] ? 5 : 6),
  isForming: (cells) => cells[8] === "0",
}

const namedLayouts: ReadonlyArray<NamedLayout> = [
  {
    source: "OKX",
    header: /^\w+,o(pen)?,h(igh)?,l(ow)?,c(lose)?,vol(ume)?,vol_?ccy,vol_?ccy_?quote,confirm$/i,
    ...okx,
  },
  { source: "pandas", header: /^(Unnamed: 0)?,/, timeAt: 0 },
  { source: "yfinance", header: /^Price,.*\bClose\b/, timeAt: 0, subheader: /^(Ticker|Date|Datetime)$/ },
  { source: "Dukascopy", header: /^Gmt time,/i, isDayFirst: true },
  { source: "Investing.com", header: /,Vol\.(,|$)/i, hasBlankVolumes: true },
  { source: "Hyperliquid", header: /^(?=.*\bt\b)(?=.*\bT\b)(?=.*\bi\b)/, endsForming: true },
]

interface UnnamedLayout extends Quirks {
  readonly source: string
  /** Where its rows are: `csv`, a bare JSON `list`, or the path to the list in a reply. */
  readonly places: RegExp
  /** Matches the reply before its rows. */
  readonly preamble?: RegExp
  /** `-` is a column that is not used. */
  readonly columns: string
}

/** The first that fits is taken. */
const unnamedLayouts: ReadonlyArray<UnnamedLayout> = [
  { source: "ccxt", places: /^(csv|list)$/, columns: "time open high low close volume" },
  { source: "prices alone", places: /^(list|\.result\.list)$/, columns: "time open high low close" },
  { source: "Binance", places: /^(csv|list)$/, columns: "time open high low close volume closeTime - - - - -" },
  { source: "MetaTrader 4", places: /^csv$/, columns: "date clock open high low close volume" },
  { source: "Kraken", places: /^csv$/, columns: "seconds open high low close volume count" },
  {
    source: "Kraken",
    places: /^(list|\.result\..+)$/,
    columns: "seconds open high low close - volume count",
    lastClosed: /"last"\s*:\s*"?(\d+)/,
  },
  {
    source: "Bybit's inverse contracts",
    places: /^\.result\.list$/,
    preamble: /"category"\s*:\s*"inverse"/,
    columns: "time open high low close - volume",
  },
  { source: "Bybit", places: /^\.result\.list$/, columns: "time open high low close volume -" },
  { source: "OKX", places: /^(list|\.data)$/, columns: "time open high low close volume - - flag", ...okx },
]

/** What a column must look like, where that tells its layout from others of the same width. */
const shapes: Readonly<Record<string, RegExp>> = {
  seconds: /^\d{9,10}(\.0+)?$/,
  clock: /^\d\d?:\d\d/,
  closeTime: /^(\D*\d){10}/,
  count: /^\d+(\.0+)?$/,
  flag: /^[01]$/,
}

const priceNames = ["open", "high", "low", "close"] as const

// `Open Time (UTC)`, `<OPEN>` and `open_price` are plain words to a reader.
const plain = (name: string): string =>
  name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^a-z0-9]/g, "")
    .replace(/(?<=.)(utc|gmt)$/, "")

/** Such as `Volume BTC`, for the symbols `BTC`, `BTC-USD`, `BTCUSDT` and `perp/btcusd`. */
const volumeInBase = (symbol: string): RegExp => {
  const base = plain(symbol.replace(/^perp\//, "")).replace(/(?<=.)(usd[ct]?|eur)?(perp|swap)?$/, "")
  return new RegExp(`^vol(ume)?(${plain(symbol)}|${base})$`)
}

const isFound = (at: number | undefined): at is number => at !== undefined

/** Gives `undefined` for a row that is no header of candles. */
export const columnsByName = (header: Cells, symbol: string, line: number): Columns | undefined => {
  // Hyperliquid's `T` is the close time, which only its case tells from `t`.
  const words = header.map((name) => (name === "T" && header.includes("t") ? "" : plain(name)))
  const isNamed = (pattern: RegExp): boolean => words.some((word) => pattern.test(word))
  const find = (patterns: ReadonlyArray<RegExp>): number | undefined => {
    const pattern = patterns.find(isNamed)
    const [first, second] = words.flatMap((word, at) => (pattern?.test(word) ? [at] : []))
    if (first === undefined || second === undefined) return first
    throw new Problem(`the columns "${header[first]}" and "${header[second]}" mean the same; keep one`, line)
  }
  const missing = priceNames.filter((name) => !names[name].some(isNamed))
  if (missing.length > 2) return undefined
  if (missing.length > 0) throw new Problem(`the header has no ${missing.join(" or ")} column`, line)

  const layout = namedLayouts.find((each) => each.header.test(header.join()))
  const time = [[names.moment], [names.date, names.clock], [names.start]].reduce<ReadonlyArray<number>>(
    (found, parts) => (found.length > 0 ? found : parts.map(find).filter(isFound)),
    [],
  )
  if (time.length === 0 && layout?.timeAt === undefined) {
    throw new Problem("the header has no date, datetime, time, timestamp or unix column", line)
  }
  return {
    ...layout,
    time: time.length > 0 ? time : [layout?.timeAt].filter(isFound),
    prices: priceNames.map((name) => find(names[name])).filter(isFound),
    volume: find([...names.volume, volumeInBase(symbol)]),
  }
}

/** For rows with no names. `place` is as in `UnnamedLayout`, and a path starts with a dot. */
export const columnsByLayout = (first: Cells, line: number, place: string, preamble = ""): Columns => {
  const here = unnamedLayouts.filter((each) => each.places.test(place) && each.preamble?.test(preamble) !== false)
  for (const layout of here) {
    const roles = layout.columns.split(" ")
    const fits = (cells: Cells): boolean => roles.every((role, at) => shapes[role]?.test(cells[at] ?? "") !== false)
    if (roles.length !== first.length || !fits(first)) continue
    const find = (...wanted: ReadonlyArray<string>) => roles.flatMap((role, at) => (wanted.includes(role) ? [at] : []))
    return {
      ...layout,
      time: find("time", "seconds", "date", "clock"),
      prices: find(...priceNames),
      volume: find("volume")[0],
      takenAs: `${layout.source} (${roles.filter((role) => role !== "-").join(", ")})`,
      check: (cells, at) => {
        if (fits(cells)) return
        throw new Problem(`the first row is laid out as by ${layout.source}, and this one is not; name the columns`, at)
      },
    }
  }
  const where = place.startsWith(".") ? ` under ${JSON.stringify(place.slice(1, 100))}` : ""
  const known = here.map(({ source, columns }) => `${source} (${columns.split(" ").length})`).join(", ")
  throw new Problem(
    `its ${first.length} columns${where} have no names, and fit no known layout${known && ` of ${known}`}; ` +
      `${place === "csv" ? "add a header that names" : "write each row as an object with"} time, open, high, low, close and volume`,
    line,
  )
}
