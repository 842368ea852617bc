/** Spot and TWAP, which the sandbox does not model, and other scripted replies. */
import { expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { HyperliquidServer } from "effect-dango/testing"
import { alice, connect, inTime, onTestClock, START, tap, text } from "./harness.js"

const ok = (type, data) => ({ body: { status: "ok", response: { type, data } } })
const resting = ok("order", { statuses: [{ resting: { oid: 77 } }] })

const spotMeta = {
  tokens: [
    { name: "USDC", index: 0, szDecimals: 8 },
    { name: "HYPE", index: 150, szDecimals: 2 },
    { name: "TINY", index: 9, szDecimals: 0 },
  ],
  universe: [
    { name: "@107", index: 107, tokens: [150, 0] },
    { name: "@3", index: 3, tokens: [9, 0] },
  ],
}

const scripted = (name, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const server = yield* HyperliquidServer.HyperliquidServer
      yield* server.setReply("spotMeta", { body: spotMeta })
      yield* server.setMids({ ETH: "2000", "@107": "24.6185" })
      const wire = yield* tap
      const hyperliquid = yield* wire.around(connect({ url: "https://scripted.invalid" }))
      yield* Effect.gen(() => body({ server, hyperliquid, wire }))
    }).pipe(Effect.scoped, Effect.provide(HyperliquidServer.layer({ perps: ["BTC", "ETH", "xyz:TSLA"] })), onTestClock),
  )

scripted("trades spot under its own asset ids and ticks", function* ({ server, hyperliquid, wire }) {
  yield* server.setReply("order", resting)
  const order = { symbol: "HYPE/USDC", side: "BUY", size: "12.5" }
  const placed = yield* hyperliquid.placeOrder({ ...order, price: "24.618" })
  expect(placed).toMatchObject({
    orderId: "77",
    asset: { assetId: "@107", market: "spot", displaySymbol: "HYPE/USDC" },
  })
  yield* hyperliquid.placeOrder({ ...order, symbol: "@107" })
  yield* hyperliquid.placeOrder({ symbol: "TINY/USDC", side: "BUY", size: "5000", price: "0.0048621" })
  expect(wire.sent.map(({ action }) => action.orders[0])).toMatchObject([
    { a: 10107, p: "24.618", s: "12.5" },
    { a: 10107, p: "24.864", t: { limit: { tif: "Ioc" } } },
    { a: 10003, p: "0.0048621" },
  ])
  expect(yield* Effect.flip(hyperliquid.placeOrder({ ...order, reduceOnly: true }))).toMatchObject({
    field: "reduceOnly",
  })
  expect(yield* Effect.flip(hyperliquid.placeOrder({ ...order, stopLoss: "20" }))).toMatchObject({ field: "stopLoss" })
  yield* server.setReply("order", ok("order", { statuses: [{ error: "Insufficient spot balance asset=10107" }] }))
  expect(yield* Effect.flip(hyperliquid.placeOrder(order))).toMatchObject({ reason: "InsufficientMargin" })
})

scripted("trades on a builder dex, and cancels there what it placed", function* ({ server, hyperliquid, wire }) {
  yield* server.setReply("order", resting)
  yield* server.setReply("cancel", ok("cancel", { statuses: ["success"] }))
  yield* server.setReply("userRole", { body: { role: "user" } })
  yield* hyperliquid.placeOrder({ symbol: "xyz:TSLA", side: "SELL", size: "1", price: "181" })
  expect(yield* hyperliquid.cancelAll()).toBe(1)
  expect(wire.sent.map(({ action }) => action)).toMatchObject([
    { orders: [{ a: 110000 }] },
    { cancels: [{ a: 110000, o: 77 }] },
  ])
})

scripted("cancelAll lists each dex that it has traded on, however long ago", function* ({ server, hyperliquid, wire }) {
  yield* server.setReply("order", resting)
  yield* server.setReply("cancel", ok("cancel", { statuses: ["success"] }))
  yield* server.setReply("userRole", { body: { role: "user" } })
  yield* hyperliquid.placeOrder({ symbol: "xyz:TSLA", side: "SELL", size: "1", price: "181" })
  yield* TestClock.adjust("10 minutes")
  const listed = { coin: "xyz:TSLA", side: "A", limitPx: "181.0", sz: "1.0", oid: 77, timestamp: START }
  wire.answer = ({ type, dex }) => (type === "frontendOpenOrders" && dex === "xyz" ? [listed] : undefined)
  expect(yield* hyperliquid.cancelAll()).toBe(1)
  expect(wire.sent.at(-1).action.cancels).toEqual([{ a: 110000, o: 77 }])
})

scripted("places, lists and cancels a TWAP", function* ({ server, hyperliquid, wire }) {
  const twap = { symbol: "ETH", side: "BUY", size: "4.5", duration: "3 hours", randomize: true }
  for (const [more, field] of [
    [{ duration: "4 minutes" }, "duration"],
    [{ duration: "330 seconds" }, "duration"],
    [{ size: "0.04" }, "size"],
  ]) {
    expect(yield* Effect.flip(hyperliquid.placeTwap({ ...twap, ...more }))).toMatchObject({ field })
  }
  yield* server.setReply("twapOrder", ok("twapOrder", { status: { running: { twapId: 5 } } }))
  yield* server.setReply("twapCancel", ok("twapCancel", { status: "success" }))
  const { twapId } = yield* hyperliquid.placeTwap(twap)
  yield* hyperliquid.cancelTwap({ symbol: "ETH", twapId })
  expect(wire.sent.map(({ action }) => JSON.stringify(action))).toEqual([
    '{"type":"twapOrder","twap":{"a":1,"b":true,"s":"4.5","r":false,"m":180,"t":true}}',
    '{"type":"twapCancel","a":1,"t":5}',
  ])
  const state = { coin: "ETH", side: "B", sz: "4.5", executedSz: "0.5", minutes: 180, timestamp: START }
  yield* server.setReply("twapHistory", { body: [{ time: 1, twapId: 5, state, status: { status: "terminated" } }] })
  expect(yield* hyperliquid.twaps()).toMatchObject([{ twapId, side: "BUY", status: "terminated" }])

  yield* server.setReply("twapOrder", ok("twapOrder", { status: { error: "Insufficient margin to place order." } }))
  expect(yield* Effect.flip(hyperliquid.placeTwap(twap))).toMatchObject({ reason: "InsufficientMargin" })
  yield* server.setReply("twapOrder", { body: { status: "err", response: "Invalid nonce: duplicate nonce 1" } })
  expect(yield* inTime(Effect.flip(hyperliquid.placeTwap(twap)))).toMatchObject({ _tag: "OrderOutcomeUnknown" })
  expect(wire.sent).toHaveLength(4)
})

scripted("reads a unified account's money from its spot balance", function* ({ server, hyperliquid }) {
  yield* server.setReply("userAbstraction", { body: "unifiedAccount" })
  const summary = { accountValue: "0.0", totalMarginUsed: "0.0" }
  const state = { marginSummary: summary, crossMarginSummary: summary, withdrawable: "0.0", assetPositions: [] }
  yield* server.setReply("clearinghouseState", { body: state })
  yield* server.setBalances(alice, [{ coin: "USDC", total: "1500.12345678", hold: "200" }])
  const { isUnified, equity, availableMargin } = yield* hyperliquid.account()
  expect([isUnified, text(equity), text(availableMargin)]).toEqual([true, "1500.12345678", "1300.12345678"])
})

scripted("pages through funding, and keeps the rows that share a page's last time", function* ({ hyperliquid, wire }) {
  const rows = Array.from({ length: 1_200 }, (_, at) => ({
    time: START + Math.floor(at / 3),
    delta: { coin: `C${at % 3}`, usdc: "-1", szi: "1", fundingRate: "0.0000125" },
  }))
  wire.answer = ({ startTime }) => rows.filter(({ time }) => time >= startTime).slice(0, 500)
  expect(yield* hyperliquid.fundingPayments({ since: new Date(START) })).toHaveLength(1_200)
})
