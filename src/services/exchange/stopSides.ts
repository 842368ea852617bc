/** Refuses a take-profit or stop-loss that would fire at once. The chain takes such a one, and closes the position. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { timeoutOption } from "../../internal/timeout.js"
import { parseDecimal, printTrimmed } from "../../schema/codec/decimalText.js"
import { isArray, type Json } from "../../schema/codec/Json.js"
import type { Message } from "../../schema/dango/Message.js"
import type * as Info from "../Info.js"
import { at } from "../sending/txSteps.js"

interface Stop {
  readonly field: string
  readonly pairId: string
  readonly price: BigDecimal.BigDecimal
  readonly firesAbove: boolean
  /** Of an entry: it fills at its limit, unless the index is better for it. */
  readonly entry?: { readonly isBuy: boolean; readonly limit: BigDecimal.BigDecimal | undefined }
}

// A stop must not wait longer than this for the index. It then goes out unchecked against that.
const patienceMillis = 500

const decimalAt = (json: Json | undefined, ...path: ReadonlyArray<string>): BigDecimal.BigDecimal | undefined => {
  const value = at(json, ...path)
  return value === undefined ? undefined : parseDecimal(String(value))
}

const ofEntry = (order: Json | undefined): ReadonlyArray<Stop> =>
  ["sl", "tp"].flatMap((name) => {
    const price = decimalAt(order, name, "trigger_price")
    if (price === undefined) return []
    const isBuy = !String(at(order, "size")).startsWith("-")
    const entry = { isBuy, limit: decimalAt(order, "kind", "limit", "limit_price") }
    const pairId = String(at(order, "pair_id"))
    return { field: `${name}.triggerPrice`, pairId, price, firesAbove: isBuy === (name === "tp"), entry }
  })

const stopsIn = (message: Message): ReadonlyArray<Stop> => {
  const trade = at(message, "execute", "msg", "trade")
  const [batch, stop] = [at(trade, "batch_update_orders"), at(trade, "submit_conditional_order")]
  if (isArray(batch)) return batch.flatMap((step) => ofEntry(at(step, "submit")))
  const price = decimalAt(stop, "trigger_price")
  if (price === undefined) return ofEntry(at(trade, "submit_order"))
  const firesAbove = at(stop, "trigger_direction") === "above"
  return [{ field: "triggerPrice", pairId: String(at(stop, "pair_id")), price, firesAbove }]
}

const checkAt = (
  { field, price, firesAbove, entry }: Stop,
  index: BigDecimal.BigDecimal | undefined,
): Either.Either<void, InvalidInput> => {
  // With no index, an order that crosses the book may fill short of a take-profit inside its limit.
  const limit = index !== undefined || firesAbove !== entry?.isBuy ? entry?.limit : undefined
  const from = index && limit ? (entry?.isBuy ? BigDecimal.min : BigDecimal.max)(index, limit) : (index ?? limit)
  if (from === undefined || BigDecimal.Order(price, from) === (firesAbove ? 1 : -1)) return Either.void
  const reason = `must be ${firesAbove ? "above" : "below"} ${printTrimmed(from)}, or it would fire at once`
  return Either.left(new InvalidInput({ field, reason }))
}

/** Messages with no stop cost no request. */
export const checkStopSides = (
  info: Info.Service,
  messages: ReadonlyArray<Message>,
): Effect.Effect<void, InvalidInput> => {
  const stops = messages.flatMap(stopsIn)
  if (stops.length === 0) return Effect.void
  return Effect.flatMap(Effect.option(timeoutOption(info.pairStates, patienceMillis)), (read) => {
    const states = Option.getOrUndefined(Option.flatten(read))
    const indexOf = ({ pairId }: Stop): BigDecimal.BigDecimal | undefined =>
      Option.getOrUndefined(Option.filter(Option.fromNullable(states?.[pairId]?.indexPrice), BigDecimal.isPositive))
    return Effect.forEach(stops, (stop) => checkAt(stop, indexOf(stop)), { discard: true })
  })
}
