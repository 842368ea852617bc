/** Hyperliquid's payloads under its own names. Unknown keys are ignored; fields that old replies lack are optional. */
import * as Schema from "effect/Schema"
import { FromText as Dec } from "../../../schema/Decimal.js"
import { Count } from "../../../schema/Scalar.js"
import { mapOf, omittable } from "../../../schema/snake.js"

const latestMillis = 8_640_000_000_000_000

const Millis = Count.pipe(Schema.lessThanOrEqualTo(latestMillis))
const Side = Schema.Literal("B", "A")

export const Mids = mapOf(Dec)
export type Mids = typeof Mids.Type

const Levels = Schema.Array(Schema.Struct({ px: Dec, sz: Dec }))

export const Book = Schema.Struct({ coin: Schema.String, time: Millis, levels: Schema.Tuple(Levels, Levels) })
export type Book = typeof Book.Type

export const Candle = Schema.Struct({ t: Millis, o: Dec, h: Dec, l: Dec, c: Dec, v: Dec })
export type Candle = typeof Candle.Type

/** `sz` is what remains. The socket sends none of the fields from `orderType` on. */
export const Order = Schema.Struct({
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
})
export type Order = typeof Order.Type

export const OrderUpdate = Schema.Struct({ order: Order, status: Schema.String, statusTimestamp: Millis })
export type OrderUpdate = typeof OrderUpdate.Type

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
export type Fill = typeof Fill.Type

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

export const PerpsState = Schema.Struct({ assetPositions: Schema.Array(Schema.Struct({ position: Position })) })
export type PerpsState = typeof PerpsState.Type

export const SpotState = Schema.Struct({
  balances: Schema.Array(Schema.Struct({ coin: Schema.String, total: Dec, hold: Dec })),
})

const Named = Schema.Struct({ name: Schema.String })

export const Meta = Schema.Struct({ universe: Schema.Array(Named) })

/** The main dex is the `null` entry. */
export const PerpDexs = Schema.Array(Schema.NullOr(Named))

/** A pair's `tokens` are the `index` of its base and of its quote. */
export const SpotMeta = Schema.Struct({
  universe: Schema.Array(Schema.Struct({ name: Schema.String, tokens: Schema.Array(Count) })),
  tokens: Schema.Array(Schema.Struct({ name: Schema.String, index: Count })),
})
export type SpotMeta = typeof SpotMeta.Type

/** The `data` of each channel's frames, where that is more than its REST twin's reply. */
export const MidsFrame = Schema.Struct({ mids: Mids })
export const FillsFrame = Schema.Struct({ fills: Schema.Array(Fill), isSnapshot: omittable(Schema.Boolean) })
export type FillsFrame = typeof FillsFrame.Type
export const PerpsFrame = Schema.Struct({ clearinghouseState: PerpsState })
export const SpotFrame = Schema.Struct({ spotState: SpotState })
