import type { Journal } from "../../engine/rollback.js"
import { SortedSet } from "../../engine/sorted.js"
import { compare, DAY, floorTo } from "./fixed.js"

/** An owner's running total at the end of one UTC day. */
export interface DailyEntry<K, A> {
  readonly owner: K
  readonly day: bigint
  readonly total: A
}

/** The start of the UTC day that holds a time. */
export const dayOf = (time: bigint): bigint => floorTo(time, DAY)

/** Running totals by owner, with one entry for each day on which they changed. */
export class DailyTotals<K extends string | number, A> {
  private readonly entries: SortedSet<DailyEntry<K, A>>

  constructor(
    journal: Journal,
    private readonly zero: A,
  ) {
    this.entries = new SortedSet(journal, (a, b) => compare(a.owner, b.owner) || compare(b.day, a.day))
  }

  /** An owner's entries, newest first, from the day that holds `until`. */
  history(owner: K, until?: bigint): Iterable<DailyEntry<K, A>> {
    return this.entries.range(
      (each) => compare(each.owner, owner) || (until !== undefined && each.day > until ? -1 : 0),
    )
  }

  /** The total now, or at the end of the day that holds `until`. */
  total(owner: K, until?: bigint): A {
    const [latest] = this.history(owner, until)
    return latest?.total ?? this.zero
  }

  update(owner: K, now: bigint, change: (total: A) => A): void {
    this.entries.put({ owner, day: dayOf(now), total: change(this.total(owner)) })
  }
}
