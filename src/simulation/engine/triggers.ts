import { compare } from "./fixed.js"
import type { Journal } from "./rollback.js"
import { SortedSet } from "./sorted.js"

/** The side of its trigger price on which an order fires. */
export type Direction = "above" | "below"

/** Both directions, in firing order. */
export const directions: ReadonlyArray<Direction> = ["above", "below"]

/** An order that waits for a price. What it then does is the venue's to say. */
export interface Trigger {
  readonly id: bigint
  readonly user: string
  readonly pairId: string
  readonly direction: Direction
  readonly triggerPrice: bigint
}

const byDirection = (a: Pick<Trigger, "pairId" | "direction">, b: Pick<Trigger, "pairId" | "direction">): number =>
  compare(a.pairId, b.pairId) || compare(a.direction, b.direction)

const byFiringOrder = (a: Trigger, b: Trigger): number =>
  byDirection(a, b) ||
  (a.direction === "above" ? 1 : -1) * compare(a.triggerPrice, b.triggerPrice) ||
  compare(a.id, b.id)

const byOwner = (a: Trigger, b: Trigger): number => compare(a.user, b.user) || byDirection(a, b) || compare(a.id, b.id)

/** Whether a price sets a trigger off. */
const isReached = ({ direction, triggerPrice }: Trigger, price: bigint): boolean =>
  direction === "above" ? price >= triggerPrice : price <= triggerPrice

/** The take-profits and stops of all pairs. */
export class Triggers<T extends Trigger> {
  private readonly queue: SortedSet<T>
  private readonly owned: SortedSet<T>

  constructor(journal: Journal) {
    this.queue = new SortedSet<T>(journal, byFiringOrder)
    this.owned = new SortedSet<T>(journal, byOwner)
  }

  get isEmpty(): boolean {
    return this.queue.least === undefined
  }

  put(trigger: T): void {
    this.queue.put(trigger)
    this.owned.put(trigger)
  }

  remove(trigger: T): void {
    this.queue.remove(trigger)
    this.owned.remove(trigger)
  }

  /** A user's triggers, in one pair or in all: by pair, and above before below. */
  of(user: string, pairId?: string): Array<T> {
    if (this.isEmpty) return []
    return [...this.owned.range((each) => compare(each.user, user) || compare(each.pairId, pairId ?? each.pairId))]
  }

  isAnyReached(pairId: string, direction: Direction, price: bigint): boolean {
    const first = this.queue.first((each) => byDirection(each, { pairId, direction }))
    return first !== undefined && isReached(first, price)
  }

  /** Those that a price has reached, in the order in which it passed them. */
  reachedAt(pairId: string, direction: Direction, price: bigint): Array<T> {
    return [...this.queue.range((each) => byDirection(each, { pairId, direction }) || Number(!isReached(each, price)))]
  }
}
