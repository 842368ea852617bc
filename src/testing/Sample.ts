/** Whole answers for mocks, from the few fields that a test cares about. The rest is an idle ETH market's. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import { InvalidInput } from "../errors/InvalidInput.js"
import * as Decimal from "../schema/Decimal.js"
import { checkKeys, describe } from "../schema/input.js"
import type { Receipt } from "../schema/Outcome.js"
import type * as Perps from "../schema/Perps.js"
import { Hash } from "../schema/Scalar.js"

/** Any of the fields of `A`. A decimal may be a string or a number. A bad one, or an unknown key, throws `InvalidInput`. */
export type Changes<A> = {
  readonly [Key in keyof A]?: NonNullable<A[Key]> extends BigDecimal.BigDecimal ? Decimal.Input : A[Key]
}

const decimal = (input: Decimal.Input, field?: string): BigDecimal.BigDecimal =>
  Either.getOrThrowWith(Decimal.parse(input, field), identity)

const zero = BigDecimal.make(0n, 0)
const epoch = DateTime.unsafeMake(0)

const change = <A extends object>(
  base: A,
  changes: Changes<A>,
  optionalKeys: ReadonlyArray<keyof A & string> = [],
): A => {
  Either.getOrThrowWith(checkKeys([...Object.keys(base), ...optionalKeys], "changes")(changes), identity)
  const known = new Map<string, unknown>(Object.entries(base))
  const entries = Object.entries<unknown>(changes).map(([key, value]) => {
    const usual = known.get(key)
    const isText = typeof value === "string" || typeof value === "number"
    if (isText && BigDecimal.isBigDecimal(usual)) return [key, decimal(value, key)]
    if (value === undefined || typeof value === typeof (usual ?? {})) return [key, value]
    throw new InvalidInput({ field: key, reason: `is of the wrong type: got ${describe(value)}` })
  })
  return { ...base, ...Object.fromEntries(entries) }
}

/** A market with an index of 2000. */
export const pairState = (changes: Changes<Perps.PairState> = {}): Perps.PairState =>
  change(
    {
      longOi: zero,
      shortOi: zero,
      fundingPerUnit: zero,
      fundingRate: zero,
      indexPrice: decimal(2000),
      lastIndexTime: epoch,
      oraclePrice: decimal(changes.indexPrice ?? 2000, "indexPrice"),
      lastOracleTime: epoch,
    },
    changes,
  )

/** A market with a tick of 1 and up to ten times leverage. */
export const pairParam = (changes: Changes<Perps.PairParam> = {}): Perps.PairParam =>
  change<Perps.PairParam>(
    {
      tickSize: decimal(1),
      minOrderSize: zero,
      maxLimitPriceDeviation: decimal("0.05"),
      maxMarketSlippage: decimal("0.05"),
      maxAbsOi: decimal(1_000_000),
      maxAbsFundingRate: zero,
      initialMarginRatio: decimal("0.1"),
      maintenanceMarginRatio: decimal("0.05"),
      impactSize: decimal(10_000),
      vaultLiquidityWeight: decimal(3),
      vaultHalfSpread: decimal("0.0006"),
      vaultMaxQuoteSize: decimal(2000),
      vaultSizeSkewFactor: zero,
      vaultSpreadSkewFactor: zero,
      vaultMaxSkewSize: zero,
      fundingRateMultiplier: decimal(1),
      bucketSizes: [decimal(1), decimal(10), decimal(100)],
    },
    changes,
  )

/** A long of 1, entered at 2000. */
export const position = (changes: Changes<Perps.Position> = {}): Perps.Position =>
  change<Perps.Position>({ size: decimal(1), entryPrice: decimal(2000), entryFundingPerUnit: zero }, changes, [
    "conditionalOrderAbove",
    "conditionalOrderBelow",
  ])

/** An account with 10,000 of margin and no positions. */
export const userState = (changes: Changes<Perps.UserState> = {}): Perps.UserState =>
  change<Perps.UserState>(
    { margin: decimal(10_000), vaultShares: 0n, positions: {}, unlocks: [], reservedMargin: zero, openOrderCount: 0 },
    changes,
  )

/** A transaction that succeeded and did nothing. */
export const receipt = (changes: Partial<Receipt> = {}): Receipt =>
  change<Receipt>(
    {
      txHash: Hash.to.make("0".repeat(64)),
      height: 1,
      gasUsed: 0,
      orderIds: [],
      fills: [],
      events: [],
      contractEvents: [],
    },
    changes,
  )
