/** An account's open orders, from replies, frames and reads that come in any order. An order only ever moves forward. */
import * as BigDecimal from "effect/BigDecimal"
import { RecentMap } from "../../../internal/recentMap.js"
import type * as Market from "../../../schema/Market.js"

const zero = BigDecimal.make(0n, 0)
/** Four times the most orders that an account can have open. */
const capacity = 20_000

export const isResting = ({ status }: Market.Order): boolean => status === "OPEN" || status === "PARTIALLY_FILLED"

/** What a finished call did, until the venue's reads or frames show it. */
interface Unshown {
  /** The venue's time by which any node has it. */
  readonly by: number
  /** Whether only the order's end counts. */
  readonly hasEnded?: boolean
}

export class Orders {
  readonly open = new Map<string, Market.Order>()
  /** Open, but with no word yet on whether they are stops, which frames do not tell. Our stops are here by `cloid`. */
  readonly unread = new Map<string, Market.Order | undefined>()
  readonly unshown = new Map<string, Unshown>()
  /** Those of `unshown` that the reply alone cannot stand in for: fills, which move a position, and stops. */
  readonly awaited = new Set<string>()
  /** A node that is behind this time of the venue's knows less than we do. */
  notBefore = 0
  /** Counts the times that orders may have changed unseen. A read settles the doubts from before it began. */
  doubts = 0
  private readonly ended = new RecentMap<string, true>(capacity)

  /** Every open order. One placed elsewhere has no `isTrigger` until it is read, but it holds margin and can fill. */
  get all(): ReadonlyArray<Market.Order> {
    return [
      ...this.open.values(),
      ...[...this.unread].flatMap(([id, order]) => (order && !this.open.has(id) ? order : [])),
    ]
  }

  doubt(notBefore = 0): void {
    this.doubts++
    this.notBefore = Math.max(this.notBefore, notBefore)
  }

  /** An order as its reply left it. Unless `isCurrent`, the reply may be an old one, from the journal. */
  placed(order: Market.Order, by: number, isCurrent: boolean): void {
    const { orderId: id } = order
    if (this.ended.has(id) || this.open.has(id)) return
    const framed = this.unread.get(id)
    this.unread.delete(id)
    if (framed !== undefined) {
      this.put({ ...order, ...framed })
      return
    }
    this.unshown.set(id, { by })
    if (isCurrent && BigDecimal.isZero(order.filledSize) && isResting(order)) this.put(order)
    else this.awaited.add(id)
    if (!isCurrent) this.unread.set(id, undefined)
  }

  /** A stop that was placed. The reply gives it no id. */
  placedStop(clientOrderId: string, by: number): void {
    this.unread.set(clientOrderId, undefined)
    this.unshown.set(clientOrderId, { by })
    this.awaited.add(clientOrderId)
  }

  cancelled(id: string): void {
    this.end(id)
    if (!this.awaited.has(id)) this.unshown.delete(id)
  }

  /** An order that a cancel did not find. It has most likely filled, so no view will do until its end is known. */
  missed(id: string, by: number): void {
    if (!this.ended.has(id)) this.awaited.add(id)
    this.gone(id, by)
  }

  /** An order that was replaced. It may have filled first, which the position must show. */
  gone(id: string, by: number): void {
    if (this.ended.has(id)) return
    this.end(id)
    this.unshown.delete(id)
    this.unshown.set(id, { by, hasEnded: true })
  }

  /** What the venue must show before an account has every finished call. It shows orders in turn, so the last will do. */
  get due(): ReadonlyArray<string> {
    const gone = [...this.unshown].findLast(([, { hasEnded }]) => hasEnded)
    return gone === undefined ? [...this.awaited] : [gone[0], ...this.awaited]
  }

  /** What a read or a frame says of an order. */
  report(order: Market.Order): void {
    const { orderId: id, clientOrderId } = order
    this.notBefore = Math.max(this.notBefore, order.updatedAt.epochMillis)
    const isOver = !isResting(order)
    if (isOver || !this.unshown.get(id)?.hasEnded) this.shown(id)
    if (clientOrderId !== undefined && (isOver || order.isTrigger !== undefined)) {
      this.shown(clientOrderId)
      this.unread.delete(clientOrderId)
    }
    // A stop that has fired may go on to rest under the same id.
    if (order.status === "TRIGGERED") this.drop(id)
    else if (isOver) this.end(id)
    else if (this.ended.has(id)) return
    else if (order.isTrigger === undefined && !this.open.has(id)) this.unread.set(id, order)
    else {
      this.unread.delete(id)
      this.put({ ...this.open.get(id), ...order })
    }
  }

  /** Shrinks an open order to what its fills have left of it. */
  filled(id: string, filledSize: BigDecimal.BigDecimal): void {
    const order = this.open.get(id) ?? this.unread.get(id)
    if (order === undefined) return
    const remainingSize = BigDecimal.subtract(order.originalSize, filledSize)
    if (BigDecimal.lessThanOrEqualTo(remainingSize, zero)) this.end(id)
    else if (BigDecimal.greaterThan(filledSize, order.filledSize)) {
      const shrunk: Market.Order = { ...order, filledSize, remainingSize, status: "PARTIALLY_FILLED" }
      if (this.open.has(id)) this.put(shrunk)
      else this.unread.set(id, shrunk)
    }
  }

  /** The venue has reached this time. What it has still not shown by then is left to a fresh read. */
  passed(time: number): void {
    for (const [id, { by }] of this.unshown) {
      if (by >= time) continue
      this.shown(id)
      this.drop(id)
      this.doubt(by)
    }
  }

  /** Forgets an order, and does not rule out hearing of it again. */
  drop(id: string): void {
    this.open.delete(id)
    this.unread.delete(id)
  }

  private shown(id: string): void {
    this.unshown.delete(id)
    this.awaited.delete(id)
  }

  private end(id: string): void {
    this.drop(id)
    this.ended.set(id, true)
  }

  private put(order: Market.Order): void {
    const held = this.open.get(order.orderId)
    if (held !== undefined && BigDecimal.lessThan(held.remainingSize, order.remainingSize)) return
    this.open.set(order.orderId, order)
  }
}
