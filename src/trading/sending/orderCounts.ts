/** Counts each order once, by how the call that sent it ended. */

import * as Effect from "effect/Effect"
import type { FeedError } from "../../errors/FeedError.js"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { SigningError } from "../../errors/keys.js"
import type { OrderOutcomeUnknown, OrderRejected } from "../../errors/order.js"
import type { RequestError } from "../../errors/request.js"
import type { TxFailed, TxOutcomeUnknown } from "../../errors/transaction.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import * as meters from "../../transport/meters.js"

type OrderError =
  | InvalidInput
  | FeedError
  | RequestError
  | SigningError
  | OrderRejected
  | TxFailed
  | OrderOutcomeUnknown
  | TxOutcomeUnknown

/** A call with a wrong argument or symbol had no order in it, and so has no outcome. */
const outcomeOf = (error: OrderError): "refused" | "unsent" | "unknown" | undefined => {
  switch (error._tag) {
    case "InvalidInput":
    case "FeedError":
      return undefined
    case "OrderRejected":
    case "TxFailed":
      return "refused"
    case "OrderOutcomeUnknown":
    case "TxOutcomeUnknown":
      return "unknown"
    case "ClientError":
    case "ServerError":
    case "GraphQLError":
    case "StoreError":
    case "SigningError":
      return "unsent"
  }
}

/**
 * Runs a call, which tells `onNew` how many orders it has once it knows that they are no repeat. `errorIn` reads an
 * order's refusal from the result. An interrupted call's orders may have run.
 */
export const countingOrders = Effect.fnUntraced(function* <A, E extends OrderError>(
  venue: string,
  send: (onNew: (orders: number) => void) => Effect.Effect<A, E>,
  errorIn?: (result: A, at: number) => OrderRejected | undefined,
): Effect.fn.Return<A, E> {
  const start = yield* monotonicMillis
  let orders = 0
  return yield* Effect.onExit(
    send((count) => (orders = count)),
    Effect.fnUntraced(function* (exit) {
      for (let at = 0; at < orders; at++) {
        const isSuccess = exit._tag === "Success"
        const error = isSuccess ? errorIn?.(exit.value, at) : exit.cause._tag === "Fail" ? exit.cause.error : undefined
        const outcome = error ? outcomeOf(error) : isSuccess ? "accepted" : "unknown"
        if (outcome === undefined) return
        yield* meters.record(meters.orders, { venue, outcome })
        if (outcome === "unsent" || outcome === "unknown") continue
        if (error && "reason" in error) yield* meters.record(meters.refusals, { venue, reason: error.reason })
        yield* meters.record(meters.orderMillis, { venue }, (yield* monotonicMillis) - start)
      }
    }),
  )
})

/** Counts the refusal of an order that was never sent, and so has no time to its result. */
export const countRefusal = (venue: string, { reason }: OrderRejected): Effect.Effect<void> =>
  Effect.zipRight(
    meters.record(meters.orders, { venue, outcome: "refused" }),
    meters.record(meters.refusals, { venue, reason }),
  )

/** Counts it, and fails with it. */
export const refuse = (venue: string, error: OrderRejected): Effect.Effect<never, OrderRejected> =>
  Effect.zipRight(countRefusal(venue, error), error)
