/** What a venue implements to become a `Trader`. All that is the same everywhere is in `make.ts`. */
import type { BigDecimal } from "effect/BigDecimal"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type { OrderRejected } from "../../errors/order.js"
import type { StoreError } from "../../errors/request.js"
import type * as Market from "../../schema/Market.js"
import type { Account, Placed, ReadError, Service, TradeError } from "../Trader.js"

/** A quote that fits its instrument. */
export interface LimitOrder {
  readonly side: Market.Side
  readonly size: BigDecimal
  readonly price: BigDecimal
  readonly timeInForce: "GTC" | "IOC" | "POST"
}

export interface MarketOrder {
  readonly side: Market.Side
  readonly size: BigDecimal
  readonly price?: undefined
  readonly maxSlippage: BigDecimal
}

/** An order that fits its instrument, with its defaults filled in. */
export type CheckedOrder = (LimitOrder | MarketOrder) & {
  readonly reduceOnly: boolean
  readonly takeProfit?: BigDecimal | undefined
  readonly stopLoss?: BigDecimal | undefined
}

type Orders = ReadonlyArray<Market.Order>

/** `place`, `replace` and `cancel` run `noteAction` after each step of theirs that took effect. */
export interface Venue extends Pick<Service, "provider" | "instrument" | "account" | "changes" | "fills"> {
  /** The account as the venue has it now. `account` may be as old as the last frame of a stream. */
  readonly readAccount: Effect.Effect<Account, ReadError>
  /** A market's open orders, or all, as the venue has them now. */
  readonly readOrders: (instrument: Market.Instrument | undefined) => Effect.Effect<Orders, ReadError>
  /** For `setOrders`: the last that are known, with this Trader's ended calls. They may lack the newest fills. */
  readonly recentOrders: (instrument: Market.Instrument) => Effect.Effect<Orders, ReadError>
  /** Whether `changes` runs, so that `account` costs no request. */
  readonly isWatched: () => boolean
  /** A recent price, good enough to tell a slipped digit, or with `"now"` the present one. Zero if there is none. */
  readonly markPrice: (instrument: Market.Instrument, when?: "now") => Effect.Effect<BigDecimal, ReadError>
  /** Runs an order at most once for its key. */
  readonly place: (instrument: Market.Instrument, order: CheckedOrder, key: string) => Effect.Effect<Placed, TradeError>
  /** Whether an order may have been sent under a key. */
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
  /** Removes orders and places others, in the fewest requests. It gives one result for each new order. */
  readonly replace: (
    instrument: Market.Instrument,
    stale: ReadonlyArray<Market.Order>,
    fresh: ReadonlyArray<LimitOrder>,
  ) => Effect.Effect<ReadonlyArray<Either.Either<Market.Order, OrderRejected>>, TradeError>
  /** Cancels open orders of any markets, stops too. One that has gone already is no failure. */
  readonly cancel: (orders: ReadonlyArray<Market.Order>) => Effect.Effect<void, TradeError>
  /**
   * Ends once nothing that this Trader sent to the market, or to any, can still take effect unseen by `account`.
   * That covers interrupted calls and unknown outcomes. `setOrders` runs it each time.
   */
  readonly settle: (instrument: Market.Instrument | undefined) => Effect.Effect<void, TradeError>
  /** The same for what was sent past this Trader: straight on its client, or by a process before this one. */
  readonly settleOthers?: Effect.Effect<void, TradeError>
  /** Has the venue cancel all orders after a time, or with `undefined` no longer. Absent where it cannot. */
  readonly scheduleCancel?: (after: Duration.Duration | undefined) => Effect.Effect<void, TradeError>
}
