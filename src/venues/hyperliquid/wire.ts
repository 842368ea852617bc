/** Hyperliquid's payloads under its own names. Unknown keys are ignored; fields that old replies lack are optional. */
import * as Schema from "effect/Schema"
import { mapOf, omittable } from "../../schema/codec/combinators.js"
import { parseDecimal, printTrimmed } from "../../schema/codec/decimalText.js"
import { refine, unchecked } from "../../schema/codec/input.js"
import { isArray, isObject, type Json } from "../../schema/codec/Json.js"
import { Count } from "../../schema/dango/Scalar.js"
import { FromText as Dec } from "../../schema/market/Decimal.js"
import type { Level } from "../../schema/market/Market.js"

const latestMillis = 8_640_000_000_000_000

export const Millis = Count.pipe(Schema.filter((millis) => millis <= latestMillis || "is later than any date"))
const Side = Schema.Literal("B", "A")

export const Mids = mapOf(Dec)
export type Mids = typeof Mids.Type

const readLevels = (rows: Json): ReadonlyArray<Level> | undefined => {
  if (!isArray(rows)) return undefined
  const levels: Array<Level> = []
  for (const row of rows) {
    if (!isObject(row) || typeof row.px !== "string" || typeof row.sz !== "string") return undefined
    const price = parseDecimal(row.px)
    const size = parseDecimal(row.sz)
    if (price === undefined || size === undefined) return undefined
    levels.push({ price, size })
  }
  return levels
}

// Books are most of the traffic, and a Schema for each level would cost several times the parse of the frame.
const Levels = refine(unchecked<Json>(), unchecked<ReadonlyArray<Level>>(), {
  expected: "a list of levels, each with px and sz as decimal text",
  decode: readLevels,
  encode: (levels) => levels.map(({ price, size }) => ({ px: printTrimmed(price), sz: printTrimmed(size) })),
})

export const Book = Schema.Struct({ coin: Schema.String, time: Millis, levels: Schema.Tuple(Levels, Levels) })
export type Book = typeof Book.Type

export const Candle = Schema.Struct({ t: Millis, o: Dec, h: Dec, l: Dec, c: Dec, v: Dec })
export type Candle = typeof Candle.Type

/** `side` is the taker's. */
export const Trade = Schema.Struct({ coin: Schema.String, side: Side, px: Dec, sz: Dec, time: Millis, tid: Count })
export type Trade = typeof Trade.Type

const orderFields = {
  coin: Schema.String,
  side: Side,
  limitPx: Dec,
  sz: Dec,
  oid: Count,
  timestamp: Millis,
  origSz: omittable(Dec),
  cloid: omittable(Schema.String),
  reduceOnly: omittable(Schema.Boolean),
  orderType: omittable(Schema.String),
  tif: omittable(Schema.String),
  isTrigger: omittable(Schema.Boolean),
  triggerPx: omittable(Dec),
  isPositionTpsl: omittable(Schema.Boolean),
}

/** `sz` is what remains, and `children` are the stops that wait for it. The socket sends nothing from `orderType` on. */
export const Order = Schema.Struct({ ...orderFields, children: omittable(Schema.Array(Schema.Struct(orderFields))) })
export type Order = typeof Order.Type

export const OrderUpdate = Schema.Struct({ order: Order, status: Schema.String, statusTimestamp: Millis })
export type OrderUpdate = typeof OrderUpdate.Type & {
  /** For a row of the open orders: it is a stop among the `children` of another. */
  readonly isWaiting?: boolean
}

/** `order` is absent when the venue does not know the id. */
export const OrderLookup = Schema.Struct({ status: Schema.String, order: omittable(OrderUpdate) })

export const Fill = Schema.Struct({
  coin: Schema.String,
  px: Dec,
  sz: Dec,
  side: Side,
  time: Millis,
  startPosition: Dec,
  dir: omittable(Schema.String),
  closedPnl: Dec,
  oid: Count,
  crossed: Schema.Boolean,
  fee: Dec,
  tid: omittable(Count),
  feeToken: omittable(Schema.String),
  cloid: omittable(Schema.String),
  liquidation: omittable(Schema.Struct({ liquidatedUser: omittable(Schema.String) })),
})
export type Fill = typeof Fill.Type & {
  /** For a fill with no `tid`: how many came before it in its list that are alike in all else. */
  readonly repeat?: number
}

/** Tells one account's fills apart. `tid` cannot: dust conversions all have 0, and old fills have none. */
export const fillKey = ({ coin, time, oid, side, tid, startPosition, sz, px, repeat }: Fill): string => {
  const trade = tid || `from${printTrimmed(startPosition)}:${printTrimmed(sz)}@${printTrimmed(px)}`
  return `${coin}:${time}:${oid}:${side}:${trade}${repeat ? `#${repeat}` : ""}`
}

const numberRepeats = (fills: ReadonlyArray<Fill>): ReadonlyArray<Fill> => {
  const counts = new Map<string, number>()
  return fills.map((fill) => {
    if (fill.tid) return fill
    const key = fillKey(fill)
    const repeat = counts.get(key) ?? 0
    counts.set(key, repeat + 1)
    return { ...fill, repeat }
  })
}

export const Fills = Schema.transform(Schema.Array(Fill), unchecked<ReadonlyArray<Fill>>(), {
  decode: numberRepeats,
  encode: (fills) => fills,
})

/** The slices of TWAP orders, as fills like any other. */
export const SliceFills = Schema.transform(
  Schema.Array(Schema.Struct({ fill: Fill })),
  unchecked<ReadonlyArray<Fill>>(),
  {
    decode: (slices) => numberRepeats(slices.map(({ fill }) => fill)),
    encode: (fills) => fills.map((fill) => ({ fill })),
  },
)

export const Position = Schema.Struct({
  coin: Schema.String,
  szi: Dec,
  leverage: Schema.Struct({ type: Schema.String, value: Schema.Number }),
  entryPx: Dec,
  positionValue: Dec,
  unrealizedPnl: Dec,
  liquidationPx: omittable(Dec),
  marginUsed: Dec,
})
export type Position = typeof Position.Type

export const PerpsState = Schema.Struct({
  assetPositions: Schema.Array(Schema.Struct({ position: Position })),
  time: omittable(Millis),
})
export type PerpsState = typeof PerpsState.Type

export const SpotState = Schema.Struct({
  balances: Schema.Array(Schema.Struct({ coin: Schema.String, total: Dec, hold: Dec })),
})

/** Past `most`, a list's markets would have the ids of the next list's. */
const marketList = <A, I>(
  market: Schema.Schema<A, I>,
  most: number,
): Schema.Schema<ReadonlyArray<A>, ReadonlyArray<I>> =>
  Schema.Array(market).pipe(Schema.filter(({ length }) => length <= most || `expected at most ${most} markets`))

/** A market's place in `universe` makes its id in an action. */
export const Meta = Schema.Struct({
  universe: marketList(
    Schema.Struct({
      name: Schema.String,
      szDecimals: omittable(Count),
      maxLeverage: omittable(Schema.Number),
      onlyIsolated: omittable(Schema.Boolean),
      isDelisted: omittable(Schema.Boolean),
    }),
    10_000,
  ),
})
export type Meta = typeof Meta.Type

/** The main dex is the `null` entry. */
export const PerpDexs = Schema.Array(Schema.NullOr(Schema.Struct({ name: Schema.String })))

/** A pair's `tokens` are the `index` of its base and of its quote. */
export const SpotMeta = Schema.Struct({
  universe: marketList(
    Schema.Struct({ name: Schema.String, index: omittable(Count), tokens: Schema.Array(Count) }),
    90_000,
  ),
  tokens: Schema.Array(Schema.Struct({ name: Schema.String, index: Count, szDecimals: omittable(Count) })),
})
export type SpotMeta = typeof SpotMeta.Type

/** The `data` of each channel's frames, where that is more than its REST twin's reply. */
export const MidsFrame = Schema.Struct({ mids: Mids })
export const FillsFrame = Schema.Struct({ fills: Fills, isSnapshot: omittable(Schema.Boolean) })
export type FillsFrame = typeof FillsFrame.Type
export const SlicesFrame = Schema.Struct({ twapSliceFills: SliceFills, isSnapshot: omittable(Schema.Boolean) })
export const PerpsFrame = Schema.Struct({ clearinghouseState: PerpsState })
export const SpotFrame = Schema.Struct({ spotState: SpotState })
