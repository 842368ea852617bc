/** Cancels. They have a lane of their own, and wait only for the earlier sends that they concern. */
import * as Arr from "effect/Array"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { timeoutFail, timeoutOption } from "../../../internal/timeout.js"
import { DurationArg, NameArg } from "../../../schema/arguments.js"
import { notSentInTime } from "../../../trading/sending/deadline.js"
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
import { isFinal } from "../neutral.js"
import { repeatable } from "../sending/attempt.js"
import { type SendContext, type SendError, untilKnown } from "../sending/context.js"
import type { Failure, Prepared, Ran } from "../sending/part.js"
import type { Sender } from "../sending/sender.js"
import { soleResult } from "../sending/sendOne.js"
import type { Action } from "../signing/actions.js"
import type * as Wire from "../wire.js"
import { dexOf, findInstrument } from "./instrument.js"
import type { RecentOrder, RecentOrders } from "./recent.js"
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
   * that this client sent before, on any dex and even from a call that was interrupted. A TWAP goes on. Gives how many
   * it saw go.
   */
  readonly cancelAll: (options?: {
    readonly symbol?: string | undefined
    readonly deadline?: Duration.DurationInput | undefined
  }) => Effect.Effect<number, SendError>
}

const CancelArg = Schema.Struct({ symbol: NameArg, ...orderIdFields, ...sendFields })
type Target = typeof CancelArg.Type
const CancelAllArg = Schema.Struct({ symbol: Schema.optional(NameArg), deadline: Schema.optional(DurationArg) })

/** How long `cancelAll` waits for earlier sends before it starts on the orders that it can see. */
const patienceMillis = 2_000

const isNotFound = (error: Failure): boolean => error._tag === "OrderRejected" && error.reason === "OrderNotFound"

const isUnknown = (error: Failure): boolean => error._tag === "OrderOutcomeUnknown"

const byOrderId = ({ coin, oid }: Wire.Order): Target => ({ symbol: coin, orderId: oid })

/** Those of this client's orders, in one market or all, that a node's list leaves out. */
const unlisted = (
  own: ReadonlyArray<RecentOrder>,
  listed: ReadonlyArray<Wire.Order>,
  only: string | undefined,
): Array<Target> => {
  const ids = new Set(listed.flatMap(({ oid, cloid }) => [oid, cloid]))
  return own.flatMap(({ coin: symbol, orderId, clientOrderId, earlierOrderId }): Array<Target> => {
    if (symbol !== (only ?? symbol)) return []
    if (orderId !== undefined) return ids.has(orderId) ? [] : [{ symbol, orderId }]
    return ids.has(clientOrderId) && earlierOrderId === undefined ? [] : [{ symbol, clientOrderId }]
  })
}

export const makeCancelling = (context: SendContext, sender: Sender, recent: RecentOrders): Cancelling => {
  const { info, markets, dexes } = context.connection

  const send = Effect.fnUntraced(function* (input: Target): Effect.fn.Return<Ran, Failure> {
    const id = yield* eitherId(input)
    let coin = input.symbol
    const prepare = Effect.map(findInstrument(markets, input.symbol), ({ asset, assetIndex }): Prepared => {
      coin = asset.assetId
      const action: Action =
        typeof id === "string"
          ? { type: "cancelByCloid", cancels: [{ asset: assetIndex, cloid: id }] }
          : { type: "cancel", cancels: [{ a: assetIndex, o: id }] }
      return { action, trace: repeatable }
    })
    const ids = idTags(id)
    const ran = yield* sender.send({ name: "cancelOrder", input, lane: "cancel", tags: ids, after: ids, prepare })
    // An order that is not found, and has no id from the venue yet, may still be on its way.
    const hasRun = typeof id === "number" || recent.get(id)?.orderId !== undefined
    const result = soleResult(ran)
    if (Either.isRight(result) || (hasRun && isNotFound(result.left))) recent.gone(id, coin)
    return ran
  })

  /** Nothing until the order has ended on the node, or the node has seen all up to `until`. */
  const wasCancelled = Effect.fnUntraced(function* (oid: number | string, until: number) {
    const time = yield* context.clock.read
    const user = yield* Effect.catchTag(
      context.tradedAccount,
      "OrderRejected",
      (cause) => new OrderOutcomeUnknown({ cause }),
    )
    const status = (yield* info.orderStatus({ user, oid })).order?.status ?? "unknown"
    return isFinal(status) ? /cancel(ed)?$/i.test(status) : time > until ? false : undefined
  })

  const cancel = Effect.fnUntraced(function* (input: Target): Effect.fn.Return<void, Failure> {
    const due = (yield* monotonicMillis) + (yield* sender.deadlineOf(input.deadline))
    const ran = yield* send(input)
    const result = soleResult(ran)
    // A first cancel whose reply was lost leaves its repeat nothing to find.
    if (ran.isRepeat && Either.isLeft(result) && isNotFound(result.left)) {
      const search = untilKnown(wasCancelled(yield* eitherId(input), ran.signedAt + context.lifeMillis))
      const inTime = timeoutFail(Math.max(0, due - (yield* monotonicMillis)), () => new OrderOutcomeUnknown({}))
      if (yield* inTime(search)) return
    }
    yield* result
  })

  const listedIn = Effect.fnUntraced(function* (coin: string | undefined) {
    const where = coin === undefined ? [...new Set([...(yield* dexes), ...recent.dexes])] : [dexOf(coin)]
    const updates = yield* openOrders(info, yield* context.tradedAccount, where)
    return updates.map(({ order }) => order).filter((order) => coin === undefined || order.coin === coin)
  })

  const cancelAll = (
    { symbol, deadline }: typeof CancelAllArg.Type,
    millis: number,
  ): Effect.Effect<number, Failure> => {
    let [cancelled, hasSent, isInDoubt] = [0, false, false]

    const cancelEach = Effect.fnUntraced(function* (orders: ReadonlyArray<Target>) {
      hasSent ||= orders.length > 0
      const results = yield* Effect.forEach(
        orders,
        (order) => Effect.either(Effect.flatMap(send({ ...order, deadline }), soleResult)),
        {
          concurrency: "unbounded",
        },
      )
      const failures = Arr.getLefts(results)
      cancelled += results.length - failures.length
      isInDoubt ||= failures.some(isUnknown)
      const failure = failures.find((error) => !isNotFound(error))
      if (failure !== undefined) return yield* failure
    })

    return Effect.gen(function* () {
      const earlier = yield* Effect.fork(sender.after([symbol === undefined ? anyOrder : marketTag(symbol)]))
      const only = symbol === undefined ? undefined : (yield* markets.find(symbol)).coin
      // One order in doubt must not keep all the others on the book.
      if (Option.isNone(yield* timeoutOption(Fiber.await(earlier), patienceMillis))) {
        yield* Effect.ignore(Effect.flatMap(listedIn(only), (listed) => cancelEach(listed.map(byOrderId))))
        yield* Fiber.await(earlier)
      }
      // A node that has not heard of a new agent can list nothing yet, and its own orders need not wait for that.
      if ((yield* context.knownAccount) === undefined) {
        yield* cancelEach(unlisted(recent.unlistedAt(yield* context.clock.read), [], only))
      }
      const mayLack = recent.unlistedAt(yield* context.clock.read)
      const listed = yield* listedIn(only)
      yield* cancelEach([...listed.map(byOrderId), ...unlisted(mayLack, listed, only)])
      return cancelled
    }).pipe(
      // Any other failure would promise that the call changed nothing.
      Effect.mapError((cause) =>
        (cancelled > 0 || isInDoubt) && !isUnknown(cause) ? new OrderOutcomeUnknown({ cause }) : cause,
      ),
      Effect.provideService(CurrentPriority, "cancel"),
      timeoutFail(millis, () => (hasSent ? new OrderOutcomeUnknown({}) : notSentInTime(millis))),
    )
  }

  const cancelOrder = method("cancelOrder", CancelArg, cancel)
  return {
    cancelOrder,
    cancelOrders: batch(cancelOrder),
    cancelAll: orEmpty(
      method("cancelAll", CancelAllArg, (options) =>
        Effect.flatMap(sender.deadlineOf(options.deadline), (millis) => cancelAll(options, millis)),
      ),
    ),
  }
}
