/** An account as lines of text. */
import * as BigDecimal from "effect/BigDecimal"
import * as Duration from "effect/Duration"
import { format } from "../schema/market/Decimal.js"
import type * as Market from "../schema/market/Market.js"
import type { Account, PnlFigures } from "../trading/Trader.js"
import type { Twap } from "../venues/hyperliquid/Hyperliquid.js"
import { type Column, count, type Line, minuteOf, type Piece, styled, table } from "./text.js"

type Amount = BigDecimal.BigDecimal
type Orders = ReadonlyArray<Market.Order>

const rounded = (amount: Amount, scale: number): Amount => BigDecimal.round(amount, { scale, mode: "half-even" })

/** To the cent. */
export const money = (amount: Amount): string => {
  const [whole, cents = ""] = format(rounded(amount, 2)).split(".")
  return `${whole}.${cents.padEnd(2, "0")}`
}

const profit = (amount: Amount): Piece => {
  const sign = BigDecimal.sign(rounded(amount, 2))
  if (sign === 0) return money(amount)
  return sign > 0 ? styled("green", `+${money(amount)}`) : styled("red", money(amount))
}

/** A price that the venue worked out has up to 18 places, of which the first 7 figures are shown. */
const price = (amount: Amount | undefined): string => {
  if (amount === undefined) return "-"
  const wholeDigits = amount.value.toString().length - amount.scale
  return format(rounded(amount, Math.max(0, 7 - wholeDigits)))
}

/** A stop that waits for its entry to fill protects nothing yet. */
const triggersOf = ({ asset, side }: Market.Position, orders: Orders, kind: "STOP" | "TAKE_PROFIT"): Orders =>
  orders.filter(
    (order) =>
      order.asset.assetId === asset.assetId &&
      order.isTrigger &&
      order.status !== "WAITING" &&
      order.type?.includes(kind) &&
      order.side === (side === "LONG" ? "SELL" : "BUY"),
  )

/** The one that would fire first. */
const nearest = ({ markPrice }: Market.Position, triggers: Orders): string => {
  const distance = (to: Amount): Amount => BigDecimal.abs(BigDecimal.subtract(to, markPrice))
  const prices = triggers.flatMap(({ triggerPrice }) => triggerPrice ?? [])
  return price(prices.sort((a, b) => BigDecimal.Order(distance(a), distance(b)))[0])
}

const stopOf = (position: Market.Position, orders: Orders): Piece => {
  const stops = triggersOf(position, orders, "STOP")
  if (stops.length === 0) return styled("red", "NO STOP")
  const covered = BigDecimal.sumAll(stops.map((stop) => (stop.isPositionStop ? position.size : stop.remainingSize)))
  const first = stops.some(({ triggerPrice }) => triggerPrice) ? nearest(position, stops) : "trailing"
  return BigDecimal.lessThan(covered, position.size) ? styled("yellow", `${first} PART`) : first
}

const positionColumns = (orders: Orders): ReadonlyArray<Column<Market.Position>> => [
  { title: "Market", cell: ({ asset }) => asset.displaySymbol },
  { title: "Side", cell: ({ side }) => side },
  { title: "Size", isNumber: true, cell: ({ size }) => format(size) },
  { title: "Entry", isNumber: true, isOptional: true, cell: ({ entryPrice }) => price(entryPrice) },
  { title: "Mark", isNumber: true, cell: ({ markPrice }) => price(markPrice) },
  { title: "Profit", isNumber: true, cell: ({ unrealizedPnl }) => profit(unrealizedPnl) },
  { title: "Stop", isNumber: true, cell: (position) => stopOf(position, orders) },
  {
    title: "Target",
    isNumber: true,
    isOptional: true,
    cell: (position) => nearest(position, triggersOf(position, orders, "TAKE_PROFIT")),
  },
  { title: "Liq.", isNumber: true, isOptional: true, cell: ({ liquidationPrice }) => price(liquidationPrice) },
]

const kindOf = ({ isTrigger, type, status, reduceOnly }: Market.Order): string => {
  if (!isTrigger) return reduceOnly ? "limit, reduce-only" : "limit"
  if (reduceOnly === false) return "entry on a trigger"
  const kind = type?.startsWith("TAKE_PROFIT") ? "take-profit" : type?.startsWith("TRAILING") ? "trailing stop" : "stop"
  return status === "WAITING" ? `${kind}, waiting` : kind
}

const exactly = (amount: Amount | undefined): string => (amount === undefined ? "-" : format(amount))

/** A trailing stop has none until it is active. */
const limitOf = (order: Market.Order): Amount | undefined => (order.isTrigger ? order.triggerPrice : order.price)

const orderColumns: ReadonlyArray<Column<Market.Order>> = [
  { title: "Market", cell: ({ asset }) => asset.displaySymbol },
  { title: "Side", cell: ({ side }) => side },
  { title: "Size", isNumber: true, cell: (order) => (order.isPositionStop ? "all" : format(order.remainingSize)) },
  { title: "Price", isNumber: true, cell: (order) => exactly(limitOf(order)) },
  { title: "Kind", cell: kindOf },
  { title: "Id", isOptional: true, cell: ({ orderId }) => orderId },
]

const twapColumns: ReadonlyArray<Column<Twap>> = [
  { title: "Market", cell: ({ asset }) => asset.displaySymbol },
  { title: "Side", cell: ({ side }) => side },
  { title: "Size", isNumber: true, cell: ({ size }) => format(size) },
  { title: "Until", cell: ({ createdAt, duration }) => minuteOf(createdAt.epochMillis + Duration.toMillis(duration)) },
]

const byMarket = (a: { readonly asset: Market.Asset }, b: { readonly asset: Market.Asset }): number =>
  a.asset.displaySymbol.localeCompare(b.asset.displaySymbol, "en")

/** As in a book, with the highest price first. */
const byPlace = (a: Market.Order, b: Market.Order): number => {
  const [first, second] = [limitOf(a), limitOf(b)]
  return byMarket(a, b) || (first && second ? BigDecimal.Order(second, first) : 0)
}

export const field = (name: string, ...value: ReadonlyArray<Piece>): Line => [styled("dim", name.padEnd(9)), ...value]

export const headerLines = (network: string, address: string): ReadonlyArray<Line> => [
  field("Network", styled("bold", network)),
  field("Account", address),
]

export const equityLine = ({ equity, availableMargin }: Account): Line =>
  field("Equity", money(equity), `, of which ${money(availableMargin)} is free`)

/** The day's profit as `maxDailyLoss` counts it: with all the unrealized profit of the open positions. */
export const profitLines = ({ realized, fees, funding }: PnlFigures, { positions }: Account): ReadonlyArray<Line> => {
  const open = BigDecimal.sumAll(positions.map(({ unrealizedPnl }) => unrealizedPnl))
  const paid = BigDecimal.negate(fees)
  const parts = Object.entries({ realized, fees: paid, funding, open })
  return [
    field(
      "Today",
      profit(BigDecimal.sumAll([realized, paid, funding, open])),
      " since 00:00 UTC, with the open positions",
    ),
    field("", ...parts.flatMap(([name, amount], at) => [`${at === 0 ? "" : ", "}${name} `, profit(amount)])),
  ]
}

export interface Holdings extends Pick<Account, "positions" | "openOrders"> {
  /** `undefined` if they could not be read. */
  readonly twaps: ReadonlyArray<Twap> | undefined
}

export const holdingLines = ({ positions, openOrders, twaps }: Holdings, width: number): ReadonlyArray<Line> => {
  const section = <Row>(
    noun: string,
    columns: ReadonlyArray<Column<Row>>,
    rows: ReadonlyArray<Row>,
  ): ReadonlyArray<Line> =>
    rows.length === 0 ? [`No ${noun}s`] : [[styled("bold", count(rows.length, noun))], ...table(columns, rows, width)]
  return [
    ...section("position", positionColumns(openOrders), positions.toSorted(byMarket)),
    ...(positions.length + openOrders.length === 0 ? [] : [""]),
    ...section("open order", orderColumns, openOrders.toSorted(byPlace)),
    ...(twaps?.length ? ["", ...section("running TWAP", twapColumns, twaps.toSorted(byMarket))] : []),
    ...(twaps === undefined ? ["", "The running TWAPs could not be read."] : []),
  ]
}
