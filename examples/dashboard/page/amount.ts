/** Reads a size or a price as a trader typed it. Whatever could mean two things is refused, never guessed at. */
import { type BigDecimal, Either } from "effect"
import { Decimal, InvalidInput } from "effect-dango"

const examples = { size: "0.5", price: "1900.5" }

/** Far more characters than any real amount has. */
const longest = 40

/** A failure's `reason` completes a sentence that starts "The size" or "The price". */
export const readAmount = (
  field: keyof typeof examples,
  typed: string,
): Either.Either<BigDecimal.BigDecimal, InvalidInput> => {
  const refuse = (reason: string) => Either.left(new InvalidInput({ field, reason }))
  const example = `such as ${examples[field]}`
  const text = typed.trim()

  if (text === "") return refuse(`is missing. Type a number, ${example}`)
  if (text.length > longest) return refuse(`is too long. Type a number, ${example}`)
  // "1,900" is nineteen hundred in London, and just under two in Berlin.
  if (text.includes(",")) {
    return refuse(`“${text}” has a comma. Use a dot for decimals and nothing between thousands, ${example}`)
  }
  const [, sign, whole, fraction] = /^([-−+]?)(\d*)\.?(\d*)$/.exec(text) ?? []
  if (!whole && !fraction) return refuse(`“${text}” is not a plain number. Use only digits and one dot, ${example}`)
  if ((sign !== "" && sign !== "+") || !/[1-9]/.test(text)) return refuse("must be above zero")
  return Decimal.parse(`${whole || "0"}.${fraction || "0"}`, field)
}

/** A phone's number pad has only its region's decimal mark, so where that is a comma, no dot could be typed on it. */
export const keyboard: "decimal" | "text" = (0.5).toLocaleString().includes(".") ? "decimal" : "text"
