/** The calls that read, act and check. Each runs once the calls before it have ended. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { OrderRejected } from "../../errors/order.js"
import { format } from "../../schema/Decimal.js"
import type * as Market from "../../schema/Market.js"
import type { TradeError } from "../Trader.js"
import { defaultSlippage } from "./inputs.js"
import type { CheckedOrder, Venue } from "./venue.js"

const maxRounds = 10

export const isIn =
  (instrument: Market.Instrument | undefined) =>
  ({ asset }: { readonly asset: Market.Asset }): boolean =>
    instrument === undefined || asset.assetId === instrument.asset.assetId

/** Sends under a key of our own. It is dropped afterwards, unless the caller was given it to settle a doubt with. */
export const withOwnKey = <A>(
  { forgetKey }: Pick<Venue, "forgetKey">,
  send: (key: string) => Effect.Effect<A, TradeError>,
): Effect.Effect<A, TradeError> =>
  Effect.suspend(() => {
    const key = crypto
      .getRandomValues(new BigUint64Array(2))
      .reduce((text, part) => `${text}-${part.toString(36)}`, "auto")
    const forget = Effect.ignoreLogged(forgetKey(key))
    return Effect.tapBoth(send(key), {
      onSuccess: () => forget,
      onFailure: ({ _tag }) => (_tag === "OrderOutcomeUnknown" ? Effect.void : forget),
    })
  })

/** An order that another fiber places meanwhile is not ours to wait for. */
export const cancelUntilGone = Effect.fnUntraced(function* (
  venue: Venue,
  instrument: Market.Instrument | undefined,
  orders: ReadonlyArray<Market.Order>,
) {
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
    open = (yield* venue.readOrders(instrument)).filter(({ orderId }) => ids.has(orderId))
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
    const result = yield* Effect.either(withOwnKey(venue, (key) => venue.place(instrument, order, key)))
    if (Either.isLeft(result) && result.left._tag !== "OrderRejected") return yield* result.left
    position = yield* read
    // A refusal is no failure if a stop or a liquidation got there first.
    if (Either.isLeft(result) && position?.side === side && BigDecimal.equals(position.size, size))
      return yield* result.left
  }
})
