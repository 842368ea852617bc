/**
 * Checks this SDK against Hyperliquid's testnet, with your own key and about 15 USDC of margin:
 *
 *   HYPERLIQUID_NETWORK=testnet HYPERLIQUID_PRIVATE_KEY=0x… npx tsx examples/hyperliquid-testnet.ts
 *
 * Add HYPERLIQUID_ADDRESS if the key is an agent's. It bids for ETH 10% below the mark, and at the end cancels every
 * ETH order that has appeared meanwhile.
 */
import { FetchHttpClient, HttpClient, HttpClientError, Socket } from "@effect/platform"
import { BigDecimal, Console, Effect, Layer, Schedule } from "effect"
import { Market, RetryPolicy } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"

/** What happens to the next action: it is never sent, or it runs and its reply is thrown away. */
let lose: "request" | "reply" | undefined

const lossy = (client: HttpClient.HttpClient): HttpClient.HttpClient =>
  HttpClient.transform(client, (send, request) =>
    Effect.suspend(() => {
      if (lose === undefined || !request.url.endsWith("/exchange")) return send
      const first = lose === "reply" ? send : Effect.void
      lose = undefined
      return Effect.zipRight(first, new HttpClientError.RequestError({ request, reason: "Transport" }))
    }),
  )

const passes = (what: string, holds: boolean) =>
  holds ? Console.log(`ok  ${what}`) : Effect.fail(new Error(`This does not hold: ${what}`))

const check = Effect.gen(function* () {
  const hyperliquid = yield* Hyperliquid.Hyperliquid
  if (hyperliquid.network !== "testnet") return yield* Effect.fail(new Error("This check runs on testnet only."))
  const symbol = "ETH"
  const { equity } = yield* hyperliquid.account()
  yield* passes(`${hyperliquid.address} has margin`, BigDecimal.isPositive(equity))

  const rules = yield* hyperliquid.instrument(symbol)
  const { markPrice } = yield* Effect.fromNullable(
    (yield* hyperliquid.marketStats()).find((it) => it.symbol === symbol),
  )
  const price = yield* Market.roundPrice(rules, BigDecimal.multiply(markPrice, BigDecimal.unsafeFromString("0.9")))
  const size = yield* Market.roundSize(rules, BigDecimal.unsafeDivide(BigDecimal.unsafeFromString("12"), price), "ceil")
  const bid = { symbol, side: "BUY", size, price, timeInForce: "POST" } as const

  const idsOfOpen = Effect.map(hyperliquid.openOrders({ symbol }), (orders) => orders.map(({ orderId }) => orderId))
  const before = yield* idsOfOpen
  const ours = Effect.map(idsOfOpen, (ids) => ids.filter((id) => !before.includes(id)))
  const cleanUp = Effect.flatMap(ours, (ids) => hyperliquid.cancelOrders(ids.map((orderId) => ({ symbol, orderId }))))
  yield* Effect.addFinalizer(() => Effect.ignoreLogged(cleanUp))
  /** The API may show a block a moment late. */
  const resting = (count: number) =>
    Effect.filterOrFail(ours, (ids) => ids.length === count).pipe(
      Effect.retry({ schedule: Schedule.spaced("1 second"), times: 5 }),
      Effect.isSuccess,
    )

  const keyed = hyperliquid.placeOrder({ ...bid, idempotencyKey: "check" })
  const first = yield* keyed
  yield* passes("a signed order rests", first.status === "OPEN")
  yield* passes("its key gives the same order again", (yield* keyed).orderId === first.orderId)
  const moved = yield* hyperliquid.modifyOrder({ ...bid, replaces: { orderId: first.orderId } })
  yield* passes("a modified order has a new id", moved.orderId !== first.orderId && (yield* resting(1)))

  lose = "reply"
  const found = yield* hyperliquid.placeOrder(bid)
  yield* passes("an order whose reply is lost is found, and rests once", found.status === "OPEN" && (yield* resting(2)))
  lose = "request"
  const withdrawn = yield* hyperliquid
    .placeOrder(bid)
    .pipe(
      RetryPolicy.locally(RetryPolicy.none),
      Effect.match({ onSuccess: () => false, onFailure: ({ _tag }) => _tag === "OrderRejected" }),
    )
  yield* passes("an order in doubt is withdrawn", withdrawn && (yield* resting(2)))

  yield* hyperliquid.cancelOrder({ symbol, orderId: moved.orderId })
  yield* hyperliquid.cancelOrder({ symbol, clientOrderId: found.clientOrderId })
  yield* passes("both kinds of cancel work", yield* resting(0))
})

const http = Layer.provide(
  Layer.effect(HttpClient.HttpClient, Effect.map(HttpClient.HttpClient, lossy)),
  FetchHttpClient.layer,
)

await check.pipe(
  Effect.scoped,
  Effect.provide(Layer.provide(Hyperliquid.layerConfig(), [http, Socket.layerWebSocketConstructorGlobal])),
  Effect.catchAll((error) =>
    Effect.sync(() => {
      console.error(`FAILED  ${error.message}`)
      process.exitCode = 1
    }),
  ),
  Effect.runPromise,
)
