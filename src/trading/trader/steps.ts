/** The calls that read, act and check. Each runs once the calls before it have ended. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { OrderRejected } from "../../errors/order.js"
import { format } from "../../schema/Decimal.js"
import type * as Market from "../../schema/Market.js"
import type { Requote, TradeError } from "../Trader.js"
import { diffOrders } from "./diffOrders.js"
import { defaultSlippage } from "./inputs.js"
import { belowMinimum } from "./orderValue.js"
import type { CheckedOrder, LimitOrder, Venue } from "./venue.js"

const maxRounds = 10

export const isIn =
  (instrument: Market.Instrument | undefined) =>
  ({ asset }: { readonly asset: Market.Asset }): boolean =>
    instrument === undefined || asset.assetId === instrument.asset.assetId

/** Places under a key of our own. It is dropped afterwards, unless the caller was given it to settle a doubt with. */
export const placeUnkeyed = (
  venue: Venue,
  instrument: Market.Instrument,
  order: CheckedOrder,
): Effect.Effect<Market.Order, TradeError> =>
  Effect.suspend(() => {
    const key = crypto
      .getRandomValues(new BigUint64Array(2))
      .reduce((text, part) => `${text}-${part.toString(36)}`, "auto")
    const forget = Effect.ignoreLogged(venue.forgetKey(key))
    return Effect.tapBoth(venue.place(instrument, order, key), {
      onSuccess: () => forget,
      onFailure: ({ _tag }) => (_tag === "OrderOutcomeUnknown" ? Effect.void : forget),
    })
  })

/** An order that another fiber places meanwhile is not ours to wait for. */
export const cancelUntilGone = Effect.fnUntraced(function* (venue: Venue, orders: ReadonlyArray<Market.Order>) {
  const ids = new Set(orders.map(({ orderId }) => orderId))
  let open = orders
  for (let round = 0; open.length > 0; round++) {
    if (round === maxRounds) {
      return yield* new OrderRejected({
        reason: "Other",
        venueMessage: `${open.length} orders are still open after ${round} cancels.`,
      })
    }
    yield* venue.cancel(open)
    open = (yield* venue.account).openOrders.filter(({ orderId }) => ids.has(orderId))
  }
})

export const closePosition = Effect.fnUntraced(function* (venue: Venue, instrument: Market.Instrument) {
  const read = Effect.map(venue.readAccount, ({ positions }) => positions.find(isIn(instrument)))
  let position = yield* read
  for (let round = 0; position !== undefined; round++) {
    const { side, size } = position
    if (round === maxRounds) {
      return yield* new OrderRejected({
        reason: "NoLiquidity",
        venueMessage: `${format(size)} is still open after ${round} market orders.`,
      })
    }
    const order: CheckedOrder = {
      side: side === "LONG" ? "SELL" : "BUY",
      size,
      reduceOnly: true,
      maxSlippage: defaultSlippage,
    }
    const result = yield* Effect.either(placeUnkeyed(venue, instrument, order))
    if (Either.isLeft(result) && result.left._tag !== "OrderRejected") return yield* result.left
    position = yield* read
    // A refusal is no failure if a stop or a liquidation got there first.
    if (Either.isLeft(result) && position?.side === side && BigDecimal.equals(position.size, size))
      return yield* result.left
  }
})

export const requote = Effect.fnUntraced(function* (
  venue: Venue,
  instrument: Market.Instrument,
  quotes: ReadonlyArray<LimitOrder>,
): Effect.fn.Return<Requote, TradeError> {
  const resting = (yield* venue.account).openOrders.filter((order) => order.isTrigger !== true).filter(isIn(instrument))
  const { kept, stale, missing } = diffOrders(resting, quotes)
  const placed: Array<Market.Order> = []
  const rejected: Array<Requote["rejected"][number]> = []
  const fresh = missing.filter(({ index, quote }) => {
    const error = belowMinimum(instrument, quote)
    if (error !== undefined) rejected.push({ index, error })
    return error === undefined
  })
  if (stale.length + fresh.length > 0) {
    const results = yield* venue.replace(
      instrument,
      stale,
      fresh.map(({ quote }) => quote),
    )
    for (const [at, { index }] of fresh.entries()) {
      const result = results[at]
      if (result?._tag === "Right") placed.push(result.right)
      if (result?._tag === "Left") rejected.push({ index, error: result.left })
    }
  }
  return { kept, placed, removed: stale, rejected: rejected.sort((a, b) => a.index - b.index) }
})
