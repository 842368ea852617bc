/** The chain keeps only what remains of an order, and no time for a stop. The rest is remembered here, or looked up. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { RecentMap } from "../../../internal/recentMap.js"
import { timeoutOption } from "../../../internal/timeout.js"
import type * as Market from "../../../schema/Market.js"
import type { RestingOrder } from "../../../schema/Perps.js"
import type { LimitOrder } from "../../../trading/trader/venue.js"
import { fromResting, sizes, withFills } from "../feed/orders.js"
import { makeTriggers } from "../feed/triggers.js"
import type { Viewed } from "../feed/views.js"
import type { Client } from "./client.js"
import type { State } from "./snapshot.js"

export interface OpenOrders {
  /** Notes an order that is about to be sent, and gives the client order id by which it will be known. */
  readonly announce: (order: LimitOrder) => string
  /** A snapshot's resting orders, and then its stops. */
  readonly of: (snapshot: Viewed<State>) => Effect.Effect<ReadonlyArray<Market.Order>>
}

const mostAnnounced = 2_000
// What has filled of an order is a detail, and an indexer that is down must not hold up a cancel.
const lookupMillis = 2_000

export const makeOpenOrders = (client: Client): OpenOrders => {
  const announced = new RecentMap<string, LimitOrder>(mostAnnounced)
  let known = { height: 0, orders: new Map<string, Market.Order>() }

  const withTerms = (order: Market.Order): Market.Order => {
    const { timeInForce } = announced.get(order.clientOrderId ?? "") ?? known.orders.get(order.orderId) ?? {}
    return { ...order, isTrigger: false, ...(timeInForce && { timeInForce }) }
  }

  const recall = (order: RestingOrder, { block }: Viewed<State>): Market.Order | undefined => {
    const remaining = BigDecimal.abs(order.size)
    const before = known.orders.get(order.orderId)
    if (before !== undefined && BigDecimal.equals(before.remainingSize, remaining)) return before
    const own = announced.get(order.clientOrderId ?? "")
    const size = before?.originalSize ?? own?.size
    if (size === undefined || BigDecimal.lessThan(size, remaining)) return undefined
    const base = before ?? withTerms(fromResting(order))
    if (BigDecimal.equals(size, remaining)) return base
    // A reduce-only order also shrinks with the position.
    if (order.reduceOnly) return undefined
    const filled = sizes(BigDecimal.subtract(size, remaining), remaining)
    return { ...base, ...filled, rawStatus: "order_filled", updatedAt: block.timestamp }
  }

  const of: OpenOrders["of"] = Effect.fnUntraced(function* (snapshot) {
    const { block, value } = snapshot
    const recalled = value.resting.map((order) => recall(order, snapshot))
    const strangers = value.resting.filter((_, at) => recalled[at] === undefined)
    const lookUp = timeoutOption(withFills(client, client.signer.address, strangers, block.height), lookupMillis)
    const found =
      strangers.length === 0 ? undefined : Option.getOrUndefined(Option.flatten(yield* Effect.option(lookUp)))
    const stops = makeTriggers(value.user, block.timestamp)
      .standing(block.timestamp)
      .map((stop) => {
        const before = known.orders.get(stop.orderId)
        if (before === undefined) return stop
        return BigDecimal.equals(before.remainingSize, stop.remainingSize)
          ? before
          : { ...stop, createdAt: before.createdAt }
      })
    const orders = [
      ...value.resting.map((order, at) => recalled[at] ?? withTerms(found?.get(order.orderId) ?? fromResting(order))),
      ...stops,
    ]
    if (block.height >= known.height) {
      known = { height: block.height, orders: new Map(orders.map((order) => [order.orderId, order])) }
    }
    return orders
  })

  return {
    announce: (order) => {
      const id = crypto.getRandomValues(new BigUint64Array(1)).join()
      announced.set(id, order)
      return id
    },
    of,
  }
}
