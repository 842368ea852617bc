/** What became of orders whose action can no longer run, and whose reply was lost. */
import * as Effect from "effect/Effect"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { isFinal } from "../neutral.js"
import { dexOf } from "../orders/instrument.js"
import type * as Wire from "../wire.js"
import { unknownKey } from "./account.js"
import type { Attempt, Orders } from "./attempt.js"
import { type SendContext, untilKnown } from "./context.js"
import { byFills, byStatus, hasFills, keptOrders } from "./foundResult.js"
import type { Found } from "./part.js"
import type { Result } from "./replies.js"
import { makeSnapshots } from "./snapshots.js"

/** `unknownOid` proves nothing. A node that has passed the expiry must go on knowing nothing for this long. */
const silenceMillis = 3_000
/** More than `signedAt` can be ahead of the venue. */
const slackMillis = 2_000
/** The venue does not say how long it can look an order up. Past this age, its history of orders must reach back too. */
const freshMillis = 300_000

const orNoRecord = (result: Result | undefined): Result =>
  result ?? { status: "rejected", error: "The venue took the rest of the group, but not this order." }

const unknown = (why: string): OrderOutcomeUnknown => new OrderOutcomeUnknown({ cause: new Error(why) })

export const makeFindOrders = (
  context: SendContext,
): ((attempt: Attempt, trace: Orders) => Effect.Effect<Found, OrderOutcomeUnknown>) => {
  const { info } = context.connection
  const snapshotOf = makeSnapshots(context)

  return ({ signedAt, expiresAfter = signedAt }, { asset, orders, chosenId }) => {
    const since = Math.max(0, signedAt - slackMillis)
    const results: Array<Result | undefined> = orders.map(() => undefined)
    let silentSince: number | undefined
    /** Something bears one of the ids, and yet gave no result. */
    let isUnclear = false

    // The venue takes one id for many orders, so one that the caller chose must be of this action's time too.
    const isOurs = (at: number, oid: number, time: number): boolean => {
      const isChosen = at === 0 && chosenId !== undefined
      // A key's mark is that of its orders from before the journal let the key go, too.
      if (isChosen ? oid <= Number(chosenId.earlierOrderId ?? -1) : time < since) return false
      isUnclear = true
      return !isChosen || (time >= signedAt && time <= expiresAfter)
    }
    const ours = (at: number, update: Wire.OrderUpdate | undefined): Wire.OrderUpdate | undefined =>
      update !== undefined && isOurs(at, update.order.oid, update.order.timestamp) ? update : undefined

    // A snapshot weighs 30 statuses. One is taken as soon as the node may have the orders, and the rest for the proof.
    let searchAfter = signedAt
    const isWorthSearching = Effect.map(context.clock.read, (time) => {
      if (time <= searchAfter) return false
      searchAfter = expiresAfter
      return true
    })

    const round = Effect.gen(function* () {
      const known = yield* context.knownAccount
      const user = known ?? context.masterAddress
      const isLast = silentSince !== undefined && (yield* monotonicMillis) - silentSince >= silenceMillis
      const missing = orders.flatMap((order, at) => (results[at] === undefined ? [{ order, at }] : []))
      const updates = yield* Effect.forEach(missing, ({ order, at }) =>
        Effect.map(info.orderStatus({ user, oid: order.clientOrderId }), (found) => ours(at, found.order)),
      )
      const isMissing = updates.includes(undefined)
      if (isMissing && !(yield* isWorthSearching)) return undefined
      const needsSnapshot = isMissing || updates.some((update) => update !== undefined && hasFills(update))
      const dexes = isMissing ? [dexOf(asset.assetId)] : []
      const snapshot = needsSnapshot ? yield* snapshotOf({ since, dexes, hasHistory: isLast }) : undefined
      const { open = [], history = [], fills = [] } = snapshot ?? {}

      missing.forEach(({ order, at }, place) => {
        const { clientOrderId } = order
        const isIt = (each: Wire.OrderUpdate): boolean => each.order.cloid === clientOrderId && !!ours(at, each)
        // One that was cancelled before it traded is in the history alone.
        const past = history.filter(isIt)
        const update = updates[place] ?? open.find(isIt) ?? past.find(({ status }) => isFinal(status)) ?? past[0]
        const own = fills.filter(({ cloid, oid, time }) => cloid === clientOrderId && isOurs(at, oid, time))
        results[at] = update === undefined ? byFills(order, own, isLast) : byStatus(order, update, fills)
      })

      const [first] = results
      const isEntry = orders[0].role === "order"
      if (isEntry && first?.status === "rejected") return results.map((result) => result ?? first)
      if (snapshot === undefined || !results.includes(undefined)) return results.map(orNoRecord)
      if (snapshot.time <= expiresAfter) return undefined
      silentSince ??= yield* monotonicMillis
      if (!isLast) return undefined

      if (known === undefined) return yield* new OrderOutcomeUnknown({ cause: unknownKey() })
      if (!snapshot.isWhole) return yield* unknown("The venue's history of fills no longer reaches back to the order.")
      if (isEntry ? first : results.some(Boolean)) return results.map(orNoRecord)
      if (isUnclear) return yield* unknown("An order has this clientOrderId, but no result that is surely this one's.")
      const reachesBack = history.length < keptOrders || history.some(({ statusTimestamp }) => statusTimestamp < since)
      if (!reachesBack && snapshot.time - signedAt > freshMillis) {
        return yield* unknown("The order is too old for the venue to look it up.")
      }
      return "notRun" as const
    })

    return untilKnown<Found>(context, round)
  }
}
