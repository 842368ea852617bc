/** The real `Trader`, on a venue that takes every order and remembers none. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type * as Market from "../../schema/market/Market.js"
import type { Service } from "../../trading/Trader.js"
import { makeTrader } from "../../trading/trader/make.js"
import type { CheckedOrder, Venue } from "../../trading/trader/venue.js"
import * as Sample from "../Sample.js"
import { zero } from "../sampleChange.js"

export const defaultTrader = (answers: Partial<Service>): Effect.Effect<Service> =>
  Effect.suspend(() => {
    let ids = 0
    const keys = new Map<string, Market.Order>()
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
    const nothing = (): Effect.Effect<ReadonlyArray<never>> => Effect.succeed([])

    const venue: Venue = {
      provider: "mock",
      instrument: answers.instrument ?? ((symbol) => Effect.sync(() => Sample.instrument({ symbol }))),
      account: {
        account: empty,
        changes: Stream.fromEffect(answers.account ?? empty),
        fills: Stream.empty,
        known: () => ({ positions: [], openOrders: [] }),
        orders: nothing,
        positions: nothing,
        recentOrders: nothing,
        fillsSince: () => Stream.empty,
        history: () => Effect.succeed({ fills: [], funding: [] }),
        isWatched: () => false,
      },
      sends: {
        settle: () => Effect.void,
        knowsKey: () => Effect.succeed(false),
        orderUnder: (key) => Effect.sync(() => keys.get(key)),
        forgetKey: (key) => Effect.sync(() => void keys.delete(key)),
      },
      markPrice: () => Effect.succeed(zero),
      place: (instrument, order, key) => Effect.tap(accept(instrument, order), (placed) => void keys.set(key, placed)),
      replace: (instrument, removed, fresh) =>
        Effect.map(
          Effect.forEach(fresh, (quote) => accept(instrument, quote)),
          (placed) => ({ removed, results: placed.map(Either.right) }),
        ),
      cancel: () => Effect.void,
      setStop: () => Effect.void,
      setLeverage: () => Effect.void,
      close: () => Effect.void,
    }
    // With no options, it cannot fail and holds nothing open.
    return Effect.orDie(Effect.scoped(makeTrader(venue, {})))
  })
