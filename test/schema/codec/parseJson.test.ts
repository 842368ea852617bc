import { expect, it } from "@effect/vitest"
import { Either, FastCheck as fc } from "effect"
import { parseJson } from "../../../src/schema/codec/parseJson.js"

const nested = (depth) => "[".repeat(depth) + "]".repeat(depth)

it("agrees with JSON.parse, compact or indented", () =>
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: "binary-ascii" }), fc.constantFrom(0, 2), (value, indent) => {
      const text = JSON.stringify(value, null, indent)
      expect(Either.getOrThrow(parseJson(text))).toEqual(JSON.parse(text))
    }),
    { seed: 8, numRuns: 300 },
  ))

it.each([
  ["nesting at the limit", nested(256)],
  ["many siblings", `[${Array(1000).fill("{}")}]`],
  ["a number at the limit", `[${"1".repeat(128)}]`],
  ["brackets and digits inside text", JSON.stringify(["\\", `"${"[".repeat(300)}`, "1".repeat(300)])],
])("reads %s", (_, text) => {
  expect(Either.getOrThrow(parseJson(text))).toEqual(JSON.parse(text))
})

it.each([
  ["deep arrays", nested(257), "Limit"],
  ["deep objects that never close", ` ${'{"a":'.repeat(100_000)}`, "Limit"],
  ["deep arrays after an escaped backslash", `["\\\\",${nested(256)}]`, "Limit"],
  ["a long number", "1".repeat(129), "Limit"],
  ["nothing", "", "Body"],
  ["a page", `<html>${"x".repeat(500)}</html>`, "Body"],
  ["a cut reply", '{"data":"abc', "Body"],
])("refuses %s", (_, text, reason) => {
  expect(parseJson(text).left.reason).toBe(reason)
})

it("counts values, and allows more of them with more bytes", () => {
  const zeros = (count) => `[${"0,".repeat(count - 2)}0]`
  expect(parseJson(zeros(2 ** 20)).right).toHaveLength(2 ** 20 - 1)
  expect(parseJson(zeros(2 ** 20 + 1)).left).toEqual({ reason: "Limit", message: "holds more than 1048576 values" })
  expect(parseJson(zeros(2 ** 20 + 1), 64 * 2 ** 20).right).toHaveLength(2 ** 20)
  expect(parseJson(`[${'{"33":0},'.repeat(2 ** 18)}0]`).left?.reason).toBe("Limit")
})

const listOf = (count, item) => Array.from({ length: count }, (_, at) => item(at)).join()

it.each([
  ["a map's keys", () => `{${listOf(250_000, (at) => `"C${at}":"1.5"`)}}`],
  ["JSON inside strings", () => `[${listOf(1_100, () => JSON.stringify(` [${"{},".repeat(1_000)}0]`))}]`],
  ["the same, escaped", () => `[${listOf(1_100, () => `"\\u005b${"0\\u002c".repeat(1_000)}0]"`)}]`],
  ["long text beside many values", () => `[${"0,".repeat(900_000)}"€${"a".repeat(8_000_000)}"]`],
])("counts the heap that decoding takes for %s", (_, text) => {
  expect(parseJson(text()).left).toEqual({ reason: "Limit", message: "holds more than 1048576 values" })
})

it("counts a key that rows repeat only once", () => {
  const rows = listOf(250_000, (at) => `{"px":"${at}.5","sz":"1.5"}`)
  expect(parseJson(`[${rows}]`).right).toHaveLength(250_000)
})
