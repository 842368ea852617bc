/** What a test tells the server, under Hyperliquid's own field names, and the payloads made from it. */
import * as BigDecimal from "effect/BigDecimal"
import { printTrimmed } from "../../../schema/codec/decimalText.js"
import type { JsonObject } from "../../../schema/codec/Json.js"
import { intervalMillis } from "../socketSubscriptions.js"

/** Each side as `[price, size]`, best first. */
export interface BookInput {
  readonly bids: ReadonlyArray<readonly [price: string, size: string]>
  readonly asks: ReadonlyArray<readonly [price: string, size: string]>
}

/** `t` is the opening time in milliseconds. `o`, `h` and `l` default to the close, `c`. */
export interface CandleInput {
  readonly t: number
  readonly c: string
  readonly o?: string
  readonly h?: string
  readonly l?: string
  readonly v?: string
}

/** A fill. By default it is a taker's buy of ETH from a flat position, made now, with ids of its own. */
export interface FillInput extends JsonObject {
  readonly px: string
  readonly sz: string
  readonly coin?: string
  readonly side?: "B" | "A"
  readonly time?: number
  readonly oid?: number
  readonly tid?: number
  /** Makes it a slice of this TWAP order. Slices have a channel and a history of their own. */
  readonly twapId?: number | null
}

/** A public trade. By default it is a taker's buy, made now, with an id of its own. */
export interface TradeInput extends JsonObject {
  readonly px: string
  readonly sz: string
  readonly side?: "B" | "A"
  readonly time?: number
  readonly tid?: number
}

/** A change to an order. What is left out stays as it was; a new order is by default an open buy of 1 ETH at 2000. */
export interface OrderInput extends JsonObject {
  readonly oid: number
  readonly status?: string
  readonly statusTimestamp?: number
  readonly coin?: string
  readonly side?: "B" | "A"
  readonly limitPx?: string
  /** What remains. */
  readonly sz?: string
  readonly origSz?: string
}

/** A position, by default cross-margined at 10x and marked at its entry. `szi` is negative for a short. */
export interface PositionInput extends JsonObject {
  readonly coin: string
  readonly szi: string
  readonly entryPx: string
  readonly liquidationPx?: string | null
}

/** A spot balance. `hold` defaults to zero. */
export interface BalanceInput extends JsonObject {
  readonly coin: string
  readonly total: string
  readonly hold?: string
}

export interface FillRow extends JsonObject {
  readonly time: number
}

export interface OrderRow extends JsonObject {
  readonly order: JsonObject & { readonly oid: number; readonly coin: string }
  readonly status: string
}

export interface CandleRow extends JsonObject {
  readonly t: number
}

const levelsPerSide = 20

export const bookPayload = (coin: string, { bids, asks }: BookInput, time: number): JsonObject => ({
  coin,
  time,
  levels: [bids, asks].map((side) => side.slice(0, levelsPerSide).map(([px, sz]) => ({ px, sz, n: 1 }))),
})

export const candleRow = (coin: string, interval: string, input: CandleInput): CandleRow => {
  const { t, c, o = c, h = c, l = c, v = "0.0" } = input
  return { t, T: t + (intervalMillis.get(interval) ?? 1) - 1, s: coin, i: interval, o, c, h, l, v, n: 1 }
}

const noHash = `0x${"0".repeat(64)}`
const noUser = `0x${"0".repeat(40)}`

export const tradeRow = (coin: string, input: TradeInput, id: number, now: number): JsonObject => ({
  coin,
  side: "B",
  time: now,
  hash: noHash,
  tid: id,
  users: [noUser, noUser],
  ...input,
})

/** The fill inside a slice names no TWAP order. */
export const sliceRow = (fill: FillRow): JsonObject => ({ fill: { ...fill, twapId: null }, twapId: fill.twapId })

export const fillRow = (input: FillInput, id: number, now: number): FillRow => ({
  coin: "ETH",
  side: "B",
  time: now,
  startPosition: "0.0",
  dir: input.side === "A" ? "Open Short" : "Open Long",
  closedPnl: "0.0",
  hash: noHash,
  oid: id,
  crossed: true,
  fee: "0.0",
  tid: id,
  feeToken: "USDC",
  twapId: null,
  ...input,
})

export const orderRow = (input: OrderInput, before: OrderRow | undefined, now: number): OrderRow => {
  const { status = "open", statusTimestamp = now, ...changes } = input
  const size = changes.origSz ?? changes.sz ?? "1.0"
  const fresh = { coin: "ETH", side: "B", limitPx: "2000.0", sz: size, origSz: size, timestamp: statusTimestamp }
  const details = { orderType: "Limit", tif: "Gtc", reduceOnly: false, isTrigger: false, triggerPx: "0.0" }
  const used = status === "filled" ? { sz: "0.0" } : {}
  return { order: { ...fresh, ...details, ...before?.order, ...used, ...changes }, status, statusTimestamp }
}

/** The socket leaves out an order's type, time in force and trigger. */
export const withoutDetails = (row: OrderRow): JsonObject => {
  const { coin, side, limitPx, sz, oid, timestamp, origSz, cloid, reduceOnly } = row.order
  return {
    ...row,
    order: { coin, side, limitPx, sz, oid, timestamp, origSz, cloid, reduceOnly: reduceOnly || undefined },
  }
}

export const positionRow = (input: PositionInput): JsonObject => {
  const size = BigDecimal.abs(BigDecimal.unsafeFromString(input.szi))
  const value = BigDecimal.multiply(size, BigDecimal.unsafeFromString(input.entryPx))
  return {
    type: "oneWay",
    position: {
      leverage: { type: "cross", value: 10 },
      positionValue: printTrimmed(value),
      unrealizedPnl: "0.0",
      liquidationPx: null,
      marginUsed: printTrimmed(BigDecimal.make(value.value, value.scale + 1)),
      ...input,
    },
  }
}
