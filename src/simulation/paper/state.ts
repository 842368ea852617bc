/** A paper account on the shared engine. The engine's book holds its own orders alone; the market's is outside. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import type * as Deferred from "effect/Deferred"
import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type { OrderRejected } from "../../errors/order.js"
import type * as Market from "../../schema/market/Market.js"
import type { Placed as PlacedOrder, TradeError } from "../../trading/Trader.js"
import type { CheckedOrder, StopKind } from "../../trading/trader/venue.js"
import { type Account, Accounts, type MarginRules } from "../engine/accounts.js"
import { Book, type Order } from "../engine/book.js"
import { abs, min } from "../engine/fixed.js"
import { availableMargin, liquidationPrice } from "../engine/margin.js"
import type { Engine, TradingRules } from "../engine/matching.js"
import { Journal } from "../engine/rollback.js"
import { type Trigger, Triggers } from "../engine/triggers.js"
import { type CheckedAccount, withRules } from "./options.js"
import { asShown, math, shownTimes, toUnits } from "./units.js"

export const user = "paper"

const defaultLeverage = 20

/** How many idempotency keys are remembered. */
export const maxKeys = 100_000

/** In milliseconds. */
export const hour = 3_600_000

/** What made the account trade. */
export type Cause = "order" | StopKind | "liquidation"

export interface Placed {
  /** Its place in the sequence of all orders and triggers. */
  readonly id: bigint
  /** What users see. A stop keeps the one that it had while it waited for its entry. */
  readonly orderId: string
  readonly createdAt: DateTime.Utc
  /** In the market's own time. Only trading from then on can fill it. */
  readonly placedMillis: number
}

export interface PaperOrder extends Order, Placed {
  /** Absent for the orders of stops and liquidations. */
  readonly given: CheckedOrder | undefined
  readonly cause: Cause
  /** Never negative. */
  readonly filled: bigint
  /** Of its fills, at their prices. */
  readonly filledValue: bigint
  /** The time of its last fill, or of its start. */
  readonly updatedAt: DateTime.Utc
}

/**
 * What waits for a price: a stop, an order with a `triggerPrice`, or the liquidation of an isolated position. `size` is
 * signed, as an order's.
 */
export interface Exit extends Trigger, Placed {
  readonly cause: Cause
  /** Whether it closes a position at a loss. */
  readonly isStop: boolean
  readonly size: bigint
  /** The order whose fills a stop covers. A stop with none follows the whole position. */
  readonly parentId?: bigint | undefined
  /** The order that it sends. */
  readonly given?: CheckedOrder | undefined
}

export const stopKinds: ReadonlyArray<StopKind> = ["stopLoss", "takeProfit"]

export const stopIdOf = ({ orderId }: Placed, kind: StopKind): string =>
  `${orderId}-${kind === "stopLoss" ? "sl" : "tp"}`

export const isPositionStop = ({ parentId, given }: Exit): boolean => parentId === undefined && given === undefined

export interface Level {
  readonly price: bigint
  size: bigint
}

export type OrderResult = Either.Either<PlacedOrder, OrderRejected>

export type Outcome = Effect.Effect<PlacedOrder, TradeError>

interface Waiting {
  readonly order: CheckedOrder
  readonly placedMillis: number
  readonly outcome: Deferred.Deferred<PlacedOrder, TradeError>
  readonly onResult: ((result: OrderResult) => void) | undefined
}

export interface PaperMarket {
  readonly pairId: string
  instrument: Market.Instrument
  /** Keeping a position takes half of its value over this. */
  maxLeverage: bigint
  /** Opening a position takes its value over this. */
  leverage: bigint
  isIsolated: boolean
  /** The position's realized profit past the last shown place. The next fill carries it, so that a total is exact. */
  unbooked: bigint
  mark: bigint | undefined
  /** What our takers have left of the last book. */
  book: { readonly bids: ReadonlyArray<Level>; readonly asks: ReadonlyArray<Level> } | undefined
  /** The latest time that its data has shown. */
  seenMillis: number
  /** A candle that opened before this repeats trading that has been counted. */
  countedMillis: number
  /** Takers that wait for a price, since there is no book. */
  readonly waiting: Array<Waiting>
}

/** A fill, or an hour's funding, whose `amount` is negative if it was paid. */
export type LedgerEntry =
  | { readonly fill: Market.Fill; readonly cause: Cause }
  | {
      readonly fill?: undefined
      readonly asset: Market.Asset
      readonly amount: BigDecimal.BigDecimal
      readonly time: DateTime.Utc
    }

/** What differs between a live feed and a replay. */
interface Host {
  readonly nowMillis: () => number
  /** The time by a market's data, to compare with its trades and candles. */
  readonly marketMillis: (market: PaperMarket) => number
  /** The open of a candle that opens at this very moment. */
  readonly openNow?: (market: PaperMarket) => bigint | undefined
}

const maxLeverageOf = ({ maxLeverage = defaultLeverage }: Market.Instrument): bigint =>
  toUnits(BigDecimal.unsafeFromNumber(maxLeverage))

/** What equity needs of an account. A backtest asks for it twice a candle, and the account changes far less often. */
interface Valuation {
  readonly account: Account
  readonly margin: bigint
  readonly positions: ReadonlyArray<{
    readonly pairId: string
    readonly entryPrice: bigint
    readonly timesSize: (units: bigint) => bigint
  }>
  /** The liquidation price of its only position, which no mark changes. */
  ruin: { readonly maxLeverage: bigint; readonly price: bigint | undefined } | undefined
}

const valuationOf = (account: Account): Valuation => {
  const held = [...account.positions]
  return {
    account,
    margin: held.reduce((sum, [, { isolatedMargin = 0n }]) => sum + isolatedMargin, account.margin),
    positions: held.map(([pairId, { size, entryPrice }]) => ({ pairId, entryPrice, timesSize: shownTimes(size) })),
    ruin: undefined,
  }
}

export class Paper implements Engine<PaperOrder> {
  private readonly journal = new Journal()
  readonly accounts = new Accounts(this.journal, math)
  readonly book = new Book<PaperOrder>(this.journal, math, ({ orderId }) => orderId)
  readonly exits = new Triggers<Exit>(this.journal)
  readonly markets = new Map<string, PaperMarket>()
  readonly margin: MarginRules
  readonly rules: TradingRules<PaperOrder>
  readonly emit = (): void => {}
  /** All that has changed the balance, oldest first. */
  readonly ledger: Array<LedgerEntry> = []
  /** The markets in which a position was held on the hour, with no rate to charge. */
  readonly missingFunding = new Set<string>()
  /** The lowest equity that `noteLow` has seen, until a backtest's tally takes it. */
  lowEquity: bigint | undefined
  readonly slippage: bigint
  /** Those that readers have not been told of. */
  readonly newFills: Array<Market.Fill> = []
  fillCount = 0
  /** On a live feed, the last whole hour whose funding is booked. */
  fundedMillis: number
  /** Whether the data has ended, so that no next price will come. */
  isOver = false
  lastId = 0n
  private valuation: Valuation | undefined
  /** What `now` gives while the clock agrees with it. A replay puts its events' times here, which saves making them. */
  lastNow = DateTime.unsafeMake(0)

  constructor(
    readonly options: CheckedAccount,
    readonly host: Host,
  ) {
    const markPrice = (pairId: string): bigint => this.markets.get(pairId)?.mark ?? 0n
    const marginAt = (pairId: string, value: bigint, by: "leverage" | "maxLeverage"): bigint =>
      math.div(value, this.markets.get(pairId)?.[by] ?? math.one)
    const worth = (pairId: string, size: bigint): bigint => math.mul(abs(size), markPrice(pairId))
    this.margin = {
      math,
      markPrice,
      // Funding is booked each hour, so none accrues.
      fundingPerUnit: () => 0n,
      initialMargin: (_, pairId, size) => marginAt(pairId, worth(pairId, size), "leverage"),
      maintenanceMargin: (pairId, size) => marginAt(pairId, worth(pairId, size), "maxLeverage") / 2n,
      maintenanceRate: (pairId) => marginAt(pairId, math.one, "maxLeverage") / 2n,
      isIsolated: (_, pairId) => this.markets.get(pairId)?.isIsolated === true,
    }
    const rates = { maker: toUnits(options.makerFee), taker: toUnits(options.takerFee) }
    this.rules = {
      fee: (_, role, value) => asShown(math.mul(value, rates[role])),
      canAfford: ({ reservedMargin }) =>
        reservedMargin === 0n || reservedMargin <= availableMargin(this.margin, this.accounts.get(user)),
    }
    this.fundedMillis = Math.floor(host.nowMillis() / hour) * hour
    this.slippage = options.slippage === undefined ? 0n : toUnits(options.slippage)
    this.accounts.addMargin(user, toUnits(options.balance))
  }

  /** An instrument's market, which is made on first use. */
  market(listed: Market.Instrument): PaperMarket {
    const pairId = listed.asset.assetId
    const known = this.markets.get(pairId)
    if (known !== undefined) return known
    const instrument = withRules(listed, this.options)
    const leverage = maxLeverageOf(instrument)
    const never = Number.NEGATIVE_INFINITY
    const unseen = { mark: undefined, book: undefined, seenMillis: never, countedMillis: never }
    const market = {
      pairId,
      instrument,
      maxLeverage: leverage,
      leverage,
      isIsolated: false,
      unbooked: 0n,
      ...unseen,
      waiting: [],
    }
    this.markets.set(pairId, market)
    return market
  }

  /** The same, with the rules of today in place of those that it had, or was saved with. */
  relist(listed: Market.Instrument): PaperMarket {
    const market = this.market(listed)
    market.instrument = withRules(listed, this.options)
    market.maxLeverage = maxLeverageOf(market.instrument)
    market.leverage = min(market.leverage, market.maxLeverage)
    return market
  }

  private valued(): Valuation {
    const account = this.accounts.get(user)
    if (this.valuation?.account !== account) this.valuation = valuationOf(account)
    return this.valuation
  }

  /** All the margin, that of isolated positions too, with each position's profit as it is shown. */
  equity(): bigint {
    const { margin, positions } = this.valued()
    let sum = margin
    for (const { pairId, entryPrice, timesSize } of positions)
      sum += timesSize(this.margin.markPrice(pairId) - entryPrice)
    return sum
  }

  /** Of the position in a market, which there must be. */
  liquidationPrice({ pairId, maxLeverage }: PaperMarket): bigint | undefined {
    const valuation = this.valued()
    const { account, positions, ruin } = valuation
    if (positions.length === 1 && ruin?.maxLeverage === maxLeverage) return ruin.price
    const price = liquidationPrice(this.margin, account, pairId)
    valuation.ruin = { maxLeverage, price }
    return price
  }

  /** Call it while the marks stand at a price that a move only passes through, so that drawdown counts it. */
  noteLow(): void {
    const equity = this.equity()
    if (this.lowEquity === undefined || equity < this.lowEquity) this.lowEquity = equity
  }

  now(): DateTime.Utc {
    const millis = Math.floor(this.host.nowMillis())
    if (millis !== this.lastNow.epochMillis) this.lastNow = DateTime.unsafeMake(millis)
    return this.lastNow
  }

  stamp(market: PaperMarket): Placed {
    const id = ++this.lastId
    return { id, orderId: String(id), createdAt: this.now(), placedMillis: this.host.marketMillis(market) }
  }
}
