/** What the perps contract answers with. Prices, sizes, USD and ratios are `BigDecimal`s. */
import * as BigDecimal from "effect/BigDecimal"
import * as Order from "effect/Order"
import * as Schema from "effect/Schema"
import { mapOf, type Named, named, omittable, orElse, snakeStruct, sortedEntries } from "../codec/combinators.js"
import { FromText as Dec } from "../market/Decimal.js"
import { Address, ClientOrderId, Count, OrderId, PairId, Seconds, Timestamp, Uint } from "./Scalar.js"

/** The decimal places of the settlement currency, USDC: 1.5 USDC is `1_500_000n` base units. */
export const SETTLEMENT_DECIMALS = 6

/** A rate that depends on 14-day volume: the highest tier that the volume reaches, else `base`. */
export const RateSchedule = Schema.Struct({
  base: Dec,
  tiers: sortedEntries(Dec, Dec, BigDecimal.Order, (volume, rate) => ({ volume, rate })),
})
export type RateSchedule = Named<typeof RateSchedule.Type>

/** The exchange's parameters. */
export const Param = snakeStruct({
  maxUnlocks: Count,
  maxOpenOrders: Count,
  maxActionBatchSize: Count,
  makerFeeRates: named<RateSchedule>()(RateSchedule),
  takerFeeRates: named<RateSchedule>()(RateSchedule),
  protocolFeeRate: Dec,
  liquidationFeeRate: Dec,
  liquidationBufferRatio: Dec,
  fundingPeriod: Seconds,
  vaultTotalWeight: Dec,
  vaultCooldownPeriod: Seconds,
  vaultDepositCap: omittable(Dec),
  referralActive: Schema.Boolean,
  minReferrerVolume: Dec,
  referrerCommissionRates: named<RateSchedule>()(RateSchedule),
  tradingEnabled: orElse(Schema.Boolean, true),
})
export type Param = Named<typeof Param.Type>

/** The exchange's totals. */
export const State = snakeStruct({
  lastFundingTime: Timestamp,
  vaultShareSupply: Uint,
  insuranceFund: Dec,
  treasury: Dec,
})
export type State = Named<typeof State.Type>

/** One market's parameters. `minOrderSize` and `impactSize` are in USD. */
export const PairParam = snakeStruct({
  tickSize: Dec,
  minOrderSize: Dec,
  maxLimitPriceDeviation: Dec,
  maxMarketSlippage: Dec,
  maxAbsOi: Dec,
  maxAbsFundingRate: Dec,
  initialMarginRatio: Dec,
  maintenanceMarginRatio: Dec,
  impactSize: Dec,
  vaultLiquidityWeight: Dec,
  vaultHalfSpread: Dec,
  vaultMaxQuoteSize: Dec,
  vaultSizeSkewFactor: Dec,
  vaultSpreadSkewFactor: Dec,
  vaultMaxSkewSize: Dec,
  fundingRateMultiplier: Dec,
  bucketSizes: Schema.Array(Dec),
})
export type PairParam = Named<typeof PairParam.Type>

/** One market's open interest, funding and prices. `fundingRate` is per day. */
export const PairState = snakeStruct({
  longOi: Dec,
  shortOi: Dec,
  fundingPerUnit: Dec,
  fundingRate: Dec,
  indexPrice: Dec,
  lastIndexTime: Timestamp,
  oraclePrice: Dec,
  lastOracleTime: Timestamp,
})
export type PairState = Named<typeof PairState.Type>

const triggerFields = { triggerPrice: Dec, maxSlippage: Dec, size: omittable(Dec) }

/** A standing take-profit or stop-loss. With no `size` it closes the whole position. */
export const ConditionalOrder = snakeStruct({ orderId: OrderId, ...triggerFields })
export type ConditionalOrder = Named<typeof ConditionalOrder.Type>

const positionFields = {
  size: Dec,
  entryPrice: Dec,
  entryFundingPerUnit: Dec,
  conditionalOrderAbove: omittable(named<ConditionalOrder>()(ConditionalOrder)),
  conditionalOrderBelow: omittable(named<ConditionalOrder>()(ConditionalOrder)),
}

/** An open position. `size` is negative for a short. */
export const Position = snakeStruct(positionFields)
export type Position = Named<typeof Position.Type>

/** A position with the figures that were asked for. `unrealizedFunding` is positive when owed. */
export const PositionExtended = snakeStruct({
  ...positionFields,
  unrealizedPnl: omittable(Dec),
  unrealizedFunding: omittable(Dec),
  liquidationPrice: omittable(Dec),
})
export type PositionExtended = Named<typeof PositionExtended.Type>

const userFields = {
  margin: Dec,
  vaultShares: Uint,
  unlocks: Schema.Array(snakeStruct({ endTime: Timestamp, amountToRelease: Dec })),
  reservedMargin: Dec,
  openOrderCount: Count,
}

/** An account's margin, and its positions by pair. */
export const UserState = snakeStruct({ ...userFields, positions: mapOf(named<Position>()(Position)) })
export type UserState = Named<typeof UserState.Type>

/** An account's state with the figures that were asked for. */
export const UserStateExtended = snakeStruct({
  ...userFields,
  positions: mapOf(named<PositionExtended>()(PositionExtended)),
  equity: omittable(Dec),
  availableMargin: omittable(Dec),
  maintenanceMargin: omittable(Dec),
})
export type UserStateExtended = Named<typeof UserStateExtended.Type>

/** A resting order. `size` is what remains, negative for a sell. */
export const RestingOrder = snakeStruct({
  orderId: OrderId,
  user: Address,
  pairId: PairId,
  size: Dec,
  limitPrice: Dec,
  reduceOnly: Schema.Boolean,
  reservedMargin: Dec,
  createdAt: Timestamp,
  clientOrderId: omittable(ClientOrderId),
  tp: omittable(snakeStruct(triggerFields)),
  sl: omittable(snakeStruct(triggerFields)),
})
export type RestingOrder = Named<typeof RestingOrder.Type>

/** One price bucket of a book. `size` is positive on both sides, and `notional` is in USD. */
export interface DepthLevel {
  readonly price: BigDecimal.BigDecimal
  readonly size: BigDecimal.BigDecimal
  readonly notional: BigDecimal.BigDecimal
}

const side = (order: Order.Order<BigDecimal.BigDecimal>) =>
  sortedEntries(
    Dec,
    Schema.Struct({ size: Dec, notional: Dec }),
    order,
    (price, level): DepthLevel => ({ price, ...level }),
  )

/** A book, each side best first. */
export const Depth = Schema.Struct({ bids: side(Order.reverse(BigDecimal.Order)), asks: side(BigDecimal.Order) })
export type Depth = Named<typeof Depth.Type>

/** The vault's equity in USD and its shares, once a day, oldest first. */
export const VaultSnapshots = sortedEntries(
  Timestamp,
  snakeStruct({ equity: Dec, shareSupply: Uint }),
  Order.mapInput(Order.number, (day) => day.epochMillis),
  (day, snapshot) => ({ day, ...snapshot }),
)
export type VaultSnapshots = typeof VaultSnapshots.Type

/** The vault's own account, with the shares that it has issued. */
export interface VaultState extends UserStateExtended {
  readonly shareSupply: bigint
}

/** The fee rates that replace the tiers for one account. A negative rate is a rebate. */
export const FeeRates = Schema.transform(
  Schema.Tuple(Dec, Dec),
  Schema.Struct({ maker: Schema.BigDecimalFromSelf, taker: Schema.BigDecimalFromSelf }),
  {
    strict: true,
    decode: ([maker, taker]) => ({ maker, taker }),
    encode: ({ maker, taker }) => [maker, taker] as const,
  },
)
export type FeeRates = Named<typeof FeeRates.Type>

/** A user's running totals as a referee and as a referrer. */
export const ReferralData = snakeStruct({
  volume: Dec,
  commissionSharedByReferrer: Dec,
  refereeCount: Count,
  refereesVolume: Dec,
  commissionEarnedFromReferees: Dec,
  cumulativeDailyActiveReferees: Count,
  cumulativeGlobalActiveReferees: Count,
})
export type ReferralData = Named<typeof ReferralData.Type>

/** What one referee has brought a referrer. */
export const RefereeStats = snakeStruct({
  registeredAt: Timestamp,
  volume: Dec,
  commissionEarned: Dec,
  lastDayActive: Timestamp,
})
export type RefereeStats = Named<typeof RefereeStats.Type>

/** A referrer's commission rate, and the share of it that goes back to referees. */
export const ReferralSettings = snakeStruct({ commissionRate: Dec, shareRatio: Dec })
export type ReferralSettings = Named<typeof ReferralSettings.Type>
