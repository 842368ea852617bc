/** The fields of each event of the perps contract, by its tag. */
import * as Schema from "effect/Schema"
import { omittable, openEnum, snakeStruct } from "../codec/combinators.js"
import { FromText as Dec } from "../market/Decimal.js"
import { Address, ClientOrderId, Count, FillId, OrderId, PairId, Timestamp, Uint } from "./Scalar.js"

export const RemovalReason = openEnum(
  "filled",
  "canceled",
  "position_closed",
  "self_trade_prevention",
  "liquidated",
  "deleveraged",
  "reduce_only_resized",
  "slippage_exceeded",
  "price_band_violation",
  "slippage_cap_tightened",
)

const payment = { user: Address, amount: Dec }
const position = { user: Address, pairId: PairId }
const order = { ...position, orderId: OrderId, clientOrderId: omittable(ClientOrderId) }
const trigger = { ...position, triggerDirection: openEnum("above", "below") }

export const payloads = {
  Deposited: snakeStruct(payment),
  Withdrew: snakeStruct(payment),
  LiquidityAdded: snakeStruct({ ...payment, sharesMinted: Uint }),
  LiquidityUnlocking: snakeStruct({ ...payment, sharesBurned: Uint, endTime: Timestamp }),
  LiquidityReleased: snakeStruct(payment),
  OrderFilled: snakeStruct({
    ...order,
    fillPrice: Dec,
    fillSize: Dec,
    closingSize: Dec,
    openingSize: Dec,
    realizedPnl: Dec,
    fee: Dec,
    realizedFunding: omittable(Dec),
    fillId: omittable(FillId),
    isMaker: omittable(Schema.Boolean),
    remainingOrderSize: omittable(Dec),
    remainingPositionSize: omittable(Dec),
  }),
  OrderPersisted: snakeStruct({ ...order, limitPrice: Dec, size: Dec }),
  OrderResized: snakeStruct({ ...order, oldSize: Dec, newSize: Dec }),
  OrderRemoved: snakeStruct({ ...order, reason: RemovalReason }),
  ConditionalOrderPlaced: snakeStruct({ ...trigger, triggerPrice: Dec, size: omittable(Dec), maxSlippage: Dec }),
  ConditionalOrderTriggered: snakeStruct({ ...trigger, triggerPrice: Dec, oraclePrice: Dec }),
  ConditionalOrderRemoved: snakeStruct({ ...trigger, reason: RemovalReason }),
  Liquidated: snakeStruct({
    ...position,
    adlSize: Dec,
    adlPrice: omittable(Dec),
    adlRealizedPnl: Dec,
    adlRealizedFunding: omittable(Dec),
    remainingPositionSize: omittable(Dec),
  }),
  Deleveraged: snakeStruct({
    ...position,
    closingSize: Dec,
    fillPrice: Dec,
    realizedPnl: Dec,
    realizedFunding: omittable(Dec),
    remainingPositionSize: omittable(Dec),
  }),
  BadDebtCovered: snakeStruct({ liquidatedUser: Address, amount: Dec, insuranceFundRemaining: Dec }),
  FeeDistributed: snakeStruct({
    payer: Count,
    payerAddr: Address,
    protocolFee: Dec,
    vaultFee: Dec,
    commissions: Schema.Array(Dec),
  }),
  ReferralSet: snakeStruct({ referrer: Count, referee: Count }),
}

export const isTag = (value: unknown): value is keyof typeof payloads =>
  typeof value === "string" && Object.hasOwn(payloads, value)
