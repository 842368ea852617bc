import { expect, it } from "@effect/vitest"
import { DateTime, Duration, Schema } from "effect"
import * as Scalar from "../../../src/schema/dango/Scalar.js"

const schemas = { ...Scalar }
const time = (iso) => DateTime.unsafeMake(new Date(iso))

it.each([
  ["Address", `0x${"aB".repeat(20)}`, `0x${"ab".repeat(20)}`, `0x${"ab".repeat(20)}`],
  ["Hash", "aB".repeat(32), "AB".repeat(32), "AB".repeat(32)],
  ["Hash", `0x${"ab".repeat(32)}`, "AB".repeat(32), "AB".repeat(32)],
  ["Denom", "bridge/usdc", "bridge/usdc", "bridge/usdc"],
  ["PairId", "perp/ethusd", "perp/ethusd", "perp/ethusd"],
  ["OrderId", "18446744073709551615", "18446744073709551615", "18446744073709551615"],
  ["ClientOrderId", "0", "0", "0"],
  ["FillId", "7", "7", "7"],
  ["Uint", `${2n ** 128n - 1n}`, 2n ** 128n - 1n, `${2n ** 128n - 1n}`],
  ["Count", 0, 0, 0],
  ["Timestamp", "1800000000.5", time("2027-01-15T08:00:00.500Z"), "1800000000.5"],
  ["Timestamp", "1800000000.000999999", time("2027-01-15T08:00:00Z"), "1800000000"],
  ["Timestamp", "340282366920938463463374607431.768211455", time(8.64e15), "8640000000000"],
  ["Seconds", "3600.000000001", Duration.nanos(3_600_000_000_001n), "3600.000000001"],
  ["Seconds", "0", Duration.zero, "0"],
  ["IsoTime", "2024-02-29T12:00:00", time("2024-02-29T12:00:00Z"), "2024-02-29T12:00:00.000Z"],
  ["IsoTime", "2026-01-01T00:30:00.123456789+01:00", time("2025-12-31T23:30:00.123Z"), "2025-12-31T23:30:00.123Z"],
])("%s reads %j and writes it in the chain's spelling", (name, wire, value, written) => {
  const decoded = Schema.decodeUnknownSync(schemas[name])(wire)
  expect(String(decoded)).toBe(String(value))
  expect(typeof decoded).toBe(typeof value)
  expect(Schema.encodeSync(schemas[name])(decoded)).toBe(written)
})

it.each(
  Object.entries({
    Address: ["ab".repeat(20), `0x${"ab".repeat(19)}`, `0x${"zz".repeat(20)}`, `0x${"ab".repeat(20)}\n`],
    Hash: ["ab".repeat(31), "ab".repeat(33), ""],
    PairId: ["", "perp/", "/ethusd", "ETH-USD", "perp/eth usd", "a".repeat(129)],
    OrderId: [1, "", "-1", "1.0", "1".repeat(21)],
    Uint: [1, "", "-1", "1.5", "1e3", "0x10", "1".repeat(40)],
    Count: ["1", -1, 1.5, 2 ** 53, Number.NaN],
    Timestamp: [1, "", "-1", "1.0000000001"],
    Seconds: ["-1", "soon"],
    IsoTime: ["2026-01-01", "2026-13-01T00:00:00Z", "2026-02-29T00:00:00Z", "2026-04-31T00:00:00+01:00"],
  }).flatMap(([name, values]) => values.map((value) => [name, value])),
)("%s refuses %j", (name, wire) => {
  expect(Schema.decodeUnknownEither(schemas[name])(wire)._tag).toBe("Left")
})

it.each([
  ["Uint", -1n],
  ["Timestamp", time(-1)],
  ["Seconds", Duration.infinity],
])("%s does not write %s, which it could not read back", (name, value) => {
  expect(Schema.encodeEither(schemas[name])(value)._tag).toBe("Left")
})
