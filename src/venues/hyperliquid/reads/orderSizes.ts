/** The true size of an order that the venue calls `filled`, which it also does when less of it traded. */
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { pagesSince } from "../history.js"
import type { Info, InfoError } from "../info.js"
import type * as Wire from "../wire.js"

type Updates = ReadonlyArray<Wire.OrderUpdate>

/** An order that rested until it was filled has traded its size. One that ran at the market, or a stop, may not have. */
const mayBeShort = ({ status, order }: Wire.OrderUpdate): boolean =>
  status === "filled" && (order.tif === "Ioc" || /Market|Stop|Take/.test(order.orderType ?? ""))

/** An order that has ended, with the sizes that all its fills give. `asked` is the size that it was sent with. */
export const withFills = (
  update: Wire.OrderUpdate,
  fills: ReadonlyArray<Wire.Fill>,
  asked?: BigDecimal.BigDecimal,
): Wire.OrderUpdate => {
  const { order } = update
  const filled = BigDecimal.sumAll(fills.map(({ sz }) => sz))
  // A stop on the whole position has no size.
  const origSz = [order.origSz ?? order.sz, asked ?? filled, filled].reduce(BigDecimal.max)
  return { ...update, order: { ...order, origSz, sz: BigDecimal.subtract(origSz, filled) } }
}

/**
 * Takes such orders' sizes from their fills, where the venue still has them. `askedSize` is the size that an order was
 * sent with, which the venue forgets when it cuts a reduce-only order to the position.
 */
export const withTrueSizes = Effect.fnUntraced(function* (
  info: Info,
  user: string,
  updates: Updates,
  askedSize: (orderId: number) => BigDecimal.BigDecimal | undefined,
): Effect.fn.Return<Updates, InfoError> {
  // A stop-limit may have rested, and traded long before it ended.
  const times = updates
    .filter(mayBeShort)
    .map(({ order, statusTimestamp }) => (order.orderType?.endsWith("Limit") ? order.timestamp : statusTimestamp))
  if (times.length === 0) return updates
  const { fills } = yield* pagesSince(info, "userFills", user, Math.min(...times))
  const byOrder = Arr.groupBy(fills, ({ oid }) => String(oid))
  return updates.map((update) => {
    const { order } = update
    const own = mayBeShort(update) ? byOrder[order.oid] : undefined
    return own === undefined ? update : withFills(update, own, askedSize(order.oid))
  })
})
