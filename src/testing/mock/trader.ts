/** The real `Trader`, on a venue that takes every order and remembers none. */
import type { BigDecimal } from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type * as Market from "../../schema/market/Market.js"
import type { Placed, Service } from "../../trading/Trader.js"
import { makeTrader } from "../../trading/trader/make.js"
import { type CheckedOrder, isIn, netSizeOf, type Venue } from "../../trading/trader/venue.js"
import * as Sample from "../Sample.js"
import { zero } from "../sampleChange.js"
import { mockProvider } from "./feed.js"

export const instrumentOf = (answers: Partial<Service>): Service["instrument"] =>
  answers.instrument ?? ((symbol) => Effect.sync(() => Sample.instrument({ symbol })))

export const defaultTrader = (
  answers: Partial<Service>,
  priceOf: (symbol: string) => BigDecimal | undefined,
): Effect.Effect<Service> =>
  Effect.suspend(() => {
    let ids = 0
    const keys = new Map<string, Placed>()
    const accept = ({ asset }: Market.Instrument, order: CheckedOrder): Effect.Effect<Placed> =>
      Effect.map(DateTime.now, (now) => {
        const { side, size, reduceOnly, triggerPrice } = order
        const timeInForce = order.price === undefined ? "IOC" : order.timeInForce
        const isFilled = timeInForce === "IOC" && triggerPrice === undefined
        const averagePrice = isFilled ? (order.price ?? priceOf(asset.displaySymbol)) : undefined
        const { price: _, ...common } = Sample.order({
          orderId: String(++ids),
          asset,
          side,
          originalSize: size,
          status: isFilled ? "FILLED" : "OPEN",
          timeInForce,
          reduceOnly,
          createdAt: now,
          updatedAt: now,
        })
        const kind = order.price === undefined ? "MARKET" : "LIMIT"
        return {
          ...common,
          type: kind,
          ...(order.price && { price: order.price }),
          ...(triggerPrice && { type: `STOP_${kind}` as const, isTrigger: true, triggerPrice }),
          ...(averagePrice && { averagePrice }),
        }
      })
    const empty = Effect.succeed(Sample.account())
    const nothing = (): Effect.Effect<ReadonlyArray<never>> => Effect.succeed([])

    const venue: Venue = {
      provider: mockProvider,
      instrument: instrumentOf(answers),
      account: {
        account: empty,
        changes: Stream.fromEffect(answers.account ?? empty),
        fills: Stream.empty,
        known: () => ({ positions: [], openOrders: [] }),
        orders: nothing,
        positions: nothing,
        recentOrders: nothing,
        fillsSince: (time) =>
          Stream.filter(answers.fills ?? Stream.empty, ({ createdAt }) =>
            DateTime.greaterThanOrEqualTo(createdAt, time),
          ),
        history: () => Effect.succeed({ fills: [], funding: [] }),
        isWatched: () => false,
      },
      sends: {
        settle: () => Effect.void,
        knowsKey: (key) => Effect.sync(() => keys.has(key)),
        orderUnder: (key) => Effect.sync(() => keys.get(key)),
        forgetKey: (key) => Effect.sync(() => void keys.delete(key)),
      },
      markPrice: ({ asset }) => Effect.sync(() => priceOf(asset.displaySymbol) ?? zero),
      place: (instrument, order, key) =>
        Effect.suspend(() => {
          const known = keys.get(key)
          return known
            ? Effect.succeed(known)
            : Effect.tap(accept(instrument, order), (placed) => void keys.set(key, placed))
        }),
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
    return Effect.map(Effect.orDie(Effect.scoped(makeTrader(venue, {}))), (trader) => ({
      ...trader,
      // The account stays as it is, so it lacks the position that a strategy has just opened.
      setStops: (symbol, stops) =>
        Effect.catchIf(
          trader.setStops(symbol, stops),
          (error) => error._tag === "OrderRejected" && error.reason === "ReduceOnly",
          () => Effect.void,
        ),
      netPosition: (symbol) =>
        Effect.zipWith(trader.instrument(symbol), answers.account ?? empty, (instrument, { positions }) =>
          netSizeOf(positions.find(isIn(instrument))),
        ),
    }))
  })
