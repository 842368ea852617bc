/** Cancels. Each leaves at once, and then sweeps for the earlier orders that it may have overtaken. */

import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import * as Schema from "effect/Schema"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { timeoutFail } from "../../../internal/timeout.js"
import { DurationArg, NameArg } from "../../../schema/codec/arguments.js"
import { millisLeft } from "../../../trading/sending/deadline.js"
import { asExit, awaitSends } from "../../../trading/sending/earlierSends.js"
import { inDoubtIfPartway, noteAction } from "../../../trading/trader/partway.js"
import { cancelTask, lateExit, type Progress, pursue } from "../../../trading/trader/pursue.js"
import { lookUp } from "../../../transport/retry.js"
import { clientClosed } from "../../../transport/unsent.js"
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
import { dexOf, findInstrument } from "../markets.js"
import { isFinal } from "../neutral.js"
import { allOpenOrders } from "../reads/accountOrders.js"
import { type Sender, soleResult } from "../sending/calls.js"
import type { Failure, Prepared, Ran, SendContext, SendError } from "../sending/context.js"
import { repeatable } from "../sending/journalRow.js"
import { idTags, tagOf } from "../sending/tags.js"
import type { Action } from "../signing.js"
import type * as Wire from "../wire.js"
import type { RecentOrder } from "./recentOrders.js"

/** The order to cancel, by exactly one of its ids. */
export interface Cancel extends OrderIds, SendOptions {
  readonly symbol: string
}

export interface Cancelling {
  /** An order that is not open fails with the reason `OrderNotFound`. */
  readonly cancelOrder: (cancel: Cancel) => Effect.Effect<void, SendError>
  readonly cancelOrders: (cancels: ReadonlyArray<Cancel>) => Batch<void, SendError>
  /**
   * Cancels the orders and stops of one market, or of spot and every dex. That includes all that this client sent
   * before, even from a call that was interrupted. A TWAP goes on. Gives how many it saw go.
   */
  readonly cancelAll: (options?: {
    readonly symbol?: string | undefined
    readonly deadline?: Duration.DurationInput | undefined
  }) => Effect.Effect<number, SendError>
}

/** An order to cancel. */
export interface Target {
  readonly symbol: string
  /** The venue's id, or the client's. */
  readonly id: number | string
  /** Whether it is surely no trigger order, for which the venue refuses its fast flag. */
  readonly isPlain: boolean
}

const CancelArg = Schema.Struct({ symbol: NameArg, ...orderIdFields, ...sendFields })
const CancelAllArg = Schema.Struct({ symbol: Schema.optional(NameArg), deadline: Schema.optional(DurationArg) })

// In milliseconds. The first is longer than an order takes to go out and expire, with room for a node to lag.
const unlistedAge = 120_000
const listPatience = 1_000
/** The most orders that a new account can have open. */
const mostBlindCancels = 1_000

const ofListed = ({ coin, oid, isTrigger, orderType }: Wire.Order): Target => ({
  symbol: coin,
  id: oid,
  isPlain: isTrigger === false && !/Stop|Take/.test(orderType ?? ""),
})

const ofOwn = ({ asset, orderId, sent, isTrigger }: RecentOrder): Target => ({
  symbol: asset.assetId,
  id: orderId ?? sent.clientOrderId,
  isPlain: isTrigger === false,
})

const isMissed = (ran: Ran): boolean => {
  const result = soleResult("cancelOrder", ran)
  return Either.isLeft(result) && result.left._tag === "OrderRejected" && result.left.reason === "OrderNotFound"
}

/**
 * Sends one cancel at once, and fails unless the order is gone: cancelled, or else `isMissed`. That of a requote is no
 * exit to the limiter, and takes its turn as a `"write"`.
 */
const sendCancel = Effect.fnUntraced(function* (
  { connection, recent }: SendContext,
  sender: Sender,
  { symbol, id, isPlain }: Target,
  priority: "cancel" | "write",
  input: SendOptions = {},
): Effect.fn.Return<Ran, Failure> {
  const gone = recent.cancelling()
  let coin = symbol
  const prepare = Effect.map(findInstrument(connection.markets, symbol), ({ asset, assetIndex }): Prepared => {
    coin = asset.assetId
    const f = isPlain || undefined
    const action: Action =
      typeof id === "string"
        ? { type: "cancelByCloid", cancels: [{ asset: assetIndex, cloid: id }], f }
        : { type: "cancel", cancels: [{ a: assetIndex, o: id }], f }
    return { action, trace: repeatable }
  })
  const call = { name: "cancelOrder", input, priority, isExit: true, removes: idTags(id), prepare }
  // An order has the venue's id only once it has run, so only one that is named by the client's can be overtaken.
  const ran = yield* sender.send(typeof id === "string" ? { ...call, mayHaveMissed: isMissed } : call)
  const result = soleResult(call.name, ran)
  if (Either.isLeft(result) && !isMissed(ran)) {
    return yield* ran.isRepeat ? new OrderOutcomeUnknown({ action: call.name, cause: result.left }) : result.left
  }
  gone(id, coin, Either.isRight(result) ? "cancelled" : "missed", ran.signedAt)
  if (Either.isRight(result) || ran.isRepeat) yield* noteAction
  return ran
})

/** Sends cancels at one moment, so that they share an action. It succeeds once all are gone. */
export const sendCancels = (
  context: SendContext,
  sender: Sender,
  targets: ReadonlyArray<Target>,
  priority: "cancel" | "write",
  onCancelled: () => void = () => {},
): Effect.Effect<void, Failure> => {
  const send = (target: Target): Effect.Effect<Either.Either<unknown, Failure>> =>
    Effect.either(Effect.map(sendCancel(context, sender, target, priority), (ran) => isMissed(ran) || onCancelled()))
  return Effect.flatMap(Effect.forEach(targets, send, { concurrency: "unbounded" }), (results) => {
    const failures = results.filter(Either.isLeft).map(({ left }) => left)
    const failure = failures.find(({ _tag }) => _tag === "OrderOutcomeUnknown") ?? failures[0]
    return failure === undefined ? Effect.void : Effect.fail(failure)
  })
}

export const makeCancelling = (context: SendContext, sender: Sender): Cancelling => {
  const { recent, clock } = context
  const { info, markets, policy } = context.connection

  /** Nothing until the order has ended on the node, or the node has seen all up to `until`. */
  const wasCancelled = Effect.fnUntraced(function* (oid: number | string, until: number) {
    const time = yield* clock.read
    const status = (yield* info.orderStatus({ user: yield* context.tradedAccount, oid })).order?.status ?? "unknown"
    return isFinal(status) ? /cancel(ed)?$/i.test(status) : time > until ? false : undefined
  })

  const cancel = Effect.fnUntraced(function* (input: typeof CancelArg.Type): Effect.fn.Return<void, Failure> {
    const id = yield* eitherId(input)
    const due = (yield* monotonicMillis) + (yield* millisLeft(policy, input.deadline))
    const target = { symbol: input.symbol, id, isPlain: recent.get(id)?.isTrigger === false }
    const ran = yield* sendCancel(context, sender, target, "cancel", input)
    // A first cancel whose reply was lost leaves its repeat nothing to find.
    if (ran.isRepeat && isMissed(ran)) {
      const unknown = (cause?: unknown) => new OrderOutcomeUnknown({ action: "cancelOrder", cause })
      const search = Effect.mapError(lookUp(policy, wasCancelled(id, ran.signedAt + context.lifeMillis)), unknown)
      if (yield* timeoutFail(Math.max(0, due - (yield* monotonicMillis)), unknown)(search)) return
    }
    yield* soleResult("cancelOrder", ran)
  })

  const sweep = Effect.fnUntraced(function* (
    symbol: string | undefined,
    millis: number,
    progress: Progress<Failure>,
    earlier: Fiber.RuntimeFiber<void, Failure>,
  ): Effect.fn.Return<number, Failure> {
    const startedAt = yield* monotonicMillis
    const deadline = { policy: yield* policy, millis, due: startedAt + millis }
    const only =
      symbol === undefined
        ? undefined
        : (yield* Effect.provideService(markets.find(symbol), CurrentPriority, "cancel")).coin
    const own = (since: number): ReadonlyArray<RecentOrder> =>
      recent.mayBeOpen(since).filter(({ asset }) => asset.assetId === (only ?? asset.assetId))
    const lately = (yield* clock.estimate) - unlistedAge
    let [cancelled, since, hasList] = [0, lately, false]

    const list = Effect.gen(function* () {
      const user = yield* context.tradedAccount
      const updates = yield* only === undefined
        ? allOpenOrders(context.connection, user)
        : openOrders(info, user, [dexOf(only)])
      const listed = updates.map(({ order }) => order).filter(({ coin }) => coin === (only ?? coin))
      hasList = true
      const ids = new Set(listed.flatMap(({ oid, cloid }) => [oid, cloid]))
      const unlisted = own(lately).filter(({ orderId, sent, earlierOrderId }) =>
        orderId === undefined ? !ids.has(sent.clientOrderId) || earlierOrderId !== undefined : !ids.has(orderId),
      )
      return [...listed.map(ofListed), ...unlisted.map(ofOwn)]
    })
    // Most older orders have filled, so they are cancelled unseen only if no list comes.
    yield* Effect.fork(
      Effect.delay(
        Effect.sync(() => {
          if (!hasList) since = 0
        }),
        listPatience,
      ),
    )
    const task = cancelTask<Target, Failure>({
      idOf: ({ id }) => String(id),
      known: () => own(since).slice(-mostBlindCancels).map(ofOwn),
      list: Effect.provideService(list, CurrentPriority, "check"),
      earlier,
      cancel: (targets) => sendCancels(context, sender, targets, "cancel", () => cancelled++),
    })
    // A refusal of this client's promises that the call changed nothing.
    yield* Effect.mapError(pursue(task, deadline, progress, true), (cause) =>
      cancelled > 0 && cause._tag === "OrderRejected" ? new OrderOutcomeUnknown({ cause }) : cause,
    )
    return cancelled
  })

  const cancelAll = Effect.fnUntraced(function* ({ symbol, deadline }: typeof CancelAllArg.Type) {
    if (context.isClosed()) return yield* clientClosed()
    const millis = yield* millisLeft(policy, deadline)
    const tags = [tagOf(symbol)]
    const progress: Progress<Failure> = { pending: 1 }
    const earlierSends = Effect.map(awaitSends(sender, tags, deadline), () => void progress.pending--)
    // The wait begins in this very step. A moment later it could wait for an order that waits for this call.
    const steps = Effect.acquireUseRelease(
      Effect.map(Effect.runtime(), (runtime) => Runtime.runFork(runtime)(Effect.interruptible(earlierSends))),
      (earlier) => asExit(sender, tags, sweep(symbol, millis, progress, earlier)),
      Fiber.interrupt,
    )
    return yield* inDoubtIfPartway("cancelAll", timeoutFail(millis, () => lateExit(progress, millis))(steps))
  })

  const cancelOrder = method("cancelOrder", CancelArg, cancel)
  return {
    cancelOrder,
    cancelOrders: batch(cancelOrder),
    cancelAll: orEmpty(method("cancelAll", CancelAllArg, cancelAll)),
  }
}
