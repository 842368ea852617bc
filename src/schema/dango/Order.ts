/** What a caller passes to trade. Sizes are signed: positive buys, negative sells. Slippage is a ratio. */
import type { IdInput } from "../codec/arguments.js"
import type * as Decimal from "../market/Decimal.js"

/** `GTC` rests until cancelled, `IOC` drops what does not fill at once, and `POST` must rest without filling. */
export type TimeInForce = "GTC" | "IOC" | "POST"

/** `above` fires when the index is at or above the trigger price, and `below` at or below it. */
export type TriggerDirection = "above" | "below"

/** A take-profit or stop-loss. It fires as a reduce-only market order. */
export interface Trigger {
  readonly triggerPrice: Decimal.Input
  /** Default 0.01. */
  readonly maxSlippage?: Decimal.Input | undefined
  /** Opposite in sign to the position. Default: all of it. */
  readonly size?: Decimal.Input | undefined
}

/** What every order has. */
export interface Common {
  readonly pairId: string
  readonly size: Decimal.Input
  /** Default false. */
  readonly reduceOnly?: boolean | undefined
  /** Set on the position at each fill. It overwrites both of its triggers, so `tp` alone erases a stop. */
  readonly tp?: Trigger | undefined
  /** Likewise, `sl` alone erases a take-profit. */
  readonly sl?: Trigger | undefined
}

/** The terms of a market order. */
export interface MarketTerms {
  /** How far from the index it may fill. Default 0.01. */
  readonly maxSlippage?: Decimal.Input | undefined
}

/** The terms of a limit order. */
export interface LimitTerms {
  readonly limitPrice: Decimal.Input
  /** Default `GTC`. */
  readonly timeInForce?: TimeInForce | undefined
  /** Your own id, unique among your resting orders. The chain allows none on an `IOC` order. */
  readonly clientOrderId?: IdInput | undefined
}

/** A market order. What does not fill at once is dropped. */
export interface Market extends Common, MarketTerms {}

/** A limit order. */
export interface Limit extends Common, LimitTerms {}

/** An order of either kind. */
export interface Order extends Common {
  readonly kind: { readonly market: MarketTerms } | { readonly limit: LimitTerms }
}

/** Which resting orders to cancel. `all` leaves take-profits and stop-losses alone. */
export type Cancel = "all" | { readonly orderId: IdInput } | { readonly clientOrderId: IdInput }

/** One step of a batch. */
export type BatchAction =
  | { readonly submit: Order }
  | { readonly submitLimit: Limit }
  | { readonly submitMarket: Market }
  | { readonly cancel: Cancel }

/** A standing take-profit or stop-loss. A position has one for each direction, and a new one replaces it. */
export interface Conditional extends Trigger {
  readonly pairId: string
  readonly triggerDirection: TriggerDirection
}

/** Which of those to cancel: all, those of one pair, or one direction of one pair. */
export type CancelConditional = "all" | { readonly pairId: string; readonly triggerDirection?: TriggerDirection }
