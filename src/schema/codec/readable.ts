/** Makes the amounts of a result print as decimals. Those that were read from text do so already. */
import * as BigDecimal from "effect/BigDecimal"
import { ReadableDecimal } from "./decimalText.js"

export const readable = (decimal: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  decimal instanceof ReadableDecimal ? decimal : new ReadableDecimal(decimal.value, decimal.scale)

const visit = (holder: object): void => {
  for (const key in holder) {
    const field: unknown = Reflect.get(holder, key)
    if (typeof field !== "object" || field === null || field instanceof ReadableDecimal) continue
    if (BigDecimal.isBigDecimal(field)) Reflect.set(holder, key, readable(field))
    else withReadableAmounts(field)
  }
}

/**
 * For a result on its way to the caller, since Effect's arithmetic gives amounts of its own kind. It swaps each for an
 * equal one in place, through plain objects and lists of them, so an order that is given again costs no copy.
 */
export const withReadableAmounts = <A>(result: A): A => {
  if (Array.isArray(result)) result.forEach(withReadableAmounts)
  else if (typeof result === "object" && result?.constructor === Object) visit(result)
  return result
}
