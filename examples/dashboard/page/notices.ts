/** What the page tells a trader in words: what became of an order, and what went wrong. */
import { BigDecimal, type Effect, String as Str } from "effect"
import type { Market, OrderRejectedReason, Trader } from "effect-dango"
import { symbol, type Venue } from "../shared.js"
import { html, setChildren } from "./dom.js"
import * as Format from "./format.js"
import type { Failure } from "./venues.js"

export interface Notice {
  readonly title: string
  readonly text: string
  readonly tone?: "up" | "down"
}

/** A notice names its venue, since it stays in sight after a change of venue. */
export const showNotice = (id: string, { title, text, tone }: Notice, venue?: Venue): Effect.Effect<void> =>
  setChildren(id, [html("strong", title, tone), html("span", text), html("small", venue && Format.venues[venue])])

/** Such as "Buy 0.50 ETH at 1,900.0". */
export const describeOrder = ({ side, originalSize, price }: Pick<Market.Order, "side" | "originalSize" | "price">) =>
  `${Format.sides[side][0]} ${Format.size(originalSize)} ${symbol}${price ? ` at ${Format.price(price)}` : ""}`

/** An order that ended as it was placed. A market order fills what it can, and the venue cancels the rest. */
export const endedNotice = ({ side, originalSize, filledSize, averagePrice }: Trader.Placed): Notice => {
  const order = describeOrder({ side, originalSize })
  if (BigDecimal.isZero(filledSize)) return { title: "Not filled", text: `${order}. The venue cancelled all of it.` }
  const average = `at an average of ${Format.usd(averagePrice)}`
  const rest = BigDecimal.subtract(originalSize, filledSize)
  if (BigDecimal.isZero(rest)) return { title: "Filled", text: `${order}, ${average}.`, tone: "up" }
  const text = `${order}. ${Format.size(filledSize)} filled ${average}, and the other ${Format.size(rest)} was cancelled.`
  return { title: "Partly filled", text }
}

/** An order that has rested, as it stands now. */
export const restingNotice = (order: Market.Order, filled: BigDecimal.BigDecimal, isOpen: boolean): Notice => {
  const what = describeOrder(order)
  const rest = BigDecimal.subtract(order.originalSize, filled)
  if (!BigDecimal.isPositive(rest)) return { title: "Filled", text: `${what}.`, tone: "up" }
  if (BigDecimal.isZero(filled)) return { title: isOpen ? "Resting" : "No longer open", text: `${what}.` }
  const parts = `${Format.size(filled)} filled, and the other ${Format.size(rest)}`
  return { title: "Partly filled", text: `${what}. ${parts} is ${isOpen ? "resting" : "no longer open"}.` }
}

/** A `reason` means the same on every venue. For the rarer ones, the venue's own words are shown. */
const refusals: Partial<Record<OrderRejectedReason, string>> = {
  InsufficientMargin: "The account has too little margin for this order. Try a smaller size.",
  NoLiquidity: "Nobody is offering to trade within 1% of the price. Try again, or place a limit order.",
  PriceBand: "The limit price is too far from the market's price.",
  MinOrderSize: "The order is worth less than the venue's minimum. Try a larger size.",
  TooManyOrders: "The account has as many open orders as the venue allows. Cancel one first.",
  RateLimited: "The venue is taking no more requests for now. Wait a moment, and try again.",
}

export const explain = (failure: Failure): string => {
  switch (failure._tag) {
    case "InvalidInput":
      return `The ${failure.field} ${failure.reason}.`
    case "OrderRejected":
      return refusals[failure.reason] ?? Str.capitalize(failure.venueMessage)
    case "OrderOutcomeUnknown":
    case "TxOutcomeUnknown":
      return "The request was sent, and no answer came. It may have run."
    case "ClientError":
    case "ServerError":
      return failure.status === undefined
        ? "The venue gave no usable answer."
        : `The venue answered with an error (HTTP ${failure.status}).`
    case "WsError":
      return "The venue's live data broke off."
    case "RequestError":
    case "ResponseError":
    case "ParseError":
    case "TimeoutException":
      return "The dashboard's own server gave no usable answer. Check that it is still running."
    default:
      return failure.message
  }
}

export const failureNotice = (title: string, failure: Failure): Notice => ({
  title,
  text: explain(failure),
  tone: "down",
})
