/** The entries whose stops the venue has not armed, as far as replies and reads tell. It does no I/O. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type * as Market from "../../../schema/market/Market.js"
import type { StopKind } from "../../../trading/trader/venue.js"

/** A stop that waits for its entry. */
export interface WaitingStop {
  readonly kind: StopKind
  readonly triggerPrice: BigDecimal.BigDecimal
  /** Absent if it closes at the market. */
  readonly price: BigDecimal.BigDecimal | undefined
  /** The client's id if it has one, and otherwise the venue's. */
  readonly id: string
  /** Whether the caller has cancelled it. */
  isUnwanted?: boolean
}

export interface Bracket {
  /** As it was last heard of. */
  entry: Market.Order
  readonly stops: ReadonlyArray<WaitingStop>
  /** How much of the entry has been given stops of its own. Absent until this process has looked. */
  covered?: BigDecimal.BigDecimal
  /** The size of the last such stops that this process sent. */
  lastCover?: BigDecimal.BigDecimal
  /** Whether this process has sent a cancel of the entry. */
  isCancelled?: boolean
  /** Whether a stop-loss was sent for all that the entry may have filled. */
  hasProvisional?: boolean
  /** Is held while such stops are sent. */
  readonly turn: Effect.Semaphore
}

type Stop = Pick<Market.Order, "type" | "price" | "triggerPrice">

export const idOf = ({ clientOrderId, orderId }: Market.Order): string => clientOrderId ?? orderId

const kindOf = ({ type }: Stop): StopKind => (type?.startsWith("TAKE_PROFIT") ? "takeProfit" : "stopLoss")

export const hasEnded = ({ status }: Market.Order): boolean => ["FILLED", "CANCELLED", "REJECTED"].includes(status)

export class Brackets {
  /** By the entry's id. */
  readonly all = new Map<string, Bracket>()

  /** `stops` are by their ids. */
  add(entry: Market.Order, stops: ReadonlyArray<readonly [string, Stop]>): void {
    const waiting = stops.flatMap(([id, stop]): ReadonlyArray<WaitingStop> => {
      const { type, price, triggerPrice } = stop
      if (triggerPrice === undefined) return []
      return [{ id, kind: kindOf(stop), triggerPrice, price: type?.endsWith("LIMIT") ? price : undefined }]
    })
    if (waiting.length === 0 || this.all.has(entry.orderId)) return
    this.all.set(entry.orderId, { entry, stops: waiting, turn: Effect.unsafeMakeSemaphore(1) })
  }

  /** Takes note of any order's state, which may be older than the last. */
  update(order: Market.Order): void {
    const bracket = this.all.get(order.orderId)
    if (bracket === undefined || hasEnded(bracket.entry)) return
    if (hasEnded(order) || BigDecimal.greaterThan(order.filledSize, bracket.entry.filledSize)) bracket.entry = order
  }

  /** A market's orders as readers get them. The venue lists a stop that waits as open, and a position's with no size. */
  shown(orders: ReadonlyMap<string, Market.Order>, position: () => Market.Position | undefined): Array<Market.Order> {
    const resting = [...this.all.values()].filter(({ entry }) => orders.has(entry.orderId))
    const waiting = new Set(resting.flatMap(({ stops }) => stops.map(({ id }) => id)))
    return Array.from(orders.values(), (order) => {
      if (waiting.has(idOf(order))) return { ...order, status: "WAITING" }
      const size = order.isPositionStop ? position()?.size : undefined
      return size === undefined ? order : { ...order, originalSize: size, remainingSize: size }
    })
  }
}
