/** A line over time. Floats place the marks, and no amount is computed from them. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Market from "../../../schema/Market.js"
import { timeTicks, valueTicks } from "./axes.js"
import { html, type Markup } from "./markup.js"
import { count, exact, moment } from "./text.js"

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

export const renderChart = ({ title, kind, from, to, line, base, fills = [] }: Chart): Markup => {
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
