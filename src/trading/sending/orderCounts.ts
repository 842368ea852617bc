/** Counts each order once, by how the call that sent it ended. */
import * as Effect from "effect/Effect"
import type { OrderRejected } from "../../errors/order.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import * as meters from "../../transport/meters.js"

/** An order's error, or with `undefined` its acceptance. */
type Ending = { readonly _tag: string; readonly reason?: string } | undefined

/**
 * Runs a call, which tells `onNew` how many orders it has once it knows that they are no repeat. `errorIn` reads an
 * order's refusal from the result. An interrupted call's orders may have run.
 */
export const countingOrders = Effect.fnUntraced(function* <A, E extends Ending>(
  venue: string,
  send: (onNew: (orders: number) => void) => Effect.Effect<A, E>,
  errorIn?: (result: A, at: number) => Ending,
): Effect.fn.Return<A, E> {
  const start = yield* monotonicMillis
  let orders = 0
  return yield* Effect.onExit(
    send((count) => (orders = count)),
    Effect.fnUntraced(function* (exit) {
      for (let at = 0; at < orders; at++) {
        const error: Ending =
          exit._tag === "Success"
            ? errorIn?.(exit.value, at)
            : exit.cause._tag === "Fail"
              ? exit.cause.error
              : exit.cause
        const { _tag = "", reason = "" } = error ?? {}
        // A call with a wrong argument or symbol had no order in it.
        if (/Input|Feed/.test(_tag)) return
        const isRefused = /Rejected|Failed/.test(_tag)
        const outcome = isRefused ? "refused" : /Error/.test(_tag) ? "unsent" : error ? "unknown" : "accepted"
        yield* meters.record(meters.orders, { venue, outcome })
        if (isRefused) yield* meters.record(meters.refusals, { venue, reason })
        if (isRefused || !error) yield* meters.record(meters.orderMillis, { venue }, (yield* monotonicMillis) - start)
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
