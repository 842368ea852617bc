/** A paper account on the shared engine. The engine's book holds its own orders alone; the market's is outside. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import type * as Deferred from "effect/Deferred"
import type * as Effect from "effect/Effect"
import type * as Market from "../../schema/market/Market.js"
import type { TradeError } from "../../trading/Trader.js"
import type { CheckedOrder } from "../../trading/trader/venue.js"
import { Accounts, type MarginRules } from "../engine/accounts.js"
import { Book, type Order } from "../engine/book.js"
import { abs } from "../engine/fixed.js"
import { availableMargin } from "../engine/margin.js"
import type { Engine, TradingRules } from "../engine/matching.js"
import { Journal } from "../engine/rollback.js"
import { type Trigger, Triggers } from "../engine/triggers.js"
import { type CheckedAccount, withRules } from "./options.js"
import { math, toUnits } from "./units.js"

export const user = "paper"

export const defaultLeverage = 20

export interface Placed {
  readonly id: bigint
  readonly createdAt: DateTime.Utc
  /** In the market's own time. Only trading from then on can fill it. */
  readonly placedMillis: number
}

export interface PaperOrder extends Order, Placed {
  /** Absent for the orders of stops and liquidations. */
  readonly given: CheckedOrder | undefined
  /** Never negative. */
  readonly filled: bigint
  /** The time of its last fill, or of its start. */
  readonly updatedAt: DateTime.Utc
}

/** A take-profit or stop-loss for what its parent order has filled. `size` is signed, as an order's. */
export interface Exit extends Trigger, Placed {
  readonly parentId: bigint
  readonly isStop: boolean
  readonly size: bigint
}

export interface Level {
  readonly price: bigint
  size: bigint
}

export type Outcome = Effect.Effect<Market.Order, TradeError>

export interface Waiting {
  readonly order: CheckedOrder
  readonly placedMillis: number
  readonly outcome: Deferred.Deferred<Market.Order, TradeError>
}

export interface PaperMarket {
  readonly pairId: string
  readonly instrument: Market.Instrument
  readonly leverage: bigint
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

/** What differs between a live feed and a replay. */
export interface Host {
  readonly nowMillis: () => number
  /** The time by a market's data, to compare with its trades and candles. */
  readonly marketMillis: (market: PaperMarket) => number
  /** The open of a candle that opens at this very moment. */
  readonly openNow?: (market: PaperMarket) => bigint | undefined
}

export class Paper implements Engine<PaperOrder> {
  private readonly journal = new Journal()
  readonly accounts = new Accounts(this.journal, math)
  readonly book = new Book<PaperOrder>(this.journal, math)
  readonly exits = new Triggers<Exit>(this.journal)
  readonly markets = new Map<string, PaperMarket>()
  readonly margin: MarginRules
  readonly rules: TradingRules<PaperOrder>
  readonly emit = (): void => {}
  /** Those that readers have not been told of. */
  readonly newFills: Array<Market.Fill> = []
  fillCount = 0
  /** Whether the data has ended, so that no next price will come. */
  isOver = false
  lastId = 0n
  private lastNow = DateTime.unsafeMake(0)

  constructor(
    private readonly options: CheckedAccount,
    readonly host: Host,
  ) {
    const markPrice = (pairId: string): bigint => this.markets.get(pairId)?.mark ?? 0n
    const marginAt = (pairId: string, value: bigint): bigint =>
      math.div(value, this.markets.get(pairId)?.leverage ?? math.one)
    const initialMargin = (pairId: string, size: bigint): bigint =>
      marginAt(pairId, math.mul(abs(size), markPrice(pairId)))
    this.margin = {
      math,
      markPrice,
      fundingPerUnit: () => 0n,
      initialMargin: (_, pairId, size) => initialMargin(pairId, size),
      maintenanceMargin: (pairId, size) => initialMargin(pairId, size) / 2n,
      maintenanceRate: (pairId) => marginAt(pairId, math.one) / 2n,
    }
    const rates = { maker: toUnits(options.makerFee), taker: toUnits(options.takerFee) }
    this.rules = {
      fee: (_, role, value) => math.mul(value, rates[role]),
      canAfford: ({ reservedMargin }) =>
        reservedMargin === 0n || reservedMargin <= availableMargin(this.margin, this.accounts.get(user)),
    }
    this.accounts.addMargin(user, toUnits(options.balance))
  }

  /** An instrument's market, which is made on first use. */
  market(listed: Market.Instrument): PaperMarket {
    const pairId = listed.asset.assetId
    const known = this.markets.get(pairId)
    if (known !== undefined) return known
    const instrument = withRules(listed, this.options)
    const leverage = toUnits(BigDecimal.unsafeFromNumber(instrument.maxLeverage ?? defaultLeverage))
    const never = Number.NEGATIVE_INFINITY
    const unseen = { mark: undefined, book: undefined, seenMillis: never, countedMillis: never }
    const market = { pairId, instrument, leverage, ...unseen, waiting: [] }
    this.markets.set(pairId, market)
    return market
  }

  now(): DateTime.Utc {
    const millis = Math.floor(this.host.nowMillis())
    if (millis !== this.lastNow.epochMillis) this.lastNow = DateTime.unsafeMake(millis)
    return this.lastNow
  }

  stamp(market: PaperMarket): Placed {
    return { id: ++this.lastId, createdAt: this.now(), placedMillis: this.host.marketMillis(market) }
  }
}
