/** From a checked order to its action: the market's rules, a price for a market order, and the builder's fee. */
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderRejected } from "../../../errors/order.js"
import { singleFlight } from "../../../internal/shared.js"
import * as Decimal from "../../../schema/Decimal.js"
import { lookUp } from "../../../transport/retry.js"
import { refuse } from "../arguments.js"
import { type InfoError, onDex } from "../info.js"
import type { Orders } from "../sending/attempt.js"
import type { SendContext } from "../sending/context.js"
import type { Failure, Prepared } from "../sending/part.js"
import type { Action, Grouping } from "../signing/actions.js"
import type * as Wire from "../wire.js"
import { type Built, buildOrder, buildStops, checkTerms, type IdOf } from "./build.js"
import { freshId } from "./freshId.js"
import type { ModificationArg, NewOrderArg, PositionStopsArg, Terms } from "./inputs.js"
import { dexOf, findInstrument, type Instrument } from "./instrument.js"

export interface Prepare {
  readonly order: (order: typeof NewOrderArg.Type, idOf: IdOf) => Effect.Effect<Prepared, Failure>
  readonly modification: (
    order: typeof ModificationArg.Type,
    oid: number | string,
    idOf: IdOf,
  ) => Effect.Effect<Prepared, Failure>
  readonly positionStops: (stops: typeof PositionStopsArg.Type, idOf: IdOf) => Effect.Effect<Prepared, Failure>
  /** A market order from a price that is given, so that it needs no read. */
  readonly close: (order: Terms, mark: BigDecimal.BigDecimal) => Effect.Effect<Prepared, Failure>
}

/** In tenths of a basis point. Spot allows ten times as much. */
const highestPerpFee = 100

export const makePrepare = (context: SendContext): Prepare => {
  const { recent, builder } = context
  const { info, markets } = context.connection
  const mids = new Map<string, Effect.Effect<Wire.Mids, InfoError>>()

  /** Market orders of one moment share a read. */
  const midOf = (coin: string): Effect.Effect<BigDecimal.BigDecimal | undefined, InfoError> => {
    const dex = dexOf(coin)
    const read = mids.get(dex) ?? singleFlight(info.allMids(onDex(dex)))
    mids.set(dex, read)
    return Effect.map(read, (all) => all[coin])
  }

  const build = Effect.fnUntraced(function* (terms: Terms, idOf: IdOf) {
    yield* checkTerms(terms)
    const instrument = yield* findInstrument(markets, terms.symbol)
    const isMarket = terms.price === undefined && terms.trigger === undefined
    const mid = isMarket ? yield* midOf(instrument.asset.assetId) : undefined
    return { instrument, mid, built: yield* buildOrder(instrument, terms, mid, idOf) }
  })

  const traced = (
    action: Action,
    { asset }: Instrument,
    built: Arr.NonEmptyReadonlyArray<Built>,
    clientOrderId?: string,
  ): Effect.Effect<Prepared, InfoError> =>
    Effect.map(context.clock.estimate, (now) => {
      const before = clientOrderId === undefined ? undefined : recent.get(clientOrderId)
      const earlierOrderId = (before?.orderId ?? before?.earlierOrderId)?.toString()
      const chosenId = clientOrderId === undefined ? undefined : { earlierOrderId }
      const trace: Orders = { kind: "orders", asset, orders: Arr.map(built, ({ sent }) => sent), chosenId }
      recent.sending({ action, trace }, now)
      return { action, trace }
    })

  const toPlace = (
    instrument: Instrument,
    built: Arr.NonEmptyReadonlyArray<Built>,
    grouping: Grouping,
    clientOrderId?: string,
  ): Effect.Effect<Prepared, Failure> =>
    instrument.asset.market === "perp" && builder !== undefined && builder.f > highestPerpFee
      ? new InvalidInput({ field: "builder.feeRate", reason: "may be at most 0.001 on a perpetual" })
      : traced(
          { type: "order", orders: built.map(({ wire }) => wire), grouping, builder },
          instrument,
          built,
          clientOrderId,
        )

  /** From a node that has seen this client's last trade in the market: by that order's time, or else by its expiry. */
  const stateIn = Effect.fnUntraced(function* (coin: string) {
    const user = yield* context.tradedAccount
    const last = recent.lastTraded(coin)
    const ask = Effect.gen(function* () {
      const state = yield* info.clearinghouseState({ user, ...onDex(dexOf(coin)) })
      const { time = Number.POSITIVE_INFINITY } = state
      if (last === undefined || time > last.at + context.lifeMillis) return state
      const { order: update } = yield* info.orderStatus({ user, oid: last.orderId })
      return update !== undefined && time >= update.order.timestamp ? state : undefined
    })
    return yield* lookUp(context.connection.policy, ask)
  })

  const positionIn = Effect.fnUntraced(function* ({ asset: { assetId: coin } }: Instrument) {
    const state = yield* stateIn(coin)
    const size = state.assetPositions.find(({ position }) => position.coin === coin)?.position.szi
    if (size === undefined || BigDecimal.isZero(size)) {
      return yield* new OrderRejected({ reason: "ReduceOnly", venueMessage: `There is no position in ${coin}.` })
    }
    return { side: BigDecimal.isNegative(size) ? "SHORT" : "LONG", size: Decimal.format(BigDecimal.abs(size)) }
  })

  return {
    order: Effect.fnUntraced(function* (order, idOf) {
      const hasStops = (order.takeProfit ?? order.stopLoss) !== undefined
      if (hasStops && order.reduceOnly) {
        return yield* refuse(
          order.takeProfit ? "takeProfit" : "stopLoss",
          "is for an order that opens, not a reduce-only one",
        )
      }
      const { instrument, mid, built } = yield* build(order, idOf)
      const stops = hasStops ? yield* buildStops(instrument, order, idOf, mid) : []
      return yield* toPlace(instrument, [built, ...stops], stops.length > 0 ? "normalTpsl" : "na", order.clientOrderId)
    }),

    modification: Effect.fnUntraced(function* (order, oid, idOf) {
      const { instrument, built } = yield* build(order, idOf)
      // The venue may cancel the old order and only then refuse the new one, which would leave a position with no stop.
      if (!order.alwaysPlace && (built.sent.isImmediate || order.trigger !== undefined)) {
        return yield* refuse("alwaysPlace", "must be true when the new order is a trigger, market or IOC order")
      }
      const modifies = [{ oid, order: built.wire }]
      const action: Action = { type: "batchModify", modifies, a: order.alwaysPlace || undefined }
      return yield* traced(action, instrument, [built], order.clientOrderId)
    }),

    close: Effect.fnUntraced(function* (order, mark) {
      const instrument = yield* findInstrument(markets, order.symbol)
      return yield* toPlace(instrument, [yield* buildOrder(instrument, order, mark, freshId)], "na")
    }),

    // The size is always spelled out, since it is not certain that the venue reads zero as the whole position.
    positionStops: Effect.fnUntraced(function* (stops, idOf) {
      const instrument = yield* findInstrument(markets, stops.symbol)
      const { side, size } = stops.position ?? (yield* positionIn(instrument))
      const built = yield* buildStops(instrument, { ...stops, side: side === "LONG" ? "BUY" : "SELL", size }, idOf)
      return yield* Arr.isNonEmptyReadonlyArray(built)
        ? toPlace(instrument, built, "positionTpsl")
        : new InvalidInput({ field: "stopLoss", reason: "give a takeProfit, a stopLoss or both" })
    }),
  }
}
