/** A candle's prices and volume from text, never through a float. */
import * as BigDecimal from "effect/BigDecimal"
import { parseDecimal } from "../../schema/decimalText.js"
import { describe } from "../../schema/input.js"
import type * as Market from "../../schema/Market.js"
import { figureNames, type Row } from "./columns.js"
import { Problem } from "./error.js"

export type DecimalMark = "." | ","

export type Figures = Omit<Market.Candle, "openTime">

// Digits in groups of three, or in India's of two and three. A code page's ’ or no-break space is read as U+FFFD.
const spelt = (group: string, mark: string): RegExp =>
  new RegExp(
    `^\\+?(\\d*|[1-9]\\d{0,2}(?:[${group} '’\uFFFD]\\d{2,3})*[${group} '’\uFFFD]\\d{3})(?:[${mark}](\\d*))?(e[+-]?\\d+)?$`,
    "i",
  )

const spellings = { ".": spelt(",", "."), ",": spelt(".", ",") }

const readNumber = (text: string, mark: DecimalMark): BigDecimal.BigDecimal | undefined => {
  const quick = mark === "." ? parseDecimal(text) : undefined
  if (quick !== undefined) return quick
  const parts = spellings[mark].exec(text.normalize("NFKC").replace(/^\p{Sc} ?| ?\p{Sc}$/u, ""))
  return parts === null ? undefined : parseDecimal(`${parts[1]?.replace(/\D/g, "")}.${parts[2] ?? ""}${parts[3] ?? ""}`)
}

const zero = BigDecimal.fromBigInt(0n)

export const readFigures = ({ figures, line }: Row, mark: DecimalMark): Figures => {
  const [open = zero, high = zero, low = zero, close = zero, volume = zero] = figures.map((text, at) => {
    const value = readNumber(text, mark)
    if (value !== undefined && !BigDecimal.isNegative(value)) return value
    throw new Problem(
      `the ${figureNames[at]} ${text === "" ? "is missing" : `${describe(text)} is not a number of zero or more`}`,
      line,
    )
  })
  if (!BigDecimal.isPositive(low)) throw new Problem("the low is zero", line)
  const isInRange = BigDecimal.between({ minimum: low, maximum: high })
  if (!isInRange(open) || !isInRange(close))
    throw new Problem("the open and the close are not between the low and the high", line)
  return { open, high, low, close, volume }
}
