/** Checks of the client, with bids that do not trade. */
import { randomUUID } from "node:crypto"
import { HttpClient, Socket } from "@effect/platform"
import { Context, Effect, Option, Schema } from "effect"
import { RetryPolicy } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { client, losing } from "./client.js"
import type { Markets } from "./markets.js"
import { type Check, eventually, expect, type Transport } from "./report.js"

/** Runs on a client of its own with an empty journal, as after a restart. */
const afterRestart = <A, E>(call: (restarted: Hyperliquid.Service) => Effect.Effect<A, E>) =>
  Effect.flatMap(Hyperliquid.Hyperliquid, call).pipe(
    Effect.provide(client),
    Effect.mapInputContext((all: Context.Context<Transport>) =>
      Context.pick(HttpClient.HttpClient, Socket.WebSocketConstructor)(all),
    ),
  )

export const orderChecks = ({ symbol, bid, expectOrders, endWithOrders }: Markets): ReadonlyArray<Check> => [
  {
    name: "a signed order rests, and its key gives the same order again",
    run: Effect.gen(function* () {
      const hyperliquid = yield* Hyperliquid.Hyperliquid
      const place = hyperliquid.placeOrder({ ...(yield* bid()), idempotencyKey: randomUUID() })
      const first = yield* place
      yield* expect(first.status === "OPEN", `The order is ${first.status}.`)
      yield* expect((yield* place).orderId === first.orderId, "The key gave another order.")
      yield* endWithOrders(1)
    }),
  },
  {
    name: "a key is found again by its cloid after a restart, open or cancelled",
    run: Effect.gen(function* () {
      const hyperliquid = yield* Hyperliquid.Hyperliquid
      const order = { ...(yield* bid()), idempotencyKey: randomUUID() }
      const { orderId, clientOrderId } = yield* hyperliquid.placeOrder(order)
      const isFound = Effect.fnUntraced(function* (status: string) {
        const lookUp = Effect.map(hyperliquid.order({ clientOrderId }), Option.getOrUndefined)
        yield* eventually(
          Effect.flatMap(lookUp, (found) =>
            expect(
              found?.status === status,
              `orderStatus of the cloid gives ${found?.status ?? "no order"}, not ${status}.`,
            ),
          ),
        )
        const again = yield* afterRestart((restarted) => restarted.placeOrder(order))
        yield* expect(again.orderId === orderId, `The key of an order that is ${status} placed a second one.`)
      })
      yield* isFound("OPEN")
      yield* hyperliquid.cancelOrder({ symbol, orderId })
      yield* isFound("CANCELLED")
    }),
  },
  {
    name: "one request lists the orders of all dexes",
    run: Effect.gen(function* () {
      const hyperliquid = yield* Hyperliquid.Hyperliquid
      const { orderId } = yield* hyperliquid.placeOrder(yield* bid())
      const request = { type: "frontendOpenOrders", user: hyperliquid.address, dex: "ALL_DEXS" }
      yield* eventually(
        Effect.flatMap(hyperliquid.rawRead(request, Schema.Array(Schema.Struct({ oid: Schema.Number }))), (orders) =>
          expect(
            orders.some(({ oid }) => `${oid}` === orderId),
            "The list under ALL_DEXS lacks the order.",
          ),
        ),
      )
      yield* endWithOrders(1)
    }),
  },
  {
    name: "a modified order has a new id",
    run: Effect.gen(function* () {
      const hyperliquid = yield* Hyperliquid.Hyperliquid
      const { orderId } = yield* hyperliquid.placeOrder(yield* bid())
      const moved = yield* hyperliquid.modifyOrder({ ...(yield* bid("0.89")), replaces: { orderId } })
      yield* expect(moved.orderId !== orderId, "It kept its id.")
      yield* endWithOrders(1)
    }),
  },
  {
    name: "an order whose reply is lost is found, and rests once",
    run: Effect.gen(function* () {
      const hyperliquid = yield* Hyperliquid.Hyperliquid
      const { status } = yield* losing("reply", hyperliquid.placeOrder(yield* bid()))
      yield* expect(status === "OPEN", `The order is ${status}.`)
      yield* endWithOrders(1)
    }),
  },
  {
    name: "an order in doubt is withdrawn by a noop",
    run: Effect.gen(function* () {
      const hyperliquid = yield* Hyperliquid.Hyperliquid
      const placed = yield* losing("request", hyperliquid.placeOrder(yield* bid())).pipe(
        RetryPolicy.locally(RetryPolicy.none),
        Effect.as(true),
        Effect.catchIf(
          (error) => error._tag === "OrderRejected" && error.reason === "Expired",
          () => Effect.succeed(false),
        ),
      )
      yield* expect(!placed, "The order was placed.")
      yield* expectOrders(0)
    }),
  },
  {
    name: "a cancel works by oid and by cloid",
    run: Effect.gen(function* () {
      const hyperliquid = yield* Hyperliquid.Hyperliquid
      const place = hyperliquid.placeOrder(yield* bid())
      const [{ orderId }, { clientOrderId }] = yield* Effect.all([place, place])
      yield* expectOrders(2)
      yield* hyperliquid.cancelOrder({ symbol, orderId })
      yield* hyperliquid.cancelOrder({ symbol, clientOrderId })
      yield* expectOrders(0)
    }),
  },
]
