import { expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Either, Schema } from "effect"
import { Decimal, Market } from "effect-dango"
import { checkPrice, checkSize } from "../../../src/trading/checkOrder.js"

const asset = { assetId: "@107", market: "spot", displaySymbol: "HYPE/USDC" }
const at = "2026-01-02T03:04:05.006Z"
const level = { price: "0.00003066", size: "3495670.8399999999" }
const saved = {
  Prices: { prices: { ETH: "2000.5" }, timestamp: at },
  Orderbook: { provider: "dango", symbol: "ETH", bids: [level], asks: [], timestamp: at },
  Candle: { openTime: at, open: "1", high: "3", low: "0.5", close: "2", volume: "12345678901234567890.1" },
  Trade: { id: "7", asset, side: "SELL", ...level, createdAt: at },
  Order: {
    orderId: "1",
    asset,
    side: "BUY",
    originalSize: "2",
    remainingSize: "1.5",
    filledSize: "0.5",
    status: "PARTIALLY_FILLED",
    rawStatus: "open",
    createdAt: at,
    updatedAt: at,
  },
  Fill: {
    id: "7",
    orderId: "1",
    asset,
    side: "BUY",
    ...level,
    fee: "-0.01",
    realizedPnl: "0",
    classification: "Switched Long",
    forced: false,
    createdAt: at,
  },
  Position: {
    asset,
    side: "LONG",
    size: "1",
    entryPrice: "2",
    markPrice: "3",
    unrealizedPnl: "1",
    leverage: 20,
    marginUsed: "0.15",
    marginMode: "CROSS",
  },
  SpotBalance: { coin: "HYPE", total: "1", hold: "0" },
  Instrument: { asset, tickSize: "0.01", significantFigures: 5 },
}

it.each(Object.keys(saved))("%s is saved as JSON and read back whole", (name) => {
  const value = Schema.decodeUnknownSync(Market[name])(saved[name])
  expect(JSON.parse(JSON.stringify(Schema.encodeSync(Market[name])(value)))).toEqual(saved[name])
})

it("reads amounts and times exactly, and refuses a float or a time with no zone", () => {
  const read = Schema.decodeUnknownEither(Market.Trade)
  const trade = Either.getOrThrow(read(saved.Trade))
  expect([trade.size.value, DateTime.toEpochMillis(trade.createdAt)]).toEqual([34956708399999999n, 1767323045006])
  expect(read({ ...saved.Trade, size: 0.1 })._tag).toBe("Left")
  expect(read({ ...saved.Trade, createdAt: "01/02/2026" })._tag).toBe("Left")
})

const perp = (szDecimals) => ({
  asset,
  tickSize: BigDecimal.make(1n, 6 - szDecimals),
  lotSize: BigDecimal.make(1n, szDecimals),
  significantFigures: 5,
})
const text = (result) => Either.match(result, { onLeft: (error) => error.message, onRight: Decimal.format })

it.each([
  [5, "3127.4", "3127.4", "3127.4"],
  [5, "123456", "123456", "123456"],
  [5, "87412.5", "87412", "87413"],
  [4, "9999.95", "9999.9", "10000"],
  [1, "0.094605", "0.0946", "0.09461"],
  [0, "0.0048621", "0.004862", "0.004863"],
])("with %i size decimals, %s lies between the prices %s and %s", (szDecimals, price, below, above) => {
  expect(["floor", "ceil"].map((way) => text(Market.roundPrice(perp(szDecimals), price, way)))).toEqual([below, above])
})

it("rounds a size toward zero, and leaves alone what has no rule", () => {
  expect(text(Market.roundSize(perp(2), "0.129"))).toBe("0.12")
  expect(text(Market.roundPrice({ asset }, "1.23456789012"))).toBe("1.23456789012")
})

it("names the nearest good values of an order that is off the tick or lot", () => {
  expect(text(checkPrice(perp(5), "87412.5"))).toBe(
    "Invalid price: 87412.5 is off the tick size of HYPE/USDC; use 87412 or 87413",
  )
  expect(text(checkSize(perp(2), "0.001"))).toBe("Invalid size: 0.001 is off the lot size of HYPE/USDC; use 0.01")
  expect(text(checkSize(perp(2), "-1"))).toBe("Invalid size: must be above zero")
  expect(text(checkPrice(perp(5), "3127.40"))).toBe("3127.4")
})
