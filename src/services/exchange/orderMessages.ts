/** Checks a caller's orders and spells them as the perps contract takes them. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { IdArg, NonNegativeDecimalArg, NonZeroDecimalArg, PositiveDecimalArg } from "../../schema/codec/arguments.js"
import { absentOr, oneOf, orElse } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import type { Json } from "../../schema/codec/Json.js"
import type * as Order from "../../schema/dango/Order.js"
import { PairId } from "../../schema/dango/Scalar.js"

const Slippage = orElse(NonNegativeDecimalArg, "0.010000")
const Direction = Schema.Literal("above", "below")

const Trigger = Schema.Struct({
  triggerPrice: PositiveDecimalArg,
  maxSlippage: Slippage,
  size: Schema.optional(NonZeroDecimalArg),
})
const Common = Schema.Struct({
  pairId: PairId,
  size: NonZeroDecimalArg,
  reduceOnly: Schema.optional(Schema.Boolean),
  tp: Schema.optional(Trigger),
  sl: Schema.optional(Trigger),
})
const MarketTerms = Schema.Struct({ maxSlippage: Slippage })
const LimitTerms = Schema.Struct({
  limitPrice: PositiveDecimalArg,
  timeInForce: Schema.optional(Schema.Literal("GTC", "IOC", "POST")),
  clientOrderId: Schema.optional(IdArg),
})
const Market = Schema.Struct({ ...Common.fields, ...MarketTerms.fields })
const Limit = Schema.Struct({ ...Common.fields, ...LimitTerms.fields })
const AnyOrder = Schema.Struct({ ...Common.fields, kind: oneOf({ market: MarketTerms, limit: LimitTerms }) })
const Cancel = Schema.Union(oneOf({ orderId: IdArg, clientOrderId: IdArg }), Schema.Literal("all"))
const Batch = Schema.Array(oneOf({ submit: AnyOrder, submitLimit: Limit, submitMarket: Market, cancel: Cancel })).pipe(
  Schema.filter(({ length }) => length > 0 || "a batch needs at least one action"),
)
const Conditional = Schema.Struct({ ...Trigger.fields, pairId: PairId, triggerDirection: Direction })
// An explicit `undefined` must not widen a cancel of one direction to both.
const CancelConditional = Schema.Union(
  Schema.Struct({ pairId: PairId, triggerDirection: absentOr(Direction) }),
  Schema.Literal("all"),
)

const trigger = ({ triggerPrice, maxSlippage, size }: typeof Trigger.Type) => ({
  trigger_price: triggerPrice,
  max_slippage: maxSlippage,
  size,
})

const submit = ({ pairId, size, reduceOnly = false, tp, sl }: typeof Common.Type, kind: Json): Json => ({
  pair_id: pairId,
  size,
  kind,
  reduce_only: reduceOnly,
  tp: tp && trigger(tp),
  sl: sl && trigger(sl),
})

const market = ({ maxSlippage }: typeof MarketTerms.Type): Json => ({ market: { max_slippage: maxSlippage } })

const limit = ({ limitPrice, timeInForce = "GTC", clientOrderId }: typeof LimitTerms.Type): Json => ({
  limit: { limit_price: limitPrice, time_in_force: timeInForce, client_order_id: clientOrderId },
})

const anyOrder = (order: typeof AnyOrder.Type): Json =>
  submit(order, "market" in order.kind ? market(order.kind.market) : limit(order.kind.limit))

const cancel = (which: typeof Cancel.Type): Json => {
  if (which === "all") return which
  return "orderId" in which ? { one: which.orderId } : { one_by_client_order_id: which.clientOrderId }
}

const action = (step: (typeof Batch.Type)[number]): Json => {
  if ("cancel" in step) return { cancel: cancel(step.cancel) }
  if ("submit" in step) return { submit: anyOrder(step.submit) }
  if ("submitLimit" in step) return { submit: submit(step.submitLimit, limit(step.submitLimit)) }
  return { submit: submit(step.submitMarket, market(step.submitMarket)) }
}

const cancelConditional = (which: typeof CancelConditional.Type): Json => {
  if (which === "all") return which
  const { pairId: pair_id, triggerDirection: trigger_direction } = which
  return trigger_direction === undefined ? { all_for_pair: { pair_id } } : { one: { pair_id, trigger_direction } }
}

type Build<Input> = (input: Input) => Either.Either<Json, InvalidInput>

const trade = <A, I>(
  name: string,
  argument: string,
  schema: Schema.Schema<A, I>,
  body: (checked: A) => Json,
): Build<I> => {
  const check = checkInput(schema, argument)
  return (input) => Either.map(check(input), (checked) => ({ trade: { [name]: body(checked) } }))
}

export const submitOrder: Build<Order.Order> = trade("submit_order", "order", AnyOrder, anyOrder)

export const submitMarketOrder: Build<Order.Market> = trade("submit_order", "order", Market, (order) =>
  submit(order, market(order)),
)

export const submitLimitOrder: Build<Order.Limit> = trade("submit_order", "order", Limit, (order) =>
  submit(order, limit(order)),
)

export const cancelOrder: Build<Order.Cancel> = trade("cancel_order", "cancel", Cancel, cancel)

export const batchUpdateOrders: Build<ReadonlyArray<Order.BatchAction>> = trade(
  "batch_update_orders",
  "actions",
  Batch,
  (steps) => steps.map(action),
)

export const submitConditionalOrder: Build<Order.Conditional> = trade(
  "submit_conditional_order",
  "order",
  Conditional,
  (order) => ({
    pair_id: order.pairId,
    trigger_direction: order.triggerDirection,
    ...trigger(order),
  }),
)

export const cancelConditionalOrder: Build<Order.CancelConditional> = trade(
  "cancel_conditional_order",
  "cancel",
  CancelConditional,
  cancelConditional,
)
