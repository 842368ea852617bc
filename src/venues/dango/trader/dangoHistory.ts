/** What a Dango account has made and paid. The chain keeps no past state, so all of it comes from events. */
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { parseDecimal } from "../../../schema/codec/decimalText.js"
import { member } from "../../../schema/codec/Json.js"
import type { PerpsEventAt } from "../../../streams/Subscriptions.js"
import type { ReadError } from "../../../trading/Trader.js"
import { netOf } from "../../../trading/trader/pnl.js"
import type { History, VenueAccount } from "../../../trading/trader/venue.js"
import { lookUp } from "../../../transport/retry.js"
import { assetOf } from "../feed/dangoClient.js"
import { indexedEvents, noOrder, readPast, toFills } from "../feed/dangoFills.js"
import type { TraderParts } from "./dangoVenue.js"

type Rows = ReadonlyArray<PerpsEventAt>
type Amount = BigDecimal.BigDecimal

const zero = BigDecimal.make(0n, 0)

/** Each fill settles the funding of its position. Until then, that is part of the position's `unrealizedPnl`. */
const fundingOf = ({ event }: PerpsEventAt): History["funding"] => {
  const amount =
    event._tag === "Liquidated"
      ? event.adlRealizedFunding
      : "realizedFunding" in event
        ? event.realizedFunding
        : undefined
  return amount && "pairId" in event && !BigDecimal.isZero(amount) ? [{ asset: assetOf(event.pairId), amount }] : []
}

const historyOf = (rows: Rows): History => ({ fills: rows.flatMap(toFills), funding: rows.flatMap(fundingOf) })

const isLiquidation = ({ event }: PerpsEventAt): boolean =>
  event._tag === "Liquidated" || (event._tag === "OrderFilled" && event.orderId === noOrder)

/** A position that is closed at its bankruptcy price leaves nothing to take a fee from. */
const isBankrupt = ({ event }: PerpsEventAt): boolean =>
  event._tag === "Liquidated" && BigDecimal.isZero(event.remainingPositionSize ?? zero)

const worthOf = (rows: Rows): Amount =>
  BigDecimal.sumAll(rows.flatMap(toFills).map(({ size, price }) => BigDecimal.multiply(size, price)))

export const makeHistory = (parts: TraderParts): VenueAccount["history"] => {
  const { info, indexer, follower, signer, policy } = parts
  const user = signer.address

  const debtCoveredIn = Effect.fnUntraced(function* (height: number) {
    const { perps } = (yield* info.appConfig).addresses
    return Option.toArray(yield* info.blockOutcome(height))
      .flatMap(({ txOutcomes }) => txOutcomes.flatMap(({ contractEvents }) => contractEvents))
      .filter(({ contract, type }) => contract === perps && type === "bad_debt_covered")
      .flatMap(
        ({ data }) => (member(data, "liquidated_user") === user && parseDecimal(`${member(data, "amount")}`)) || [],
      )
  })

  /**
   * What liquidations paid the insurance fund, or got from it. No event has the fee, or the index that it is worked out
   * from. The margin shows it, if this client saw that before and after. Otherwise the fills' prices stand in.
   */
  const chargeFor = Effect.fnUntraced(function* (
    forced: Arr.NonEmptyReadonlyArray<PerpsEventAt>,
  ): Effect.fn.Return<Amount, ReadError> {
    const heights = Arr.dedupe(forced.map(({ blockHeight }) => blockHeight))
    const debt = BigDecimal.sumAll((yield* Effect.forEach(heights, debtCoveredIn)).flat())
    const feeOn = (rows: Rows): Amount => BigDecimal.scale(BigDecimal.multiply(worthOf(rows), liquidationFeeRate), 6)
    const { liquidationFeeRate } = yield* info.perpsParam
    const estimate = BigDecimal.isZero(debt) ? feeOn(forced.filter((row) => !isBankrupt(row))) : BigDecimal.negate(debt)
    const seen = follower.marginChangeAt(forced[0].blockHeight)
    if (seen === undefined) return estimate
    const between = indexedEvents(parts, user, seen.from.timestamp).pipe(
      Stream.takeWhile(({ blockHeight }) => blockHeight <= seen.to),
      Stream.filter(({ blockHeight }) => blockHeight > seen.from.height),
    )
    const measured = BigDecimal.subtract(netOf(historyOf([...(yield* Stream.runCollect(between))])), seen.amount)
    // A larger difference is a deposit or a withdrawal in the same span.
    const isFee = BigDecimal.lessThanOrEqualTo(BigDecimal.abs(BigDecimal.subtract(measured, estimate)), feeOn(forced))
    return isFee ? measured : estimate
  })

  return Effect.fnUntraced(function* (since: DateTime.Utc) {
    const now = yield* follower.read
    // A round trip leaves the positions as they were, so they cannot show that the indexer lacks it.
    const indexed = Effect.map(indexer.blocks({ first: 1 }), ({ items }) =>
      items.find(({ blockHeight }) => blockHeight >= now.block.height),
    )
    yield* lookUp(policy, indexed)
    const rows = yield* readPast(parts, user, since, now)
    const spanOf = ({ blockHeight }: PerpsEventAt): string =>
      `${follower.marginChangeAt(blockHeight)?.to ?? blockHeight}`
    const charges = new Map<PerpsEventAt | undefined, Amount>()
    for (const forced of Object.values(Arr.groupBy(rows.filter(isLiquidation), spanOf))) {
      const last = forced.findLast((row) => toFills(row).length > 0)
      charges.set(last, yield* chargeFor(forced))
    }
    const fills = rows.flatMap((row) =>
      toFills(row).map((fill) => ({ ...fill, fee: BigDecimal.sum(fill.fee, charges.get(row) ?? zero) })),
    )
    return { fills, funding: rows.flatMap(fundingOf) }
  })
}
