/**
 * Corrects the two things that order frames get wrong. A stop that waits for its entry comes as `open`, and nothing
 * comes when it is armed. A stop that fired for less than its size ends as if all of it had traded.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import { lookUp } from "../../../transport/retry.js"
import type { Sink } from "../../../transport/socket/sharing.js"
import { openOrders, pagesSince } from "../history.js"
import { dexOf } from "../markets.js"
import { isFinal } from "../neutral.js"
import { withFills } from "../reads/orderSizes.js"
import type * as Wire from "../wire.js"
import { type Background, emitBatch, type Rest, retryStore } from "./subscriptions.js"

type Update = Wire.OrderUpdate

interface Parts {
  readonly rest: Rest
  readonly user: string
  /** The orders that rest, with the updates that are being published. */
  readonly resting: ReadonlyMap<number, Update>
  readonly background: Background
  readonly sink: Sink<ReadonlyArray<Update>>
  /** The error for reads that have failed for good. */
  readonly gap: (cause: { readonly message: string }) => SubscribeError
}

interface Corrections {
  /** Learns which stops wait from a list of the open orders. */
  readonly onList: (open: ReadonlyArray<Update>) => void
  /** Emits updates in order. One whose read takes long lets those of other orders pass. */
  readonly publish: (updates: ReadonlyArray<Update>) => Effect.Effect<void, SubscribeError, Scope.Scope>
}

interface Queued {
  update: Update
  isRead: boolean
}

/** An entry has at most a take-profit and a stop-loss, which follow it in its action. */
const mostStops = 2

const isStopOf = ({ order: stop }: Update, { order: entry }: Update): boolean =>
  stop.reduceOnly === true && !entry.reduceOnly && stop.coin === entry.coin && stop.side !== entry.side

const armsStops = ({ status, order }: Update): boolean =>
  status === "filled" || (status === "marginCanceled" && BigDecimal.lessThan(order.sz, order.origSz ?? order.sz))

export const makeCorrections = ({ rest, user, resting, background, sink, gap }: Parts): Corrections => {
  const { info, policy } = rest
  /** By the oid of each stop that waits: its entry's, and its last update. */
  const waiting = new Map<number, { readonly entryId: number; readonly update: Update }>()
  const firedAt = new RecentMap<number, number>(5_000)
  let queue: ReadonlyArray<Queued> = []

  /** As plain reads: the fills of many stops that fire together would use up the share that an exit's checks go by. */
  const untilKnown = <A>(ask: Effect.Effect<A | undefined, SubscribeError>): Effect.Effect<A, SubscribeError> =>
    Effect.mapError(retryStore(rest, lookUp(policy, ask)), gap)

  /** The entries that an order may wait for: one of its own action, or for a stop that was modified, one with stops. */
  const entriesOf = (update: Update, before: ReadonlyArray<Update>): ReadonlyArray<number> => {
    const { status, order } = update
    if (status !== "open" || !order.reduceOnly || order.isTrigger === false || update.isWaiting !== undefined) return []
    const together = before.filter((each) => each.order.timestamp === order.timestamp).map((each) => each.order.oid)
    const replaced = before.flatMap((each) => waiting.get(each.order.oid)?.entryId ?? [])
    return [...new Set([...together, ...replaced])].filter((oid) => {
      const entry = resting.get(oid)
      return entry !== undefined && isStopOf(update, entry)
    })
  }

  /** The oids of an entry's stops, or none once it has left the book. */
  const readStops = (oid: number): Effect.Effect<ReadonlyArray<number>, SubscribeError> => {
    let tries = 0
    const ask = Effect.gen(function* () {
      const coin = resting.get(oid)?.order.coin
      if (coin === undefined) return []
      const { order: found } = yield* info.orderStatus({ user, oid }, { retry: false })
      // The venue has called open orders unknown, but more often the node only lags.
      const rows = found ? [found] : ++tries % 4 === 0 ? yield* openOrders(info, user, [dexOf(coin)]) : []
      const entry = rows.find(({ order }) => order.oid === oid)
      return entry && (entry.order.children ?? []).map((child) => child.oid)
    })
    return untilKnown(ask)
  }

  const withWaiting = Effect.fnUntraced(function* (
    update: Update,
    entries: ReadonlyArray<readonly [number, ReturnType<typeof readStops>]>,
  ) {
    for (const [entryId, stops] of entries) {
      if (!(yield* stops).includes(update.order.oid) || !resting.has(entryId)) continue
      if (resting.has(update.order.oid)) waiting.set(update.order.oid, { entryId, update })
      return { ...update, isWaiting: true }
    }
    return update
  })

  /** Only a node that is past an order's end has all its fills. */
  const withTrueSize = (update: Update, since: number): Effect.Effect<Update, SubscribeError> =>
    untilKnown(
      Effect.gen(function* () {
        const { time = Number.POSITIVE_INFINITY } = yield* info.clearinghouseState({ user }, { retry: false })
        if (time < update.statusTimestamp) return undefined
        const { fills } = yield* pagesSince(info, "userFills", user, since)
        const own = fills.filter(({ oid }) => oid === update.order.oid)
        return own.length > 0 || update.status !== "filled" ? withFills(update, own) : undefined
      }),
    )

  /** When a stop that has ended, and is said to have traded, had fired. */
  const firingOf = ({ status, statusTimestamp, order }: Update): number | undefined => {
    if (status === "triggered") firedAt.set(order.oid, statusTimestamp)
    const hasTraded =
      status === "filled" || (isFinal(status) && BigDecimal.lessThan(order.sz, order.origSz ?? order.sz))
    if (!hasTraded) return undefined
    return firedAt.get(order.oid) ?? (/Stop|Take/.test(order.orderType ?? "") ? order.timestamp : undefined)
  }

  /** The updates of the stops that this one arms, unless their own are in the batch. */
  const armedBy = (entry: Update, batch: ReadonlyArray<Update>): ReadonlyArray<Update> => {
    if (!isFinal(entry.status)) return []
    return [...waiting].flatMap(([oid, { entryId, update }]) => {
      if (entryId !== entry.order.oid) return []
      waiting.delete(oid)
      const isTold = batch.some(({ order, status }) => order.oid === oid && status === "open")
      if (isTold || !armsStops(entry) || !resting.has(oid)) return []
      return [{ ...update, isWaiting: false, statusTimestamp: entry.statusTimestamp }]
    })
  }

  const flush = (): void => {
    const held = new Set<number>()
    const isHeld = ({ update: { order }, isRead }: Queued): boolean =>
      (isRead ? held : held.add(order.oid)).has(order.oid)
    const ready: Array<Update> = []
    queue = queue.filter((each) => isHeld(each) || !ready.push(each.update))
    emitBatch(sink, ready)
  }

  const publish: Corrections["publish"] = (batch) => {
    const isBehind = queue.length > 0
    const reads: Array<Effect.Effect<void, SubscribeError>> = []
    const stopsOf = new Map<number, ReturnType<typeof readStops>>()
    const shared = (oid: number): readonly [number, ReturnType<typeof readStops>] => {
      const stops = stopsOf.get(oid) ?? once(readStops(oid))
      stopsOf.set(oid, stops)
      return [oid, stops]
    }
    const added = batch.flatMap((update, at): ReadonlyArray<Queued> => {
      const entries = entriesOf(update, batch.slice(Math.max(0, at - mostStops), at)).map(shared)
      const since = firingOf(update)
      const read =
        since !== undefined
          ? withTrueSize(update, since)
          : entries.length > 0
            ? withWaiting(update, entries)
            : undefined
      const queued = { update, isRead: read === undefined }
      if (read) reads.push(Effect.map(read, (update) => void Object.assign(queued, { update, isRead: true })))
      return [queued, ...armedBy(update, batch).map((update) => ({ update, isRead: true }))]
    })
    for (const { order, status } of batch) if (status !== "open") waiting.delete(order.oid)
    queue = [...queue, ...added]
    if (reads.length === 0) return Effect.sync(flush)
    const readAll = background(Effect.map(Effect.all(reads, { concurrency: "unbounded" }), flush))
    // Reads that are overdue already are not worth holding the frames for.
    return isBehind ? Effect.map(Effect.forkScoped(readAll), flush) : Effect.map(readAll, flush)
  }

  const onList: Corrections["onList"] = (open) => {
    for (const entry of open.filter(({ order }) => resting.has(order.oid))) {
      for (const order of entry.order.children ?? []) {
        waiting.set(order.oid, { entryId: entry.order.oid, update: { ...entry, order } })
      }
    }
  }

  return { onList, publish }
}
