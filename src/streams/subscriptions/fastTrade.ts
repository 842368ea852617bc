/**
 * Reads a trade as the node writes it, several times faster than `Indexed.PerpsTrade`, which stays the
 * definition: whatever this does not recognise goes to the Schema, and a property test holds the two equal.
 */
import type { BigDecimal } from "effect/BigDecimal"
import * as Either from "effect/Either"
import type * as Schema from "effect/Schema"
import type * as Types from "effect/Types"
import { parseDecimal } from "../../schema/codec/decimalText.js"
import { decoder } from "../../schema/codec/decoder.js"
import { isObject, type Json } from "../../schema/codec/Json.js"
import type { PerpsTrade } from "../../schema/dango/Indexed.js"
import { type Address, type FillId, IsoTime, type OrderId, PairId } from "../../schema/dango/Scalar.js"

type Field = Json | undefined

const decimal = (text: Field): BigDecimal | undefined => (typeof text === "string" ? parseDecimal(text) : undefined)

const isCount = (value: Field): value is number => Number.isSafeInteger(value) && Number(value) >= 0
const isId = (value: Field): value is OrderId & FillId => typeof value === "string" && /^\d{1,20}$/.test(value)
const isAddress = (value: Field): value is Address => typeof value === "string" && /^0x[0-9a-f]{40}$/.test(value)

/** A block's trades share their time, and a feed's their pair, so each is decoded only when it changes. */
const remembering = <A, I>(schema: Schema.Schema<A, I>): ((value: Field) => A | undefined) => {
  const decode = decoder(schema)
  let last: Field
  let decoded: A | undefined
  return (value) => {
    if (value !== last) decoded = Either.getOrUndefined(decode(value))
    last = value
    return decoded
  }
}

/** Makes a reader that gives `undefined` for what it does not recognise. */
export const makeFastTrade = (): ((row: Field) => PerpsTrade | undefined) => {
  const timeOf = remembering(IsoTime)
  const pairOf = remembering(PairId)
  return (row) => {
    if (!isObject(row)) return undefined
    const { blockHeight, tradeIdx, orderId, user, fillId = null, isMaker = null, realizedFunding = null } = row
    const createdAt = timeOf(row.createdAt)
    const pairId = pairOf(row.pairId)
    const fillPrice = decimal(row.fillPrice)
    const fillSize = decimal(row.fillSize)
    const closingSize = decimal(row.closingSize)
    const openingSize = decimal(row.openingSize)
    const realizedPnl = decimal(row.realizedPnl)
    const fee = decimal(row.fee)
    const funding = decimal(realizedFunding)
    if (!(isCount(blockHeight) && isCount(tradeIdx) && isId(orderId) && isAddress(user))) return undefined
    if (!(createdAt && pairId && fillPrice && fillSize && closingSize && openingSize && realizedPnl && fee)) {
      return undefined
    }
    const trade: Types.Mutable<PerpsTrade> = {
      blockHeight,
      createdAt,
      tradeIdx,
      orderId,
      pairId,
      user,
      fillPrice,
      fillSize,
      closingSize,
      openingSize,
      realizedPnl,
      fee,
    }
    if (funding !== undefined) trade.realizedFunding = funding
    else if (realizedFunding !== null) return undefined
    if (isId(fillId)) trade.fillId = fillId
    else if (fillId !== null) return undefined
    if (typeof isMaker === "boolean") trade.isMaker = isMaker
    else if (isMaker !== null) return undefined
    return trade
  }
}
