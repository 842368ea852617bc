/** Hyperliquid as the `Venue` that a `Trader` is made of. */

import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { FeedError } from "../../../errors/FeedError.js"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { SigningError } from "../../../errors/keys.js"
import { OrderOutcomeUnknown, OrderRejected } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { describe } from "../../../schema/codec/input.js"
import { format } from "../../../schema/market/Decimal.js"
import type * as Market from "../../../schema/market/Market.js"
import { type Listing, makeListing } from "../../../trading/feed/listing.js"
import type { Installed } from "../../../trading/feed/provider.js"
import { cancelTag } from "../../../trading/Sender.js"
import { earlierSendsOf } from "../../../trading/sending/earlierSends.js"
import { refuse } from "../../../trading/sending/orderCounts.js"
import type { Placed, TradeError } from "../../../trading/Trader.js"
import { withOwnKey } from "../../../trading/trader/ownKey.js"
import { noteAction } from "../../../trading/trader/partway.js"
import type { CheckedOrder, Venue } from "../../../trading/trader/venue.js"
import { asInvalidSymbol } from "../arguments.js"
import { FeedSource } from "../connection.js"
import { feedOf } from "../feed/hyperliquidFeed.js"
import { Hyperliquid } from "../Hyperliquid.js"
import { type InfoError, onDex } from "../info.js"
import { dexOf, findInstrument } from "../markets.js"
import { provider } from "../neutral.js"
import { sendCancels, type Target } from "../orders/cancelling.js"
import { type PlacedOrder, placedByRole } from "../orders/placedOrder.js"
import { makePlacing } from "../orders/placing.js"
import { freshId, type IdOf, makePrepare, type Protected, wholePosition } from "../orders/prepare.js"
import type { Failure } from "../sending/context.js"
import { anyOrder, marketTag, tagOf } from "../sending/tags.js"
import type * as Wire from "../wire.js"
import { makeAccountFollower } from "./account.js"
import { askedTerms, toNewOrder, withTriggerLimit } from "./entryTerms.js"
import { findKeyedOrder } from "./keyedOrder.js"
import { type Terms, toOrder } from "./ownOrders.js"
import { makePartialFills } from "./partialFills.js"
import { type Quoting, replace } from "./replaceQuotes.js"

const zero = BigDecimal.make(0n, 0)

/** In the errors that a `Trader` has. */
const reading = <A, E>(effect: Effect.Effect<A, E | FeedError>): Effect.Effect<A, E | InvalidInput> =>
  Effect.mapError(effect, asInvalidSymbol)

const trading = <A>(effect: Effect.Effect<A, Failure>): Effect.Effect<A, TradeError> =>
  Effect.mapError(effect, (error) =>
    error instanceof SigningError
      ? new OrderRejected({ reason: error.reason === "Failed" ? "Other" : "Unauthorized", venueMessage: error.message })
      : asInvalidSymbol<TradeError>(error),
  )

/** The amounts fit the instrument, so all that the client can still object to is what other venues refuse. */
const asRefusal = (error: Failure): Effect.Effect<never, Failure> => {
  if (error._tag === "InvalidInput" && error.field === "trigger.price") {
    return new InvalidInput({ field: "triggerPrice", reason: error.reason })
  }
  if (error._tag !== "InvalidInput" || (error.field !== "size" && error.field !== "price")) return Effect.fail(error)
  const reason = error.field === "size" ? "MinOrderSize" : "NoLiquidity"
  return refuse(provider, new OrderRejected({ reason, venueMessage: error.message }))
}

const toTarget = ({ asset, orderId, isTrigger, triggerPrice }: Market.Order): Target => ({
  symbol: asset.assetId,
  id: orderId.startsWith("0x") ? orderId : Number(orderId),
  isPlain: isTrigger === false && triggerPrice === undefined,
})

export const makeVenue: Effect.Effect<Venue, never, Hyperliquid | Installed<"hyperliquid"> | Scope.Scope> = Effect.gen(
  function* () {
    const client = yield* Hyperliquid
    const { context, sender } = client.engine()
    const earlier = earlierSendsOf(sender)
    const { connection, recent, budget, lifeMillis } = context
    const account = yield* makeAccountFollower(context, feedOf(yield* FeedSource))
    const [prepare, underOwnKeys] = [makePrepare(context), makePlacing(context, sender, true)]
    const mids = new Map<string, Listing<Wire.Mids, InfoError>>()

    const instrument: Venue["instrument"] = Effect.fnUntraced(function* (symbol, when) {
      const found = yield* reading(findInstrument(connection.markets, symbol, when))
      if (found.asset.market !== "perp") {
        const reason = `${describe(symbol)} is a spot pair, and a Trader trades perpetuals. Use Hyperliquid's placeOrder`
        return yield* new InvalidInput({ field: "symbol", reason })
      }
      return found
    })

    // With no mid there is no book to trade on, and an order that rests is worth its own price.
    const markPrice: Venue["markPrice"] = ({ asset: { assetId: coin } }, when) => {
      const dex = dexOf(coin)
      const read = connection.info.allMids(onDex(dex))
      const listing = mids.get(dex) ?? makeListing(read)
      mids.set(dex, listing)
      return reading(when === "now" ? read : listing(() => false)).pipe(
        Effect.map((all) => all[coin] ?? zero),
        Effect.provideService(CurrentPriority, "write"),
      )
    }

    const asPlaced = Effect.fnUntraced(function* (terms: Terms, key: string, placed: PlacedOrder) {
      const [order, { averagePrice }] = [toOrder(placed, terms), placed]
      if (order === undefined) return yield* new OrderOutcomeUnknown({ idempotencyKey: key })
      const result: Placed = averagePrice === undefined ? order : { ...order, averagePrice }
      const rejectedStops: { takeProfit?: OrderRejected; stopLoss?: OrderRejected } = {}
      for (const role of ["takeProfit", "stopLoss"] as const) {
        const stop = placed[role]
        if (stop?._tag !== "Left") continue
        rejectedStops[role] = stop.left
        yield* Effect.logError(`Order ${result.orderId} was placed without its ${role}. ${stop.left.message}`)
      }
      return Object.keys(rejectedStops).length === 0 ? result : { ...result, rejectedStops }
    })

    /** The venue cuts a reduce-only order to the position, and its reply does not say so. */
    const asCut = (order: Placed): Effect.Effect<Placed> =>
      order.reduceOnly && !order.isTrigger && (order.status === "OPEN" || order.status === "PARTIALLY_FILLED")
        ? Effect.map(account.refresh(order), (now) => {
            const { originalSize } = now ?? order
            return { ...order, originalSize, remainingSize: BigDecimal.subtract(originalSize, order.filledSize) }
          })
        : Effect.succeed(order)

    const send = (
      key: string,
      order: CheckedOrder,
      call: Effect.Effect<PlacedOrder, Failure>,
    ): Effect.Effect<Placed, TradeError> =>
      Effect.flatMap(trading(Effect.catchAll(call, asRefusal)), (placed) => asPlaced(askedTerms(order), key, placed))

    const cancel = (orders: ReadonlyArray<Market.Order>, priority: "cancel" | "write") =>
      Effect.suspend(() => {
        const targets = orders.map((order) => {
          const target = toTarget(order)
          if (typeof target.id === "number") recent.identify(order.clientOrderId ?? "", target.id)
          return target
        })
        return targets.length === 0 ? Effect.void : trading(sendCancels(context, sender, targets, priority))
      })

    /** An exit, so it needs no read and no journal. */
    const placeStops = (stops: Protected, idOf: IdOf): Effect.Effect<void, TradeError> => {
      const market = marketTag(stops.symbol)
      const call = { name: "setStops", input: {}, isExit: true, leaves: [anyOrder, market], removes: [market] }
      const once = Effect.suspend(() => sender.send({ ...call, prepare: prepare.stops(stops, idOf) }))
      const placed = Effect.flatMap(once, (ran) => Effect.all(Object.values(placedByRole(ran)), { discard: true }))
      return trading(budget.inNextTurn("close", placed))
    }

    const cancelNow = (orders: ReadonlyArray<Market.Order>): Effect.Effect<void, TradeError> => cancel(orders, "cancel")
    const { policy } = connection
    const partialFills = yield* makePartialFills({ policy, account, instrument, placeStops, cancel: cancelNow })

    const setStop: Venue["setStop"] = Effect.fnUntraced(function* ({ asset }, { kind, add, remove }) {
      if (add !== undefined) {
        const side = add.position.side === "LONG" ? "BUY" : "SELL"
        yield* placeStops({ symbol: asset.assetId, side, size: wholePosition, [kind]: format(add.price) }, freshId)
        yield* noteAction
      }
      yield* cancelNow(remove)
    })

    /** The mode that this `Trader` has just set, which a node that lags would not tell. */
    const modes = new Map<string, { readonly mode: Market.Position["marginMode"]; readonly until: number }>()
    const setLeverage: Venue["setLeverage"] = Effect.fnUntraced(function* ({ asset: { assetId: symbol } }, asked) {
      const [own, now] = [modes.get(symbol), yield* monotonicMillis]
      const mode =
        asked.marginMode ??
        (own !== undefined && now < own.until
          ? own.mode
          : (yield* client.leverage({ symbol, address: yield* trading(context.tradedAccount) })).marginMode)
      yield* trading(client.setLeverage({ symbol, leverage: asked.leverage, marginMode: mode }))
      account.forgetLeverage(symbol)
      modes.set(symbol, { mode, until: (yield* monotonicMillis) + lifeMillis })
    })

    const place: Venue["place"] = Effect.fnUntraced(function* ({ asset: { assetId: symbol } }, asked, key, isOwnKey) {
      const order = yield* withTriggerLimit(yield* reading(findInstrument(connection.markets, symbol)), asked)
      const call = (isOwnKey ? underOwnKeys : client).placeOrder({ ...toNewOrder(order), symbol, idempotencyKey: key })
      return yield* asCut(yield* Effect.tap(send(key, order, call), partialFills.afterPlacing))
    })

    // Quotes are journalled too, so that a process after this one can settle them.
    const quoting = (symbol: string): Quoting => ({
      place: (quote, replaces) =>
        withOwnKey(earlier, (key) => {
          const terms = { ...quote, symbol, idempotencyKey: key }
          // Without `alwaysPlace`, the venue would make a GTC order post-only, and skip it if the old one had filled.
          const call =
            replaces === undefined
              ? underOwnKeys.placeOrder(terms)
              : underOwnKeys.modifyOrder({ ...terms, replaces: { orderId: replaces.orderId }, alwaysPlace: true })
          return Effect.tapBoth(send(key, quote, call), {
            onSuccess: () => noteAction,
            // A modify can be refused after its old order has gone.
            onFailure: ({ _tag }) => (replaces !== undefined && _tag === "OrderRejected" ? noteAction : Effect.void),
          })
        }),
      cancel: (orders) => partialFills.cancelling(orders, (some) => cancel(some, "write")),
      hasStops: partialFills.hasStops,
      isShortOf: budget.isShortOf,
    })

    const close: Venue["close"] = (position, slippage) => {
      const { asset, side, size } = position
      const symbol = asset.assetId
      const terms = { symbol, size: format(size), reduceOnly: true, maxSlippage: format(slippage) }
      const order = { ...terms, side: side === "LONG" ? "SELL" : "BUY" } as const
      const market = marketTag(symbol)
      const call = { name: "closePosition", input: {}, isExit: true, leaves: [anyOrder, market], removes: [market] }
      const once = Effect.flatMap(account.markOf(position), (mark) =>
        sender.send({ ...call, prepare: prepare.close(order, mark) }),
      )
      const placed = Effect.flatMap(once, (ran) => placedByRole(ran).order ?? Effect.void)
      return trading(Effect.asVoid(budget.inNextTurn("close", placed)))
    }

    const settle: Venue["sends"]["settle"] = (where, whose) =>
      Effect.suspend(() => {
        const tags = [tagOf(where?.asset.assetId)]
        const resolved = Effect.suspend(() => (earlier.inDoubt(tags) ? earlier.resolveDoubts(tags) : Effect.void))
        if (whose === "all") return Effect.zipRight(earlier.awaitSends(tags, whose), resolved)
        if (!earlier.inDoubt([cancelTag])) return resolved
        // Only the account tells whether a cancel with no reply ran.
        return Effect.all([resolved, earlier.resolveDoubts([cancelTag]), account.orders(where)], { discard: true })
      }).pipe(Effect.provideService(CurrentPriority, "check"), trading)

    return {
      provider,
      instrument,
      markPrice,
      account,
      sends: {
        settle,
        knowsKey: earlier.knowsKey,
        orderUnder: (key) =>
          Effect.flatMap(trading(findKeyedOrder(context, sender, key)), (found) =>
            found ? Effect.flatMap(asPlaced(found.terms, key, found.placed), asCut) : Effect.succeed(undefined),
          ),
        forgetKey: earlier.forgetKey,
        network: {
          policy,
          time: Effect.flatMap(context.clock.known, (known) =>
            known === undefined ? reading(context.clock.now) : Effect.succeed(known),
          ),
          estimate: context.clock.known,
          lifeMillis,
          // Each order of this package has a client id, and one from the venue's app has none.
          isForeign: ({ clientOrderId }) => clientOrderId !== undefined && recent.get(clientOrderId) === undefined,
        },
      },
      place,
      replace: ({ asset }, stale, fresh) => replace(quoting(asset.assetId), stale, fresh),
      cancel: (orders) => partialFills.cancelling(orders, cancelNow),
      cancelById: ({ asset }, orderId) =>
        Effect.suspend(() => {
          let isFound = false
          const targets = /^\d{1,15}$/.test(orderId)
            ? [{ symbol: asset.assetId, id: Number(orderId), isPlain: false }]
            : []
          const sent = sendCancels(context, sender, targets, "cancel", () => {
            isFound = true
          })
          return Effect.map(trading(sent), () => isFound)
        }),
      close,
      setStop,
      setLeverage,
      twaps: { ...account.twaps, stop: (twaps) => trading(account.twaps.stop(sender, twaps)) },
      scheduleCancel: (after) =>
        trading(after === undefined ? client.clearScheduledCancel() : client.scheduleCancel({ after })).pipe(
          Effect.mapError((error) =>
            error._tag === "InvalidInput" && error.field === "after"
              ? new InvalidInput({ field: "deadMansSwitch", reason: error.reason })
              : error,
          ),
        ),
    }
  },
)
