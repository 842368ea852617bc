/** Finds the order that ran under an idempotency key, and sends none. */

import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { earlierSendsOf, settleOpen } from "../../../trading/sending/earlierSends.js"
import { toOrder } from "../neutral.js"
import { type PlacedOrder, placedByRole } from "../orders/placedOrder.js"
import type { Sender } from "../sending/calls.js"
import type { Failure, Ran, SendContext } from "../sending/context.js"
import { readAttempt, readResults } from "../sending/journalRow.js"
import { anyOrder } from "../sending/tags.js"
import { type Terms, termsOf } from "./ownOrders.js"

interface KeyedOrder {
  readonly placed: PlacedOrder
  readonly terms: Terms
}

const Trigger = Schema.Struct({ isMarket: Schema.Boolean, triggerPx: Schema.String, tpsl: Schema.Literal("tp", "sl") })
const SignedOrder = Schema.Struct({
  s: Schema.String,
  r: Schema.Boolean,
  t: Schema.Union(
    Schema.Struct({ limit: Schema.Struct({ tif: Schema.Literal("Gtc", "Ioc", "Alo") }) }),
    Schema.Struct({ trigger: Trigger }),
  ),
})
const readBody = Schema.decodeUnknownOption(
  Schema.Struct({ body: Schema.Struct({ action: Schema.Struct({ orders: Schema.NonEmptyArray(SignedOrder) }) }) }),
)

/** The venue has no market order but an IOC, so each IOC is taken for one. */
const keyedOrder = (ran: Ran, known: Terms | undefined): KeyedOrder | undefined => {
  const { order, ...stops } = placedByRole(ran)
  if (order?._tag !== "Right" || ran.trace.kind !== "orders") return undefined
  const { reduceOnly = false } = known ?? {}
  const terms: Terms = ran.trace.orders[0].isImmediate ? { reduceOnly } : (known ?? { reduceOnly, timeInForce: "GTC" })
  return { placed: { ...order.right, ...stops }, terms }
}

const atVenue = (ran: Ran): KeyedOrder | undefined => {
  if (ran.record === undefined) return keyedOrder(ran, undefined)
  const order = toOrder({ order: ran.record, status: "open", statusTimestamp: ran.signedAt }, new Map())
  const { reduceOnly = false, type, timeInForce = "GTC", triggerPrice } = order
  return keyedOrder(ran, { reduceOnly, timeInForce, ...(type && { type }), ...(triggerPrice && { triggerPrice }) })
}

/** The journal is asked first. One that lasts only as long as its process leaves earlier keys to the venue. */
export const findKeyedOrder = Effect.fnUntraced(function* (
  { journal, owner }: SendContext,
  sender: Sender,
  key: string,
): Effect.fn.Return<KeyedOrder | undefined, Failure> {
  const read = Effect.map(journal.get({ ...owner, key }), Option.getOrUndefined)
  let entry = yield* read
  if (entry === undefined || entry.status === "open") {
    // A call that is under way may not have written its row yet.
    const settled = earlierSendsOf(sender).awaitSends([anyOrder], entry === undefined ? "own" : "all")
    yield* Effect.mapError(settled, (cause) => new OrderOutcomeUnknown({ idempotencyKey: key, cause }))
    entry = yield* read
  }
  if (entry === undefined) {
    const ran = journal.lookBackMillis === undefined ? undefined : yield* sender.findByKey(key, journal.lookBackMillis)
    return ran && atVenue(ran)
  }
  if (entry.status === "open") entry = (yield* Effect.zipRight(settleOpen(sender), read)) ?? entry
  if (entry.status === "open") return yield* new OrderOutcomeUnknown({ idempotencyKey: key })
  if (entry.status !== "ran") return undefined
  const { trace, signedAt } = yield* readAttempt(entry, entry.signed)
  const terms = Option.map(readBody(entry.signed), ({ body }) => termsOf(body.action.orders[0]))
  return keyedOrder({ trace, signedAt, results: yield* readResults(entry, entry.result) }, Option.getOrUndefined(terms))
})
