/** One trading process on Dango. */
import { Context, Effect, Layer, Schema } from "effect"
import { Dango, Exchange } from "effect-dango"
import { NativeSecret } from "effect-dango/node"
import type { Outcome } from "../messages.js"
import { retry, type Sender, serveOrders } from "../serveOrders.js"
import { gasLimit, isRefusal, plan } from "./orders.js"

const Connection = Schema.Struct({
  url: Schema.String,
  archiveUrl: Schema.String,
  api: Schema.Literal("graphql", "rest"),
  key: Schema.String,
  address: Schema.String,
})

const outcomeOf = (error: Exchange.SendError): Outcome => {
  if (error._tag === "TxOutcomeUnknown") return { result: "unknown", txHash: error.txHash }
  return { result: "failed", reason: error._tag === "TxFailed" ? `${error.reason} (${error.stage})` : error._tag }
}

await serveOrders(
  Connection,
  Effect.fnUntraced(function* ({ key, ...node }) {
    const client = yield* Layer.build(Dango.layer({ ...node, retry, secret: NativeSecret.secp256k1(key) }))
    const exchange = Context.get(client, Exchange.Exchange)

    const send: Sender["send"] = (id, keyOf) => {
      const action = plan(id)
      // Half go without a simulation.
      const options = {
        gasLimit: Math.floor(id / 10) % 2 === 0 ? gasLimit : undefined,
        idempotencyKey: keyOf?.(id),
      }
      const once = Effect.flatMap(action.send(exchange, options), ({ txHash }) => exchange.waitForTx(txHash))
      // An unknown outcome is left to `serveOrders`, which counts it.
      const untilFinal = Effect.retry(once, {
        times: 10,
        until: (error) => isRefusal(error) || error._tag === "TxOutcomeUnknown",
      })
      // A cancel first makes sure of its order by that order's key, which another process may be using just then.
      const target = typeof action.cancels === "number" ? send(action.cancels, keyOf) : Effect.void
      return Effect.match(keyOf === undefined ? once : Effect.zipRight(target, untilFinal), {
        onSuccess: ({ txHash }) => ({ result: "succeeded", txHash }),
        onFailure: outcomeOf,
      })
    }
    return { send, settleOpen: Effect.provide(Exchange.settleOpen, client) }
  }),
)
