/** Fills as `aggregateByTime` gives them. */
import * as Arr from "effect/Array"
import type { Fill } from "../api.js"
import { div, mul, parse, print, printUsd } from "../numbers.js"

const mergedFill = (fills: Arr.NonEmptyReadonlyArray<Fill>): Fill => {
  const sum = (of: (fill: Fill) => bigint): bigint => fills.reduce((total, fill) => total + of(fill), 0n)
  const size = sum(({ sz }) => parse(sz))
  const builderFee = sum(({ builderFee = "0" }) => parse(builderFee))
  return {
    ...fills[0],
    px: print(
      div(
        sum(({ sz, px }) => mul(parse(sz), parse(px))),
        size,
      ),
    ),
    sz: print(size),
    closedPnl: printUsd(sum(({ closedPnl }) => parse(closedPnl))),
    fee: printUsd(sum(({ fee }) => parse(fee))),
    ...(builderFee === 0n ? {} : { builderFee: printUsd(builderFee) }),
  }
}

/** With `aggregateByTime`, the fills of one order at one time become one, at their average price. */
export const fillsView = (
  fills: ReadonlyArray<Fill>,
  { aggregateByTime }: { readonly aggregateByTime?: boolean | undefined },
): ReadonlyArray<Fill> =>
  aggregateByTime ? Object.values(Arr.groupBy(fills, ({ oid, time }) => `${time} ${oid}`)).map(mergedFill) : fills
