import * as BigDecimal from "effect/BigDecimal"
import type { Classification } from "../../schema/Market.js"

/** What a trade did to a position. Both are signed: negative for a short and for a sell. */
export const classify = (start: BigDecimal.BigDecimal, traded: BigDecimal.BigDecimal): Classification => {
  const before = BigDecimal.sign(start)
  const after = BigDecimal.sign(BigDecimal.sum(start, traded))
  const side = (after === 0 ? before : after) < 0 ? "Short" : "Long"
  if (before === 0) return `Opened ${side}`
  if (after === 0) return `Closed ${side}`
  if (after !== before) return `Switched ${side}`
  return BigDecimal.sign(traded) === before ? `Increased ${side}` : `Reduced ${side}`
}
