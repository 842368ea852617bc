import * as BigDecimal from "effect/BigDecimal"
import { RecentMap } from "../../../internal/recentMap.js"
import { isFinal } from "../neutral.js"
import type * as Wire from "../wire.js"

export type Updates = ReadonlyArray<Wire.OrderUpdate>

/** A stop-limit that fires and rests gets no second `open`. */
export const mayRest = (status: string): boolean => status === "open" || status === "triggered"

const stage = ({ status }: Wire.OrderUpdate): number => (status === "open" ? 0 : isFinal(status) ? 2 : 1)

export const byTime = (a: Wire.OrderUpdate, b: Wire.OrderUpdate): number =>
  a.statusTimestamp - b.statusTimestamp || stage(a) - stage(b)

/** Whether `next` is further along in an order's life than `known`. */
const advances = (known: Wire.OrderUpdate | undefined, next: Wire.OrderUpdate): boolean => {
  if (known === undefined) return true
  if (isFinal(known.status)) return false
  if (isFinal(next.status) || BigDecimal.lessThan(next.order.sz, known.order.sz)) return true
  return next.status !== known.status && byTime(next, known) > 0
}

/** What REST tells of the time since `from`. */
export interface Findings {
  readonly from: number
  /** Changes of status, oldest first. */
  readonly changes: Updates
  readonly open: Updates
  /** The present state of orders that left the book with no change to show for it. */
  readonly vanished: Updates
}

/** What has been said of each order, so that frames and findings never repeat each other or go back. */
export class KnownOrders {
  /** The venue's time of the newest change seen. */
  newest: number | undefined
  readonly resting = new Map<number, Wire.OrderUpdate>()
  private readonly last = new RecentMap<number, { readonly update: Wire.OrderUpdate; readonly isFound: boolean }>(
    20_000,
  )

  /** The updates of a frame, less those that were found already. */
  live(updates: Updates): Updates {
    return updates.filter((update) => {
      const before = this.last.get(update.order.oid)
      if (before?.isFound && !advances(before.update, update)) return false
      this.record(update, false)
      this.newest = Math.max(this.newest ?? 0, update.statusTimestamp)
      return true
    })
  }

  /** The updates that were missed. History has no entry for a partial fill, so its time is `foundAt`. */
  missed({ from, changes, open, vanished }: Findings, foundAt: number): Updates {
    const missed: Array<Wire.OrderUpdate> = []
    const offer = (update: Wire.OrderUpdate): void => {
      if (!advances(this.lastOf(update), update)) return
      this.record(update, true)
      missed.push(update)
    }
    for (const update of changes) {
      offer(update)
      this.newest = Math.max(this.newest ?? from, update.statusTimestamp)
    }
    for (const update of open) {
      const known = this.lastOf(update)
      if (known === undefined && update.statusTimestamp < from) this.record(update, false)
      else if (known === undefined) offer(update)
      else if (BigDecimal.lessThan(update.order.sz, known.order.sz)) {
        offer({ ...update, statusTimestamp: Math.max(foundAt, known.statusTimestamp) })
      }
    }
    vanished.forEach(offer)
    return missed
  }

  private lastOf({ order: { oid } }: Wire.OrderUpdate): Wire.OrderUpdate | undefined {
    return this.resting.get(oid) ?? this.last.get(oid)?.update
  }

  private record(update: Wire.OrderUpdate, isFound: boolean): void {
    const { oid } = update.order
    this.last.set(oid, { update, isFound })
    if (mayRest(update.status)) this.resting.set(oid, update)
    else this.resting.delete(oid)
  }
}
