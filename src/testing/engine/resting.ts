import type { Order } from "./book.js"
import { abs, min } from "./fixed.js"
import type { Engine, Removal } from "./rules.js"

type Holdings<O extends Order> = Pick<Engine<O>, "accounts" | "book">

/** Puts an order on the book and holds back its reserve, with no event. */
export const addOrder = <O extends Order>({ accounts, book }: Holdings<O>, order: O): void => {
  book.put(order)
  accounts.addReserve(order.user, order.reservedMargin, 1)
}

/** Takes an order off the book and frees its reserve, with no event. */
export const dropOrder = <O extends Order>({ accounts, book }: Holdings<O>, order: O): void => {
  book.remove(order)
  accounts.addReserve(order.user, -order.reservedMargin, -1)
}

/** Takes an order off the book and says why. */
export const removeOrder = <O extends Order>(engine: Engine<O>, order: O, reason: Removal): void => {
  dropOrder(engine, order)
  engine.emit({ type: "removed", order, reason })
}

/** Leaves a smaller, non-zero size of an order, and frees its reserve pro rata. */
export const shrinkOrder = <O extends Order>({ accounts, book, margin }: Engine<O>, order: O, size: bigint): void => {
  const released = margin.math.div(margin.math.mul(order.reservedMargin, order.size - size), order.size)
  book.put({ ...order, size, reservedMargin: order.reservedMargin - released })
  accounts.addReserve(order.user, -released, 0)
}

/** Cuts a user's reduce-only orders down to their position, which the best-priced ones share first. */
export const resizeReduceOnly = <O extends Order>(engine: Engine<O>, user: string, pairId: string): void => {
  const position = engine.accounts.positionSize(user, pairId)
  // The side that cannot reduce the position goes first.
  for (const isBid of position > 0n ? [true, false] : [false, true]) {
    let budget = isBid === position < 0n ? abs(position) : 0n
    if (engine.book.reduceOnlySize(user, { pairId, isBid }) <= budget) continue
    for (const order of engine.book.reduceOnlyOrders(user, { pairId, isBid })) {
      const allowed = min(abs(order.size), budget)
      const size = isBid ? allowed : -allowed
      budget -= allowed
      if (size === 0n) removeOrder(engine, order, "reduceOnly")
      else if (size !== order.size) {
        shrinkOrder(engine, order, size)
        engine.emit({ type: "resized", order, size })
      }
    }
  }
}
