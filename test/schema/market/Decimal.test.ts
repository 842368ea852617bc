import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Either, Equal, FastCheck as fc, HashSet, Schema } from "effect"
import { formatUnits, parseUnits } from "viem"
import * as Decimal from "../../../src/schema/market/Decimal.js"

const text = (result) => Decimal.format(Either.getOrThrow(result))
const units = fc.bigInt({ min: -(2n ** 127n), max: 2n ** 127n - 1n })

describe("encode", () => {
  it.each([
    [1.5, "1.500000"],
    ["1.5", "1.500000"],
    [1500, "1500.000000"],
    [0.00009, "0.000090"],
    [1e-6, "0.000001"],
    [1e21, "1000000000000000000000.000000"],
    [Number.MAX_SAFE_INTEGER, "9007199254740991.000000"],
    [-0, "0.000000"],
    ["-0.5", "-0.500000"],
    ["+.5", "0.500000"],
    ["1.5e3", "1500.000000"],
    ["1.500000000", "1.500000"],
    [BigDecimal.make(15n, -2), "1500.000000"],
    ["170141183460469231731687303715884.105727", "170141183460469231731687303715884.105727"],
    ["-170141183460469231731687303715884.105728", "-170141183460469231731687303715884.105728"],
  ])("writes %s as %s", (input, wire) => {
    expect(Decimal.encode(input)).toEqual(Either.right(wire))
  })

  it.each([
    [7.3e-7, "more than 6 decimal places"],
    [0.1 + 0.2, "more than 6 decimal places"],
    ["1e-999", "more than 6 decimal places"],
    [1e33, "outside the chain's range"],
    ["170141183460469231731687303715884.105728", "outside the chain's range"],
    ["-170141183460469231731687303715884.105729", "outside the chain's range"],
    [2 ** 53 + 2, "pass a string"],
    [12345678901.123455, "pass a string"],
    ...[Number.NaN, Number.POSITIVE_INFINITY, true, 5n, null, undefined, [1], {}].map((value) => [value, "expected"]),
    ...["", ".", "-", " 1", "1,5", "1_000", "0x10", "1e9999", "1".repeat(129)].map((value) => [value, "expected"]),
    [BigDecimal.make(1n, -1e9), "expected"],
  ])("refuses bad value %#, naming the field", (input, reason) => {
    const error = Decimal.encode(input, "size").left
    expect(error).toMatchObject({ _tag: "InvalidInput", field: "size", reason: expect.stringContaining(reason) })
  })

  it("agrees with viem over the chain's range, with six places and no exponent", () =>
    fc.assert(
      fc.property(units, (amount) => {
        const wire = Either.getOrThrow(Decimal.encode(formatUnits(amount, 6)))
        expect(wire).toMatch(/^-?\d+\.\d{6}$/)
        expect(parseUnits(wire, 6)).toBe(amount)
        expect(text(Decimal.parse(wire))).toBe(formatUnits(amount, 6))
      }),
      { seed: 6 },
    ))
})

describe("rounding", () => {
  const directions = ["floor", "ceil", "to-zero", "from-zero", "half-from-zero", "half-even"]

  it.each([
    [1.005, 0.01, ["1", "1.01", "1", "1.01", "1.01", "1"]],
    [-1.005, 0.01, ["-1.01", "-1", "-1", "-1.01", "-1.01", "-1"]],
    [1.015, 0.01, ["1.01", "1.02", "1.01", "1.02", "1.02", "1.02"]],
    [0.3, 0.1, ["0.3", "0.3", "0.3", "0.3", "0.3", "0.3"]],
    ["1951.1", "0.25", ["1951", "1951.25", "1951", "1951.25", "1951", "1951"]],
    [1951, "1e2", ["1900", "2000", "1900", "2000", "2000", "2000"]],
    [-0.001, 1, ["-1", "0", "0", "-1", "0", "0"]],
  ])("takes %s to a tick of %s", (value, tick, expected) => {
    expect(directions.map((direction) => text(Decimal.roundToTick(value, tick, direction)))).toEqual(expected)
  })

  it("takes a value to six places", () => {
    expect(text(Decimal.round(0.1 + 0.2, "half-even"))).toBe("0.3")
    expect(text(Decimal.round(7.3e-7, "ceil"))).toBe("0.000001")
  })

  it.each([
    [Number.NaN, 1, "floor", "value"],
    [1, 0, "floor", "tick"],
    [1, -1, "floor", "tick"],
    [1, 1, "toString", "direction"],
    [1, 1, undefined, "direction"],
  ])("refuses %s on a tick of %s toward %s", (value, tick, direction, field) => {
    expect(Decimal.roundToTick(value, tick, direction).left).toMatchObject({ _tag: "InvalidInput", field })
  })

  it("brackets any value between neighbouring ticks", () =>
    fc.assert(
      fc.property(units, fc.bigInt({ min: 1n, max: 10n ** 9n }), (value, tick) => {
        const [below, above] = ["floor", "ceil"].map((direction) =>
          parseUnits(text(Decimal.roundToTick(formatUnits(value, 6), formatUnits(tick, 6), direction)), 6),
        )
        expect([below % tick, above - below]).toEqual([0n, value % tick === 0n ? 0n : tick])
        expect(below <= value && value <= above).toBe(true)
      }),
      { seed: 7 },
    ))
})

it.each([
  [0n, 0, "0"],
  [0n, 6, "0"],
  [0n, -3, "0"],
  [100n, 0, "100"],
  [100_000n, 3, "100"],
  [-100_500n, 3, "-100.5"],
  [15n, -2, "1500"],
  [-1n, -30, `-1${"0".repeat(30)}`],
  [10n, 30, `0.${"0".repeat(28)}1`],
])("formats %s at scale %i with no zero that says nothing", (value, scale, expected) =>
  expect(Decimal.format(BigDecimal.make(value, scale))).toBe(expected),
)

it("reads a server's text with any number of places, and never a JSON number", () => {
  const read = Schema.decodeUnknownEither(Decimal.FromText)
  expect(["2000", "2000.500000", "-0.000000000000000001"].map((wire) => text(read(wire)))).toEqual([
    "2000",
    "2000.5",
    "-0.000000000000000001",
  ])
  expect([1.5, "", "NaN"].map((wire) => read(wire)._tag)).toEqual(["Left", "Left", "Left"])
})

describe("arithmetic", () => {
  const n = BigDecimal.unsafeFromString
  const decimals = fc.tuple(units, fc.integer({ min: -3, max: 24 })).map(([value, at]) => BigDecimal.make(value, at))

  it("is exact, on strings and BigDecimals alike", () => {
    const results = [
      Decimal.sum("0.1", n("0.2"), "1e-20"),
      Decimal.sum(),
      Decimal.subtract("1", "0.9", "0.2"),
      Decimal.multiply("1951.37", "0.999", "-2"),
      Decimal.min("10", "9", "100"),
      Decimal.max("10", "9", "100"),
      Decimal.negate("1.50"),
      Decimal.abs("-3"),
    ]
    expect(results.join(" ")).toBe("0.30000000000000000001 0 -0.1 -3898.83726 9 100 -1.5 3")
  })

  it("compares by value, and not as text", () => {
    const { lessThan, lessThanOrEqualTo, equals, greaterThanOrEqualTo, greaterThan } = Decimal
    const all = (left, right) =>
      [lessThan, lessThanOrEqualTo, equals, greaterThanOrEqualTo, greaterThan].map((holds) => +holds(left, right))
    expect([all("9", "10"), all("1.50", n("1.5")), all("-9", "-10")].map((row) => row.join(""))).toEqual([
      "11000",
      "01110",
      "00011",
    ])
    expect(["10", "-1", "9"].sort(Decimal.compare)).toEqual(["-1", "9", "10"])
  })

  it("divides to 18 places, in the direction asked for", () => {
    const quotients = [
      ["1", "8"],
      ["2", 3],
      ["2", "3", "floor"],
      ["2", "-3", "floor"],
      ["6e3", "0.002"],
    ]
    expect(quotients.map((given) => text(Decimal.divide(...given)))).toEqual([
      "0.125",
      "0.666666666666666667",
      "0.666666666666666666",
      "-0.666666666666666667",
      "3000000",
    ])
    const undoesProduct = fc.property(decimals, decimals, (a, b) => {
      fc.pre(b.value !== 0n && a.scale <= 18)
      expect(text(Decimal.divide(Decimal.multiply(a, b), b))).toBe(Decimal.format(a))
    })
    fc.assert(undoesProduct, { seed: 1 })
  })

  it("says what is wrong with typed text", () =>
    expect(Decimal.parse("1,900.0").left.reason).toBe(
      'expected a finite decimal with no comma, such as "1950.5", got "1,900.0"',
    ))

  it("refuses what is no decimal", () => {
    const refused = [Decimal.divide("1", "0.00"), Decimal.divide("1,5", "2"), Decimal.divide("1", "3", "up")]
    expect(refused.map(({ left }) => left.field)).toEqual(["divisor", "dividend", "direction"])
    for (const bad of ["", "1,5", "0x10", Number.NaN, undefined, 5n]) {
      for (const call of [Decimal.sum, Decimal.multiply, Decimal.lessThan]) {
        expect(() => call("1", bad)).toThrow("Invalid operand: expected a finite decimal")
      }
    }
  })

  it("toNumber gives the nearest float", () => {
    const agrees = fc.property(decimals, (each) => Decimal.toNumber(each) === Number(Decimal.format(each)))
    fc.assert(agrees, { seed: 1 })
    expect(Decimal.toNumber("-1950.25")).toBe(-1950.25)
  })

  it("gives amounts that print as decimals, and are Effect's in all else", () => {
    const [ours, theirs] = [Either.getOrThrow(Decimal.parse("1950.50")), n("1950.5")]
    expect([`${ours}`, JSON.stringify({ ours }), inspect({ ours })]).toEqual([
      "1950.5",
      '{"ours":"1950.5"}',
      "{ ours: 1950.5 }",
    ])
    expect([Equal.equals(ours, theirs), Equal.equals(theirs, ours)]).toEqual([true, true])
    expect(HashSet.size(HashSet.make(ours, theirs))).toBe(1)
    expect(Schema.encodeSync(Schema.BigDecimal)(ours.pipe(BigDecimal.sum(theirs)))).toBe("3901")
    expect(String(theirs)).toBe("BigDecimal(1950.5)")
  })
})
