/** The Trader's orders and cancels on the client. Each result goes into the mirror before the caller has it. */
import * as BigDecimal from "effect/BigDecimal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { OrderOutcomeUnknown, OrderRejected } from "../../../errors/order.js"
import type { StoreError } from "../../../errors/request.js"
import type { Signal } from "../../../internal/signal.js"
import type * as Market from "../../../schema/Market.js"
import type { Placed } from "../../../trading/Trader.js"
import { noteAction } from "../../../trading/trader/partway.js"
import type { CheckedOrder } from "../../../trading/trader/venue.js"
import type { Internals, Service } from "../client.js"
import type { PlacedOrder } from "../orders/placed.js"
import type { SendError } from "../sending/context.js"
import type { Failure } from "../sending/part.js"
import type { Mirror } from "./mirror.js"

export interface Sends {
  /** With `replaces`, that order goes in the same step, unless the whole action is refused. */
  readonly place: (
    coin: string,
    order: CheckedOrder,
    key: string,
    replaces?: Market.Order,
  ) => Effect.Effect<Placed, SendError>
  readonly cancel: (orders: ReadonlyArray<Market.Order>) => Effect.Effect<void, Failure>
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** The calls that ended with no result, and may have placed an order. */
  readonly inDoubt: Set<{ readonly coin: string }>
  readonly isUnderWay: (key: string) => boolean
  readonly isIdle: () => boolean
  /** How many times the client was called to place or modify. */
  readonly calls: () => number
}

const rawStatuses = { OPEN: "open", PARTIALLY_FILLED: "open", FILLED: "filled", CANCELLED: "canceled" }

const toOrder = (order: CheckedOrder, placed: PlacedOrder): Placed | undefined => {
  const { orderId, clientOrderId, asset, side, size, filledSize, status, signedAt } = placed
  if (orderId === undefined || status === "WAITING") return undefined
  const rejectedStops = {
    ...(placed.takeProfit?._tag === "Left" && { takeProfit: placed.takeProfit.left }),
    ...(placed.stopLoss?._tag === "Left" && { stopLoss: placed.stopLoss.left }),
  }
  return {
    orderId,
    clientOrderId,
    asset,
    side,
    ...(order.price === undefined
      ? { type: "MARKET", timeInForce: "IOC" }
      : { type: "LIMIT", price: placed.price, timeInForce: order.timeInForce }),
    originalSize: size,
    remainingSize: BigDecimal.subtract(size, filledSize),
    filledSize,
    reduceOnly: order.reduceOnly,
    isTrigger: false,
    status,
    rawStatus: rawStatuses[status],
    createdAt: signedAt,
    updatedAt: signedAt,
    ...(Object.keys(rejectedStops).length > 0 && { rejectedStops }),
  }
}

/** The amounts fit the instrument, so all that the client can still object to is what other venues refuse. */
const asRefusal = (error: SendError): SendError => {
  if (error._tag !== "InvalidInput" || (error.field !== "size" && error.field !== "price")) return error
  const reason = error.field === "size" ? "MinOrderSize" : "NoLiquidity"
  return new OrderRejected({ reason, venueMessage: error.message })
}

const leavesDoubt = (cause: Cause.Cause<SendError>): boolean =>
  Option.match(Cause.failureOption(cause), { onNone: () => true, onSome: ({ _tag }) => _tag === "OrderOutcomeUnknown" })

export const makeSends = (client: Service, context: Internals, mirror: Mirror, signal: Signal): Sends => {
  const { journal, owner, clock, lifeMillis } = context
  const underWay = new Set<{ readonly coin: string; readonly key: string }>()
  const inDoubt: Sends["inDoubt"] = new Set()
  let calls = 0

  const knowsKey: Sends["knowsKey"] = (key) =>
    Effect.map(
      journal.get({ ...owner, key }),
      Option.exists(({ status }) => status !== "notRun"),
    )

  const record = (
    { rejectedStops: _, ...order }: Placed,
    placed: PlacedOrder,
    isRepeat: boolean,
  ): Effect.Effect<unknown> => {
    const signedAt = placed.signedAt.epochMillis
    mirror.passed(signedAt)
    mirror.placed(order, signedAt + lifeMillis, !isRepeat)
    return Effect.forEach(["takeProfit", "stopLoss"] as const, (role) => {
      const stop = placed[role]
      if (stop?._tag === "Right") mirror.placedStop(stop.right.clientOrderId, signedAt + lifeMillis)
      return stop?._tag === "Left"
        ? Effect.logError(`Order ${order.orderId} was placed without its ${role}. ${stop.left.message}`)
        : Effect.void
    })
  }

  const place: Sends["place"] = Effect.fnUntraced(function* (coin, order, key, replaces) {
    const isRepeat = yield* knowsKey(key)
    const terms = { ...order, symbol: coin, idempotencyKey: key }
    const call = { coin, key }
    const send = Effect.suspend(() => {
      calls++
      underWay.add(call)
      // Without `alwaysPlace`, the venue would make a GTC order post-only, and skip it if the old one had filled.
      return replaces === undefined
        ? client.placeOrder(terms)
        : client.modifyOrder({ ...terms, replaces: { orderId: replaces.orderId }, alwaysPlace: true })
    })
    const recorded = (placed: PlacedOrder): Effect.Effect<Placed, OrderOutcomeUnknown> => {
      const result = toOrder(order, placed)
      if (result === undefined) return new OrderOutcomeUnknown({ idempotencyKey: key })
      if (replaces !== undefined) mirror.gone(replaces.orderId, placed.signedAt.epochMillis + lifeMillis)
      return Effect.as(record(result, placed, isRepeat), result)
    }
    return yield* Effect.flatMap(Effect.mapError(send, asRefusal), recorded).pipe(
      Effect.tapBoth({
        onSuccess: () => noteAction,
        // A modify can be refused after its old order has gone.
        onFailure: ({ _tag }) => (replaces !== undefined && _tag === "OrderRejected" ? noteAction : Effect.void),
      }),
      Effect.onExit((exit) =>
        Effect.sync(() => {
          underWay.delete(call)
          if (Exit.isFailure(exit) && leavesDoubt(exit.cause)) {
            // One for each market is enough, as long as it is the latest.
            for (const earlier of inDoubt) if (earlier.coin === coin) inDoubt.delete(earlier)
            inDoubt.add(call)
          }
          signal.notify()
        }),
      ),
    )
  })

  const cancel: Sends["cancel"] = Effect.fnUntraced(function* (orders) {
    const results = yield* client.cancelOrders(orders.map(({ asset, orderId }) => ({ symbol: asset.assetId, orderId })))
    if (results.some((result) => result._tag === "Right" || result.left._tag === "OrderOutcomeUnknown"))
      yield* noteAction
    let failure: SendError | undefined
    for (const [at, { orderId }] of orders.entries()) {
      const result = results[at]
      if (result?._tag !== "Left") mirror.cancelled(orderId)
      else if (result.left._tag === "OrderRejected" && result.left.reason === "OrderNotFound")
        mirror.missed(orderId, (yield* clock.now) + lifeMillis)
      else if (failure === undefined || result.left._tag === "OrderOutcomeUnknown") failure = result.left
    }
    signal.notify()
    if (failure !== undefined) return yield* Effect.fail(failure)
  })

  return {
    place,
    cancel: (orders) => (orders.length === 0 ? Effect.void : cancel(orders)),
    knowsKey,
    inDoubt,
    isUnderWay: (key) => [...underWay].some((call) => call.key === key),
    isIdle: () => underWay.size === 0,
    calls: () => calls,
  }
}
