/** What a venue implements to become a `Trader`. All that is the same everywhere is in `make.ts`. */
import { type BigDecimal, make, negate } from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type { OrderRejected } from "../../errors/order.js"
import type { StoreError } from "../../errors/request.js"
import type * as Market from "../../schema/market/Market.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import type { Account, Leverage, Placed, ReadError, Service, TradeError } from "../Trader.js"
import type { AskedExit } from "./inputs.js"

/** A quote that fits its instrument. */
export interface LimitOrder {
  readonly side: Market.Side
  readonly size: BigDecimal
  readonly price: BigDecimal
  readonly timeInForce: "GTC" | "IOC" | "POST"
  readonly reduceOnly: boolean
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
  /** It is on the far side of the market: above it for a buy, and below it for a sell. */
  readonly triggerPrice?: BigDecimal | undefined
  readonly takeProfit?: BigDecimal | undefined
  readonly stopLoss?: BigDecimal | undefined
}

type Orders = ReadonlyArray<Market.Order>

/** One market, or with `undefined` all. */
export type Where = Market.Instrument | undefined

export const isIn =
  (where: Pick<Market.Instrument, "asset"> | undefined) =>
  ({ asset }: { readonly asset: Market.Asset }): boolean =>
    where === undefined || asset.assetId === where.asset.assetId

/** Negative for a short, and zero for none. */
export const netSizeOf = (position: Market.Position | undefined): BigDecimal =>
  position === undefined ? make(0n, 0) : position.side === "LONG" ? position.size : negate(position.size)

/** What has changed an account's equity since a time, apart from transfers and its positions' `unrealizedPnl`. */
export interface History {
  /** Those of perpetuals. */
  readonly fills: ReadonlyArray<Market.Fill>
  /** `amount` is negative if it was paid. */
  readonly funding: ReadonlyArray<{ readonly asset: Market.Asset; readonly amount: BigDecimal }>
}

export type StopKind = "stopLoss" | "takeProfit"

/** One step of `setStops`. */
export interface StopChange {
  readonly kind: StopKind
  /** A stop to put on the whole position, which reads with `isPositionStop`. */
  readonly add: { readonly position: Market.Position; readonly price: BigDecimal } | undefined
  /** Stops of that kind, which may go only once the new one stands. */
  readonly remove: Orders
}

/** A venue's copy of the account. Every part has the client's calls that have ended. */
export interface VenueAccount extends Pick<Service, "account" | "changes" | "fills"> {
  /** The last that was heard, from reads, frames and replies, with no request and no wait. Exits leave on it. */
  readonly known: () => Pick<Account, "positions" | "openOrders">
  /**
   * Proof for an exit: the open orders, no older than this call, by a read or by a socket that shows it is alive.
   * Calls that overlap share a request, and none waits for another market.
   */
  readonly orders: (where: Where) => Effect.Effect<Orders, ReadError>
  /** The same for positions. */
  readonly positions: (where: Where) => Effect.Effect<ReadonlyArray<Market.Position>, ReadError>
  /** The signed size of a market's position, where that costs less than `positions`. */
  readonly netSize?: (instrument: Market.Instrument) => Effect.Effect<BigDecimal>
  /** For `setOrders`: the orders as a socket that is trusted has them, or else by a read. */
  readonly recentOrders: (instrument: Market.Instrument) => Effect.Effect<Orders, ReadError>
  readonly fillsSince: (time: DateTime.Utc) => Service["fills"]
  /** With every call that has ended. It fails where the venue no longer has it all. */
  readonly history: (since: DateTime.Utc) => Effect.Effect<History, ReadError>
  /** Whether `changes` runs. */
  readonly isWatched: () => boolean
}

/** What a venue's client has sent. */
export interface VenueSends {
  /**
   * Ends once no earlier send to the market can take effect unseen by the account, that of an interrupted call too.
   * `"all"` adds what the journal has open, as a dead process leaves it. A journal that is down is passed over.
   */
  readonly settle: (where: Where, whose: "own" | "all") => Effect.Effect<void, TradeError>
  /** Whether an order may have been sent under a key. */
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** What ran under a key, once that is settled. Nothing if no order did, or if the venue refused it. */
  readonly orderUnder: (key: string) => Effect.Effect<Placed | undefined, TradeError>
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
  /** Makes the key of an order that was given none. By default each is random. */
  readonly newKey?: () => string
  /** Absent where nothing crosses a network. No call is then cut short, since a replay's next price may be a day off. */
  readonly network?: {
    /** The client's policy, with the caller's over it. */
    readonly policy: Effect.Effect<Policy>
    /** The venue's time in milliseconds, which may be a little behind. It needs a request only while none was ever heard. */
    readonly time: Effect.Effect<number, ReadError>
    /** The same with no request, as the `Sender` has it. */
    readonly estimate: Effect.Effect<number | undefined>
    /** How long after it was signed an order can still run. */
    readonly lifeMillis: number
    /** Whether another process may have placed an order. It is false for every order of this client. */
    readonly isForeign: (order: Market.Order | Market.Fill) => boolean
  }
}

/** An order that the venue works in slices by itself. */
export interface RunningTwap {
  readonly twapId: number
  readonly asset: Market.Asset
}

/** An account's TWAPs, which no list of orders has. */
export interface VenueTwaps {
  /** With no request and no wait. */
  readonly known: () => ReadonlyArray<RunningTwap>
  /** Proof of all that run. It is costly, so ask only once no earlier send can add one. */
  readonly list: Effect.Effect<ReadonlyArray<RunningTwap>, ReadError>
  /** An exit. It succeeds once they have stopped, and later proofs of positions then have their last slices. */
  readonly stop: (twaps: ReadonlyArray<RunningTwap>) => Effect.Effect<void, TradeError>
}

/** What `replace` did. */
export interface Replaced {
  /** One for each new order. */
  readonly results: ReadonlyArray<Either.Either<Market.Order, OrderRejected>>
  /** All the stale orders, but for those that the venue would not let it replace. */
  readonly removed: Orders
}

/**
 * `place` and `replace` are entries. `cancel`, `cancelById`, `close`, `setStop` and `scheduleCancel` are exits: each leaves at
 * once, needs only the order endpoint, and goes again beside itself while it has no reply. If it is interrupted, later
 * entries wait until it can no longer run. A call of several steps runs `noteAction` after each that took effect.
 */
export interface Venue extends Pick<Service, "provider"> {
  /** A market that has been looked up once needs no request. */
  /** With `"now"` it may wait for rules that have grown old to be read again. No order does. */
  readonly instrument: (symbol: string, when?: "now") => ReturnType<Service["instrument"]>
  readonly account: VenueAccount
  readonly sends: VenueSends
  /** A recent price, good enough to tell a slipped digit, or with `"now"` the present one. Zero if there is none. */
  readonly markPrice: (instrument: Market.Instrument, when?: "now") => Effect.Effect<BigDecimal, ReadError>
  /** Runs an order at most once for its key. The minimum order is the venue's to judge. `isOwnKey`: the `Trader` has just made the key up. */
  readonly place: (
    instrument: Market.Instrument,
    order: CheckedOrder,
    key: string,
    isOwnKey: boolean,
  ) => Effect.Effect<Placed, TradeError>
  /** Removes orders and places others, in the fewest requests. */
  readonly replace: (
    instrument: Market.Instrument,
    stale: Orders,
    fresh: ReadonlyArray<LimitOrder>,
  ) => Effect.Effect<Replaced, TradeError>
  /**
   * Succeeds once these orders or stops are proved gone, also if they had gone before. With `isAll`, every other
   * resting order of the account is meant too, though no other stop.
   */
  readonly cancel: (orders: Orders, isAll: boolean) => Effect.Effect<void, TradeError>
  /** Cancels an order that is not known, while reads give no answer. True if it found it. */
  readonly cancelById?: (instrument: Market.Instrument, orderId: string) => Effect.Effect<boolean, TradeError>
  /** One reduce-only order for a whole position, at most `slippage` from the mark. It may fill in part. */
  readonly close: (position: Market.Position, slippage: BigDecimal) => Effect.Effect<void, TradeError>
  /**
   * A whole exit as one step that needs no proof, or `undefined` where it might miss. It is asked only while no other
   * call is in flight. A backtest may get out thousands of times, and pursuing each would take most of its time.
   */
  readonly exitAtOnce?: (asked: AskedExit) => Effect.Effect<void, TradeError> | undefined
  readonly setStop: (instrument: Market.Instrument, change: StopChange) => Effect.Effect<void, TradeError>
  readonly setLeverage: (instrument: Market.Instrument, leverage: Leverage) => Effect.Effect<void, TradeError>
  /** Absent where the venue has none. */
  readonly twaps?: VenueTwaps
  /** Has the venue cancel all orders after a time, or with `undefined` no longer. Absent where it cannot. */
  readonly scheduleCancel?: (after: Duration.Duration | undefined) => Effect.Effect<void, TradeError>
}
