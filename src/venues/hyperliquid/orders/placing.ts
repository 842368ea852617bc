/** Placing and modifying orders. */
import * as Effect from "effect/Effect"
import { withinOr } from "../../../internal/timeout.js"
import { type Batch, batch, eitherId, method } from "../arguments.js"
import type { Call, Sender } from "../sending/calls.js"
import type { Failure, SendContext, SendError } from "../sending/context.js"
import { type Asked, markOf } from "../sending/keyMarks.js"
import { anyOrder, idTags, marketTag } from "../sending/tags.js"
import type { Signed } from "../signing.js"
import {
  type Modification,
  ModificationArg,
  type NewOrder,
  NewOrderArg,
  type PositionStops,
  PositionStopsArg,
} from "./orderInputs.js"
import { type ByRole, type PlacedOrder, type PlacedStops, placedByRole } from "./placedOrder.js"
import { freshId, type IdOf, makePrepare } from "./prepare.js"

export interface Placing {
  /**
   * Places a limit, market or trigger order, with any stops. Calls made at one moment share a request.
   *
   * @example
   * ```ts
   * const entry = { symbol: "ETH", side: "BUY", size: "0.5", stopLoss: "1800", idempotencyKey: "entry-17" } as const
   * const { status, filledSize } = yield* hyperliquid.placeOrder(entry)
   * ```
   */
  readonly placeOrder: (order: NewOrder) => Effect.Effect<PlacedOrder, SendError>
  /** Places orders at one moment. One that is refused does not stop the others. */
  readonly placeOrders: (orders: ReadonlyArray<NewOrder>) => Batch<PlacedOrder, SendError>
  /** Cancels an order and places another in one step. The old one may be gone even if the new one is refused. */
  readonly modifyOrder: (order: Modification) => Effect.Effect<PlacedOrder, SendError>
  readonly modifyOrders: (orders: ReadonlyArray<Modification>) => Batch<PlacedOrder, SendError>
  /** Puts a take-profit, a stop-loss or both on a position. */
  readonly placePositionStops: (stops: PositionStops) => Effect.Effect<PlacedStops, SendError>
  /** The signed body of `POST /exchange`, for you to send. Nothing is journalled, and no cancel waits for it. */
  readonly signOrder: (order: Omit<NewOrder, "idempotencyKey" | "deadline">) => Effect.Effect<Signed, SendError>
}

/** `hasAutomaticKeys`: its caller makes each key up, so that no order needs a mark and no key a look-up. */
export const makePlacing = (context: SendContext, sender: Sender, hasAutomaticKeys = false): Placing => {
  const prepare = makePrepare(context)

  const send = (
    call: Pick<Call, "name" | "input" | "leaves" | "removes">,
    asked: Asked,
    build: (idOf: IdOf) => Call["prepare"],
  ): Effect.Effect<ByRole, Failure> => {
    const key = hasAutomaticKeys ? undefined : call.input.idempotencyKey
    const marked =
      key === undefined
        ? { prepare: build(freshId) }
        : {
            prepare: build((role) => markOf(key, role)),
            findFirst: (millis: number) => sender.findByKey(key, millis, asked),
          }
    return Effect.map(sender.send({ ...call, ...marked, isAutomaticKey: hasAutomaticKeys }), placedByRole)
  }

  /** The venue cuts a reduce-only order to the position, and its reply then looks as if the rest were resting. */
  const unlessCut = (placed: PlacedOrder): Effect.Effect<PlacedOrder> =>
    Effect.flatMap(context.tradedAccount, (user) =>
      context.connection.info.orderStatus({ user, oid: placed.clientOrderId }),
    ).pipe(
      Effect.map(
        ({ order }): PlacedOrder => (order?.status === "filled" ? { ...placed, status: "CANCELLED" } : placed),
      ),
      (read) => withinOr(read, "2 seconds", placed),
    )

  const theOrder = ({ order, ...stops }: ByRole, reduceOnly = false): Effect.Effect<PlacedOrder, Failure> =>
    Effect.flatMap(order ?? Effect.dieMessage("An order's action has no order"), (placed) =>
      reduceOnly && placed.status === "PARTIALLY_FILLED"
        ? unlessCut({ ...placed, ...stops })
        : Effect.succeed({ ...placed, ...stops }),
    )

  const placeOrder = method("placeOrder", NewOrderArg, (order) => {
    // Orders with one id take turns, so that a lost reply can be told from the other's.
    const ids = idTags(order.clientOrderId)
    const call = { name: "placeOrder", input: order, leaves: [anyOrder, marketTag(order.symbol), ...ids], removes: ids }
    const sent = send(call, { ...order, order }, (idOf) => prepare.order(order, idOf))
    return Effect.flatMap(sent, (byRole) => theOrder(byRole, order.reduceOnly))
  })

  const modifyOrder = method(
    "modifyOrder",
    ModificationArg,
    Effect.fnUntraced(function* (order) {
      const replaced = yield* eitherId(order.replaces)
      const ids = idTags(replaced, order.clientOrderId)
      const call = {
        name: "modifyOrder",
        input: order,
        leaves: [anyOrder, marketTag(order.symbol), ...ids],
        removes: ids,
      }
      const byRole = yield* send(call, { ...order, order }, (idOf) => prepare.modification(order, replaced, idOf))
      return yield* theOrder(byRole, order.reduceOnly)
    }),
  )

  return {
    placeOrder,
    placeOrders: batch(placeOrder),
    modifyOrder,
    modifyOrders: batch(modifyOrder),
    placePositionStops: method("placePositionStops", PositionStopsArg, (stops) => {
      const market = marketTag(stops.symbol)
      const call = { name: "placePositionStops", input: stops, leaves: [anyOrder, market], removes: [market] }
      return send(call, stops, (idOf) => prepare.positionStops(stops, idOf))
    }),
    signOrder: method("signOrder", NewOrderArg.omit("idempotencyKey", "deadline"), (order) =>
      Effect.flatMap(prepare.order(order, freshId), ({ action }) =>
        Effect.map(sender.sign(action), ({ signed }) => signed),
      ),
    ),
  }
}
