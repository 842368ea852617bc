/** What Hyperliquid charges an IP address for its requests. */
import { isArray, type Json } from "../../schema/codec/Json.js"
import { SlidingWindow } from "../net/network.js"
import type { Time } from "../net/time.js"

const weights = new Map<unknown, number>([
  ["allMids", 2],
  ["l2Book", 2],
  ["orderStatus", 2],
  ["clearinghouseState", 2],
  ["spotClearinghouseState", 2],
  ["exchangeStatus", 2],
  ["userRole", 60],
])

const rowsPerWeight = new Map<unknown, number>([
  ["candleSnapshot", 60],
  ["historicalOrders", 20],
  ["userFills", 20],
  ["userFillsByTime", 20],
  ["userFunding", 20],
  ["userNonFundingLedgerUpdates", 20],
  ["fundingHistory", 20],
  ["userTwapSliceFills", 20],
  ["userTwapSliceFillsByTime", 20],
])

/** What a request of this `type` must have room for. */
export const requestWeight = (type: unknown): number => weights.get(type) ?? 20

/** What an action on this many orders weighs. */
export const actionWeight = (items: number): number => 1 + Math.floor(items / 40)

/** What the reply to a request adds. */
export const replyWeight = (type: unknown, reply: Json): number =>
  isArray(reply) ? Math.floor(reply.length / (rowsPerWeight.get(type) ?? Number.POSITIVE_INFINITY)) : 0

/** Past it, the answer is HTTP 429 with the body `null`. */
export const weightLimit = (time: Time): SlidingWindow => new SlidingWindow(time, 1200, 60_000)
