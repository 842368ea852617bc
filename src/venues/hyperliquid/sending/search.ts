/** What an action did that can no longer run, and whose reply was lost. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { coalesce } from "../../../internal/coalesce.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { type FillHistory, keptFills, openOrders, pagesSince } from "../history.js"
import type { InfoError } from "../info.js"
import { dexOf } from "../markets.js"
import { isFinal, unitPrice } from "../neutral.js"
import { makeRequests } from "../reads/requests.js"
import type * as Wire from "../wire.js"
import { unknownKey } from "./account.js"
import { type Found, type SendContext, untilKnown } from "./context.js"
import type { Attempt, Orders, SentOrder } from "./journalRow.js"
import type { Result } from "./replies.js"

type Fills = ReadonlyArray<Wire.Fill>

/** How many changes of status the venue keeps for an account. */
export const keptOrders = 2_000

const filledByStatus = ({ status, order: { sz, origSz = sz } }: Wire.OrderUpdate): BigDecimal.BigDecimal =>
  status === "filled" ? origSz : BigDecimal.subtract(origSz, sz)

export const hasFills = (update: Wire.OrderUpdate): boolean =>
  update.status === "filled" || !BigDecimal.isZero(filledByStatus(update))

const totals = (fills: Fills): { filledSize: BigDecimal.BigDecimal; averagePrice: BigDecimal.BigDecimal } => {
  const filledSize = BigDecimal.sumAll(fills.map(({ sz }) => sz))
  const value = BigDecimal.sumAll(fills.map(({ sz, px }) => BigDecimal.multiply(sz, px)))
  return { filledSize, averagePrice: unitPrice(value, filledSize) }
}

/** Nothing while an IOC's fills have not shown: it reads `filled` even when partly filled, so only they tell how much. */
export const byStatus = (sent: SentOrder, update: Wire.OrderUpdate, allFills: Fills): Result | undefined => {
  const { status, order } = update
  const id = String(order.oid)
  if (/rejected$/i.test(status)) return { status: "rejected", id, error: status }
  const fills = allFills.filter(({ oid }) => oid === order.oid)
  const traded = totals(fills)
  if (sent.isImmediate && fills.length > 0) return { status: "traded", id, ...traded }
  if (sent.isImmediate && hasFills(update)) return undefined
  const filledSize = filledByStatus(update)
  const state = status === "filled" ? "filled" : isFinal(status) ? "cancelled" : "open"
  const hasAllFills = fills.length > 0 && BigDecimal.equals(traded.filledSize, filledSize)
  return { status: state, id, ...(hasAllFills ? traded : { filledSize }) }
}

/** For an order that only its fills tell of. One that could still rest is over only if `isGone`. */
export const byFills = (sent: SentOrder, fills: Fills, isGone: boolean): Result | undefined => {
  const [first] = fills
  if (first === undefined) return undefined
  const traded = { id: String(first.oid), ...totals(fills) }
  if (sent.isImmediate || BigDecimal.equals(traded.filledSize, sent.size)) return { status: "traded", ...traded }
  return isGone ? { status: "cancelled", ...traded } : undefined
}

/** The account no earlier than `time`, with its fills since the time that was asked for. */
interface Snapshot extends FillHistory {
  readonly time: number
  readonly open: ReadonlyArray<Wire.OrderUpdate>
  /** The last changes of status, if they were asked for. They are read after `open`, so no order slips between. */
  readonly history: ReadonlyArray<Wire.OrderUpdate>
}

interface Asked {
  readonly since: number
  /** Whose open orders are wanted. */
  readonly dexes: ReadonlyArray<string>
  readonly hasHistory: boolean
}

const makeSnapshots = ({
  connection: { info },
  clock,
  knownAccount,
  masterAddress,
}: SendContext): ((asked: Asked) => Effect.Effect<Snapshot, InfoError>) => {
  const readFor = Effect.fnUntraced(function* (all: ReadonlyArray<Asked>) {
    const user = (yield* knownAccount) ?? masterAddress
    const time = yield* clock.read
    const open = yield* openOrders(info, user, [...new Set(all.flatMap(({ dexes }) => dexes))])
    const history = all.some(({ hasHistory }) => hasHistory) ? yield* info.historicalOrders({ user }) : []
    const { fills, isWhole } = yield* pagesSince(info, "userFills", user, Math.min(...all.map(({ since }) => since)))
    // The venue drops the oldest fills, so a history that is full still covers a later start.
    const reachesBack = (since: number): boolean => fills.length < keptFills || (fills[0]?.time ?? 0) < since
    return ({ since }: Asked): Snapshot => ({ time, open, history, fills, isWhole: isWhole && reachesBack(since) })
  })

  return coalesce({
    maxSize: 1_000,
    apartBy: [],
    atOnce: 1,
    one: (asked) => Effect.map(readFor([asked]), (snapshot) => snapshot(asked)),
    many: (all) => Effect.map(readFor(all), (snapshot) => all.map((asked) => Either.right(snapshot(asked)))),
  })
}

/** `unknownOid` proves nothing. A node that has passed the expiry must go on knowing nothing for this long. */
const silenceMillis = 3_000
/** More than `signedAt` can be ahead of the venue. */
const slackMillis = 2_000
/** The venue does not say how long it can look an order up. Past this age, its history of orders must reach back too. */
const freshMillis = 300_000

const orNoRecord = (result: Result | undefined): Result =>
  result ?? { status: "rejected", error: "The venue took the rest of the group, but not this order." }

const unknown = (why: string): OrderOutcomeUnknown => new OrderOutcomeUnknown({ cause: new Error(why) })

const makeFindOrders = (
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

type Recover = (attempt: Attempt) => Effect.Effect<Found, OrderOutcomeUnknown>

const doneIf = (isDone: boolean, id?: string): Found => (isDone ? [{ status: "done", id }] : "repeat")

export const makeRecover = (context: SendContext): Recover => {
  const { info } = context.connection
  const requests = makeRequests(info)
  const findOrders = makeFindOrders(context)

  return (attempt) => {
    const { trace } = attempt
    switch (trace.kind) {
      case "orders":
        return findOrders(attempt, trace)
      case "agent":
        return untilKnown(
          context,
          Effect.map(requests.userRole({ user: trace.address }), ({ data }) => doneIf(data?.user === attempt.signer)),
        )
      case "subAccount":
        return untilKnown(
          context,
          Effect.map(requests.subAccounts({ user: context.masterAddress }), (all) => {
            const made = all?.find(({ name }) => name === trace.name)
            return doneIf(made !== undefined, made?.subAccountUser)
          }),
        )
      case "repeatable":
        return Effect.succeed("repeat")
      case "none":
        return Effect.succeed([{ status: "unknown" }])
    }
  }
}
