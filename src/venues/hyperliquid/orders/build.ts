/** Holds orders to their market's tick, lot and minimum, and spells them for the wire. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import * as Decimal from "../../../schema/Decimal.js"
import * as Market from "../../../schema/Market.js"
import { checkPrice, checkSize, checkStops } from "../../../trading/checkOrder.js"
import { refuse } from "../arguments.js"
import type { SentOrder } from "../sending/attempt.js"
import type { WireOrder } from "../signing/actions.js"
import type { CheckedStop, Terms } from "./inputs.js"
import type { Instrument } from "./instrument.js"

type Checked<A> = Either.Either<A, InvalidInput>
type Amount = BigDecimal.BigDecimal

/** The `clientOrderId` of an order for which the caller chose none. */
export type IdOf = (role: SentOrder["role"]) => string

export interface Built {
  readonly wire: WireOrder
  readonly sent: SentOrder
}

const defaultSlippage = "0.05"
/** What the venue allows a trigger that fires at the market. */
const triggerSlippage = "0.1"
const timesInForce = { GTC: "Gtc", IOC: "Ioc", POST: "Alo" } as const

/** The worst price that the market takes within `slippage` of `from`. */
const slipped = (instrument: Instrument, side: Market.Side, from: Amount, slippage: string): Checked<Amount> => {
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
export const checkTerms = ({ price, timeInForce, maxSlippage, trigger }: Terms): Checked<void> => {
  if (maxSlippage !== undefined && (price !== undefined || trigger !== undefined)) {
    return refuse("maxSlippage", "is for a market order, which has no price and no trigger")
  }
  if (timeInForce !== undefined && trigger !== undefined) return refuse("timeInForce", "is not for a trigger order")
  const needsPrice = price === undefined && timeInForce !== undefined && timeInForce !== "IOC"
  return needsPrice ? refuse("price", `is needed for a ${timeInForce} order`) : Either.void
}

/** `mid` is for a market order with no trigger. */
export const buildOrder = (
  instrument: Instrument,
  terms: Terms,
  mid: Amount | undefined,
  idOf: IdOf,
  role: SentOrder["role"] = "order",
): Checked<Built> =>
  Either.gen(function* () {
    const { side, trigger, reduceOnly = false, clientOrderId = idOf(role) } = terms
    const [priceField, triggerField] = role === "order" ? ["price", "trigger.price"] : [`${role}.price`, role]
    const size = yield* checkSize(instrument, terms.size)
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

interface Protected extends Pick<Terms, "symbol" | "side" | "size" | "price"> {
  readonly takeProfit?: CheckedStop | undefined
  readonly stopLoss?: CheckedStop | undefined
}

const spelledOut = (stop: CheckedStop): Exclude<CheckedStop, string> =>
  typeof stop === "string" ? { triggerPrice: stop } : stop

const amountOf = (text: string | undefined): Amount | undefined =>
  text === undefined ? undefined : BigDecimal.unsafeFromString(text)

/** The stops that close what an order of this `side` and `size` opens. `mid` is for a market order. */
export const buildStops = (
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
  const price = amountOf(entry.price) ?? mid
  return Either.flatMap(
    checkStops({ side, price, takeProfit: amountOf(takeProfit), stopLoss: amountOf(stopLoss) }),
    () => Either.all([...build("takeProfit"), ...build("stopLoss")]),
  )
}
