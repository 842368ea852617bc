import { expect, it } from "@effect/vitest"
import { FastCheck as fc, Option, Schema } from "effect"
import { Indexed } from "effect-dango"
import { makeFastTrade } from "../../src/streams/subscriptions/fastTrade.js"

const bySchema = Schema.decodeUnknownOption(Indexed.PerpsTrade)

const decimal = fc.stringMatching(/^-?(0|[1-9]\d{0,24})(\.\d{1,6})?$/)
const id = fc.stringMatching(/^\d{1,20}$/)
const fields = {
  blockHeight: fc.maxSafeNat(),
  createdAt: fc.constantFrom("2026-01-02T03:04:05.000000000Z", "2026-01-02T03:04:06.123456789Z"),
  tradeIdx: fc.nat(),
  orderId: id,
  pairId: fc.constantFrom("perp/ethusd", "perp/btcusd"),
  user: fc.stringMatching(/^0x[0-9a-f]{40}$/),
  fillPrice: decimal,
  fillSize: decimal,
  closingSize: decimal,
  openingSize: decimal,
  realizedPnl: decimal,
  realizedFunding: fc.option(decimal),
  fee: decimal,
  fillId: fc.option(id),
  isMaker: fc.option(fc.boolean()),
}
const row = fc.record(fields)

const junk = fc.oneof(
  fc.jsonValue({ maxDepth: 1 }),
  fc.stringMatching(/^[-+.0-9e ]{0,6}$/),
  fc.stringMatching(/^0x[0-9a-fA-F]{39,41}$/),
  fc.constantFrom(
    undefined,
    "",
    "-",
    ".",
    "-0",
    "1.",
    ".5",
    "1\n",
    "9".repeat(15),
    "9".repeat(16),
    "9".repeat(200),
    1.5,
    -1,
  ),
)

// Digits and scale must be the same too, which `toEqual` on BigDecimals would not ask.
const exactly = (trade) =>
  Object.entries(trade)
    .map(([key, value]) => [key, value.epochMillis ?? value.value ?? value, value.scale])
    .sort()

it("reads every trade that a node writes, exactly as the Schema does", () => {
  const fast = makeFastTrade()
  const property = fc.property(row, (trade) => {
    expect(exactly(fast(trade))).toStrictEqual(exactly(Option.getOrThrow(bySchema(trade))))
  })
  fc.assert(property, { seed: 1, numRuns: 500 })
})

it("accepts nothing that the Schema refuses or reads otherwise", () => {
  const fast = makeFastTrade()
  const property = fc.property(row, fc.constantFrom(...Object.keys(fields)), junk, (valid, key, value) => {
    const trade = JSON.parse(JSON.stringify({ ...valid, [key]: value }))
    const read = fast(trade)
    if (read !== undefined) expect(exactly(read)).toStrictEqual(exactly(Option.getOrThrow(bySchema(trade))))
  })
  fc.assert(property, { seed: 2, numRuns: 3_000 })
})
