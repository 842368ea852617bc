/** An order's result, from what the venue's history has of it. */
import * as BigDecimal from "effect/BigDecimal"
import * as Option from "effect/Option"
import { isFinal } from "../neutral.js"
import type * as Wire from "../wire.js"
import type { SentOrder } from "./attempt.js"
import type { Result } from "./replies.js"

type Fills = ReadonlyArray<Wire.Fill>

/** How many changes of status the venue keeps for an account. */
export const keptOrders = 2_000

const averagePlaces = 10

const filledByStatus = ({ status, order: { sz, origSz = sz } }: Wire.OrderUpdate): BigDecimal.BigDecimal =>
  status === "filled" ? origSz : BigDecimal.subtract(origSz, sz)

export const hasFills = (update: Wire.OrderUpdate): boolean =>
  update.status === "filled" || !BigDecimal.isZero(filledByStatus(update))

const totals = (fills: Fills): { filledSize: BigDecimal.BigDecimal; averagePrice: BigDecimal.BigDecimal } => {
  const filledSize = BigDecimal.sumAll(fills.map(({ sz }) => sz))
  const value = BigDecimal.sumAll(fills.map(({ sz, px }) => BigDecimal.multiply(sz, px)))
  const mean = Option.getOrElse(BigDecimal.divide(value, filledSize), () => value)
  return { filledSize, averagePrice: BigDecimal.normalize(BigDecimal.round(mean, { scale: averagePlaces })) }
}

/** Nothing while an IOC's fills have not shown: it reads `filled` even when partly filled, so only they tell how much. */
export const byStatus = (sent: SentOrder, update: Wire.OrderUpdate, allFills: Fills): Result | undefined => {
  const { status, order } = update
  const id = String(order.oid)
  if (/rejected$/i.test(status)) return { status: "rejected", id, error: status }
  const fills = allFills.filter(({ oid }) => oid === order.oid)
  const traded = totals(fills)
  if (sent.isImmediate && fills.length > 0) return { status: "traded", id, ...traded }
  if (sent.isImmediate && hasFills(update)) return undefined
  const filledSize = filledByStatus(update)
  const state = status === "filled" ? "filled" : isFinal(status) ? "cancelled" : "open"
  const hasAllFills = fills.length > 0 && BigDecimal.equals(traded.filledSize, filledSize)
  return { status: state, id, ...(hasAllFills ? traded : { filledSize }) }
}

/** For an order that only its fills tell of. One that could still rest is over only if `isGone`. */
export const byFills = (sent: SentOrder, fills: Fills, isGone: boolean): Result | undefined => {
  const [first] = fills
  if (first === undefined) return undefined
  const traded = { id: String(first.oid), ...totals(fills) }
  if (sent.isImmediate || BigDecimal.equals(traded.filledSize, sent.size)) return { status: "traded", ...traded }
  return isGone ? { status: "cancelled", ...traded } : undefined
}
