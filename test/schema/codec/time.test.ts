import { runInNewContext } from "node:vm"
import { expect, it } from "@effect/vitest"
import { Either, FastCheck as fc } from "effect"
import { TimeArg } from "../../../src/schema/codec/arguments.js"
import { checkInput } from "../../../src/schema/codec/input.js"
import { parseTime } from "../../../src/schema/codec/time.js"

const read = checkInput(TimeArg, "time")

// `date -u -d @1800000000` is Friday 15 January 2027, 08:00:00.
it.each([
  "1800000000",
  "1800000000000",
  "1800000000000000",
  "1800000000000000000",
  " 1800000000000.0\r\n",
  "2027-01-15T08:00",
  "2027-01-15t08:00:00z",
  "2027-01-15 08:00:00,000",
  "2027-01-15 08:00:00 UTC",
  "2027-01-15 08:00:00 +0000",
  "2027-01-15 09:00:00+01",
  "2027-01-15T13:30:00+0530",
  "2027-01-15T03:00:00−05:00",
  "2027-01-15T09:00:00+01:00[Europe/Paris]",
  "2027-01-14T24:00:00-08:00",
  "2027/1/15 8:00",
  "2027.01.15 08:00",
  "20270115T080000Z",
  "20270115 080000",
  "202701150800",
  "20270115080000",
  "15.01.2027 08:00",
  "1/15/2027, 8:00:00\u202fAM",
  "1/15/2027 12:00 AM GMT-8",
  "15-Jan-2027 08:00",
  "January 15, 2027 12:00 PM UTC+4",
  "Fri, 15 Jan 2027 08:00:00 GMT",
  "Fri Jan 15 2027 17:00:00 GMT+0900 (Japan Standard Time)",
  runInNewContext("new Date(1800000000000)"),
])("%s is 1800000000", (input) => {
  expect(read(input)).toEqual(Either.right("1800000000"))
})

it.each([
  ["2027-01-15", "1799971200"],
  ["20270115", "1799971200"],
  ["2027-01-15T08:00:00.123456789Z", "1800000000.123456789"],
  ["1800000000123456789", "1800000000.123456789"],
  ["0", "0"],
  ["60.5", "60.5"],
  ["253402300799", "253402300799"],
  [new Date(8.64e15), "8640000000000"],
  ["340282366920938463463374607431.768211455", "340282366920938463463374607431.768211455"],
])("%s is %s, and stays so when it is read again", (input, seconds) => {
  expect([read(input), read(seconds)]).toEqual([Either.right(seconds), Either.right(seconds)])
})

it.each([
  ["01/02/2027", "day or the month first"],
  ["2027", "not a time"],
  ["202701", "not a time"],
  ["15012027", "not a time"],
  ["20271315", "day that does not exist"],
  ["2027-02-29", "day that does not exist"],
  ["15 Foo 2027", "day that does not exist"],
  ["15/01/27", "not a time"],
  ["2027-01-15-08", "not a time"],
  ["2027-01-15 24:01", "time of day"],
  ["2027-01-15 13:00 PM", "time of day"],
  ["2027-01-15 08:00 EST", "zone by name"],
  ["2027-01-15T08:00[Europe/Paris]", "zone by name"],
  ["2027-01-15T08:00+25:00", "not a time"],
  ["1.8E+12", "exponent"],
  ["18000000000000", "1980 to 2199"],
  ["1969-12-31", "1970 to 9999"],
  [new Date(1_800_000_000_000_000), "check its unit"],
  [1_800_000_000_000, "new Date"],
  ["", "not a time"],
])("refuses %s: %s", (input, cause) => {
  expect(read(input).left.reason).toContain(cause)
})

it("reads an ambiguous date in the order that it is told", () => {
  expect(parseTime("01/02/2027", "day-first")).toEqual(parseTime("2027-02-01"))
  expect(parseTime("01/02/2027", "month-first")).toEqual(parseTime("2027-01-02"))
  expect(parseTime("15/01/2027", "month-first").left).toContain("does not exist")
})

it("reads back what Date prints, and a count in each unit", () =>
  fc.assert(
    fc.property(fc.integer({ min: 315_532_800, max: 7_258_118_399 }), (seconds) => {
      const date = new Date(seconds * 1000)
      const counts = ["", "000", "000000", "000000000"].map((zeros) => seconds + zeros)
      for (const text of [date.toISOString(), date.toUTCString(), date.toString(), ...counts]) {
        expect(parseTime(text)).toEqual(Either.right(BigInt(seconds) * 10n ** 9n))
      }
    }),
    { seed: 1 },
  ))
