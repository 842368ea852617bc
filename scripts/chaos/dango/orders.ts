/** Orders and cancels, with labels by which they are found in the ledger. */
import type { Effect } from "effect"
import type { Exchange, Json, Outcome } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import { type Run, sizeOf } from "../check.js"

export interface Action {
  /** What `labelOf` reads from its message. */
  readonly label: string
  readonly send: (
    exchange: Exchange.Service,
    options: Exchange.SendOptions,
  ) => Effect.Effect<Outcome.Sent, Exchange.SendError>
  /** The client order id of an order that can rest. */
  readonly rests?: number
  readonly cancels?: number | "all"
}

export const pairId = "perp/ethusd"

/** Enough for any of these. With it there is no simulation, so a refusal shows only in the block. */
export const gasLimit = 2_000_000

export const market = (size: string): Action => ({
  label: `size ${size}`,
  send: (exchange, options) => exchange.submitMarketOrder({ pairId, size }, options),
})

/** An order that is identical each time. */
export const twin = market("0.000500")

/** A bid below the market. A crossing one is post-only and above it, which the chain refuses. */
export const bid = (id: number, kind: "GTC" | "POST" | "crossing"): Action => {
  const [limitPrice, timeInForce] = kind === "crossing" ? (["2050", "POST"] as const) : ["1950", kind]
  const order = { pairId, size: sizeOf(id), limitPrice, timeInForce, clientOrderId: id }
  return {
    label: `size ${order.size}`,
    send: (exchange, options) => exchange.submitLimitOrder(order, options),
    rests: id,
  }
}

export const cancel = (which: number | "all"): Action => ({
  label: `cancel ${which}`,
  send: (exchange, options) => exchange.cancelOrder(which === "all" ? which : { clientOrderId: which }, options),
  cancels: which,
})

const crosses = (id: number): boolean => id % 50 === 3

/** The chaos run's order of each id. A cancel aims at an earlier bid. */
export const plan = (id: number): Action => {
  const place = id % 10
  if (place === 0) return twin
  if (place === 9) return cancel(id < 500 ? id - 6 : id - 508)
  if (place === 1 || place === 3) return bid(id, crosses(id) ? "crossing" : "POST")
  return market(`${place > 5 ? "-" : ""}${sizeOf(id)}`)
}

/** Whether the chain takes that order. It refuses a bid that crosses, and a cancel of one. */
export const mustRun = (id: number): boolean => {
  const { cancels } = plan(id)
  return !crosses(typeof cancels === "number" ? cancels : id)
}

/** Whether the contract refused the order itself. After any other error, it is worth sending again under its key. */
export const isRefusal = (error: Exchange.SendError): boolean =>
  error._tag === "TxFailed" && error.reason !== "Nonce" && error.reason !== "Expired"

const labelOf = (messages: ReadonlyArray<Json>): string => {
  const text = JSON.stringify(messages)
  const [, size, one, all] = /"size":"([^"]+)"|"one_by_client_order_id":"(\d+)"|"cancel_order":"(all)"/.exec(text) ?? []
  return size !== undefined ? `size ${size}` : (one ?? all) !== undefined ? `cancel ${one ?? all}` : text
}

export const runsIn = ({ transactions }: Sandbox.Ledger): Array<Run> =>
  transactions
    .filter(({ success }) => success)
    .map(({ messages, hash }) => ({ label: labelOf(messages), txHash: hash }))
