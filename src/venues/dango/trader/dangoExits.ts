/** Exits on Dango: what is known to be open with no request, and the transactions that cancel and close it. */

import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { OrderRejected } from "../../../errors/order.js"
import { RecentMap } from "../../../internal/recentMap.js"
import type { Message } from "../../../schema/dango/Message.js"
import type { Receipt } from "../../../schema/dango/Outcome.js"
import type * as Market from "../../../schema/market/Market.js"
import { termsOf } from "../../../services/sending/proof.js"
import { type SendError, signatureGas } from "../../../services/sending/sendInputs.js"
import { countingOrders } from "../../../trading/sending/orderCounts.js"
import type { TradeError } from "../../../trading/Trader.js"
import { netSizeOf, type StopChange, type Venue, type VenueAccount } from "../../../trading/trader/venue.js"
import { withPriority } from "../../../transport/RateLimiter.js"
import { assetOf, provider } from "../feed/dangoClient.js"
import { positionChangeOf } from "../feed/dangoFills.js"
import { fromResting } from "../feed/dangoOrderUpdates.js"
import { makeTriggers, triggerId } from "../feed/dangoTriggers.js"
import { type AccountFollower, isPast } from "./dangoAccount.js"
import { entryIdOf, stopSlippage, waitingStops } from "./dangoOrders.js"
import { inCallersWords, toTradeError } from "./dangoSends.js"
import type { StopCalls } from "./dangoStops.js"
import type { TraderParts } from "./dangoVenue.js"

type Orders = ReadonlyArray<Market.Order>

const zero = BigDecimal.make(0n, 0)

/** The newest snapshot, with what this client's transactions have shown since. */
export interface KnownAccount {
  readonly get: VenueAccount["known"]
  readonly noteReceipt: (receipt: Receipt) => void
  /** Notes that a block refused to cancel an order or to close a position, since it had gone. */
  readonly noteGone: (orderOrPairId: string, height: number) => void
}

interface Change extends Pick<Receipt, "height" | "events"> {
  readonly gone?: string
}

// Each snapshot takes the place of those before it, so only a client that never reads has this many.
const mostChanges = 1_000

export const makeKnownAccount = (address: string, follower: AccountFollower): KnownAccount => {
  const changes = new RecentMap<string, Change>(mostChanges)

  const dropShown = (): void => {
    const shown = follower.heard()?.block.height ?? 0
    for (const [id, { height }] of changes) {
      if (height > shown) break
      changes.delete(id)
    }
  }

  const get: KnownAccount["get"] = () => {
    const { block, value } = follower.heard() ?? {}
    // Neither a receipt nor an exit has a use for times.
    const createdAt = block?.timestamp ?? DateTime.unsafeMake(0)
    const orders = new Map<string, Market.Order>(value?.resting.map((order) => [order.orderId, fromResting(order)]))
    const positions = new Map(value?.positions.map((position) => [position.asset.assetId, position]))
    const stops = makeTriggers(value?.user, createdAt)
    const goneStops = new Set<string | undefined>()
    const later = [...changes.values()].filter(({ height }) => height > (block?.height ?? 0))

    for (const { height, events, gone = "" } of later.sort((a, b) => a.height - b.height)) {
      if (!orders.delete(gone) && !positions.delete(gone)) goneStops.add(gone)
      for (const event of events) {
        if (!("user" in event) || event.user !== address) continue
        for (const stop of stops.apply({ event, blockHeight: height, index: 0, createdAt }))
          goneStops.delete(stop.orderId)
        if (event._tag === "OrderRemoved") orders.delete(event.orderId)
        if (event._tag === "OrderPersisted") {
          orders.set(event.orderId, fromResting({ ...event, reduceOnly: false, createdAt }))
        }
        const change = positionChangeOf(event)
        if (change === undefined) continue
        const { pairId, fillPrice, traded } = change
        const size = change.remainingPositionSize ?? BigDecimal.sum(netSizeOf(positions.get(pairId)), traded)
        if (BigDecimal.isZero(size)) positions.delete(pairId)
        else positions.set(pairId, positionOf(pairId, size, fillPrice))
      }
    }
    const standing = stops.standing(createdAt).filter(({ orderId }) => !goneStops.has(orderId))
    const waiting = value?.resting.filter(({ orderId }) => orders.has(orderId)).flatMap(waitingStops) ?? []
    return { positions: [...positions.values()], openOrders: [...orders.values(), ...standing, ...waiting] }
  }

  return {
    get,
    noteReceipt: ({ txHash, height, events }) => {
      changes.set(txHash, { height, events })
      dropShown()
    },
    noteGone: (gone, height) => void changes.set(gone, { height, events: [], gone }),
  }
}

/** A receipt tells a position's side and size, which are all that a close needs. */
const positionOf = (pairId: string, size: BigDecimal.BigDecimal, price: BigDecimal.BigDecimal): Market.Position => ({
  asset: assetOf(pairId),
  side: BigDecimal.isNegative(size) ? "SHORT" : "LONG",
  size: BigDecimal.abs(size),
  entryPrice: price,
  markPrice: price,
  unrealizedPnl: zero,
  leverage: 1,
  marginUsed: zero,
  marginMode: "CROSS",
})

// Gas beyond the signature's, with no simulation to tell it. The chain charges for the whole limit.
const gasPerCancel = 400_000
const gasForAll = 5_000_000
const mostGas = 100_000_000
const mostCancelsPerTx = 200
// A snapshot can show that an exit failed, but only its receipt says why.
const receiptMillis = 2_000

const directionOf = ({ side, type }: Market.Order): "above" | "below" =>
  (side === "SELL") === (type === "TAKE_PROFIT_MARKET") ? "above" : "below"

/** Whether a block found nothing to remove: no such order, stop or position, or an account that holds nothing. */
const foundNothing = (error: SendError): boolean =>
  error._tag === "TxFailed" &&
  error.stage === "block" &&
  (["OrderNotFound", "NotFound", "ReduceOnly"].includes(error.reason) ||
    /no position in pair|must oppose position/.test(error.detail))

/**
 * One order that has filled undoes its whole transaction, and the market takes the nearest first. So those go alone,
 * and each later group is half as large as all before it: 9 transactions for 20 orders, and 13 for 100.
 */
const inGroups = (nearestFirst: Orders): ReadonlyArray<Orders> => {
  const groups: Array<Orders> = []
  for (let from = 0, size = 1; from < nearestFirst.length; from += size) {
    size = Math.min(Math.max(1, from >> 1), mostCancelsPerTx)
    groups.push(nearestFirst.slice(from, from + size))
  }
  return groups
}

/** Runs all to their end, so that one failure stops no other. A doubt is reported first. */
const together = (steps: ReadonlyArray<Effect.Effect<void, TradeError>>): Effect.Effect<void, TradeError> =>
  Effect.flatMap(
    Effect.all(steps, { concurrency: "unbounded", mode: "either" }),
    (results): Effect.Effect<void, TradeError> => {
      const failures = results.filter(Either.isLeft).map(({ left }) => left)
      return failures.find(({ _tag }) => _tag === "OrderOutcomeUnknown") ?? failures[0] ?? Effect.void
    },
  )

const asOneOrder = (send: Effect.Effect<void, SendError | TradeError>): Effect.Effect<void, TradeError> =>
  countingOrders(provider, (onNew) => {
    onNew(1)
    return Effect.mapError(send, (error) => toTradeError(error))
  })

export const makeExits = (
  { exchange: { prepare }, sends, follower, sender }: TraderParts,
  known: KnownAccount,
): StopCalls & Pick<Venue, "cancelById" | "close"> => {
  /** `failed`: the account shows that it ended without its effect, and no receipt came to say why. */
  const send = (
    messages: ReadonlyArray<Message>,
    gas: number,
    isDone: () => boolean,
  ): Effect.Effect<"done" | "foundNothing" | "failed", SendError> =>
    sender
      .runOrShow(messages, { isExit: true, gasLimit: signatureGas + gas }, ({ tx }) => {
        const terms = termsOf(tx)
        return terms === undefined
          ? Effect.succeed(undefined)
          : Effect.tap(follower.until(isPast(terms)), () => (isDone() ? Effect.void : Effect.sleep(receiptMillis)))
      })
      .pipe(
        // For the receipt. The broadcast goes higher still.
        withPriority("check"),
        Effect.map((ran) => ("receipt" in ran || isDone() ? "done" : "failed")),
        Effect.catchAll((error) => {
          const { reason, stage } = error._tag === "TxFailed" ? error : {}
          if (reason === "OutOfGas" && gas < mostGas) return send(messages, Math.min(gas * 4, mostGas), isDone)
          // Other exits took the fee after the mempool's check. The submitter lowers one that the mempool refuses.
          if (reason === "InsufficientBalance" && stage === "block") return send(messages, gas, isDone)
          return foundNothing(error) ? Effect.succeed("foundNothing" as const) : Effect.fail(error)
        }),
      )

  /** They came from the account, which never goes back, so one that it no longer has is gone. */
  const stillOpen = (orders: Orders): Orders => {
    const open = new Set(known.get().openOrders.map(({ orderId }) => orderId))
    return orders.filter(({ orderId }) => open.has(orderId))
  }

  const noteGone = (id: string): void => known.noteGone(id, sends.lastHeight())

  const notCancelled = (): OrderRejected =>
    new OrderRejected({ reason: "Expired", venueMessage: "The cancel did not run, and the order is still open." })

  const partOfEntry = (): OrderRejected =>
    new OrderRejected({
      reason: "Unsupported",
      venueMessage: "On Dango a stop that waits is part of its entry.",
      advice: "Cancel the entry.",
    })

  const toCancel = (order: Market.Order): Effect.Effect<Message, SendError> =>
    order.isTrigger
      ? prepare.cancelConditionalOrder({ pairId: order.asset.assetId, triggerDirection: directionOf(order) })
      : prepare.cancelOrder({ orderId: order.orderId })

  /** How far the index is from an order, as a share of it. It only ranks, so a float will do. */
  const distanceOf = ({ asset, side, type, price, triggerPrice = price }: Market.Order): number => {
    const index = follower.heard()?.value.states[asset.assetId]?.indexPrice
    const above = BigDecimal.unsafeToNumber(triggerPrice ?? zero) / BigDecimal.unsafeToNumber(index ?? zero) - 1
    return (side === "SELL") === (type === "STOP_MARKET") ? -above : above
  }

  const cancelEach = (orders: Orders): Effect.Effect<void, TradeError> =>
    Effect.suspend(() =>
      together(inGroups(stillOpen(orders).toSorted((a, b) => distanceOf(a) - distanceOf(b))).map(cancelGroup)),
    )

  const cancelGroup = (orders: Orders): Effect.Effect<void, TradeError> =>
    Effect.gen(function* () {
      const messages = yield* Effect.forEach(orders, toCancel)
      const outcome = yield* send(messages, gasPerCancel * (orders.length + 1), () => stillOpen(orders).length === 0)
      if (outcome === "done") return
      if (orders.length > 1) return yield* cancelEach(orders)
      if (outcome === "failed") return yield* notCancelled()
      for (const { orderId } of orders) noteGone(orderId)
    }).pipe(Effect.mapError((error) => toTradeError(error)))

  const cancelAllResting = (resting: Orders): Effect.Effect<void, TradeError> =>
    Effect.gen(function* () {
      const gas = gasForAll + gasPerCancel * resting.length
      const outcome = yield* send([yield* prepare.cancelOrder("all")], gas, () => stillOpen(resting).length === 0)
      if (outcome === "failed") return yield* notCancelled()
      if (outcome === "foundNothing") for (const { orderId } of resting) noteGone(orderId)
    }).pipe(Effect.mapError((error) => toTradeError(error)))

  const close = Effect.fnUntraced(function* ({ asset, side, size }: Market.Position, slippage: BigDecimal.BigDecimal) {
    const pairId = asset.assetId
    const { maxMarketSlippage = slippage, maxAbsOi = size } = follower.heard()?.value.params[pairId] ?? {}
    // The chain cuts it to the position, which may have grown since it was seen.
    const most = BigDecimal.max(size, maxAbsOi)
    const order = prepare.submitOrder({
      pairId,
      size: side === "LONG" ? BigDecimal.negate(most) : most,
      reduceOnly: true,
      kind: { market: { maxSlippage: BigDecimal.min(slippage, maxMarketSlippage) } },
    })
    const isClosed = (): boolean => !known.get().positions.some((held) => held.asset.assetId === pairId)
    const outcome = yield* send([yield* Effect.catchTag(order, "InvalidInput", inCallersWords)], gasForAll, isClosed)
    if (outcome === "foundNothing") noteGone(pairId)
    if (outcome === "failed") {
      return yield* new OrderRejected({ reason: "NoLiquidity", venueMessage: "The close left a position." })
    }
  })

  /** A position has one slot in each direction, so the new stop takes the old one's place in one step. */
  const putStop = Effect.fnUntraced(function* (kind: StopChange["kind"], add: NonNullable<StopChange["add"]>) {
    const [pairId, isLong] = [add.position.asset.assetId, add.position.side === "LONG"]
    const triggerDirection = isLong === (kind === "stopLoss") ? "below" : "above"
    const maxSlippage = stopSlippage(follower.heard()?.value.params[pairId])
    // The position may have flipped unseen. Only a stop with a size is refused then, so one goes first.
    const messages = yield* Effect.forEach([isLong ? "-1" : "1", undefined], (size) =>
      prepare.submitConditionalOrder({ pairId, triggerDirection, triggerPrice: add.price, maxSlippage, size }),
    )
    const id = triggerId(pairId, triggerDirection, add.price)
    const stands = (): boolean => known.get().openOrders.some((order) => order.orderId === id && order.isPositionStop)
    const outcome = yield* send(messages, 3 * gasPerCancel, stands)
    if (outcome === "foundNothing") {
      noteGone(pairId)
      return yield* new OrderRejected({ reason: "ReduceOnly", venueMessage: "The position has gone, or has flipped." })
    }
    if (outcome === "failed")
      return yield* new OrderRejected({ reason: "Expired", venueMessage: "The stop was not set." })
  })

  const cancel: Venue["cancel"] = (orders, isAll) =>
    Effect.suspend(() => {
      const open = stillOpen(orders)
      const [resting, stops] = [open.filter(({ isTrigger }) => !isTrigger), open.filter(({ isTrigger }) => isTrigger)]
      const armed = stops.filter(({ status }) => status !== "WAITING")
      const ids = new Set(resting.map(({ orderId }) => orderId))
      const isStuck = stops.some((stop) => stop.status === "WAITING" && !ids.has(entryIdOf(stop)))
      return together([
        ...(isAll && resting.length > 0
          ? [cancelAllResting(resting), cancelEach(armed)]
          : [cancelEach([...resting, ...armed])]),
        isStuck ? partOfEntry() : Effect.void,
      ])
    })

  return {
    cancel,
    setStop: (_, { kind, add, remove }) => (add === undefined ? cancel(remove, false) : asOneOrder(putStop(kind, add))),
    cancelById: (_, orderId) =>
      prepare.cancelOrder({ orderId }).pipe(
        Effect.flatMap((message) => send([message], 2 * gasPerCancel, () => false)),
        Effect.mapBoth({ onSuccess: (outcome) => outcome === "done", onFailure: (error) => toTradeError(error) }),
      ),
    close: (position, slippage) => asOneOrder(close(position, slippage)),
  }
}
