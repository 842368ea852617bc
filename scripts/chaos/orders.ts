/** The orders of a run. Each can be told from the others in the ledger, but for a tenth that are all identical. */
import type { Effect } from "effect"
import type { Exchange, Json, Outcome } from "effect-dango"

export interface Planned {
  /** What `labelOf` reads from its message. */
  readonly label: string
  readonly send: (exchange: Exchange.Service) => Effect.Effect<Outcome.Sent, Exchange.SendError>
}

const pairId = "perp/ethusd"
const gasLimit = 2_000_000

/** The most orders that have a size of their own. */
export const maxOrders = 900_000

export const plan = (id: number): Planned => {
  const place = id % 10
  // Half go without a simulation, so that refusals show both before and inside a block.
  const options = Math.floor(id / 10) % 2 === 0 ? { gasLimit } : {}
  const size = place === 0 ? "0.000500" : `${place % 2 === 0 ? "-" : ""}0.${`${id + 1_000}`.padStart(6, "0")}`
  if (place === 9) {
    // It aims at an earlier post-only order. If that one is not in the book, the cancel must be reported as failed.
    const clientOrderId = id < 300 ? id - 6 : id - 308
    return { label: `cancel ${clientOrderId}`, send: (exchange) => exchange.cancelOrder({ clientOrderId }, options) }
  }
  if (place === 1 || place === 3) {
    // One in ten of these would cross the book, which the chain refuses.
    const limitPrice = id % 50 === 3 ? "2050" : "1950"
    const order = { pairId, size, limitPrice, timeInForce: "POST", clientOrderId: id } as const
    return { label: `size ${size}`, send: (exchange) => exchange.submitLimitOrder(order, options) }
  }
  return { label: `size ${size}`, send: (exchange) => exchange.submitMarketOrder({ pairId, size }, options) }
}

/** Which order a transaction in the ledger carried. */
export const labelOf = (messages: ReadonlyArray<Json>): string => {
  const text = JSON.stringify(messages)
  const [, size, cancelled] = /"size":"([^"]+)"|"one_by_client_order_id":"(\d+)"/.exec(text) ?? []
  return size !== undefined ? `size ${size}` : cancelled !== undefined ? `cancel ${cancelled}` : text
}
