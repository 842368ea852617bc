import * as BigDecimal from "effect/BigDecimal"
import { parseDecimal, printTrimmed } from "../../schema/decimalText.js"

// In the year 2106.
const farOff = BigDecimal.fromBigInt(2n ** 32n)

/**
 * An expiry that sets a transaction apart from an otherwise identical one, at no cost in gas: the
 * caller's, in decimal seconds, made up to a millisecond earlier, or else a moment in the far future.
 * It is not drawn from Effect's `Random`, which two processes may have seeded alike.
 */
export const uniqueExpiry = (wanted: string | undefined): string => {
  const [random = 0n] = crypto.getRandomValues(new BigUint64Array(1))
  const latest = wanted === undefined ? undefined : parseDecimal(wanted)
  const nanos = 1n + (random % (latest === undefined ? 10n ** 15n : 10n ** 6n))
  const expiry = BigDecimal.subtract(latest ?? farOff, BigDecimal.make(nanos, 9))
  return BigDecimal.isNegative(expiry) ? "0" : printTrimmed(expiry)
}
