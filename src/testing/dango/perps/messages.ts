import type { Json } from "../../../schema/codec/Json.js"
import type { Direction } from "../../../simulation/engine/triggers.js"
import * as Read from "./read.js"
import { refuse, unlessRefused } from "./refusals.js"

/** A take-profit or stop-loss. No `size` means the whole position. */
export interface Trigger {
  readonly triggerPrice: bigint
  readonly maxSlippage: bigint
  readonly size: bigint | undefined
}

/** The terms of a limit order. */
interface Limit {
  readonly type: "limit"
  readonly price: bigint
  readonly timeInForce: "GTC" | "IOC" | "POST"
  readonly clientOrderId: bigint | undefined
}

/** How an order is priced. */
type OrderKind = { readonly type: "market"; readonly maxSlippage: bigint } | Limit

/** A new order. `size` is positive to buy. */
export interface Submit {
  readonly type: "submit"
  readonly pairId: string
  readonly size: bigint
  readonly kind: OrderKind
  readonly reduceOnly: boolean
  readonly tp: Trigger | undefined
  readonly sl: Trigger | undefined
}

/** A cancellation of resting orders. */
export type Cancel =
  | { readonly type: "cancel"; readonly by: "id" | "clientId"; readonly id: bigint }
  | { readonly type: "cancel"; readonly by: "all" }

/** A take-profit or stop-loss on a standing position. */
export interface SubmitConditional {
  readonly type: "submitConditional"
  readonly pairId: string
  readonly direction: Direction
  readonly trigger: Trigger
}

/** A cancellation of conditional orders. An absent field means all pairs, or both directions. */
export interface CancelConditional {
  readonly type: "cancelConditional"
  readonly pairId?: string
  readonly direction?: Direction
}

/** An execute message of the contract. */
export type Message =
  | Submit
  | Cancel
  | SubmitConditional
  | CancelConditional
  | { readonly type: "batch"; readonly actions: ReadonlyArray<Submit | Cancel> }
  | { readonly type: "deposit"; readonly to: string | undefined }
  | { readonly type: "withdraw"; readonly amount: bigint }
  | { readonly type: "addLiquidity"; readonly amount: bigint; readonly minShares: bigint | undefined }
  | { readonly type: "removeLiquidity"; readonly shares: bigint }
  | { readonly type: "setReferral"; readonly referrer: number; readonly referee: number }
  | { readonly type: "setShareRatio"; readonly ratio: bigint }
  | { readonly type: "liquidate"; readonly user: string }

const direction = Read.oneOf<Direction>({ above: Read.unit("above"), below: Read.unit("below") })

const timeInForce = Read.oneOf<Limit["timeInForce"]>({
  GTC: Read.unit("GTC"),
  IOC: Read.unit("IOC"),
  POST: Read.unit("POST"),
})

const triggerOf = (fields: Read.Fields): Trigger => ({
  triggerPrice: fields.required("trigger_price", Read.decimal),
  maxSlippage: fields.required("max_slippage", Read.decimal),
  size: fields.optional("size", Read.decimal),
})

const kind = Read.oneOf<OrderKind>({
  market: Read.struct((fields) => ({ type: "market", maxSlippage: fields.required("max_slippage", Read.decimal) })),
  limit: Read.struct((fields) => ({
    type: "limit",
    price: fields.required("limit_price", Read.decimal),
    timeInForce: fields.defaulted("time_in_force", timeInForce, "GTC"),
    clientOrderId: fields.optional("client_order_id", Read.u64),
  })),
})

const submit = Read.struct<Submit>((fields) => ({
  type: "submit",
  pairId: fields.required("pair_id", Read.pairId),
  size: fields.required("size", Read.decimal),
  kind: fields.required("kind", kind),
  reduceOnly: fields.required("reduce_only", Read.boolean),
  tp: fields.optional("tp", Read.struct(triggerOf)),
  sl: fields.optional("sl", Read.struct(triggerOf)),
}))

const cancel = Read.oneOf<Cancel>({
  one: (json, path) => ({ type: "cancel", by: "id", id: Read.u64(json, path) }),
  one_by_client_order_id: (json, path) => ({ type: "cancel", by: "clientId", id: Read.u64(json, path) }),
  all: Read.unit({ type: "cancel", by: "all" }),
})

const actions = Read.nonEmptyArray(Read.oneOf<Submit | Cancel>({ submit, cancel }))

const cancelConditional = Read.oneOf<CancelConditional>({
  one: Read.struct((fields) => ({
    type: "cancelConditional",
    pairId: fields.required("pair_id", Read.pairId),
    direction: fields.required("trigger_direction", direction),
  })),
  all_for_pair: Read.struct((fields) => ({
    type: "cancelConditional",
    pairId: fields.required("pair_id", Read.pairId),
  })),
  all: Read.unit({ type: "cancelConditional" }),
})

const ownerOnly: Read.Reader<never> = (_, path) =>
  refuse(`the sandbox does not model \`${path.slice(path.indexOf(".") + 1)}\`, which only the chain's owner may send`)

const message = Read.oneOf<Message>({
  maintain: Read.oneOf<Message>({
    liquidate: Read.struct((fields) => ({ type: "liquidate", user: fields.required("user", Read.address) })),
    configure: ownerOnly,
    donate: ownerOnly,
    withdraw_treasury: ownerOnly,
    set_fee_rate_override: ownerOnly,
    refresh_index_prices: ownerOnly,
    refresh_vault_orders: ownerOnly,
  }),
  trade: Read.oneOf<Message>({
    deposit: Read.struct((fields) => ({ type: "deposit", to: fields.optional("to", Read.address) })),
    withdraw: Read.struct((fields) => ({ type: "withdraw", amount: fields.required("amount", Read.decimal) })),
    submit_order: submit,
    cancel_order: cancel,
    batch_update_orders: (json, path) => ({ type: "batch", actions: actions(json, path) }),
    submit_conditional_order: Read.struct((fields) => ({
      type: "submitConditional",
      pairId: fields.required("pair_id", Read.pairId),
      direction: fields.required("trigger_direction", direction),
      trigger: triggerOf(fields),
    })),
    cancel_conditional_order: cancelConditional,
  }),
  vault: Read.oneOf<Message>({
    add_liquidity: Read.struct((fields) => ({
      type: "addLiquidity",
      amount: fields.required("amount", Read.decimal),
      minShares: fields.optional("min_shares_to_mint", Read.u128),
    })),
    remove_liquidity: Read.struct((fields) => ({
      type: "removeLiquidity",
      shares: fields.required("shares_to_burn", Read.u128),
    })),
  }),
  referral: Read.oneOf<Message>({
    set_referral: Read.struct((fields) => ({
      type: "setReferral",
      referrer: fields.required("referrer", Read.u32),
      referee: fields.required("referee", Read.u32),
    })),
    set_fee_share_ratio: Read.struct((fields) => ({
      type: "setShareRatio",
      ratio: fields.required("share_ratio", Read.decimal),
    })),
    set_commission_rate_override: ownerOnly,
    force_set_fee_share_ratio: ownerOnly,
  }),
})

/** Reads an execute message, or throws `ChainError`. */
export const readMessage = (json: Json): Message => message(json, "ExecuteMsg")

/**
 * Where a transaction made only of these perps messages goes in its block: 0 for post-only orders
 * (with or without cancels), 1 for cancels alone, 2 for the rest.
 */
export const txPriority = (perpsMsgs: ReadonlyArray<Json>): 0 | 1 | 2 => {
  const steps = unlessRefused(() =>
    perpsMsgs
      .map(readMessage)
      .flatMap((each): ReadonlyArray<Message> => (each.type === "batch" ? each.actions : [each])),
  )
  if (steps === undefined || steps.length === 0) return 2
  const rest = steps.filter((step) => step.type !== "cancel" && step.type !== "cancelConditional")
  if (rest.length === 0) return 1
  return rest.every((step) => step.type === "submit" && step.kind.type === "limit" && step.kind.timeInForce === "POST")
    ? 0
    : 2
}
