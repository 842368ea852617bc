/** Follows an account's orders. The socket replays nothing, so what an outage hid is worked out over REST. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { WsError } from "../../../errors/WsError.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { now } from "../../../trading/feed/now.js"
import { openOrders } from "../history.js"
import type { Info } from "../info.js"
import { isFinal } from "../neutral.js"
import type * as Wire from "../wire.js"

type Updates = ReadonlyArray<Wire.OrderUpdate>

const historySize = 2000

const stage = ({ status }: Wire.OrderUpdate): number => (status === "open" ? 0 : isFinal(status) ? 2 : 1)

const byTime = (a: Wire.OrderUpdate, b: Wire.OrderUpdate): number =>
  a.statusTimestamp - b.statusTimestamp || stage(a) - stage(b)

/** Whether `next` is further along in an order's life than `known`. */
const advances = (known: Wire.OrderUpdate | undefined, next: Wire.OrderUpdate): boolean => {
  if (known === undefined) return true
  if (isFinal(known.status)) return false
  if (isFinal(next.status) || BigDecimal.lessThan(next.order.sz, known.order.sz)) return true
  return next.status !== known.status && byTime(next, known) > 0
}

const gap = (why: string, cause?: unknown): WsError => {
  const message = `Order updates may be missing: ${why}. Subscribe again, and read the open orders.`
  return new WsError({ reason: "Gap", message, cause })
}

export interface OrderTracker {
  /** Learns which orders rested before the stream began, so that their end is noticed too. */
  readonly learnOpenOrders: Effect.Effect<void>
  /** The updates of a frame, less those that a recovery has given already. */
  readonly live: (updates: Updates) => Updates
  /** The updates that were missed. */
  readonly recover: Effect.Effect<Updates, WsError>
}

/** Changes from before `start`, in milliseconds, are history. */
export const trackOrders = (info: Info, user: string, dexes: ReadonlyArray<string>, start: number): OrderTracker => {
  const known = new RecentMap<number, { readonly update: Wire.OrderUpdate; readonly recovered: boolean }>(20_000)
  const resting = new Map<number, Wire.OrderUpdate>()
  // The venue's time of the newest change seen.
  let newest: number | undefined

  const lastOf = (oid: number): Wire.OrderUpdate | undefined => resting.get(oid) ?? known.get(oid)?.update

  const record = (update: Wire.OrderUpdate, recovered: boolean): void => {
    const { oid } = update.order
    known.set(oid, { update, recovered })
    if (update.status === "open") resting.set(oid, update)
    else resting.delete(oid)
  }

  const live: OrderTracker["live"] = (updates) =>
    updates.filter((update) => {
      const before = known.get(update.order.oid)
      if (before?.recovered && !advances(before.update, update)) return false
      record(update, false)
      newest = Math.max(newest ?? 0, update.statusTimestamp)
      return true
    })

  const recover = Effect.gen(function* () {
    const from = newest ?? start
    const missed: Array<Wire.OrderUpdate> = []
    const offer = (update: Wire.OrderUpdate): void => {
      if (!advances(lastOf(update.order.oid), update)) return
      record(update, true)
      missed.push(update)
    }

    const history = (yield* info.historicalOrders({ user })).toReversed().sort(byTime)
    if (history.length >= historySize && history.every(({ statusTimestamp }) => statusTimestamp >= from)) {
      return yield* gap(`more happened than the ${historySize} changes that Hyperliquid keeps`)
    }
    for (const update of history) {
      if (update.statusTimestamp < from && !resting.has(update.order.oid)) continue
      offer(update)
      newest = Math.max(newest ?? from, update.statusTimestamp)
    }

    // History has no entry for a partial fill, so its time is when we learnt of it.
    const open = yield* openOrders(info, user, dexes)
    const foundAt = yield* now
    for (const update of open) {
      if (lastOf(update.order.oid) !== undefined) offer({ ...update, statusTimestamp: foundAt })
      else if (update.statusTimestamp >= from) offer(update)
      else record(update, false)
    }

    const stillOpen = new Set(open.map(({ order }) => order.oid))
    for (const oid of [...resting.keys()].filter((oid) => !stillOpen.has(oid))) {
      const { order } = yield* info.orderStatus({ user, oid })
      if (order === undefined) return yield* gap(`Hyperliquid no longer knows order ${oid}, which was open`)
      offer(order)
    }
    return missed
  }).pipe(
    Effect.mapError((cause) =>
      cause._tag === "WsError" ? cause : gap(`reading them failed (${cause.message})`, cause),
    ),
  )

  // If this fails, history still shows the end of all but the oldest orders.
  const learnOpenOrders = openOrders(info, user, dexes).pipe(
    Effect.andThen((open) => {
      for (const update of open) if (lastOf(update.order.oid) === undefined) record(update, false)
    }),
    Effect.ignoreLogged,
  )

  return { learnOpenOrders, live, recover }
}
