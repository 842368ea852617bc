/** A backtest's result as one page. */
import * as BigDecimal from "effect/BigDecimal"
import type * as Market from "../../../schema/Market.js"
import type { Point } from "../curve.js"
import type { Result } from "../result.js"
import { renderChart, type Spot } from "./chart.js"
import { html, Markup } from "./markup.js"
import { style } from "./style.js"
import { count, exact, inPercent, moment, money, signed } from "./text.js"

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
