import * as Schema from "effect/Schema"
import * as Market from "../../schema/Market.js"
import { SavedTime } from "../../schema/savedTime.js"

const time = SavedTime

export const Event = Schema.Union(
  Schema.Struct({
    time,
    channel: Schema.Literal("candle"),
    symbol: Schema.String,
    interval: Market.Interval,
    data: Market.Candle,
    /** Set where the file has no volumes, which then read as zero. */
    isVolumeUnknown: Schema.optionalWith(Schema.Literal(true), { exact: true }),
  }),
  Schema.Struct({ time, channel: Schema.Literal("orderbook"), symbol: Schema.String, data: Market.Orderbook }),
  Schema.Struct({ time, channel: Schema.Literal("trades"), symbol: Schema.String, data: Schema.Array(Market.Trade) }),
  Schema.Struct({ time, channel: Schema.Literal("prices"), data: Market.Prices }),
)
export type Event = typeof Event.Type
