import { describe, expect, it } from "@effect/vitest"
import { DateTime, Duration, Either, Schema } from "effect"
import * as Arguments from "../../../src/schema/codec/arguments.js"
import { checkInput } from "../../../src/schema/codec/input.js"

const schemas = { ...Arguments }
const check = (name, input) => checkInput(schemas[name], "argument")(input)

it.each([
  ["NonZeroDecimalArg", -0.5, "-0.500000"],
  ["NonNegativeDecimalArg", "-0", "0.000000"],
  ["PositiveDecimalArg", "0.000001", "0.000001"],
  ["IdArg", 7, "7"],
  ["IdArg", "007", "7"],
  ["IdArg", 2n ** 64n - 1n, "18446744073709551615"],
  ["BaseUnitsArg", 0n, "0"],
  ["PositiveBaseUnitsArg", 1_500_000n, "1500000"],
  ["AmountTextArg", "010", "10"],
  ["U32Arg", 2 ** 32 - 1, 2 ** 32 - 1],
  ["TimeArg", new Date(1_800_000_000_500), "1800000000.5"],
  ["TimeArg", DateTime.unsafeMakeZoned(1_800_000_000_000, { timeZone: "Asia/Tokyo" }), "1800000000"],
  ["TimeArg", "2027-01-15T09:00:00+01:00", "1800000000"],
  ["TimeArg", "1800000000.000000001", "1800000000.000000001"],
  ["TimeArg", "1800000000.50", "1800000000.5"],
  ["DurationArg", "5 seconds", Duration.seconds(5)],
  ["BaseUrlArg", "HTTPS://Node.test/api//", "https://node.test/api"],
])("%s takes %s", (name, input, wire) => {
  expect(check(name, input)).toEqual(Either.right(wire))
})

it.each(
  Object.entries({
    NonZeroDecimalArg: [0, "-0.0", 7.3e-7, 1n, true],
    NonNegativeDecimalArg: [-0.000001],
    PositiveDecimalArg: [0, -1],
    IdArg: [-1, 1.5, 2 ** 53, 2n ** 64n, "", "1e3", null],
    BaseUnitsArg: [1, "1", -1n, 2n ** 128n],
    PositiveBaseUnitsArg: [0n],
    AmountTextArg: [1, 1n, "1.5", "-1"],
    U32Arg: [-1, 2 ** 32, 0.5, "1"],
    PositiveU32Arg: [0],
    TimeArg: [1_800_000_000, new Date(Number.NaN), new Date(-1), "1e30", "1.0000000001", "2027-02-30T00:00:00Z", null],
    DurationArg: [0, -5, Number.NaN, "soon", null],
    BaseUrlArg: ["node.test", "ws://node.test", "https://node.test/?a=1", "https://node.test/#a", 1],
  }).flatMap(([name, values]) => values.map((value) => [name, value])),
)("%s refuses %s", (name, input) => {
  expect(check(name, input).left).toMatchObject({ _tag: "InvalidInput", field: "argument" })
})

describe("a refusal", () => {
  const checkOrder = checkInput(Schema.Struct({ size: Arguments.NonZeroDecimalArg }), "order")

  it("names the field, a misspelt one included", () => {
    expect(checkOrder({ size: 0 }).left.message).toBe("Invalid size: must not be zero, got 0")
    expect(checkOrder({ size: 1, reduce_only: true }).left.field).toBe("reduce_only")
  })

  it("echoes neither a URL's password nor text as long as a key", () => {
    expect(check("BaseUrlArg", "https://me:hunter2@node.test").left.message).not.toContain("hunter2")
    expect(checkOrder({ size: "ab".repeat(32) }).left.message).toContain("got 64 characters")
  })
})
