/** What the venue made of an order. */

import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import type { OrderRejected } from "../../../errors/order.js"
import { utcAt } from "../../../schema/codec/time.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Ran } from "../sending/context.js"
import type { SentOrder } from "../sending/journalRow.js"
import { type Result, rejection } from "../sending/replies.js"

/** The stops that were asked for, each with a result of its own. */
export interface PlacedStops {
  readonly takeProfit?: Either.Either<PlacedOrder, OrderRejected>
  readonly stopLoss?: Either.Either<PlacedOrder, OrderRejected>
}

/** An order as the venue left it. */
export interface PlacedOrder extends PlacedStops {
  readonly asset: Market.Asset
  readonly side: Market.Side
  /** Zero for a stop on the whole position. */
  readonly size: BigDecimal.BigDecimal
  /** The limit price, which for a market order is the worst that it allowed. */
  readonly price: BigDecimal.BigDecimal
  /**
   * `PARTIALLY_FILLED`: the rest is on the book. `CANCELLED`: the rest is gone, as after an IOC that filled in part.
   * `WAITING`: a stop that is not armed, since its entry still rests.
   */
  readonly status: "OPEN" | "PARTIALLY_FILLED" | "FILLED" | "CANCELLED" | "WAITING"
  /** Absent for a `takeProfit` or `stopLoss`, to which the venue's reply gives none. */
  readonly orderId?: string
  readonly clientOrderId: string
  readonly filledSize: BigDecimal.BigDecimal
  /** Of what has filled. */
  readonly averagePrice?: BigDecimal.BigDecimal
  /** By the venue's clock, just before the order was placed. */
  readonly signedAt: DateTime.Utc
}

const zero = BigDecimal.make(0n, 0)

const statusOf = ({ size, isImmediate }: SentOrder, { status, filledSize = zero }: Result): PlacedOrder["status"] => {
  if (status === "waiting") return "OPEN"
  if (BigDecimal.isZero(size)) return status === "open" ? "OPEN" : status === "cancelled" ? "CANCELLED" : "FILLED"
  if (BigDecimal.greaterThanOrEqualTo(filledSize, size)) return "FILLED"
  if (status === "filled" || status === "cancelled" || (status === "traded" && isImmediate)) return "CANCELLED"
  return BigDecimal.isZero(filledSize) ? "OPEN" : "PARTIALLY_FILLED"
}

export type ByRole = { readonly [Role in SentOrder["role"]]?: Either.Either<PlacedOrder, OrderRejected> }

/** Empty for an action that holds no order. */
export const placedByRole = ({ trace, signedAt, results }: Ran): ByRole => {
  if (trace.kind !== "orders") return {}
  const [[entry], [ofEntry]] = [trace.orders, results]
  const isResting = entry.role === "order" && ofEntry && ["OPEN", "PARTIALLY_FILLED"].includes(statusOf(entry, ofEntry))
  const placed = (sent: SentOrder, result: Result): Either.Either<PlacedOrder, OrderRejected> => {
    const { id, error, filledSize = zero, averagePrice } = result
    if (error !== undefined) return Either.left(rejection(error))
    const { side, size, price, clientOrderId } = sent
    const status = statusOf(sent, result)
    // Amounts are normalized, so that a result is deeply equal to its repeat from the journal.
    return Either.right({
      asset: trace.asset,
      side,
      size: BigDecimal.normalize(size),
      price: BigDecimal.normalize(price),
      status: isResting && sent !== entry && status === "OPEN" ? "WAITING" : status,
      ...(id !== undefined && { orderId: id }),
      clientOrderId,
      filledSize: BigDecimal.normalize(filledSize),
      ...(averagePrice !== undefined && { averagePrice: BigDecimal.normalize(averagePrice) }),
      signedAt: utcAt(signedAt),
    })
  }
  return Object.fromEntries(
    trace.orders.flatMap((sent, at) => (results[at] === undefined ? [] : [[sent.role, placed(sent, results[at])]])),
  )
}
