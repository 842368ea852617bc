/** An account's orders on Dango. Events tell only what changed, so they are applied to the orders of a known block. */

import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { RecentMap } from "../../../internal/recentMap.js"
import type { RestingOrder } from "../../../schema/dango/Perps.js"
import type * as PerpsEvent from "../../../schema/dango/PerpsEvent.js"
import type * as Market from "../../../schema/market/Market.js"
import { checkAddress } from "../../../services/queries/contractQuery.js"
import * as Trading from "../../../services/queries/trading.js"
import type { PerpsEventAt } from "../../../streams/Subscriptions.js"
import type { Params, ReadError, SubscribeError } from "../../../trading/feed/provider.js"
import { retryOutage } from "../../../transport/retry.js"
import { assetOf, type Client, inBlocks, readView, toPerps } from "./dangoClient.js"
import { noOrder } from "./dangoFills.js"
import { makeTriggers, type Triggers } from "./dangoTriggers.js"

/** What really happened to an account. A few of its events can be understood only among everyone's. */
export interface AccountEvent extends PerpsEventAt {
  /** Marks the first of the triggers that came with an order, as its `tp` and `sl`. */
  readonly isAttached?: boolean
}

type Block = ReadonlyArray<AccountEvent>

const accountTypes = [
  "OrderPersisted",
  "OrderFilled",
  "OrderResized",
  "OrderRemoved",
  "ConditionalOrderPlaced",
  "ConditionalOrderTriggered",
  "ConditionalOrderRemoved",
  "Liquidated",
  "Deleveraged",
] as const

/** Why matching passes over a resting order. */
const passedOver = ["self_trade_prevention", "price_band_violation"]

const isInDoubt = (own: Block): boolean =>
  own.some(
    ({ event }, at) =>
      (event._tag === "OrderRemoved" && passedOver.includes(event.reason)) ||
      (event._tag === "ConditionalOrderPlaced" && own.slice(0, at).some(({ event }) => event._tag === "OrderFilled")),
  )

/** Anyone's trigger that fills nothing is undone, but for its events: the orders that it removed still rest. */
const withoutUndone = (all: Block): Block => {
  const kept: Array<AccountEvent> = []
  for (const at of all) {
    if (at.event._tag === "ConditionalOrderRemoved" && at.event.reason === "slippage_exceeded") {
      const fired = kept.findLastIndex(({ event }) => event._tag === "ConditionalOrderTriggered")
      if (fired !== -1) kept.length = fired + 1
    }
    kept.push(at)
  }
  return kept
}

const isPartOfMatching = (event: PerpsEvent.PerpsEvent): boolean =>
  event._tag === "OrderFilled" ||
  event._tag === "ConditionalOrderPlaced" ||
  (event._tag === "OrderRemoved" && event.reason !== "canceled")

/**
 * An order's triggers follow its fill before the fees are shared out, which ends its matching. If its fills carry no
 * fee, a trigger that is placed straight after them is mistaken for one of the order's.
 */
const markAttached = (all: Block, user: string): Block => {
  const filled = new Set<string>()
  return all.map((at) => {
    const { event } = at
    if (!isPartOfMatching(event)) filled.clear()
    if (event._tag === "OrderFilled" && event.user === user) filled.add(event.pairId)
    const isOwn = event._tag === "ConditionalOrderPlaced" && event.user === user
    return isOwn && filled.delete(event.pairId) ? { ...at, isAttached: true } : at
  })
}

/** The events of each block that touched the account's orders or positions, from `since` on. */
const accountEvents = (
  { subscriptions }: Client,
  user: string,
  since: number,
): Stream.Stream<Block, SubscribeError> => {
  const settle = (own: Block): Effect.Effect<Block, SubscribeError> =>
    Effect.map(
      Stream.runHead(inBlocks(subscriptions.perpsEvents({ since: own[0]?.blockHeight }))),
      Option.match({
        onNone: () => own,
        onSome: (all) =>
          markAttached(withoutUndone(all), user).filter(({ event }) => "user" in event && event.user === user),
      }),
    )
  return Stream.mapEffect(inBlocks(subscriptions.perpsEvents({ users: [user], types: accountTypes, since })), (own) =>
    isInDoubt(own) ? settle(own) : Effect.succeed(own),
  )
}

type Orders = ReadonlyArray<Market.Order>

const zero = BigDecimal.make(0n, 0)
const types = ["OrderPersisted", "OrderFilled", "OrderResized", "OrderRemoved"] as const

// The chain keeps only what remains of an order. What has filled is sought among this many of the newest fills.
const fillsSearched = 2000

export const sizes = (filledSize: BigDecimal.BigDecimal, remaining: BigDecimal.BigDecimal) => {
  const remainingSize = BigDecimal.abs(remaining)
  const resting = BigDecimal.isZero(filledSize) ? "OPEN" : "PARTIALLY_FILLED"
  const status: Market.OrderStatus = BigDecimal.isZero(remainingSize) ? "FILLED" : resting
  return { originalSize: BigDecimal.sum(filledSize, remainingSize), remainingSize, filledSize, status }
}

const identity = (
  { orderId, clientOrderId, pairId }: Pick<RestingOrder, "orderId" | "clientOrderId" | "pairId">,
  size: BigDecimal.BigDecimal,
): Pick<Market.Order, "orderId" | "clientOrderId" | "asset" | "side"> => ({
  orderId,
  ...(clientOrderId !== undefined && { clientOrderId }),
  asset: assetOf(pairId),
  side: BigDecimal.isNegative(size) ? "SELL" : "BUY",
})

export const fromResting = (order: Omit<RestingOrder, "reservedMargin">): Market.Order => ({
  ...identity(order, order.size),
  type: "LIMIT",
  price: order.limitPrice,
  reduceOnly: order.reduceOnly,
  ...sizes(zero, order.size),
  rawStatus: "order_persisted",
  createdAt: order.createdAt,
  updatedAt: order.createdAt,
})

/** Resting orders by id, with what had filled of each by a block. */
export const withFills = Effect.fnUntraced(function* (
  { indexer }: Client,
  user: string,
  resting: ReadonlyArray<RestingOrder>,
  height: number,
) {
  const orders = new Map<string, Market.Order>(resting.map((order) => [order.orderId, fromResting(order)]))
  if (resting.length === 0) return orders

  const laterThan = resting.map(({ createdAt }) => createdAt).reduce((a, b) => DateTime.min(a, b))
  const rows = indexer.perpsEventsAll({ userAddr: user, eventType: "OrderFilled", laterThan })
  for (const { event, blockHeight, createdAt } of yield* Stream.runCollect(Stream.take(rows, fillsSearched))) {
    const order = event._tag === "OrderFilled" && blockHeight <= height ? orders.get(event.orderId) : undefined
    if (order === undefined || event._tag !== "OrderFilled") continue
    orders.set(order.orderId, {
      ...order,
      ...sizes(BigDecimal.sum(order.filledSize, BigDecimal.abs(event.fillSize)), order.remainingSize),
      rawStatus: "order_filled",
      updatedAt: DateTime.max(order.updatedAt, createdAt),
    })
  }
  return orders
})

const openOrders = Effect.fnUntraced(function* (client: Client, user: string) {
  const [ofOrders, ofState] = [yield* Trading.ordersByUser(user), yield* Trading.userState(user)]
  const {
    block,
    value: [resting, state],
  } = yield* readView(client.info, {
    requests: [ofOrders.msg, ofState.msg].map(yield* toPerps(client.info)),
    decode: (answer) =>
      Either.all([Either.flatMap(answer(0), ofOrders.decode), Either.flatMap(answer(1), ofState.decode)]),
  })
  const triggers = makeTriggers(Option.getOrUndefined(state), block.timestamp)
  return { block, orders: yield* withFills(client, user, resting, block.height), triggers }
})

const apply = (
  before: Market.Order | undefined,
  event: PerpsEvent.Of<(typeof types)[number]>,
  time: DateTime.Utc,
): Market.Order | undefined => {
  const filled = before?.filledSize ?? zero
  const base = (size: BigDecimal.BigDecimal) => ({
    createdAt: time,
    ...before,
    ...identity(event, size),
    updatedAt: time,
  })
  switch (event._tag) {
    case "OrderPersisted":
      return {
        ...base(event.size),
        type: "LIMIT",
        price: event.limitPrice,
        ...sizes(filled, event.size),
        rawStatus: "order_persisted",
      }
    case "OrderResized":
      return { ...base(event.newSize), reduceOnly: true, ...sizes(filled, event.newSize), rawStatus: "order_resized" }
    case "OrderFilled": {
      const size = BigDecimal.abs(event.fillSize)
      const remaining = event.remainingOrderSize ?? BigDecimal.subtract(before?.remainingSize ?? size, size)
      return { ...base(event.fillSize), ...sizes(BigDecimal.sum(filled, size), remaining), rawStatus: "order_filled" }
    }
    case "OrderRemoved": {
      const status = event.reason === "filled" ? "FILLED" : "CANCELLED"
      return before && { ...before, status, rawStatus: event.reason, updatedAt: time }
    }
  }
}

const isOrderEvent = (event: PerpsEvent.PerpsEvent): event is PerpsEvent.Of<(typeof types)[number]> =>
  types.some((type) => type === event._tag)

const isOpen = ({ status }: Market.Order): boolean => status === "OPEN" || status === "PARTIALLY_FILLED"

/** Applies a block to `resting` and `triggers`, and gives each order that it changed, as it stands at the end of it. */
const applyBlock = (
  resting: Map<string, Market.Order>,
  triggers: Triggers,
  events: ReadonlyArray<AccountEvent>,
): Orders => {
  const changed = new Map<string, Market.Order>()
  const incoming = new Set<string>()
  for (const at of events) {
    const { event, createdAt } = at
    for (const trigger of triggers.apply(at)) changed.set(trigger.orderId, trigger)
    if (!isOrderEvent(event) || event.orderId === noOrder) continue
    const { orderId } = event
    const before = changed.get(orderId) ?? resting.get(orderId)
    if (event._tag === "OrderPersisted") incoming.delete(orderId)
    else if (event._tag === "OrderFilled" && before === undefined && event.isMaker !== true) incoming.add(orderId)
    const after = apply(before, event, createdAt)
    if (after !== undefined) changed.set(orderId, after)
  }
  return Array.from(changed.values(), (order): Market.Order => {
    if (order.isTrigger) return order
    // What is left of a market or IOC order is dropped with no event.
    const isDropped = isOpen(order) && incoming.has(order.orderId)
    if (isOpen(order) && !isDropped) resting.set(order.orderId, order)
    else resting.delete(order.orderId)
    return isDropped ? { ...order, status: "CANCELLED" } : order
  })
}

export const readOrders = (client: Client, { address }: Params["orderUpdates"]): Effect.Effect<Orders, ReadError> =>
  checkAddress(address).pipe(
    Effect.flatMap((user) => openOrders(client, user)),
    Effect.map(({ block, orders, triggers }) => [...orders.values(), ...triggers.standing(block.timestamp)]),
  )

export const watchOrders = (
  client: Client,
  { address }: Params["orderUpdates"],
): Stream.Stream<Orders, SubscribeError> =>
  Effect.gen(function* () {
    const user = yield* checkAddress(address)
    const { block, orders, triggers } = yield* retryOutage(client.subscriptions.policy, openOrders(client, user))
    // The vault's quotes leave the book with no event, and would pile up.
    const resting = new RecentMap<string, Market.Order>(10_000)
    for (const [orderId, order] of orders) resting.set(orderId, order)
    return accountEvents(client, user, block.height + 1).pipe(
      Stream.map((events) => applyBlock(resting, triggers, events)),
      Stream.filter((changed) => changed.length > 0),
    )
  }).pipe(Stream.unwrap)
