/** A backtest's result as one HTML page: its cards, notices and tables, around its charts. */
import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import type * as Market from "../../schema/market/Market.js"
import { renderCharts } from "./reportCharts.js"
import { count, exact, figure, html, inPercent, Markup, moment, money, type Part, signed } from "./reportMarkup.js"
import { style } from "./reportStyle.js"
import type { Hole, Result } from "./result.js"
import type { RoundTrip } from "./roundTrips.js"

const maxRows = 500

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
  const { positions, trades, fills, holes, equityCurve } = result
  const span = { from: equityCurve[0]?.time.epochMillis ?? 0, to: equityCurve.at(-1)?.time.epochMillis ?? 0 }
  const charts = renderCharts(result, span)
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
