/** Entries on Dango: one order under its key, and a market's quotes in one transaction. */

import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { hashOf } from "../../../crypto/txHash.js"
import { OrderRejected, type OrderRejectedReason } from "../../../errors/order.js"
import type { Message } from "../../../schema/dango/Message.js"
import type * as Order from "../../../schema/dango/Order.js"
import { format } from "../../../schema/market/Decimal.js"
import type * as Market from "../../../schema/market/Market.js"
import { termsOf } from "../../../services/sending/proof.js"
import { type SendError, signatureGas } from "../../../services/sending/sendInputs.js"
import { makeInFlight } from "../../../trading/sending/inFlight.js"
import { countingOrders, refuse } from "../../../trading/sending/orderCounts.js"
import { defaultSlippage } from "../../../trading/trader/inputs.js"
import type { CheckedOrder, LimitOrder, MarketOrder, Venue, VenueSends } from "../../../trading/trader/venue.js"
import { provider } from "../feed/dangoClient.js"
import { type ChainState, isPast, type Snapshot } from "./dangoAccount.js"
import { limitTerms, orderIn, placedIn, signedSize, stopSlippage } from "./dangoOrders.js"
import { expiryMillis, inCallersWords, toRejection, toTradeError } from "./dangoSends.js"
import type { TraderParts } from "./dangoVenue.js"

/** The message will not do, since its client order id is new each time. */
const fingerprintOf = (pairId: string, order: CheckedOrder): string => {
  const { side, size, price, reduceOnly, takeProfit, stopLoss } = order
  const terms = order.price === undefined ? format(order.maxSlippage) : order.timeInForce
  const amounts = [size, price, takeProfit, stopLoss].map((amount) => amount && format(amount))
  return hashOf(new TextEncoder().encode(JSON.stringify([pairId, side, terms, reduceOnly, ...amounts])))
}

const hasStops = ({ user, resting }: ChainState, pairId: string): boolean => {
  const { conditionalOrderAbove, conditionalOrderBelow } = user?.positions[pairId] ?? {}
  const isWaiting = resting.some((order) => order.pairId === pairId && (order.tp ?? order.sl) !== undefined)
  return isWaiting || (conditionalOrderAbove ?? conditionalOrderBelow) !== undefined
}

const stopsTaken = (): OrderRejected =>
  new OrderRejected({
    reason: "Unsupported",
    venueMessage: "Dango keeps one pair of stops for a position, and this order's would erase those of another.",
    advice: "Cancel those first.",
  })

const noTriggers = (): OrderRejected =>
  new OrderRejected({
    reason: "Unsupported",
    venueMessage: "On Dango only the stops of a position can wait for a price.",
    advice: "Use setStops.",
  })

const bringsStops = ({ takeProfit, stopLoss }: CheckedOrder): boolean => (takeProfit ?? stopLoss) !== undefined

/** The default must not be refused in a market that allows less, or no position there could be closed. */
const slippageOf = ({ maxSlippage }: MarketOrder, most = maxSlippage): BigDecimal.BigDecimal =>
  BigDecimal.equals(maxSlippage, defaultSlippage) ? BigDecimal.min(maxSlippage, most) : maxSlippage

export const makePlace = ({ exchange, sends, follower, orders, sender }: TraderParts): Venue["place"] => {
  const takeTicket = makeInFlight<never>()

  const submit = Effect.fnUntraced(function* (
    { asset }: Market.Instrument,
    order: CheckedOrder,
    idempotencyKey: string,
    isAutomaticKey: boolean,
  ) {
    const [pairId, size, before] = [asset.assetId, signedSize(order), yield* follower.markets]
    const mostSlippage = before.value.params[pairId]?.maxMarketSlippage
    const stopAt = (triggerPrice: BigDecimal.BigDecimal | undefined): Order.Trigger | undefined =>
      triggerPrice && {
        triggerPrice,
        maxSlippage: stopSlippage(before.value.params[pairId]),
        size: BigDecimal.negate(size),
      }
    const prepared = exchange.prepare.submitOrder({
      pairId,
      size,
      reduceOnly: order.reduceOnly,
      kind:
        order.price === undefined
          ? { market: { maxSlippage: slippageOf(order, mostSlippage) } }
          : { limit: limitTerms(orders, order) },
      tp: stopAt(order.takeProfit),
      sl: stopAt(order.stopLoss),
    })
    const message = yield* Effect.catchTag(prepared, "InvalidInput", inCallersWords)
    const fingerprint = fingerprintOf(pairId, order)
    const receipt = yield* countingOrders(provider, (onNew) =>
      Effect.mapError(sender.run([message], { idempotencyKey, isAutomaticKey, fingerprint, onNew }), (error) =>
        toTradeError(error, idempotencyKey),
      ),
    )
    return placedIn(receipt, asset, yield* sender.timeOf(receipt, before.block))(order, 0)
  })

  /** Orders with stops take turns, so that each sees those of the one before it. */
  const submitWithStops = (...[instrument, order, key, isOwnKey]: Parameters<Venue["place"]>) =>
    Effect.acquireUseRelease(
      Effect.sync(takeTicket),
      Effect.fnUntraced(function* (ticket) {
        const { asset } = instrument
        ticket.tag([asset.assetId])
        yield* ticket.earlier([asset.assetId])
        if (isOwnKey || !(yield* sends.knowsKey(key))) {
          yield* sender.settle(instrument, "own")
          if (hasStops((yield* follower.read).value, asset.assetId)) return yield* refuse(provider, stopsTaken())
        }
        return yield* submit(instrument, order, key, isOwnKey)
      }),
      (ticket) => Effect.sync(ticket.release),
    )

  return (instrument, order, key, isOwnKey) =>
    order.triggerPrice !== undefined
      ? refuse(provider, noTriggers())
      : Effect.mapError((bringsStops(order) ? submitWithStops : submit)(instrument, order, key, isOwnKey), (error) =>
          toTradeError(error, key),
        )
}

export const makeOrderUnder = ({ sends, follower, sender }: TraderParts): VenueSends["orderUnder"] =>
  Effect.fnUntraced(
    function* (key: string) {
      const ran = yield* sends.ranUnder(key)
      const order = ran && orderIn(ran.sent.tx.msgs)
      if (ran === undefined || order === undefined) return undefined
      follower.reach(ran.receipt.height)
      return placedIn(
        ran.receipt,
        order.asset,
        yield* sender.timeOf(ran.receipt, (yield* follower.markets).block),
      )(order, 0)
    },
    (found, key) => Effect.mapError(found, (error) => toTradeError(error, key)),
  )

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

// About 50 kB, or 130 under an EIP-712 key. REST takes 2 MiB, and what is too large for `/ws` goes over HTTP.
const messagesPerTx = 200

/** Reasons that lie with the account or the exchange, and so hold for every later quote too. */
const holdsForAll: ReadonlyArray<OrderRejectedReason> = ["TooManyOrders", "TradingDisabled", "Unauthorized"]

const isCancel = (step: Step): step is Cancel => "order" in step
const isSubmit = (step: Step): step is Submit => "quote" in step

/** Whether every cancelled order is gone and every new one rests in full, so that a receipt would add nothing. */
const isShownBy =
  (steps: ReadonlyArray<Step>) =>
  ({ value: { resting } }: Snapshot): boolean => {
    const ids = new Set<string>(resting.map(({ orderId }) => orderId))
    const sizes = new Map<unknown, BigDecimal.BigDecimal>(resting.map((order) => [order.clientOrderId, order.size]))
    return steps.every((step) => {
      if (isCancel(step)) return !ids.has(step.order.orderId)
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

/** Each cancel and quote is a message of its own, since the contract's batch holds only a few. */
export const makeReplace = ({ exchange, follower, orders, sender }: TraderParts): Venue["replace"] => {
  /** The most that a message has been seen to need. While it is known, nothing is simulated. */
  let gasPerMessage: number | undefined

  const toCancel = (order: Market.Order): Effect.Effect<Cancel, SendError> =>
    Effect.map(exchange.prepare.cancelOrder({ orderId: order.orderId }), (message) => ({ message, order }))

  const toSubmit = (asset: Market.Asset, quote: LimitOrder): Effect.Effect<Submit, SendError> => {
    const terms = limitTerms(orders, quote)
    return Effect.map(
      exchange.prepare.submitLimitOrder({
        pairId: asset.assetId,
        size: signedSize(quote),
        reduceOnly: quote.reduceOnly,
        ...terms,
      }),
      (message) => ({ message, asset, quote, clientOrderId: terms.clientOrderId }),
    )
  }

  const sendWhole = Effect.fnUntraced(function* (steps: ReadonlyArray<Step>) {
    const submits = steps.filter(isSubmit)
    const before = yield* follower.markets
    // Twice the need, since gas varies with the book.
    const gasLimit = gasPerMessage && signatureGas + 2 * gasPerMessage * steps.length
    const options = { gasLimit, expiresIn: expiryMillis }
    const ran = yield* sender.runOrShow(
      steps.map(({ message }) => message),
      options,
      ({ tx }) => {
        const terms = termsOf(tx)
        return Effect.map(terms ? follower.pushed(isPast(terms)) : Effect.succeed(undefined), (snapshot) =>
          snapshot && isShownBy(steps)(snapshot) ? snapshot : undefined,
        )
      },
    )
    if (gasLimit === undefined && submits.length > 0) {
      gasPerMessage = Math.ceil((ran.sent.tx.gas_limit - signatureGas) / steps.length)
    }
    const [first] = submits
    if (first === undefined) return []
    if ("shown" in ran) {
      const open = new Map<unknown, Market.Order>(
        ran.shown.account.openOrders.map((order) => [order.clientOrderId, order]),
      )
      return submits.flatMap(({ clientOrderId }) => open.get(clientOrderId) ?? [])
    }
    const placed = placedIn(ran.receipt, first.asset, yield* sender.timeOf(ran.receipt, before.block))
    return submits.map(({ quote }, place) => placed(quote, place))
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
      const snapshot = (yield* follower.pushed()) ?? (yield* follower.read)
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

  const replace: Venue["replace"] = ({ asset }, stale, fresh) =>
    Effect.suspend(() => Effect.all([...stale.map(toCancel), ...fresh.map((quote) => toSubmit(asset, quote))])).pipe(
      Effect.flatMap((steps) => inTurn(Arr.chunksOf(steps, messagesPerTx), send)),
      Effect.mapBoth({
        onSuccess: (results) => ({ results, removed: stale }),
        onFailure: (error) => toTradeError(error),
      }),
    )

  // A quote is one order, however many transactions the halving puts it in.
  return (instrument, stale, fresh) =>
    countingOrders(
      provider,
      (onNew) => {
        onNew(fresh.length)
        return replace(instrument, stale, fresh)
      },
      ({ results }, at) => results[at] && Either.getOrUndefined(Either.flip(results[at])),
    )
}
