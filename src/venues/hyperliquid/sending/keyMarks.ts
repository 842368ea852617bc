/** An order bears its idempotency key as its `cloid`, so that a process with no journal can ask what ran under it. */
import { sha256 } from "@noble/hashes/sha2.js"
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js"
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { coalesce } from "../../../internal/coalesce.js"
import { once } from "../../../internal/shared.js"
import { keyReused } from "../../../trading/sending/keys.js"
import { lookUp } from "../../../transport/retry.js"
import { openOrders } from "../history.js"
import { findInstrument } from "../markets.js"
import { isFinal } from "../neutral.js"
import type { CheckedStop, Terms } from "../orders/orderInputs.js"
import type * as Wire from "../wire.js"
import type { Failure, Ran, SendContext } from "./context.js"
import type { SentOrder } from "./journalRow.js"
import type { Result } from "./replies.js"
import { byFills, byStatus, hasFills, keptOrders } from "./search.js"

type Role = SentOrder["role"]
const allRoles: ReadonlyArray<Role> = ["order", "takeProfit", "stopLoss"]

/** Orders that were placed under keys bear these ids for good, so this must never change. */
export const markOf = (key: string, role: Role): string =>
  `0x${bytesToHex(sha256(utf8ToBytes(JSON.stringify(["effect-dango", role, key])))).slice(0, 32)}`

/** What a call asks for under its key. */
export interface Asked {
  readonly symbol: string
  readonly order?: Terms
  readonly takeProfit?: CheckedStop | undefined
  readonly stopLoss?: CheckedStop | undefined
}

/** What ran under a key in the last `millis`. It fails if that was not what is `asked`. */
export type KeyMarks = (key: string, millis: number, asked?: Asked) => Effect.Effect<Ran | undefined, Failure>

/** What the venue has of one order. */
interface Traces {
  readonly update?: Wire.OrderUpdate | undefined
  readonly fills: ReadonlyArray<Wire.Fill>
}

// A look-up weighs 2, so for more ids than this the lists are cheaper.
const mostLookUps = 30

const sideOf = ({ side }: Wire.Order | Wire.Fill): SentOrder["side"] => (side === "B" ? "BUY" : "SELL")
const equals = (amount: BigDecimal.BigDecimal, text: string): boolean =>
  BigDecimal.equals(amount, BigDecimal.unsafeFromString(text))

/** A trigger that has fired no longer shows its price. */
const isSameTrigger = (
  asked: CheckedStop | undefined,
  { orderType = "", isTrigger, triggerPx }: Wire.Order,
): boolean =>
  asked === undefined
    ? !/^(Stop|Take)/.test(orderType)
    : orderType !== "Limit" &&
      !(isTrigger && triggerPx && !equals(triggerPx, typeof asked === "string" ? asked : asked.triggerPrice))

/** The venue cuts a reduce-only order to the position, and a market order's price is that of its moment. */
const isSameOrder = ({ size, price, timeInForce, trigger, reduceOnly = false }: Terms, found: Wire.Order): boolean =>
  isSameTrigger(trigger?.price, found) &&
  (trigger !== undefined || (price === undefined || timeInForce === "IOC") === (found.tif === "Ioc")) &&
  (price === undefined || equals(found.limitPx, price)) &&
  reduceOnly === (found.reduceOnly ?? false) &&
  (reduceOnly || equals(found.origSz ?? found.sz, size))

/** Of an order that only its fills tell of, no more than the side is known. */
const isSame = (asked: Asked, role: Role, record: Wire.Order | Wire.Fill): boolean => {
  if (role !== "order") return "px" in record || isSameTrigger(asked[role], record)
  return sideOf(record) === asked.order?.side && ("px" in record || isSameOrder(asked.order, record))
}

const noSuchStop: Result = { status: "rejected", error: "The venue has no such stop under this key." }

export const makeKeyMarks = (context: SendContext): KeyMarks => {
  const { info, markets, dexes, policy } = context.connection

  // `unknownOid` proves nothing, so the lists are read too. One reading serves for all that came before this client.
  const readLists = Effect.gen(function* () {
    const user = yield* context.awaitedAccount
    const open = yield* openOrders(info, user, yield* dexes)
    const history = yield* info.historicalOrders({ user })
    const isWhole = history.length < keptOrders
    const fills = isWhole ? [] : yield* info.userFills({ user })
    const updates = new Map<string | undefined, Wire.OrderUpdate>()
    for (const update of [...history.toReversed(), ...open]) {
      const held = updates.get(update.order.cloid)
      if (held?.order.oid !== update.order.oid || !isFinal(held.status)) updates.set(update.order.cloid, update)
    }
    const fillsOf = Arr.groupBy(fills, ({ cloid = "" }) => cloid)
    return { isWhole, of: (id: string): Traces => ({ update: updates.get(id), fills: fillsOf[id] ?? [] }) }
  })
  const firstLists = once(readLists)

  const lookUpOne = Effect.fnUntraced(function* (id: string): Effect.fn.Return<Traces, Failure> {
    const status = info.orderStatus({ user: yield* context.awaitedAccount, oid: id })
    const [{ order }, lists] = yield* Effect.all([status, firstLists], { concurrency: 2 })
    return order === undefined ? lists.of(id) : { update: order, fills: [] }
  })

  const tracesOf = coalesce<string, Traces, Failure>({
    maxSize: Number.POSITIVE_INFINITY,
    apartBy: [],
    one: lookUpOne,
    many: (ids) =>
      ids.length <= mostLookUps
        ? Effect.succeed([])
        : Effect.map(readLists, ({ isWhole, of }) => (isWhole ? ids.map((id) => Either.right(of(id))) : [])),
  })

  /** An IOC reads `filled` even when partly filled, so its fills are waited for while the venue still keeps them. */
  const resultOf = (sent: SentOrder, { update, fills }: Traces): Effect.Effect<Result | undefined, Failure> => {
    if (update === undefined) return Effect.succeed(byFills(sent, fills, true))
    if (!hasFills(update)) return Effect.succeed(byStatus(sent, update, []))
    const ask = Effect.gen(function* () {
      const startTime = update.order.timestamp
      const page = yield* info.userFillsByTime({ user: yield* context.awaitedAccount, startTime })
      const isPast = page.some(({ time }) => time > update.statusTimestamp)
      return (
        byStatus(sent, update, page) ?? (isPast ? byStatus({ ...sent, isImmediate: false }, update, []) : undefined)
      )
    })
    return lookUp(policy, ask)
  }

  return Effect.fnUntraced(function* (key, millis, asked) {
    const order = asked?.order
    const roles = asked === undefined ? (["order"] as const) : allRoles.filter((role) => asked[role] !== undefined)
    const chosenId = order?.clientOrderId
    // An id that the caller chose may be that of another order, and one that this client has sent surely is.
    if (chosenId !== undefined && context.recent.get(chosenId) !== undefined) return undefined
    const idOf = (role: Role): string => (role === "order" ? chosenId : undefined) ?? markOf(key, role)
    const since = (yield* context.clock.now) - millis
    const found: Array<{
      readonly sent: SentOrder
      readonly result: Result
      readonly coin: string
      readonly time: number
      readonly record: Wire.Order | undefined
    }> = []

    for (const role of roles) {
      const traces = yield* tracesOf(idOf(role))
      const record = traces.update?.order ?? traces.fills[0]
      const time = record === undefined ? 0 : "timestamp" in record ? record.timestamp : record.time
      if (record === undefined || time < since) {
        if (role === "order") return undefined
        // The caller must not take an entry for protected.
        const [entry] = found
        if (entry)
          found.push({ ...entry, sent: { ...entry.sent, role, clientOrderId: idOf(role) }, result: noSuchStop })
        continue
      }
      if (asked && !(record.coin === (yield* markets.find(asked.symbol)).coin && isSame(asked, role, record))) {
        return role === "order" && chosenId !== undefined ? undefined : yield* keyReused()
      }
      const terms = role === "order" ? order : undefined
      const sent: SentOrder = {
        role,
        clientOrderId: idOf(role),
        side: sideOf(record),
        size: terms ? BigDecimal.unsafeFromString(terms.size) : (traces.update?.order.origSz ?? record.sz),
        price: "limitPx" in record ? record.limitPx : record.px,
        isImmediate: traces.update?.order.tif === "Ioc",
      }
      const result = yield* resultOf(sent, traces)
      if (result !== undefined) found.push({ sent, result, coin: record.coin, time, record: traces.update?.order })
    }

    if (!Arr.isNonEmptyArray(found)) return undefined
    const [{ coin, time, record }] = found
    const { asset } = yield* findInstrument(markets, coin)
    const trace = { kind: "orders", asset, orders: Arr.map(found, ({ sent }) => sent) } as const
    return { trace, record, signedAt: time, results: found.map(({ result }) => result) }
  })
}
