/** One account's trading, in the same words on every venue. A strategy written against it changes venue by Layer. */
import type { BigDecimal } from "effect/BigDecimal"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Stream from "effect/Stream"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { OrderOutcomeUnknown, OrderRejected } from "../errors/order.js"
import type { RequestError } from "../errors/request.js"
import type { WsError } from "../errors/WsError.js"
import type { TimeInput } from "../schema/codec/arguments.js"
import type * as Decimal from "../schema/market/Decimal.js"
import type * as Market from "../schema/market/Market.js"

/** An order to place. Amounts must fit the instrument: see `Market.roundPrice` and `Market.roundSize`. */
export interface NewOrder {
  /** A neutral symbol, such as `ETH`, or the venue's own id. */
  readonly symbol: string
  readonly side: Market.Side
  /** In the base asset, above zero. */
  readonly size: Decimal.Input
  /** The limit price. With none, it is a market order. */
  readonly price?: Decimal.Input | undefined
  /** Holds a buy until the price has risen to this, or a sell until it has fallen to this. */
  readonly triggerPrice?: Decimal.Input | undefined
  /** Of a limit order. Default `GTC`. */
  readonly timeInForce?: "GTC" | "IOC" | "POST" | undefined
  readonly reduceOnly?: boolean | undefined
  /** Of a market order, as a fraction of the price. Default 0.01. */
  readonly maxSlippage?: Decimal.Input | undefined
  /** Closes what has filled of the order, at the market, when the price reaches this. */
  readonly takeProfit?: Decimal.Input | undefined
  /** The same, for a price that goes against the order. */
  readonly stopLoss?: Decimal.Input | undefined
  /** The same key again gives the first order's result, and places no second one. */
  readonly idempotencyKey?: string | undefined
}

/** An order as the venue left it. */
export interface Placed extends Market.Order {
  /** Of what has filled. Absent while nothing has. */
  readonly averagePrice?: BigDecimal
  /** Only if the venue took the order and refused a stop of it, so that the position lacks that stop. */
  readonly rejectedStops?: { readonly takeProfit?: OrderRejected; readonly stopLoss?: OrderRejected }
}

/** An order that is meant to rest. */
export interface Quote {
  readonly side: Market.Side
  readonly size: Decimal.Input
  readonly price: Decimal.Input
  /** Default `GTC`. */
  readonly timeInForce?: "GTC" | "POST" | undefined
  /** It can only reduce the position, and goes with it. Default false. */
  readonly reduceOnly?: boolean | undefined
}

/** The prices at which a position closes. One that is left out stays as it is, and `null` removes it. */
export interface Stops {
  readonly stopLoss?: Decimal.Input | null | undefined
  readonly takeProfit?: Decimal.Input | null | undefined
}

/** How much margin a market's position takes. */
export interface Leverage {
  /** A whole number, up to the instrument's `maxLeverage`. */
  readonly leverage: number
  /** Default: as it is. */
  readonly marginMode?: Market.Position["marginMode"] | undefined
}

/** In the quote currency. `realized - fees + funding` is what they have added to the equity. */
export interface PnlFigures {
  /** Before fees and funding. */
  readonly realized: BigDecimal
  /** Negative for a rebate. */
  readonly fees: BigDecimal
  /** What was received: negative if more was paid. A backtest's result gives the opposite sign. */
  readonly funding: BigDecimal
}

/** What an account has made since a time, in all and in each market. */
export interface Pnl extends PnlFigures {
  readonly bySymbol: Readonly<Record<string, PnlFigures>>
}

/** What `setOrders` did. Each quote is in one of `kept`, `placed` and `rejected`. */
export interface Requote {
  /** The orders that matched a quote already, and hold their place in the queue. */
  readonly kept: ReadonlyArray<Market.Order>
  /** The new orders as the venue left them. One that crossed the book has filled. */
  readonly placed: ReadonlyArray<Market.Order>
  /** The orders that matched no quote, as they last stood. */
  readonly removed: ReadonlyArray<Market.Order>
  /** `index` is the quote's place in the list. */
  readonly rejected: ReadonlyArray<{ readonly index: number; readonly error: OrderRejected }>
}

/** An account at one moment, so that its parts agree. Amounts are in the quote currency. */
export interface Account {
  /** Margin plus unrealized profit. */
  readonly equity: BigDecimal
  /** What new orders can use. */
  readonly availableMargin: BigDecimal
  readonly positions: ReadonlyArray<Market.Position>
  /** Resting orders, and standing take-profits and stop-losses, which have `isTrigger`. */
  readonly openOrders: ReadonlyArray<Market.Order>
}

/** Which orders `cancelAll` takes. */
export interface CancelAllOptions {
  /** Default: every market. */
  readonly symbol?: string | undefined
  /** Leaves the stops of open positions, and running TWAPs. Default false. */
  readonly keepStops?: boolean | undefined
}

/** How a position is closed. */
export interface CloseOptions {
  /** The furthest from the mark price that it may trade, as a fraction. It starts at 0.01 at most. Default 0.05. */
  readonly maxSlippage?: Decimal.Input | undefined
}

/** Which markets `flatten` leaves, and how. */
export interface FlattenOptions extends CloseOptions {
  /** Default: every market. */
  readonly symbols?: ReadonlyArray<string> | undefined
}

/** What a read can fail with. */
export type ReadError = InvalidInput | RequestError

/** What a stream can fail with. */
export type StreamError = ReadError | WsError

/**
 * What a call that trades can fail with. After any but `OrderOutcomeUnknown`, `place` has certainly placed nothing.
 * The other calls have changed nothing after a `ReadError`.
 */
export type TradeError = ReadError | OrderRejected | OrderOutcomeUnknown

/** The methods of `Trader`. Each has one deadline for all its steps, and works in a finalizer too. */
export interface Service {
  /** The name to pass to `Feed`. */
  readonly provider: string
  /** A market's tick, lot, minimum and leverage. */
  readonly instrument: (symbol: string) => Effect.Effect<Market.Instrument, ReadError>
  /**
   * Places an order once, and gives it as the venue left it.
   *
   * @example
   * ```ts
   * const order = yield* trader.place({ symbol: "ETH", side: "BUY", size: "0.5", price: "1950" })
   * ```
   */
  readonly place: (order: NewOrder) => Effect.Effect<Placed, TradeError>
  /** Ends once the order is no longer open, also if it had filled or gone before. */
  readonly cancel: (order: { readonly symbol: string; readonly orderId: string }) => Effect.Effect<void, TradeError>
  /** Cancels known orders at once, and ends once those in flight are gone. Stops and TWAPs go, unless `keepStops`. */
  readonly cancelAll: (filter?: CancelAllOptions) => Effect.Effect<void, TradeError>
  /** Trades at the market until the position is gone, and widens its price after a miss. Resting orders stay. */
  readonly closePosition: (symbol: string, options?: CloseOptions) => Effect.Effect<void, TradeError>
  /**
   * Cancels the orders and TWAPs and closes the positions of every market together. Stops go once their position has.
   *
   * @example
   * ```ts
   * yield* trader.flatten({ maxSlippage: "0.02" })
   * ```
   */
  readonly flatten: (options?: FlattenOptions) => Effect.Effect<void, TradeError>
  /**
   * Makes these the symbol's resting orders, with the fewest changes. Stops stay, and calls that overlap take turns.
   *
   * @example
   * ```ts
   * const { rejected } = yield* trader.setOrders("ETH", [
   *   { side: "BUY", size: "1", price: "1990", timeInForce: "POST" },
   *   { side: "SELL", size: "1", price: "2010", timeInForce: "POST" },
   * ])
   * ```
   */
  readonly setOrders: (symbol: string, quotes: ReadonlyArray<Quote>) => Effect.Effect<Requote, TradeError>
  /**
   * Makes these the stops of the whole position, as it grows and shrinks. The new one stands before the old one goes.
   *
   * @example
   * ```ts
   * yield* trader.setStops("ETH", { stopLoss: "1900", takeProfit: null })
   * ```
   */
  readonly setStops: (symbol: string, stops: Stops) => Effect.Effect<void, TradeError>
  readonly setLeverage: (symbol: string, leverage: Leverage) => Effect.Effect<void, TradeError>
  /** The size held: negative for a short, zero for none. */
  readonly netPosition: (symbol: string) => Effect.Effect<BigDecimal, ReadError>
  /** The order that ran under a key, as `place` would give it again. It places nothing. */
  readonly order: (key: { readonly idempotencyKey: string }) => Effect.Effect<Option.Option<Placed>, TradeError>
  /** From the venue's own history, so it has what other processes did too. */
  readonly pnl: (range: { readonly since: TimeInput }) => Effect.Effect<Pnl, ReadError>
  /** The account now, with every call of yours that has ended. While `changes` runs, it costs no request. */
  readonly account: Effect.Effect<Account, ReadError>
  /** The account now, and again when it changes. A slow reader gets the latest. */
  readonly changes: Stream.Stream<Account, StreamError>
  /**
   * The account's fills from now on, each once and in order.
   *
   * @example
   * ```ts
   * yield* Stream.runForEach(trader.fills, ({ side, size }) => Console.log(side, Decimal.format(size)))
   * ```
   */
  readonly fills: Stream.Stream<Market.Fill, StreamError>
  /** The fills made at or after a time, and on into the live ones. */
  readonly fillsSince: (time: TimeInput) => Stream.Stream<Market.Fill, StreamError>
}

/** Trading on whichever venue's layer is provided. */
export class Trader extends Context.Tag("effect-dango/Trader")<Trader, Service>() {}

/** What every `Trader` layer takes. */
export interface Options {
  /**
   * When the layer closes, takes no new order, and cancels all but the stops of open positions. If that fails, the
   * program ends with a defect. Default false.
   */
  readonly cancelOnExit?: boolean | undefined
  /** The venue cancels every order once this process has been silent for this long. Not every venue can. */
  readonly deadMansSwitch?: Duration.DurationInput | undefined
  /** Refuses an order worth more than this, at its own price or the market's. Reduce-only orders are exempt. */
  readonly maxOrderValue?: Decimal.Input | undefined
  /** Refuses an order that could take a market's position, with its resting orders, past this value. */
  readonly maxPositionValue?: Decimal.Input | undefined
  /**
   * The loss is the UTC day's realized profit, fees and funding, with the open positions' unrealized profit. Past this
   * the account is flattened, and nothing opens until the next day.
   */
  readonly maxDailyLoss?: Decimal.Input | undefined
  /**
   * In this Trader's first seconds, an exit returns only once the orders of a process before it must have expired.
   * By default it returns sooner, and undoes in the background what those orders do.
   */
  readonly outwaitRestart?: boolean | undefined
}
