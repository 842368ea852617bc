import * as BigDecimal from "effect/BigDecimal"
import { parseDecimal, printTrimmed } from "../../schema/decimalText.js"

// In the year 2106.
const farOff = BigDecimal.fromBigInt(2n ** 32n)

/** Milliseconds since the epoch, as the chain's decimal seconds. */
export const expiryAt = (millis: number): string => printTrimmed(BigDecimal.make(BigInt(Math.floor(millis)), 3))

// A draw costs as much for one word as for many.
const drawn = new BigUint64Array(64)
let unused = 0

const randomWord = (): bigint => {
  if (unused === 0) unused = crypto.getRandomValues(drawn).length
  return drawn[--unused] ?? 0n
}

/**
 * Signatures are deterministic, so equal orders with one nonce would share a hash, and the chain would take them
 * for one. This expiry sets a transaction apart at no cost in gas: the wanted one, in decimal seconds, made up to a
 * millisecond earlier, or else a moment in the far future. Effect's `Random` may be seeded alike in two processes.
 */
export const uniqueExpiry = (wanted: string | undefined): string => {
  const latest = wanted === undefined ? undefined : parseDecimal(wanted)
  const nanos = 1n + (randomWord() % (latest === undefined ? 10n ** 15n : 10n ** 6n - 1n))
  const expiry = BigDecimal.subtract(latest ?? farOff, BigDecimal.make(nanos, 9))
  return BigDecimal.isNegative(expiry) ? "0" : printTrimmed(expiry)
}
