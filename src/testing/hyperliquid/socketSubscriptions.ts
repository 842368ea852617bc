/** What a client may subscribe to, and how Hyperliquid reads it. */
import * as Schema from "effect/Schema"
import type { JsonObject } from "../../schema/codec/Json.js"
import { Address } from "../../schema/dango/Scalar.js"

const minute = 60_000
const hour = 60 * minute
const day = 24 * hour

export const intervalMillis: ReadonlyMap<unknown, number> = new Map([
  ...[1, 3, 5, 15, 30].map((count) => [`${count}m`, count * minute] as const),
  ...[1, 2, 4, 8, 12].map((count) => [`${count}h`, count * hour] as const),
  ["1d", day],
  ["3d", 3 * day],
  ["1w", 7 * day],
  ["1M", 30 * day],
])

export const IntervalName = Schema.String.pipe(Schema.filter((name) => intervalMillis.has(name)))

const dex = Schema.optionalWith(Schema.String, { nullable: true })
const flag = Schema.optionalWith(Schema.Boolean, { nullable: true })

/** A book's prices to this many figures, with the last a multiple of `mantissa`. */
export const groupingFields = {
  nSigFigs: Schema.optionalWith(Schema.Literal(2, 3, 4, 5), { nullable: true }),
  mantissa: Schema.optionalWith(Schema.Literal(2, 5), { nullable: true }),
}
export type Grouping = Schema.Struct.Type<typeof groupingFields>

/** All that the venue takes. A `mantissa` needs five figures. */
export const groupings: ReadonlyArray<Grouping> = [
  {},
  ...([2, 3, 4, 5] as const).map((nSigFigs) => ({ nSigFigs })),
  ...([2, 5] as const).map((mantissa) => ({ nSigFigs: 5 as const, mantissa })),
]

export const isGrouping = ({ nSigFigs, mantissa }: Grouping): boolean => mantissa === undefined || nSigFigs === 5

const user: Schema.Schema<string> = Schema.compose(Address, Schema.String, { strict: false })

export const Subscription = Schema.Union(
  Schema.Struct({ type: Schema.Literal("allMids", "assetCtxs"), dex }),
  Schema.Struct({ type: Schema.Literal("l2Book"), coin: Schema.String, fast: flag, ...groupingFields }),
  Schema.Struct({ type: Schema.Literal("trades", "bbo", "activeAssetCtx"), coin: Schema.String }),
  Schema.Struct({ type: Schema.Literal("candle"), interval: IntervalName, coin: Schema.String }),
  Schema.Struct({ type: Schema.Literal("orderUpdates", "userTwapSliceFills", "userEvents", "userFundings"), user }),
  // The name of its frames' channel, which Hummingbot subscribes by.
  Schema.Struct({ type: Schema.transformLiteral("user", "userEvents"), user }),
  Schema.Struct({ type: Schema.Literal("userHistoricalOrders", "userNonFundingLedgerUpdates"), user }),
  Schema.Struct({ type: Schema.Literal("spotState", "allDexsClearinghouseState"), user }),
  Schema.Struct({ type: Schema.Literal("userFills"), user, aggregateByTime: flag }),
  Schema.Struct({ type: Schema.Literal("clearinghouseState", "openOrders", "twapStates"), user, dex }),
  Schema.Struct({ type: Schema.Literal("activeAssetData"), user, coin: Schema.String }),
)
export type Subscription = typeof Subscription.Type

/** Names what a subscription is about. A fast book and a slow one have the same key. */
export const keyOf = (subscription: Subscription): string => {
  const { type, coin, interval, user, dex, nSigFigs, mantissa, aggregateByTime }: JsonObject = subscription
  return [type, coin, interval, user, dex, nSigFigs, mantissa, aggregateByTime || ""].join(" ")
}

const defaults: Partial<Record<Subscription["type"], JsonObject>> = {
  l2Book: { nSigFigs: null, mantissa: null, fast: false },
  userFills: { aggregateByTime: false },
  clearinghouseState: { dex: "" },
  openOrders: { dex: "" },
  twapStates: { dex: "" },
  assetCtxs: { dex: "" },
  spotState: { ignorePortfolioMargin: false },
}

/** The venue repeats a subscription with its defaults filled in. */
export const echoOf = (subscription: Subscription): JsonObject => ({ ...defaults[subscription.type], ...subscription })

/** The `channel` of a subscription's frames. */
export const channelOf = ({ type }: Subscription): string => (type === "userEvents" ? "user" : type)

export const isFast = (subscription: Subscription): boolean => "fast" in subscription && subscription.fast === true

const states = new Set([
  ...["allMids", "l2Book", "activeAssetCtx", "assetCtxs"],
  ...["clearinghouseState", "allDexsClearinghouseState", "spotState", "openOrders", "activeAssetData", "twapStates"],
])

export const slowPaceMillis = 5000

/** The milliseconds between frames of a feed of state. Only the books' are published; the others get the slow one. */
export const paceOf = (subscription: Subscription): number | undefined =>
  isFast(subscription) ? 500 : states.has(subscription.type) ? slowPaceMillis : undefined
