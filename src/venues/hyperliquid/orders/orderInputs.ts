/** Orders as callers give them. */
import * as BigDecimal from "effect/BigDecimal"
import * as Schema from "effect/Schema"
import { NameArg } from "../../../schema/codec/arguments.js"
import type * as Decimal from "../../../schema/market/Decimal.js"
import * as Market from "../../../schema/market/Market.js"
import {
  ClientOrderIdArg,
  decimalArg,
  type OrderIds,
  orderIdFields,
  PositiveArg,
  type SendOptions,
  sendFields,
} from "../arguments.js"

/** A take-profit or stop-loss: the mark price that fires it, and a limit `price` unless it closes at the market. */
export type Stop = Decimal.Input | { readonly triggerPrice: Decimal.Input; readonly price?: Decimal.Input | undefined }

interface OrderTerms {
  /** `ETH`, `xyz:TSLA` on a builder dex, or a spot pair such as `HYPE/USDC`. */
  readonly symbol: string
  readonly side: Market.Side
  /** In the base asset. */
  readonly size: Decimal.Input
  /** The limit price. With none, it is a market order. */
  readonly price?: Decimal.Input | undefined
  /** Of a limit order with no trigger. Default `GTC`. */
  readonly timeInForce?: "GTC" | "IOC" | "POST" | undefined
  readonly reduceOnly?: boolean | undefined
  /** Of a market order with no trigger, as a fraction of the mid price. Default 0.01. */
  readonly maxSlippage?: Decimal.Input | undefined
  /** Holds the order until the mark reaches `price`: from below for a selling `takeProfit` or a buying `stopLoss`. */
  readonly trigger?: { readonly kind: "takeProfit" | "stopLoss"; readonly price: Decimal.Input } | undefined
  /** `0x` and 32 hex digits, by default random. The venue does not refuse a repeat: `idempotencyKey` does that. */
  readonly clientOrderId?: string | undefined
}

/** An order to place. Its amounts must fit the market: see `Market.roundPrice` and `Market.roundSize`. */
export interface NewOrder extends OrderTerms, SendOptions {
  /** The venue arms it once the order has filled whole. A `Trader` on this client protects a part too. */
  readonly takeProfit?: Stop | undefined
  readonly stopLoss?: Stop | undefined
}

/** An order that takes the place of another, with a new `orderId`. */
export interface Modification extends OrderTerms, SendOptions {
  readonly replaces: OrderIds
  /** Places it even if the old one is gone. Without this, it must be a limit order that rests without crossing. */
  readonly alwaysPlace?: boolean | undefined
}

/** Stops on an open position. */
export interface PositionStops extends SendOptions {
  readonly symbol: string
  readonly takeProfit?: Stop | undefined
  readonly stopLoss?: Stop | undefined
  /** What they protect. Default: the whole position, as it grows and shrinks. */
  readonly position?: { readonly side: "LONG" | "SHORT"; readonly size: Decimal.Input } | undefined
}

const one = BigDecimal.make(1n, 0)

const StopArg = Schema.Union(
  Schema.Struct({ triggerPrice: PositiveArg, price: Schema.optional(PositiveArg) }),
  PositiveArg,
)
export type CheckedStop = typeof StopArg.Type

const stopFields = { takeProfit: Schema.optional(StopArg), stopLoss: Schema.optional(StopArg) }

const termFields = {
  symbol: NameArg,
  side: Market.Side,
  size: PositiveArg,
  price: Schema.optional(PositiveArg),
  timeInForce: Schema.optional(Schema.Literal("GTC", "IOC", "POST")),
  reduceOnly: Schema.optional(Schema.Boolean),
  maxSlippage: Schema.optional(
    decimalArg(
      (value) => BigDecimal.isPositive(value) && BigDecimal.lessThan(value, one),
      "must be a fraction between 0 and 1, such as 0.01 for 1%",
    ),
  ),
  trigger: Schema.optional(Schema.Struct({ kind: Schema.Literal("takeProfit", "stopLoss"), price: PositiveArg })),
  clientOrderId: Schema.optional(ClientOrderIdArg),
}
export type Terms = Schema.Struct.Type<typeof termFields>

export const NewOrderArg = Schema.Struct({ ...termFields, ...stopFields, ...sendFields })

export const ModificationArg = Schema.Struct({
  ...termFields,
  replaces: Schema.Struct(orderIdFields),
  alwaysPlace: Schema.optional(Schema.Boolean),
  ...sendFields,
})

export const PositionStopsArg = Schema.Struct({
  symbol: NameArg,
  ...stopFields,
  position: Schema.optional(Schema.Struct({ side: Schema.Literal("LONG", "SHORT"), size: PositiveArg })),
  ...sendFields,
})
