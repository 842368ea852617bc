/** A backtest's result as one HTML page. Floats place the marks on its charts, and no amount is computed from them. */
import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import { printFixed } from "../../schema/codec/decimalText.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type { Hole, Point, Result } from "./result.js"
import type { RoundTrip } from "./roundTrips.js"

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

/** A size or a price, to ten figures or to the cent, whichever is finer. */
const exact = (amount: BigDecimal.BigDecimal): string => {
  const wholeDigits = BigDecimal.abs(amount).value.toString().length - amount.scale
  return grouped(format(BigDecimal.round(amount, { scale: Math.max(2, 10 - wholeDigits) })))
}

const figure = (value: number | undefined, options: Intl.NumberFormatOptions = {}): string =>
  value
    ?.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2, ...options })
    .replace("-", "−") ?? "–"

const count = (value: number): string => value.toLocaleString("en-US")

/** In UTC, as `2020-01-01 00:00:00`. */
const moment = (millis: number): string => new Date(millis).toISOString().slice(0, 19).replace("T", " ")

interface Tick {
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

type Spot = readonly [millis: number, value: number]

interface Chart {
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

/** `widest` is the length of its longest label. All charts leave room for the longest, so that their times line up. */
const renderChart = ({ title, kind, from, to, line, base, fills = [] }: Chart): { markup: Markup; widest: number } => {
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
  const ticks = valueTicks(low + (high - low) * 0.05, high, kind === "drawdown" ? 3 : 6)
  const widest = Math.max(0, ...ticks.map(({ label }) => label.length + unit.length))
  const rows = ticks.map(
    ({ at, label }) => html`<div class="row" style="top:${percent(y(at))}"><span>${label}${unit}</span></div>`,
  )
  const columns = timeTicks(from, to).map(
    ({ at, label }) =>
      html`<div class="column${x(at) < size / 20 ? " first" : ""}" style="left:${percent(x(at))}"><span>${label}</span></div>`,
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

  const markup = html`<section class="${kind}${marks.length <= fewMarks ? " sparse" : ""}">
<header><h2>${title}</h2>${fills.length > 0 ? legend : ""}</header>
<div class="plot">${columns}${rows}
<svg viewBox="0 0 ${size} ${size}" preserveAspectRatio="none" role="img" aria-label="${title}">
<polygon points="${left ?? 0},${floor} ${path} ${right ?? 0},${floor}"/><polyline points="${path}"/></svg>${dots}</div>
</section>`
  return { markup, widest }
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
h1, h2, p, dd { overflow-wrap: anywhere }
p, dt, small, th, .plot span { color: var(--muted); font-weight: 400 }
section, dl > div { padding: 16px 20px; border: 1px solid var(--line); border-radius: 12px; background: var(--panel) }
section header { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 4px 16px; margin-bottom: 16px }
section p, dt, small, th, footer { font-size: 12px }
dl { display: grid; grid-template-columns: repeat(4, minmax(0, 1fr)); gap: 14px; margin-top: 8px }
dd b { display: block; margin: 2px 0; font-size: clamp(16px, 2vw, 23px); font-weight: 600; letter-spacing: -.02em }
.up { color: var(--up) }
.down { color: var(--down) }
.plot { position: relative; height: 220px; margin: 0 calc(var(--labels) * 7px + 10px) 24px 4px }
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
.column.first span { transform: translateX(-8px) }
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
.text { text-align: left }
.pair { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); gap: 14px }
.sum td { white-space: normal }
.sum td:last-child { white-space: nowrap }
.sum tr:last-child td { border: 0; font-weight: 600 }
.notice { padding: 10px 16px; border: 1px solid var(--warn); border-radius: 12px; background: var(--panel); color: var(--text) }
@media (max-width: 900px) { .pair { grid-template-columns: minmax(0, 1fr) } }
@media (max-width: 700px) {
  body, dl, .pair { gap: 10px }
  body { padding: 20px 10px }
  h1 { font-size: 21px }
  section, dl > div { padding: 12px }
  dl { grid-template-columns: repeat(2, minmax(0, 1fr)) }
  .plot, .price .plot { height: 190px }
  .column:nth-of-type(even) { display: none }
  th, td { padding: 6px 4px; font-size: 12px }
  .wide, thead { display: none }
  .table { max-height: 560px }
  .table tr { display: flex; flex-wrap: wrap; padding: 6px 0; border-bottom: 1px solid var(--line) }
  .table td { flex: 0 0 auto; min-width: 33.3%; padding: 2px 8px 2px 0; border: 0; text-align: left }
  .table td.text { min-width: 50%; max-width: 100%; white-space: normal; overflow-wrap: anywhere }
  .table td::before { content: attr(data-name); display: block; font-size: 10px; color: var(--muted) }
}
`

const maxRows = 500

const spotsOf = (points: ReadonlyArray<Point>): ReadonlyArray<Spot> =>
  points.map(({ time, value }) => [time.epochMillis, BigDecimal.unsafeToNumber(value)])

/** In percent. The curve has only closes, so the deepest point, which may lie inside a candle, is put in. */
const drawdownsOf = (
  equity: ReadonlyArray<Spot>,
  { balance, maxDrawdownShare, maxDrawdownTime }: Result,
): ReadonlyArray<Spot> => {
  let peak = BigDecimal.unsafeToNumber(balance)
  const deepest: Spot = [maxDrawdownTime.epochMillis, -100 * BigDecimal.unsafeToNumber(maxDrawdownShare)]
  const closes = equity.map(([millis, value]): Spot => {
    peak = Math.max(peak, value)
    return [millis, (100 * (value - peak)) / peak]
  })
  return [deepest, ...closes].sort((a, b) => a[0] - b[0])
}

const toneOf = (amount: BigDecimal.BigDecimal): string => ["down", "", "up"][BigDecimal.sign(amount) + 1] ?? ""

const gain = (amount: BigDecimal.BigDecimal): Markup =>
  html`<span class="${toneOf(amount)}">${BigDecimal.isZero(amount) ? "–" : signed(amount)}</span>`

const counted = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? "" : "s"}`

const card = (name: string, value: string, note: string, tone = ""): Markup =>
  html`<div><dt>${name}</dt><dd><b class="${tone}">${value}</b><small>${note}</small></dd></div>`

const cards = ({
  trades,
  stats,
  balance,
  finalEquity,
  maxDrawdown,
  maxDrawdownShare,
}: Result): ReadonlyArray<Markup> => {
  const profit = BigDecimal.subtract(finalEquity, balance)
  const share = signed(inPercent(BigDecimal.unsafeDivide(profit, balance)))
  const percent = { style: "percent" } as const
  return [
    card("Final equity", money(finalEquity), `from ${money(balance)}`),
    card("Return", `${share}%`, `${signed(profit)} after costs`, toneOf(profit)),
    card("Buy and hold", figure(stats.buyAndHold, { ...percent, signDisplay: "exceptZero" }), "with no costs"),
    card("Largest drawdown", `${money(inPercent(maxDrawdownShare))}%`, `${money(maxDrawdown)} from a peak`),
    card("Win rate", figure(stats.winRate, percent), `of ${counted(trades.length, "round trip")}`),
    card(
      "Profit factor",
      figure(stats.profitFactor),
      stats.profitFactor === undefined ? "no round trip lost" : "won over lost",
    ),
    card(
      "Sharpe ratio",
      figure(stats.sharpe),
      stats.sharpe === undefined ? "needs days that differ" : "yearly, from daily returns",
    ),
    card("Exposure", figure(stats.exposure, percent), "of the time in a position"),
  ]
}

const notices = ({ missingFunding, holes }: Result): ReadonlyArray<Markup> => [
  ...(missingFunding.length === 0
    ? []
    : [
        html`<p class="notice"><b>Funding is missing</b> for ${missingFunding.join(", ")}. Give the run funding rates in its data, or a <code>fundingRate</code>.</p>`,
      ]),
  ...(holes.length === 0
    ? []
    : [
        html`<p class="notice"><b>The data has ${counted(holes.length, "hole")},</b> listed at the end. No order fills and no stop fires in one.</p>`,
      ]),
]

/** From the balance to the final equity. Each line is the step between two rounded totals, so the cents add up too. */
const sum = ({ fills, positions, balance, realized, fees, funding, missingFunding, finalEquity }: Result): Markup => {
  const volume = BigDecimal.sumAll(fills.map(({ size, price }) => BigDecimal.multiply(size, price)))
  const steps = [
    ["Realized", realized],
    [`Fees, on ${money(volume)} traded`, BigDecimal.negate(fees)],
    [missingFunding.length > 0 ? "Funding, with hours missing" : "Funding", BigDecimal.negate(funding)],
    ["Unrealized, open at the end", BigDecimal.sumAll(positions.map(({ unrealizedPnl }) => unrealizedPnl))],
  ] as const
  const line = (name: string, value: Part): Markup => html`<tr><td class="text">${name}<td>${value}`
  let total = balance
  const lines = steps.map(([name, amount]) => {
    const before = BigDecimal.round(total, { scale: 2 })
    total = BigDecimal.sum(total, amount)
    return line(name, gain(BigDecimal.subtract(BigDecimal.round(total, { scale: 2 }), before)))
  })
  return html`<section class="sum"><header><h2>From balance to equity</h2></header>
<table>${line("Starting balance", money(balance))}${lines}${line("Final equity", money(finalEquity))}</table></section>`
}

/** `text` is set to the left, and `wide` is left out on a phone, where each row wraps. */
type Column<A> = readonly [name: string, cell: (item: A) => Part, style?: "text" | "wide" | "text wide"]

const table = <A>(title: string, items: ReadonlyArray<A>, columns: ReadonlyArray<Column<A>>, note: string): Markup => {
  const head = columns.map(([name, , style = ""]) => html`<th class="${style}">${name}`)
  const rows = items.map(
    (item) =>
      html`<tr>${columns.map(([name, cell, style = ""]) => html`<td class="${style}" data-name="${name}">${cell(item)}`)}`,
  )
  return items.length === 0
    ? html`<section><h2>${title}</h2><p>${note}</p></section>`
    : html`<section><header><h2>${title}</h2><p>${note}</p></header>
<div class="table" tabindex="0"><table><thead><tr>${head}</thead>${rows}</table></div></section>`
}

/** A table of the latest of `items`, which are oldest first. */
const log = <A>(title: string, items: ReadonlyArray<A>, columns: ReadonlyArray<Column<A>>, ifNone: string): Markup => {
  const shown = items.length > maxRows ? `The last ${maxRows} of ${count(items.length)}` : count(items.length)
  return table(title, items.slice(-maxRows).reverse(), columns, items.length === 0 ? ifNone : `${shown}, newest first`)
}

const time = ({ epochMillis }: DateTime.Utc): string => moment(epochMillis)

const sides = { BUY: "Buy", SELL: "Sell", LONG: "Long", SHORT: "Short" }

const sideIn = (side: keyof typeof sides, symbol: string): Markup =>
  html`<span class="${side === "BUY" || side === "LONG" ? "up" : "down"}">${sides[side]}</span> ${symbol}`

const causes = { order: "Order", stopLoss: "Stop", takeProfit: "Target", liquidation: "Liquidation" }

const positionColumns: ReadonlyArray<Column<Market.Position>> = [
  ["Position", ({ side, asset }) => sideIn(side, asset.displaySymbol), "text"],
  ["Size", ({ size }) => exact(size)],
  ["Entry", ({ entryPrice }) => exact(entryPrice)],
  ["Last", ({ markPrice }) => exact(markPrice)],
  ["Unrealized", ({ unrealizedPnl }) => gain(unrealizedPnl)],
]

const tradeColumns: ReadonlyArray<Column<RoundTrip>> = [
  ["Opened (UTC)", ({ openedAt }) => time(openedAt), "text wide"],
  ["Closed (UTC)", ({ closedAt }) => time(closedAt), "text"],
  ["Position", ({ side, symbol }) => sideIn(side, symbol), "text"],
  ["Size", ({ size }) => exact(size)],
  ["Entry", ({ entryPrice }) => exact(entryPrice)],
  ["Exit", ({ exitPrice }) => exact(exitPrice)],
  ["Fees", ({ fees }) => money(fees), "wide"],
  ["Funding paid", ({ funding }) => money(funding), "wide"],
  ["Profit", ({ profit }) => gain(profit)],
  ["Closed by", ({ closedBy }) => causes[closedBy]],
]

const fillColumns: ReadonlyArray<Column<Market.Fill>> = [
  ["Time (UTC)", ({ createdAt }) => time(createdAt), "text"],
  ["Order", ({ side, asset }) => sideIn(side, asset.displaySymbol), "text"],
  ["Role", ({ forced, liquidity = "" }) => (forced ? "liquidation" : liquidity), "text wide"],
  ["Size", ({ size }) => exact(size)],
  ["Price", ({ price }) => exact(price)],
  ["Fee", ({ fee }) => money(fee), "wide"],
  ["Realized", ({ realizedPnl }) => gain(realizedPnl)],
]

const holeColumns: ReadonlyArray<Column<Hole>> = [
  ["Market", ({ symbol }) => symbol, "text"],
  ["From (UTC)", ({ from }) => time(from), "text"],
  ["Until (UTC)", ({ until }) => time(until), "text"],
]

export const renderReport = (result: Result, title: string): string => {
  const { positions, trades, fills, holes } = result
  const equity = spotsOf(result.equityCurve)
  const span = { from: equity[0]?.[0] ?? 0, to: equity.at(-1)?.[0] ?? 0 }
  const base = BigDecimal.unsafeToNumber(result.balance)
  const charts = [
    ...Object.entries(result.prices).map(([symbol, points]) => {
      const own = fills.filter(({ asset }) => asset.displaySymbol === symbol)
      return renderChart({ ...span, title: `${symbol} price`, kind: "price", line: spotsOf(points), fills: own })
    }),
    renderChart({ ...span, title: "Equity", kind: "equity", line: equity, base }),
    renderChart({ ...span, title: "Drawdown", kind: "drawdown", line: drawdownsOf(equity, result), base: 0 }),
  ]
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title><style>${new Markup(style)}</style></head>
<body style="--labels:${Math.max(...charts.map(({ widest }) => widest))}">
<header><h1>${title}</h1><p>${moment(span.from)} to ${moment(span.to)} UTC</p></header>
${notices(result)}
<dl>${cards(result)}</dl>
${charts.map(({ markup }) => markup)}
<div class="pair">${sum(result)}
${table("Open at the end", positions, positionColumns, positions.length > 0 ? "At the last prices" : "No position.")}</div>
${log("Round trips", trades, tradeColumns, "No position was closed.")}
${log("Fills", fills, fillColumns, "No order filled.")}
${holes.length > 0 ? log("Holes in the data", holes, holeColumns, "") : ""}
<footer><p>Fills are simulated. They leave out queue position, latency and market impact.</p></footer>
</body></html>
`.source
}
