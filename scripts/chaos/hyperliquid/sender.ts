/** One trading process on Hyperliquid. */
import { Context, Effect, Layer, Schema } from "effect"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { NativeSecret } from "effect-dango/node"
import type { Outcome } from "../messages.js"
import { retry, type Sender, serveOrders } from "../serveOrders.js"
import { plan, symbol } from "./orders.js"

const Connection = Schema.Struct({ url: Schema.String, key: Schema.String })

const outcomeOf = (error: Hyperliquid.SendError): Outcome =>
  error._tag === "OrderOutcomeUnknown"
    ? { result: "unknown" }
    : { result: "failed", reason: error._tag === "OrderRejected" ? error.reason : error._tag }

/** Whether the venue refused the order itself. An unknown outcome is left to `serveOrders`, which counts it. */
const isFinal = (error: Hyperliquid.SendError): boolean =>
  error._tag === "OrderOutcomeUnknown" || (error._tag === "OrderRejected" && error.reason !== "Expired")

await serveOrders(
  Connection,
  Effect.fnUntraced(function* ({ url, key }) {
    const secret = NativeSecret.eip712(key)
    const services = yield* Layer.build(Hyperliquid.layer({ url, network: "testnet", secret, retry, rateLimit: false }))
    const hyperliquid = Context.get(services, Hyperliquid.Hyperliquid)

    // What rests is cancelled again, as a quote would be.
    const cancel = ({ status, orderId }: Hyperliquid.PlacedOrder) =>
      status === "OPEN" ? Effect.ignore(hyperliquid.cancelOrder({ symbol, orderId })) : Effect.void

    const send: Sender["send"] = (id, keyOf) =>
      hyperliquid.placeOrder({ ...plan(id), idempotencyKey: keyOf?.(id) }).pipe(
        Effect.retry({ times: keyOf === undefined ? 0 : 10, until: isFinal }),
        Effect.tap(cancel),
        Effect.match({
          onSuccess: ({ orderId }) => ({ result: "succeeded", txHash: `${orderId}` }),
          onFailure: outcomeOf,
        }),
      )
    return { send, settleOpen: hyperliquid.settleOpen() }
  }),
)
