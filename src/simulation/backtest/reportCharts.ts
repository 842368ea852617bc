/** The charts of a backtest's report. Floats place their marks, and no amount is computed from them. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Market from "../../schema/market/Market.js"
import { count, exact, html, type Markup, moment } from "./reportMarkup.js"
import type { Point, Result } from "./result.js"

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

interface Drawing {
  readonly markup: Markup
  /** The length of its longest label. All charts leave room for the longest, so that their times line up. */
  readonly widest: number
}

const renderChart = ({ title, kind, from, to, line, base, fills = [] }: Chart): Drawing => {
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

/** Each market's price with its fills, then equity and drawdown, all from one time to another. */
export const renderCharts = (result: Result, span: Pick<Chart, "from" | "to">): ReadonlyArray<Drawing> => {
  const equity = spotsOf(result.equityCurve)
  const base = BigDecimal.unsafeToNumber(result.balance)
  return [
    ...Object.entries(result.prices).map(([symbol, points]) => {
      const own = result.fills.filter(({ asset }) => asset.displaySymbol === symbol)
      return renderChart({ ...span, title: `${symbol} price`, kind: "price", line: spotsOf(points), fills: own })
    }),
    renderChart({ ...span, title: "Equity", kind: "equity", line: equity, base }),
    renderChart({ ...span, title: "Drawdown", kind: "drawdown", line: drawdownsOf(equity, result), base: 0 }),
  ]
}
