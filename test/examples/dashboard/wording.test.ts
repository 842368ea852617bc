import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Either } from "effect"
import { Decimal } from "effect-dango"
import { readAmount } from "../../../examples/dashboard/page/amount.js"
import { explain, restingNotice } from "../../../examples/dashboard/page/notices.js"

const read = (typed) => Either.match(readAmount("size", typed), { onLeft: explain, onRight: Decimal.format })

describe("an amount that a trader types", () => {
  it.each([
    ["0.5", "0.5"],
    [".5", "0.5"],
    ["5.", "5"],
    ["+007.50", "7.5"],
    ["\u00a01900.0\t", "1900"],
    ["0.123456789012345678", "0.123456789012345678"],
  ])("reads %j", (typed, amount) => expect(read(typed)).toBe(amount))

  it.each(["0,5", "1,900.0", "1,900", "1.900,0"])("does not guess at the comma in %j", (typed) =>
    expect(read(typed)).toBe(
      `The size “${typed}” has a comma. Use a dot for decimals and nothing between thousands, such as 0.5.`,
    ),
  )

  it.each(["1 900", "1'900", "1.900.000", "1e3", "2k", "$5", "0.5 ETH", "0x10", "50%", "1/2", "1²", ".", "-", "NaN"])(
    "refuses %j",
    (typed) => expect(read(typed)).toContain(`The size “${typed}” is not a plain number.`),
  )

  it.each(["0", "0.00", "-1", "−1"])("refuses %j", (typed) => expect(read(typed)).toBe("The size must be above zero."))

  it("names an amount that is missing or too long", () => {
    expect(read("  ")).toBe("The size is missing. Type a number, such as 0.5.")
    expect(read("9".repeat(100_000))).toBe("The size is too long. Type a number, such as 0.5.")
  })
})

describe("the notice of an order that has rested", () => {
  const order = { side: "BUY", originalSize: BigDecimal.make(2n, 0), price: BigDecimal.make(99995n, 2) }

  it.each([
    ["0", true, "Resting", ""],
    ["0", false, "No longer open", ""],
    ["0.5", true, "Partly filled", " 0.50 filled, and the other 1.50 is resting."],
    ["0.5", false, "Partly filled", " 0.50 filled, and the other 1.50 is no longer open."],
    ["2", false, "Filled", ""],
  ])("with %s filled, open: %s", (filled, isOpen, title, more) =>
    expect(restingNotice(order, BigDecimal.unsafeFromString(filled), isOpen)).toMatchObject({
      title,
      text: `Buy 2.00 ETH at 999.95.${more}`,
    }),
  )
})
