/**
 * Cancels and quotes. Each is a message of its own, and one transaction carries them all: the contract's batch
 * holds only a few, and is refused while trading is off, even if it only cancels.
 */
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { OrderRejected, OrderRejectedReason } from "../../../errors/order.js"
import type * as Market from "../../../schema/Market.js"
import type { Message } from "../../../schema/Message.js"
import type { SendError } from "../../../services/sending/options.js"
import { signatureGas } from "../../../services/sending/signing.js"
import type { TradeError } from "../../../trading/Trader.js"
import type { LimitOrder, Venue } from "../../../trading/trader/venue.js"
import { toRejection, toTradeError } from "./failures.js"
import { limitTerms, placedIn, signedSize } from "./orders.js"
import type { Parts } from "./parts.js"
import { expiryMillis } from "./sender.js"
import type { Snapshot } from "./snapshot.js"

interface Cancel {
  readonly message: Message
  readonly order: Market.Order
}

interface Submit {
  readonly message: Message
  readonly asset: Market.Asset
  readonly quote: LimitOrder
  readonly clientOrderId: unknown
}

type Step = Cancel | Submit

/** One for each `Submit`. */
type Results = ReadonlyArray<Either.Either<Market.Order, OrderRejected>>

// About 50 kB, where a node may take 128.
const messagesPerTx = 200

/** Reasons that lie with the account or the exchange, and so hold for every later quote too. */
const holdsForAll: ReadonlyArray<OrderRejectedReason> = ["TooManyOrders", "TradingDisabled", "Unauthorized"]

const isCancel = (step: Step): step is Cancel => "order" in step
const isSubmit = (step: Step): step is Submit => "quote" in step

const directionOf = ({ side, type }: Market.Order): "above" | "below" =>
  (side === "SELL") === (type === "TAKE_PROFIT_MARKET") ? "above" : "below"

/** Whether every cancelled order is gone and every new one rests in full, so that a receipt would add nothing. */
const isShownBy =
  (steps: ReadonlyArray<Step>) =>
  ({ value: { resting } }: Snapshot): boolean => {
    const ids = new Set<string>(resting.map(({ orderId }) => orderId))
    const sizes = new Map<unknown, BigDecimal.BigDecimal>(resting.map((order) => [order.clientOrderId, order.size]))
    return steps.every((step) => {
      if (isCancel(step)) return step.order.isTrigger !== true && !ids.has(step.order.orderId)
      const size = sizes.get(step.clientOrderId)
      return size !== undefined && BigDecimal.equals(size, signedSize(step.quote))
    })
  }

/** Cancels come first, so what follows a refusal is all quotes. */
const inTurn = (
  groups: ReadonlyArray<ReadonlyArray<Step>>,
  send: (steps: ReadonlyArray<Step>) => Effect.Effect<Results, SendError>,
): Effect.Effect<Results, SendError> =>
  Effect.reduce(groups, Arr.empty(), (results: Results, steps) => {
    const last = results.at(-1)
    const isHopeless = last?._tag === "Left" && holdsForAll.includes(last.left.reason)
    return Effect.map(isHopeless ? Effect.succeed(steps.map(() => last)) : send(steps), (more) => [...results, ...more])
  })

type Update = Effect.Effect<Results, TradeError>

export const makeUpdates = (
  parts: Parts,
): Pick<Venue, "cancel"> & {
  readonly replace: (...asked: Parameters<Venue["replace"]>) => Update
} => {
  const { exchange, follower, orders, sender, timeOf, markets } = parts
  /** The most that a message has been seen to need. While it is known, nothing is simulated. */
  let gasPerMessage: number | undefined

  const toCancel = (order: Market.Order): Effect.Effect<Cancel, SendError> =>
    Effect.map(
      order.isTrigger
        ? exchange.prepare.cancelConditionalOrder({ pairId: order.asset.assetId, triggerDirection: directionOf(order) })
        : exchange.prepare.cancelOrder({ orderId: order.orderId }),
      (message) => ({ message, order }),
    )

  const toSubmit = (asset: Market.Asset, quote: LimitOrder): Effect.Effect<Submit, SendError> => {
    const terms = limitTerms(orders, quote)
    return Effect.map(
      exchange.prepare.submitLimitOrder({ pairId: asset.assetId, size: signedSize(quote), ...terms }),
      (message) => ({ message, asset, quote, clientOrderId: terms.clientOrderId }),
    )
  }

  const sendWhole = Effect.fnUntraced(function* (steps: ReadonlyArray<Step>) {
    const submits = steps.filter(isSubmit)
    const before = yield* markets
    // Twice the need, since gas varies with the book.
    const gasLimit = gasPerMessage && signatureGas + 2 * gasPerMessage * steps.length
    const options = { gasLimit, expiresIn: expiryMillis }
    const ran = yield* sender.runUntil(
      steps.map(({ message }) => message),
      options,
      isShownBy(steps),
    )
    if (gasLimit === undefined && submits.length > 0) {
      gasPerMessage = Math.ceil((ran.gasLimit - signatureGas) / steps.length)
    }
    const [first] = submits
    if (first === undefined) return []
    if (ran.receipt === undefined) {
      const open = new Map<unknown, Market.Order>(
        ran.snapshot.account.openOrders.map((order) => [order.clientOrderId, order]),
      )
      return submits.flatMap(({ clientOrderId }) => open.get(clientOrderId) ?? [])
    }
    const placed = placedIn(
      ran.receipt,
      first.asset,
      yield* timeOf(ran.receipt.height, (yield* follower.cached) ?? before),
    )
    return submits.map(({ quote }, place) => placed({ ...quote, reduceOnly: false }, place))
  })

  /** A transaction is all or nothing, and its failure does not say which message it was. Halving finds out. */
  const send: (steps: ReadonlyArray<Step>) => Effect.Effect<Results, SendError> = Effect.fnUntraced(function* (steps) {
    if (steps.length === 0) return []
    const wasSimulated = gasPerMessage === undefined
    const result = yield* Effect.either(sendWhole(steps))
    if (Either.isRight(result)) return result.right.map(Either.right)
    const error = result.left
    if (error._tag !== "TxFailed" || error.stage === "check" || /Nonce|Expired/.test(error.reason)) {
      return yield* error
    }
    // From here on a refusal costs a simulation, and neither a block nor a fee.
    const again = (rest: ReadonlyArray<Step>): Effect.Effect<Results, SendError> =>
      Effect.suspend(() => {
        gasPerMessage = undefined
        return send(rest)
      })
    if (error.reason === "OutOfGas" && !wasSimulated) return yield* again(steps)

    const [cancels, submits] = [steps.filter(isCancel), steps.filter(isSubmit)]
    if (error.reason === "OrderNotFound") {
      const snapshot = (yield* follower.cached) ?? (yield* follower.read())
      const open = new Set(snapshot.account.openOrders.map(({ orderId }) => orderId))
      const left = cancels.filter(({ order }) => open.has(order.orderId))
      if (left.length < cancels.length) return yield* send([...left, ...submits])
    }
    if (steps.length === 1) {
      if (submits.length === 1) return [Either.left(toRejection(error))]
      return error.reason === "OrderNotFound" ? [] : yield* error
    }
    const middle = cancels.length > 0 && submits.length > 0 ? cancels.length : steps.length >> 1
    const results = yield* inTurn([steps.slice(0, middle), steps.slice(middle)], again)
    gasPerMessage = undefined
    return results
  })

  const update = (steps: ReadonlyArray<Effect.Effect<Step, SendError>>): Update =>
    Effect.all(steps).pipe(
      Effect.flatMap((steps) => inTurn(Arr.chunksOf(steps, messagesPerTx), send)),
      Effect.mapError((error) => toTradeError(error)),
    )

  return {
    replace: ({ asset }, stale, fresh) =>
      Effect.suspend(() => update([...stale.map(toCancel), ...fresh.map((quote) => toSubmit(asset, quote))])),
    cancel: (open) => Effect.asVoid(update(open.map(toCancel))),
  }
}
