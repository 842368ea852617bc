/** From a checked order to its action: the market's tick, lot and minimum, a market order's price, and a builder's fee. */

import { bytesToHex, randomBytes } from "@noble/hashes/utils.js"
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderRejected } from "../../../errors/order.js"
import { singleFlight } from "../../../internal/shared.js"
import { refuse } from "../../../schema/codec/input.js"
import * as Decimal from "../../../schema/market/Decimal.js"
import * as Market from "../../../schema/market/Market.js"
import { checkPrice, checkSize, checkStops } from "../../../trading/checkOrder.js"
import { lookUp } from "../../../transport/retry.js"
import { type InfoError, onDex } from "../info.js"
import { dexOf, findInstrument, findTradable, type Instrument } from "../markets.js"
import { toPositions } from "../neutral.js"
import type { Failure, Prepared, SendContext } from "../sending/context.js"
import type { Orders, SentOrder } from "../sending/journalRow.js"
import type { Action, Grouping, WireOrder } from "../signing.js"
import type * as Wire from "../wire.js"
import type { CheckedStop, ModificationArg, NewOrderArg, PositionStopsArg, Terms } from "./orderInputs.js"

const idBytes = 16
// One draw costs a fifth of a native signature, however many bytes it is for.
const idsPerDraw = 128

let unused: Uint8Array = new Uint8Array()

/** A random client order id. It is not from `Random`, which two clients may have seeded alike. */
export const freshId = (): string => {
  if (unused.length === 0) unused = randomBytes(idBytes * idsPerDraw)
  const id = bytesToHex(unused.subarray(0, idBytes))
  unused = unused.subarray(idBytes)
  return `0x${id}`
}

type Checked<A> = Either.Either<A, InvalidInput>
type Amount = BigDecimal.BigDecimal

/** The `clientOrderId` of an order for which the caller chose none. */
export type IdOf = (role: SentOrder["role"]) => string

interface Built {
  readonly wire: WireOrder
  readonly sent: SentOrder
}

const defaultSlippage = "0.01"
/** What the venue allows a trigger that fires at the market. */
const triggerSlippage = "0.1"
/** The size of a stop that closes the position as it is when the stop fires. */
export const wholePosition = "0"
const zero = BigDecimal.make(0n, 0)
const timesInForce = { GTC: "Gtc", IOC: "Ioc", POST: "Alo" } as const

/** The worst price that the market takes within `slippage` of `from`. */
export const slipped = (instrument: Instrument, side: Market.Side, from: Amount, slippage: string): Checked<Amount> => {
  const room = BigDecimal.multiply(from, BigDecimal.unsafeFromString(slippage))
  return side === "BUY"
    ? Market.roundPrice(instrument, BigDecimal.sum(from, room), "floor")
    : Market.roundPrice(instrument, BigDecimal.subtract(from, room), "ceil")
}

export const checkValue = (size: Amount, price: Amount, least: Amount | undefined): Checked<void> => {
  const value = BigDecimal.multiply(size, price)
  if (least === undefined || BigDecimal.greaterThanOrEqualTo(value, least)) return Either.void
  const [worth, at, minimum] = [value, price, least].map(Decimal.format)
  return refuse("size", `is worth ${worth} at ${at}, below the market's minimum order value of ${minimum}`)
}

/** Refuses fields that contradict each other. It needs no request. */
const checkTerms = ({ price, timeInForce, maxSlippage, trigger }: Terms): Checked<void> => {
  if (maxSlippage !== undefined && (price !== undefined || trigger !== undefined)) {
    return refuse("maxSlippage", "is for a market order, which has no price and no trigger")
  }
  if (timeInForce !== undefined && trigger !== undefined) return refuse("timeInForce", "is not for a trigger order")
  const needsPrice = price === undefined && timeInForce !== undefined && timeInForce !== "IOC"
  return needsPrice ? refuse("price", `is needed for a ${timeInForce} order`) : Either.void
}

/** `mid` is for a market order with no trigger. */
const buildOrder = (
  instrument: Instrument,
  terms: Terms,
  mid: Amount | undefined,
  idOf: IdOf,
  role: SentOrder["role"] = "order",
): Checked<Built> =>
  Either.gen(function* () {
    const { side, trigger, reduceOnly = false, clientOrderId = idOf(role) } = terms
    const [priceField, triggerField] = role === "order" ? ["price", "trigger.price"] : [`${role}.price`, role]
    const size = terms.size === wholePosition ? zero : yield* checkSize(instrument, terms.size)
    const firesAt = trigger && (yield* checkPrice(instrument, trigger.price, triggerField))
    const limit = terms.price === undefined ? undefined : yield* checkPrice(instrument, terms.price, priceField)
    const expected = limit ?? firesAt ?? mid ?? (yield* refuse("price", "is needed, since the market has no mid price"))
    const slippage = terms.maxSlippage ?? (trigger === undefined ? defaultSlippage : triggerSlippage)
    const price = limit ?? (yield* slipped(instrument, side, expected, slippage))
    if (reduceOnly && instrument.asset.market === "spot") {
      yield* refuse(role === "order" ? "reduceOnly" : role, "is for perpetuals, not for a spot pair")
    }
    // The venue may take a smaller one that closes a position, so that is left to it.
    if (!reduceOnly) yield* checkValue(size, expected, instrument.minOrderValue)

    const isMarket = limit === undefined
    const tif = isMarket ? "Ioc" : timesInForce[terms.timeInForce ?? "GTC"]
    const t: WireOrder["t"] =
      trigger === undefined
        ? { limit: { tif } }
        : { trigger: { isMarket, triggerPx: trigger.price, tpsl: trigger.kind === "takeProfit" ? "tp" : "sl" } }
    const p = terms.price ?? Decimal.format(price)
    return {
      wire: { a: instrument.assetIndex, b: side === "BUY", p, s: terms.size, r: reduceOnly, t, c: clientOrderId },
      sent: { role, clientOrderId, side, size, price, isImmediate: tif === "Ioc" },
    }
  })

export interface Protected extends Pick<Terms, "symbol" | "side" | "size" | "price"> {
  readonly takeProfit?: CheckedStop | undefined
  readonly stopLoss?: CheckedStop | undefined
}

const spelledOut = (stop: CheckedStop): Exclude<CheckedStop, string> =>
  typeof stop === "string" ? { triggerPrice: stop } : stop

const amountOf = (text: string | undefined): Amount | undefined =>
  text === undefined ? undefined : BigDecimal.unsafeFromString(text)

/** A trigger that the market has passed would fire at once. */
const checkNotPassed = ({ side, trigger }: Terms, mid: Amount | undefined, field: string): Checked<void> => {
  if (trigger === undefined || mid === undefined) return Either.void
  const isAbove = (side === "BUY") === (trigger.kind === "stopLoss")
  return BigDecimal.Order(BigDecimal.unsafeFromString(trigger.price), mid) === (isAbove ? 1 : -1)
    ? Either.void
    : refuse(field, `must be ${isAbove ? "above" : "below"} the market, which is at ${Decimal.format(mid)}`)
}

/** The stops that close what an order of this `side` and `size` opens. With `mid`, they are held against the market. */
const buildStops = (
  instrument: Instrument,
  entry: Protected,
  idOf: IdOf,
  mid?: Amount,
): Checked<ReadonlyArray<Built>> => {
  const { symbol, side, size } = entry
  const [takeProfit, stopLoss] = [entry.takeProfit, entry.stopLoss].map((stop) => stop && spelledOut(stop).triggerPrice)
  const build = (kind: "takeProfit" | "stopLoss"): ReadonlyArray<Checked<Built>> => {
    const stop = entry[kind]
    if (stop === undefined) return []
    const { triggerPrice, price } = spelledOut(stop)
    const closing = { symbol, side: side === "BUY" ? "SELL" : "BUY", size, price, reduceOnly: true } as const
    return [buildOrder(instrument, { ...closing, trigger: { kind, price: triggerPrice } }, undefined, idOf, kind)]
  }
  // An order that takes is filled at the market's price, not its own.
  const limit = amountOf(entry.price)
  const price = limit && mid ? (side === "BUY" ? BigDecimal.min : BigDecimal.max)(limit, mid) : (limit ?? mid)
  const market = mid === undefined ? "" : `, and the market is at ${Decimal.format(mid)}`
  return checkStops({ side, price, takeProfit: amountOf(takeProfit), stopLoss: amountOf(stopLoss) }).pipe(
    Either.mapLeft(({ field, reason }) => new InvalidInput({ field, reason: reason + market })),
    Either.flatMap(() => Either.all([...build("takeProfit"), ...build("stopLoss")])),
  )
}

interface Prepare {
  readonly order: (order: typeof NewOrderArg.Type, idOf: IdOf) => Effect.Effect<Prepared, Failure>
  readonly modification: (
    order: typeof ModificationArg.Type,
    oid: number | string,
    idOf: IdOf,
  ) => Effect.Effect<Prepared, Failure>
  readonly positionStops: (stops: typeof PositionStopsArg.Type, idOf: IdOf) => Effect.Effect<Prepared, Failure>
  /** Stops on a position whose side is known, so that they need no read. */
  readonly stops: (stops: Protected, idOf: IdOf, mark?: Amount) => Effect.Effect<Prepared, Failure>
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

  const build = Effect.fnUntraced(function* (terms: Terms, idOf: IdOf, hasStops = false) {
    yield* checkTerms(terms)
    const instrument = yield* findTradable(markets, terms.symbol)
    const needsMid = terms.price === undefined || terms.trigger !== undefined || hasStops
    const mid = needsMid ? yield* midOf(instrument.asset.assetId) : undefined
    const built = yield* buildOrder(instrument, terms, mid, idOf)
    yield* checkNotPassed(terms, mid, "trigger.price")
    return { instrument, mid, built }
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
    const position = toPositions([state]).find(({ asset }) => asset.assetId === coin)
    if (position === undefined) {
      return yield* new OrderRejected({ reason: "ReduceOnly", venueMessage: `There is no position in ${coin}.` })
    }
    return { side: position.side, size: wholePosition, mark: position.markPrice }
  })

  const stops: Prepare["stops"] = Effect.fnUntraced(function* (asked, idOf, mark) {
    const instrument = yield* findInstrument(markets, asked.symbol)
    const built = yield* buildStops(instrument, asked, idOf, mark)
    return yield* Arr.isNonEmptyReadonlyArray(built)
      ? toPlace(instrument, built, "positionTpsl")
      : new InvalidInput({ field: "stopLoss", reason: "give a takeProfit, a stopLoss or both" })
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
      const { instrument, mid, built } = yield* build(order, idOf, hasStops)
      const exits = hasStops ? yield* buildStops(instrument, order, idOf, order.trigger ? undefined : mid) : []
      return yield* toPlace(instrument, [built, ...exits], hasStops ? "normalTpsl" : "na", order.clientOrderId)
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

    stops,

    positionStops: Effect.fnUntraced(function* (asked, idOf) {
      const instrument = yield* findInstrument(markets, asked.symbol)
      const { side, size, mark } =
        asked.position === undefined
          ? yield* positionIn(instrument)
          : { ...asked.position, mark: yield* midOf(instrument.asset.assetId) }
      return yield* stops({ ...asked, side: side === "LONG" ? "BUY" : "SELL", size }, idOf, mark)
    }),
  }
}
