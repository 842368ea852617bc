/** Whole answers for mocks, from the few fields that a test cares about. The rest is an idle ETH market's. */
import * as BigDecimal from "effect/BigDecimal"
import * as Duration from "effect/Duration"
import type { Receipt } from "../schema/dango/Outcome.js"
import type * as Perps from "../schema/dango/Perps.js"
import { Address, ClientOrderId, Hash, OrderId, PairId } from "../schema/dango/Scalar.js"
import type * as Market from "../schema/market/Market.js"
import type { Account } from "../trading/Trader.js"
import { change, decimal, epoch, eth, inMarket, type Plain, zero } from "./sampleChange.js"

/**
 * Any of the fields of `A`. A decimal may be a string or a number, and an id a plain string.
 * A bad value, or an unknown key, throws `InvalidInput`.
 */
export type Changes<A> = { readonly [Key in keyof A]?: Plain<A[Key]> }

/** A neutral symbol may stand for `asset`. */
export type InMarket<A> = Changes<A> & { readonly symbol?: string }

/** A market with an index of 2000. */
export const pairState = (changes: Changes<Perps.PairState> = {}): Perps.PairState =>
  change<Perps.PairState>(
    {
      longOi: zero,
      shortOi: zero,
      fundingPerUnit: zero,
      fundingRate: zero,
      indexPrice: decimal(2000),
      lastIndexTime: epoch,
      oraclePrice: decimal(changes.indexPrice ?? 2000, "indexPrice"),
      lastOracleTime: epoch,
    },
    changes,
  )

/** A market with a tick of 1 and up to ten times leverage. */
export const pairParam = (changes: Changes<Perps.PairParam> = {}): Perps.PairParam =>
  change<Perps.PairParam>(
    {
      tickSize: decimal(1),
      minOrderSize: zero,
      maxLimitPriceDeviation: decimal("0.05"),
      maxMarketSlippage: decimal("0.05"),
      maxAbsOi: decimal(1_000_000),
      maxAbsFundingRate: zero,
      initialMarginRatio: decimal("0.1"),
      maintenanceMarginRatio: decimal("0.05"),
      impactSize: decimal(10_000),
      vaultLiquidityWeight: decimal(3),
      vaultHalfSpread: decimal("0.0006"),
      vaultMaxQuoteSize: decimal(2000),
      vaultSizeSkewFactor: zero,
      vaultSpreadSkewFactor: zero,
      vaultMaxSkewSize: zero,
      fundingRateMultiplier: decimal(1),
      bucketSizes: [decimal(1), decimal(10), decimal(100)],
    },
    changes,
  )

/** A long of 1, entered at 2000. */
export const position = (changes: Changes<Perps.Position> = {}): Perps.Position =>
  change<Perps.Position>({ size: decimal(1), entryPrice: decimal(2000), entryFundingPerUnit: zero }, changes, {
    conditionalOrderAbove: {},
    conditionalOrderBelow: {},
  })

/** An account with 10,000 of margin and no positions. */
export const userState = (changes: Changes<Perps.UserState> = {}): Perps.UserState =>
  change<Perps.UserState>(
    { margin: decimal(10_000), vaultShares: 0n, positions: {}, unlocks: [], reservedMargin: zero, openOrderCount: 0 },
    changes,
  )

/** A transaction that succeeded and did nothing. */
export const receipt = (changes: Changes<Receipt> = {}): Receipt =>
  change<Receipt>(
    {
      txHash: Hash.to.make("0".repeat(64)),
      height: 1,
      gasUsed: 0,
      orderIds: [],
      fills: [],
      events: [],
      contractEvents: [],
    },
    changes,
  )

const flatRate = (rate: string): Perps.RateSchedule => ({ base: decimal(rate), tiers: [] })

/** The exchange's parameters, with a taker fee of 0.1% and no maker fee. */
export const perpsParam = (changes: Changes<Perps.Param> = {}): Perps.Param =>
  change<Perps.Param>(
    {
      maxUnlocks: 10,
      maxOpenOrders: 100,
      maxActionBatchSize: 5,
      makerFeeRates: flatRate("0"),
      takerFeeRates: flatRate("0.001"),
      protocolFeeRate: zero,
      liquidationFeeRate: decimal("0.01"),
      liquidationBufferRatio: decimal("0.05"),
      fundingPeriod: Duration.hours(1),
      vaultTotalWeight: decimal(8),
      vaultCooldownPeriod: Duration.days(1),
      referralActive: true,
      minReferrerVolume: zero,
      referrerCommissionRates: flatRate("0"),
      tradingEnabled: true,
    },
    changes,
    { vaultDepositCap: zero },
  )

/** A bid for 1 at 2000, as Dango's `Info` gives it. */
export const restingOrder = (changes: Changes<Perps.RestingOrder> = {}): Perps.RestingOrder =>
  change<Perps.RestingOrder>(
    {
      orderId: OrderId.make("1"),
      user: Address.to.make(`0x${"1".repeat(40)}`),
      pairId: PairId.make("perp/ethusd"),
      size: decimal(1),
      limitPrice: decimal(2000),
      reduceOnly: false,
      reservedMargin: decimal(200),
      createdAt: epoch,
    },
    changes,
    { clientOrderId: ClientOrderId.make("1"), tp: {}, sl: {} },
  )

/** An open bid for 1 at 2000. The sizes that are left out follow from those that are given. */
export const order = (changes: InMarket<Market.Order> = {}): Market.Order => {
  const given = (name: "originalSize" | "remainingSize" | "filledSize"): BigDecimal.BigDecimal | undefined =>
    changes?.[name] === undefined ? undefined : decimal(changes[name], name)
  const [filled, remaining] = [given("filledSize"), given("remainingSize")]
  const originalSize = given("originalSize") ?? (remaining ? BigDecimal.sum(remaining, filled ?? zero) : decimal(1))
  const left = remaining ?? (changes?.status === "FILLED" ? zero : originalSize)
  const filledSize = filled ?? BigDecimal.subtract(originalSize, left)
  return inMarket<Market.Order>(
    {
      orderId: "1",
      asset: eth,
      side: "BUY",
      type: "LIMIT",
      price: decimal(2000),
      originalSize,
      remainingSize: BigDecimal.subtract(originalSize, filledSize),
      filledSize,
      status: "OPEN",
      rawStatus: "sample",
      createdAt: epoch,
      updatedAt: epoch,
    },
    changes,
    {
      clientOrderId: "",
      timeInForce: "",
      reduceOnly: false,
      isTrigger: false,
      triggerPrice: zero,
      isPositionStop: false,
    },
  )
}

/** Someone's buy of 1 at 2000. */
export const trade = (changes: InMarket<Market.Trade> = {}): Market.Trade =>
  inMarket<Market.Trade>(
    { id: "1", asset: eth, side: "BUY", price: decimal(2000), size: decimal(1), createdAt: epoch },
    changes,
  )

/** The account's buy of 1 at 2000, with no fee. */
export const fill = (changes: InMarket<Market.Fill> = {}): Market.Fill =>
  inMarket<Market.Fill>({ ...trade(), orderId: "1", fee: zero, realizedPnl: zero, forced: false }, changes, {
    clientOrderId: "",
    liquidity: "",
    feeCoin: "",
    startPosition: zero,
    classification: "",
  })

/** A long of 1 at 2000, as a `Trader` or a feed gives it. */
export const marketPosition = (changes: InMarket<Market.Position> = {}): Market.Position =>
  inMarket<Market.Position>(
    {
      asset: eth,
      side: "LONG",
      size: decimal(1),
      entryPrice: decimal(2000),
      markPrice: decimal(2000),
      unrealizedPnl: zero,
      leverage: 10,
      marginUsed: decimal(200),
      marginMode: "CROSS",
    },
    changes,
    { liquidationPrice: zero },
  )

/** A market with a tick of 0.01 and a lot of 0.0001. */
export const instrument = (changes: InMarket<Market.Instrument> = {}): Market.Instrument =>
  inMarket<Market.Instrument>({ asset: eth, tickSize: decimal("0.01"), lotSize: decimal("0.0001") }, changes, {
    significantFigures: 0,
    minOrderValue: zero,
    maxLeverage: 0,
  })

/** A `Trader`'s account with 10,000 of equity, and no positions or orders. */
export const account = (changes: Changes<Account> = {}): Account => {
  const equity = decimal(changes?.equity ?? 10_000, "equity")
  return change<Account>({ equity, availableMargin: equity, positions: [], openOrders: [] }, changes)
}
