/** A backtest's result as one HTML page. Floats place the marks on its charts, and no amount is computed from them. */
import * as BigDecimal from "effect/BigDecimal"
import { printFixed } from "../../schema/codec/decimalText.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type { Point, Result } from "./result.js"

/** Markup in which all that is put into a template stays text, unless it is markup itself. */
class Markup {
  constructor(readonly source: string) {}
}

type Part = string | number | Markup | ReadonlyArray<Markup>

const sourceOf = (part: Part): string => {
  if (part instanceof Markup) return part.source
  if (typeof part === "object") return part.map(sourceOf).join("")
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

const html = (literals: TemplateStringsArray, ...parts: ReadonlyArray<Part>): Markup =>
  new Markup(literals.map((literal, at) => literal + sourceOf(parts[at] ?? "")).join(""))

const grouped = (text: string): string =>
  text.replace(/\d+/, (whole) => BigInt(whole).toLocaleString("en-US")).replace("-", "−")

const money = (amount: BigDecimal.BigDecimal): string =>
  grouped(printFixed(BigDecimal.scale(BigDecimal.round(amount, { scale: 2 }), 2).value, 2))

const signed = (amount: BigDecimal.BigDecimal): string => `${BigDecimal.isPositive(amount) ? "+" : ""}${money(amount)}`

const inPercent = (share: BigDecimal.BigDecimal): BigDecimal.BigDecimal => BigDecimal.make(share.value, share.scale - 2)

const exact = (amount: BigDecimal.BigDecimal): string => grouped(format(BigDecimal.round(amount, { scale: 12 })))

const count = (value: number): string => value.toLocaleString("en-US")

/** In UTC, as `2020-01-01 00:00:00`. */
const moment = (millis: number): string => new Date(millis).toISOString().slice(0, 19).replace("T", " ")

export interface Tick {
  readonly at: number
  readonly label: string
}

const multiplesOf = (step: number, from: number, to: number): ReadonlyArray<number> => {
  const first = Math.ceil(from / step)
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step)
}

const valueTicks = (low: number, high: number, most: number): ReadonlyArray<Tick> => {
  const least = (high - low) / most
  const power = 10 ** Math.floor(Math.log10(least))
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10)
  const places = Math.min(20, Math.max(0, -Math.floor(Math.log10(step))))
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places }
  return multiplesOf(step, low, high).map((at) => ({
    at,
    label: (at || 0).toLocaleString("en-US", digits).replace("-", "−"),
  }))
}

const day = 86_400_000
const seconds = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1_800, 3_600, 7_200, 10_800, 21_600, 43_200]
const steps = [...seconds.map((each) => each * 1_000), ...[1, 2, 4, 7, 14].map((each) => each * day)]
const mostTimes = 8

const dateOf = (at: number, parts: Intl.DateTimeFormatOptions): string =>
  new Date(at).toLocaleDateString("en-US", { ...parts, timeZone: "UTC" })

const monthTicks = (from: number, to: number): ReadonlyArray<Tick> => {
  const monthOf = (millis: number): number => new Date(millis).getUTCFullYear() * 12 + new Date(millis).getUTCMonth()
  const least = (monthOf(to) - monthOf(from)) / mostTimes
  const step = [1, 2, 3, 6].find((months) => months >= least) ?? 12 * Math.ceil(least / 12)
  return multiplesOf(step, monthOf(from), monthOf(to))
    .map((month) => Date.UTC(Math.floor(month / 12), month % 12))
    .filter((at) => at >= from)
    .map((at) => ({ at, label: dateOf(at, { month: "short", year: "numeric" }) }))
}

const timeTicks = (from: number, to: number): ReadonlyArray<Tick> => {
  const step = steps.find((each) => each * mostTimes >= to - from)
  if (step === undefined) return monthTicks(from, to)
  return multiplesOf(step, from, to).map((at) => ({
    at,
    label:
      at % day === 0 ? dateOf(at, { month: "short", day: "numeric" }) : moment(at).slice(11, step < 60_000 ? 19 : 16),
  }))
}

export type Spot = readonly [millis: number, value: number]

export interface Chart {
  readonly title: string
  readonly kind: "price" | "equity" | "drawdown"
  readonly from: number
  readonly to: number
  readonly line: ReadonlyArray<Spot>
  /** The area between the line and this value is shaded. */
  readonly base?: number
  readonly fills?: ReadonlyArray<Market.Fill>
}

// The drawing is stretched to the page, so these are thousandths of its width and height.
const size = 1_000
// More marks than this on each side would hide the price.
const markColumns = 90
// So few are drawn larger, or they would be lost in the line.
const fewMarks = 30

/** Sorts items into equal columns by time. */
const inColumns = <A>(items: ReadonlyArray<A>, columnOf: (item: A) => number): ReadonlyArray<ReadonlyArray<A>> => {
  const columns = new Map<number, Array<A>>()
  for (const item of items) {
    const column = columns.get(columnOf(item)) ?? []
    columns.set(columnOf(item), column)
    column.push(item)
  }
  return [...columns.values()]
}

/** The lowest and the highest, which is all that a column can show, and the last, from which the line goes on. */
const outline = (spots: ReadonlyArray<Spot>): ReadonlyArray<Spot> => {
  const sorted = spots.toSorted((a, b) => a[1] - b[1])
  return spots.filter((spot) => spot === sorted[0] || spot === sorted.at(-1) || spot === spots.at(-1))
}

const spotOf = ({ createdAt, price }: Market.Fill): Spot => [createdAt.epochMillis, BigDecimal.unsafeToNumber(price)]

const renderChart = ({ title, kind, from, to, line, base, fills = [] }: Chart): Markup => {
  const x = (millis: number): number => (size * (millis - from)) / Math.max(1, to - from)
  const spots = inColumns(line, ([millis]) => Math.floor(x(millis))).flatMap(outline)
  const marks = (["BUY", "SELL"] as const).flatMap((side) =>
    inColumns(
      fills.filter((fill) => fill.side === side),
      (fill) =>
        fills.length <= markColumns
          ? Number(fill.id)
          : Math.floor((x(fill.createdAt.epochMillis) * markColumns) / size),
    ).flatMap((group) => {
      const fill = group.find(({ forced }) => forced) ?? group[group.length >> 1]
      return fill === undefined ? [] : [{ fill, others: group.length - 1, spot: spotOf(fill) }]
    }),
  )
  const values = [...spots, ...marks.map(({ spot }) => spot)].map(([, value]) => value).concat(base ?? [])
  const [least, most] = [Math.min(...values), Math.max(...values)]
  const room = most - least > Math.abs(most) * 1e-9 ? (most - least) * 0.08 : Math.abs(most) * 0.01 || 1
  const [low, high] = [least - room, kind === "drawdown" ? 0 : most + room]
  const y = (value: number): number => (size * (high - value)) / (high - low)
  const percent = (thousandths: number): string => `${(thousandths / 10).toFixed(2)}%`

  const path = spots.map(([millis, value]) => `${x(millis).toFixed(1)},${y(value).toFixed(1)}`).join(" ")
  const floor = y(base ?? low).toFixed(1)
  const [left, right] = [spots[0], spots.at(-1)].map((spot) => x(spot?.[0] ?? from).toFixed(1))
  const unit = kind === "drawdown" ? "%" : ""

  // A label at the very bottom would meet the last time.
  const rows = valueTicks(low + (high - low) * 0.05, high, kind === "drawdown" ? 3 : 6).map(
    ({ at, label }) => html`<div class="row" style="top:${percent(y(at))}"><span>${label}${unit}</span></div>`,
  )
  const columns = timeTicks(from, to).map(
    ({ at, label }) => html`<div class="column" style="left:${percent(x(at))}"><span>${label}</span></div>`,
  )
  const dots = marks.map(({ fill, others, spot: [millis, price] }) => {
    const name = fill.forced ? "forced" : fill.side.toLowerCase()
    const hint = `${moment(millis)}: ${fill.side} ${exact(fill.size)} at ${exact(fill.price)}`
    const more = others === 0 ? "" : `, and ${count(others)} more`
    return html`<i class="${name}" style="left:${percent(x(millis))};top:${percent(y(price))}" title="${hint}${more}"></i>`
  })
  const isThinned = marks.length < fills.length
  const legend = html`<p>${isThinned ? "A mark stands for the fills near it" : ""}<i class="buy"></i>Buy<i class="sell"></i>Sell${
    fills.some(({ forced }) => forced) ? html`<i class="forced"></i>Liquidation` : ""
  }</p>`

  return html`<section class="${kind}${marks.length <= fewMarks ? " sparse" : ""}">
<header><h2>${title}</h2>${fills.length > 0 ? legend : ""}</header>
<div class="plot">${columns}${rows}
<svg viewBox="0 0 ${size} ${size}" preserveAspectRatio="none" role="img" aria-label="${title}">
<polygon points="${left ?? 0},${floor} ${path} ${right ?? 0},${floor}"/><polyline points="${path}"/></svg>${dots}</div>
</section>`
}

const style = `
:root { color-scheme: light dark; --page: #f5f6f9; --panel: #fff; --line: #e6e8ef; --text: #171a23; --muted: #646c80;
  --up: #0c9467; --down: #d93d5c; --warn: #c77c02; --accent: #4263eb; --price: #7d869c }
@media (prefers-color-scheme: dark) {
  :root { --page: #0b0d12; --panel: #13161e; --line: #242936; --text: #e8eaf0; --muted: #8d95a8;
    --up: #3ecf9a; --down: #f7708a; --warn: #f3c26b; --accent: #7c9bff; --price: #778098 }
}
* { box-sizing: border-box; margin: 0 }
body { display: grid; grid-template-columns: minmax(0, 1fr); gap: 14px; max-width: 1160px; margin: auto;
  padding: 36px 20px; background: var(--page); color: var(--text); font: 14px/1.4 Inter, system-ui, sans-serif;
  font-variant-numeric: tabular-nums }
h1 { font-size: 26px; letter-spacing: -.02em }
h2 { font-size: 14px; font-weight: 600 }
h1, h2, p { overflow-wrap: anywhere }
p, dt, small, th, .plot span { color: var(--muted); font-weight: 400 }
section, dl > div { padding: 16px 20px; border: 1px solid var(--line); border-radius: 12px; background: var(--panel) }
section header { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 4px 16px; margin-bottom: 16px }
section p, dt, small, th, footer { font-size: 12px }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(160px, 1fr)); gap: 14px; margin-top: 8px }
dd b { display: block; margin: 2px 0; font-size: clamp(17px, 2vw, 23px); font-weight: 600; letter-spacing: -.02em }
.up { color: var(--up) }
.down { color: var(--down) }
.plot { position: relative; height: 220px; margin: 0 62px 24px 12px }
.price { --ink: var(--price) }
.price .plot { height: 320px }
body:has(.price + .price) .price .plot { height: 220px }
.equity { --ink: var(--accent) }
.drawdown { --ink: var(--down) }
.drawdown .plot { height: 100px }
.plot > *, .plot span { position: absolute }
.plot span { font-size: 11px; white-space: nowrap }
.row { width: 100%; border-top: 1px solid var(--line) }
.row span { left: calc(100% + 10px); top: -8px }
.column { top: 100%; height: 5px; border-left: 1px solid var(--muted) }
.column span { top: 9px; transform: translateX(-50%) }
svg { width: 100%; height: 100%; overflow: visible }
polyline { fill: none; stroke: var(--ink); stroke-width: 1.3; stroke-linejoin: round; vector-effect: non-scaling-stroke }
polygon { fill: var(--ink); opacity: .12 }
.price polygon { opacity: .05 }
i { display: inline-block; width: 10px; height: 9px; margin: 0 5px 0 14px }
.plot i { margin: 0 -5px }
.sparse .plot i { scale: 1.4 }
i.buy { background: var(--up); clip-path: polygon(50% 0, 100% 100%, 0 100%) }
i.sell { background: var(--down); clip-path: polygon(0 0, 100% 0, 50% 100%) }
.plot i.sell { margin-top: -9px }
i.forced { height: 10px; border-radius: 50%; background: var(--warn) }
.plot i.forced { margin-top: -5px }
.table { max-height: 420px; overflow: auto }
table { width: 100%; border-spacing: 0; font-size: 13px }
th, td { padding: 7px 10px; border-bottom: 1px solid var(--line); text-align: right; white-space: nowrap }
th { position: sticky; top: 0; background: var(--panel) }
tr > :nth-child(-n + 4) { text-align: left }
@media (max-width: 700px) {
  body, dl { gap: 10px }
  body { padding: 20px 10px }
  h1 { font-size: 21px }
  section, dl > div { padding: 12px }
  dl { grid-template-columns: 1fr 1fr }
  dl > :first-child { grid-column: span 2 }
  dd { overflow-wrap: anywhere }
  .plot, .price .plot { height: 190px; margin-right: 52px }
  .column:nth-of-type(even) { display: none }
  th, td { padding: 6px; font-size: 12px }
}
`

const maxRows = 500

const spotsOf = (points: ReadonlyArray<Point>): ReadonlyArray<Spot> =>
  points.map(({ time, value }) => [time.epochMillis, BigDecimal.unsafeToNumber(value)])

const drawdownsOf = (equity: ReadonlyArray<Spot>, balance: number): ReadonlyArray<Spot> => {
  let peak = balance
  return equity.map(([millis, value]) => {
    peak = Math.max(peak, value)
    return [millis, (100 * (value - peak)) / peak]
  })
}

const toneOf = (amount: BigDecimal.BigDecimal): string => ["down", "", "up"][BigDecimal.sign(amount) + 1] ?? ""

const card = (name: string, figure: string, note: string, tone = ""): Markup =>
  html`<div><dt>${name}</dt><dd><b class="${tone}">${figure}</b><small>${note}</small></dd></div>`

const cards = ({ fills, balance, finalEquity, fees, maxDrawdown, maxDrawdownShare }: Result): ReadonlyArray<Markup> => {
  const profit = BigDecimal.subtract(finalEquity, balance)
  const volume = BigDecimal.sumAll(fills.map(({ size, price }) => BigDecimal.multiply(size, price)))
  const makers = fills.filter(({ liquidity }) => liquidity === "maker").length
  const forced = fills.filter((fill) => fill.forced).length
  return [
    card("Final equity", money(finalEquity), `from ${money(balance)}`),
    card(
      "Return",
      `${signed(inPercent(BigDecimal.unsafeDivide(profit, balance)))}%`,
      `${signed(profit)} after fees`,
      toneOf(profit),
    ),
    card("Largest drawdown", `${money(inPercent(maxDrawdownShare))}%`, `${money(maxDrawdown)} from a peak`),
    card("Fees", money(fees), `on ${money(volume)} traded`),
    card("Fills", count(fills.length), `${count(makers)} as maker${forced > 0 ? `, ${count(forced)} forced` : ""}`),
  ]
}

const row = (fill: Market.Fill): Markup =>
  html`<tr><td>${moment(fill.createdAt.epochMillis)}<td>${fill.asset.displaySymbol}
<td class="${fill.side === "BUY" ? "up" : "down"}">${fill.side === "BUY" ? "Buy" : "Sell"}
<td>${fill.forced ? "liquidation" : (fill.liquidity ?? "")}<td>${exact(fill.size)}<td>${exact(fill.price)}<td>${money(fill.fee)}
<td class="${toneOf(fill.realizedPnl)}">${BigDecimal.isZero(fill.realizedPnl) ? "–" : signed(fill.realizedPnl)}`

const table = (fills: Result["fills"]): Markup =>
  fills.length === 0
    ? html`<section><h2>Fills</h2><p>No order filled.</p></section>`
    : html`<section><header><h2>Fills</h2>
<p>${fills.length > maxRows ? `The last ${maxRows} of ${count(fills.length)}, newest first` : "Newest first"}</p></header>
<div class="table" tabindex="0"><table>
<thead><tr><th>Time (UTC)<th>Market<th>Side<th>Role<th>Size<th>Price<th>Fee<th>Realized</thead>
${fills.slice(-maxRows).reverse().map(row)}</table></div></section>`

export const renderReport = (result: Result, title: string): string => {
  const equity = spotsOf(result.equityCurve)
  const span = { from: equity[0]?.[0] ?? 0, to: equity.at(-1)?.[0] ?? 0 }
  const balance = BigDecimal.unsafeToNumber(result.balance)
  const prices = Object.entries(result.prices).map(([symbol, points]) => {
    const fills = result.fills.filter(({ asset }) => asset.displaySymbol === symbol)
    return renderChart({ ...span, title: `${symbol} price`, kind: "price", line: spotsOf(points), fills })
  })
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title><style>${new Markup(style)}</style></head>
<body><header><h1>${title}</h1><p>${moment(span.from)} to ${moment(span.to)} UTC</p></header>
<dl>${cards(result)}</dl>
${prices}
${renderChart({ ...span, title: "Equity", kind: "equity", line: equity, base: balance })}
${renderChart({ ...span, title: "Drawdown", kind: "drawdown", line: drawdownsOf(equity, balance), base: 0 })}
${table(result.fills)}
<footer><p>Fills are simulated. They leave out queue position, latency, market impact and funding.</p></footer>
</body></html>
`.source
}
