/** Cancels. They have a lane of their own, and wait only for the earlier sends that they concern. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { timeoutFail } from "../../../internal/timeout.js"
import { DurationArg, NameArg } from "../../../schema/arguments.js"
import {
  type Batch,
  batch,
  eitherId,
  method,
  type OrderIds,
  orderIdFields,
  orEmpty,
  type SendOptions,
  sendFields,
} from "../arguments.js"
import { openOrders } from "../history.js"
import type { SendContext, SendError } from "../sending/context.js"
import type { Failure, Prepared } from "../sending/part.js"
import type { Sender } from "../sending/sender.js"
import { sendOne } from "../sending/sendOne.js"
import { dexOf, findInstrument } from "./instrument.js"
import type { RecentOrders } from "./recent.js"
import { anyOrder, idTags, marketTag } from "./tags.js"

/** The order to cancel, by exactly one of its ids. */
export interface Cancel extends OrderIds, SendOptions {
  readonly symbol: string
}

export interface Cancelling {
  /** An order that is not open fails with the reason `OrderNotFound`. */
  readonly cancelOrder: (cancel: Cancel) => Effect.Effect<void, SendError>
  readonly cancelOrders: (cancels: ReadonlyArray<Cancel>) => Batch<void, SendError>
  /**
   * Cancels the orders and stops of one market, or of spot, the main dex and the layer's `dexes`. That includes all
   * that this client sent before, even from a call that was interrupted. Gives how many it cancelled.
   */
  readonly cancelAll: (options?: {
    readonly symbol?: string | undefined
    readonly deadline?: Duration.DurationInput | undefined
  }) => Effect.Effect<number, SendError>
}

const CancelArg = Schema.Struct({ symbol: NameArg, ...orderIdFields, ...sendFields })
const CancelAllArg = Schema.Struct({ symbol: Schema.optional(NameArg), deadline: Schema.optional(DurationArg) })

export const makeCancelling = (context: SendContext, sender: Sender, recent: RecentOrders): Cancelling => {
  const { info, markets, dexes } = context.connection

  const cancel = Effect.fnUntraced(function* (input: typeof CancelArg.Type): Effect.fn.Return<void, Failure> {
    const id = yield* eitherId(input)
    const prepare = Effect.map(
      findInstrument(markets, input.symbol),
      ({ assetIndex }): Prepared => ({
        action:
          typeof id === "string"
            ? { type: "cancelByCloid", cancels: [{ asset: assetIndex, cloid: id }] }
            : { type: "cancel", cancels: [{ a: assetIndex, o: id }] },
        trace: { kind: "cancel", order: id },
      }),
    )
    const ids = idTags(id)
    yield* sendOne(sender, { name: "cancelOrder", input, lane: "cancel", tags: ids, after: ids, prepare })
    recent.gone(id)
  })

  const mayBeOpen = Effect.fnUntraced(function* (symbol: string | undefined) {
    const only = symbol === undefined ? undefined : (yield* markets.find(symbol)).coin
    const where = only === undefined ? yield* dexes : [dexOf(only)]
    const user = yield* context.tradedAccount
    const unlisted = recent.unlistedAt(yield* context.clock.read)
    const listed = (yield* openOrders(info, user, where)).map(({ order }) => order)
    const listedIds = new Set(listed.flatMap(({ oid, cloid }) => [String(oid), cloid]))
    return [
      ...listed.map(({ coin, oid }) => ({ symbol: coin, orderId: oid })),
      ...unlisted
        .filter(({ orderId, clientOrderId }) => !listedIds.has(orderId ?? clientOrderId))
        .map(({ coin, clientOrderId }) => ({ symbol: coin, clientOrderId })),
    ].filter((order) => only === undefined || order.symbol === only)
  })

  const cancelAll = Effect.fnUntraced(function* ({ symbol, deadline }: typeof CancelAllArg.Type) {
    yield* sender.after([symbol === undefined ? anyOrder : marketTag(symbol)])
    const results = yield* Effect.forEach(
      yield* mayBeOpen(symbol),
      (order) => Effect.either(cancel({ ...order, deadline })),
      { concurrency: "unbounded" },
    )
    const failures = results.flatMap((result) => (result._tag === "Left" ? [result.left] : []))
    const failure = failures.find((error) => error._tag !== "OrderRejected" || error.reason !== "OrderNotFound")
    return failure === undefined ? results.length - failures.length : yield* Effect.fail(failure)
  })

  const cancelOrder = method("cancelOrder", CancelArg, cancel)
  return {
    cancelOrder,
    cancelOrders: batch(cancelOrder),
    cancelAll: orEmpty(
      method("cancelAll", CancelAllArg, (options) =>
        Effect.flatMap(sender.deadlineOf(options.deadline), (millis) =>
          cancelAll(options).pipe(
            Effect.provideService(CurrentPriority, "cancel"),
            timeoutFail(millis, () => new OrderOutcomeUnknown({})),
          ),
        ),
      ),
    ),
  }
}
