/** An account's fills and funding as round trips: each from flat to flat in one market. */
import type { BigDecimal } from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import type * as Market from "../../schema/market/Market.js"
import { min } from "../engine/fixed.js"
import type { Cause, LedgerEntry } from "../paper/state.js"
import { asShown, math, toDecimal, toUnits } from "../paper/units.js"

/** A position from its first fill to its last. A fill that turns a position ends one and starts the next. */
export interface RoundTrip {
  readonly symbol: string
  readonly side: Market.Position["side"]
  readonly openedAt: DateTime.Utc
  readonly closedAt: DateTime.Utc
  /** All that was opened, which is also all that was closed. */
  readonly size: BigDecimal
  /** The average of the fills that opened it. */
  readonly entryPrice: BigDecimal
  /** The average of the fills that closed it. */
  readonly exitPrice: BigDecimal
  /** Before fees and funding. */
  readonly realized: BigDecimal
  readonly fees: BigDecimal
  /** What was paid: positive for a cost, negative if more was received. */
  readonly funding: BigDecimal
  /** `realized - fees - funding`. */
  readonly profit: BigDecimal
  /** What made its last fill. */
  readonly closedBy: Cause
}

/** What has been booked, in the engine's units. `funding` is what was paid. */
interface Sums {
  realized: bigint
  fees: bigint
  funding: bigint
}

interface OpenTrip extends Sums {
  readonly first: Market.Fill
  held: bigint
  size: bigint
  entryValue: bigint
  exitValue: bigint
}

interface Trips extends Readonly<Sums> {
  /** In the order in which they closed. The sums also have those that are still open. */
  readonly closed: ReadonlyArray<RoundTrip>
  /** For how long any position was open. */
  readonly heldMillis: number
}

const closedTrip = (trip: OpenTrip, closedAt: DateTime.Utc, closedBy: Cause): RoundTrip => ({
  symbol: trip.first.asset.displaySymbol,
  side: trip.first.side === "BUY" ? "LONG" : "SHORT",
  openedAt: trip.first.createdAt,
  closedAt,
  size: toDecimal(trip.size),
  entryPrice: toDecimal(math.div(trip.entryValue, trip.size)),
  exitPrice: toDecimal(math.div(trip.exitValue, trip.size)),
  realized: toDecimal(trip.realized),
  fees: toDecimal(trip.fees),
  funding: toDecimal(trip.funding),
  profit: toDecimal(trip.realized - trip.fees - trip.funding),
  closedBy,
})

export const tripsOf = (ledger: ReadonlyArray<LedgerEntry>, endMillis: number): Trips => {
  const open = new Map<string, OpenTrip>()
  const closed: Array<RoundTrip> = []
  const total: Sums = { realized: 0n, fees: 0n, funding: 0n }
  let [heldMillis, lastMillis] = [0, 0]

  const book = (trip: OpenTrip | undefined, figure: keyof Sums, amount: bigint): void => {
    total[figure] += amount
    if (trip !== undefined) trip[figure] += amount
  }
  const passTo = (millis: number): void => {
    if (open.size > 0) heldMillis += millis - lastMillis
    lastMillis = millis
  }

  for (const entry of ledger) {
    if (entry.fill === undefined) {
      book(open.get(entry.asset.assetId), "funding", -toUnits(entry.amount))
      continue
    }
    const { fill, cause } = entry
    const { assetId } = fill.asset
    const [size, price, fee] = [toUnits(fill.size), toUnits(fill.price), toUnits(fill.fee)]
    passTo(fill.createdAt.epochMillis)
    const before = open.get(assetId)
    const closing = before === undefined || before.first.side === fill.side ? 0n : min(size, before.held)
    const closingFee = closing === size ? fee : asShown((fee * closing) / size)
    if (before !== undefined && closing > 0n) {
      before.held -= closing
      before.exitValue += math.mul(closing, price)
      book(before, "realized", toUnits(fill.realizedPnl))
      book(before, "fees", closingFee)
      if (before.held === 0n) {
        open.delete(assetId)
        closed.push(closedTrip(before, fill.createdAt, cause))
      }
    }
    if (closing === size) continue
    const empty = {
      first: fill,
      held: 0n,
      size: 0n,
      entryValue: 0n,
      exitValue: 0n,
      realized: 0n,
      fees: 0n,
      funding: 0n,
    }
    const trip = open.get(assetId) ?? empty
    open.set(assetId, trip)
    trip.held += size - closing
    trip.size += size - closing
    trip.entryValue += math.mul(size - closing, price)
    book(trip, "fees", fee - closingFee)
  }
  passTo(endMillis)
  return { ...total, closed, heldMillis }
}
