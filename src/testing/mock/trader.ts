/** The real `Trader`, on a venue that takes every order and remembers none. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type * as Market from "../../schema/Market.js"
import type { Service } from "../../trading/Trader.js"
import { makeTrader } from "../../trading/trader/make.js"
import type { CheckedOrder, Venue } from "../../trading/trader/venue.js"
import * as Sample from "../Sample.js"
import { zero } from "../sample/change.js"

export const defaultTrader = (answers: Partial<Service>): Effect.Effect<Service> =>
  Effect.suspend(() => {
    let ids = 0
    const accept = ({ asset }: Market.Instrument, order: CheckedOrder): Effect.Effect<Market.Order> =>
      Effect.map(DateTime.now, (now) => {
        const { side, size, reduceOnly } = order
        const timeInForce = order.price === undefined ? "IOC" : order.timeInForce
        const { price: _, ...common } = Sample.order({
          orderId: String(++ids),
          asset,
          side,
          originalSize: size,
          status: timeInForce === "IOC" ? "FILLED" : "OPEN",
          timeInForce,
          reduceOnly,
          createdAt: now,
          updatedAt: now,
        })
        return order.price === undefined ? { ...common, type: "MARKET" } : { ...common, price: order.price }
      })
    const empty = Effect.succeed(Sample.account())
    const noOrders = (): Effect.Effect<ReadonlyArray<Market.Order>> => Effect.succeed([])

    const venue: Venue = {
      provider: "mock",
      instrument: answers.instrument ?? ((symbol) => Effect.sync(() => Sample.instrument({ symbol }))),
      account: empty,
      changes: Stream.fromEffect(answers.account ?? empty),
      fills: Stream.empty,
      readAccount: empty,
      readOrders: noOrders,
      recentOrders: noOrders,
      isWatched: () => false,
      markPrice: () => Effect.succeed(zero),
      place: accept,
      knowsKey: () => Effect.succeed(false),
      forgetKey: () => Effect.void,
      replace: (instrument, _, fresh) =>
        Effect.forEach(fresh, (quote) => Effect.map(accept(instrument, { ...quote, reduceOnly: false }), Either.right)),
      cancel: () => Effect.void,
      settle: () => Effect.void,
    }
    // With no options, it cannot fail and holds nothing open.
    return Effect.orDie(Effect.scoped(makeTrader(venue, {})))
  })
