/** Spot, which the sandbox does not model, and frames in an awkward order. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { OrderJournal } from "effect-dango"
import { HyperliquidServer } from "effect-dango/testing"
import { build, collect, holds, summary, withTimePassing } from "../../../trading/traderSuite.js"
import { alice, text } from "../client/harness.js"
import { newProcess } from "./harness.js"

const soon = Effect.sleep("100 millis")
const order = (coin, oid, more = {}) => ({ coin, oid, side: "B", limitPx: "100", sz: "1", origSz: "1", ...more })

const scripted = (name, body, client = {}) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const server = yield* HyperliquidServer.HyperliquidServer
      yield* server.setReply("userRole", { body: { role: "user" } })
      yield* server.setReply("userAbstraction", { body: "default" })
      const trader = yield* build(newProcess(OrderJournal.layer, {}, { url: "https://scripted.invalid", ...client }))
      yield* Effect.gen(() => body({ server, trader }))
    }).pipe(
      Effect.scoped,
      Effect.provide(HyperliquidServer.layer({ perps: ["ETH", "xyz:TSLA"], spot: { "@107": "HYPE/USDC" } })),
      withTimePassing,
    ),
  )

scripted("a builder dex is part of the account, and spot is not", function* ({ server, trader }) {
  yield* server.setPositions(alice, [{ coin: "xyz:TSLA", szi: "2", entryPx: "100" }])
  yield* server.updateOrders(alice, [order("xyz:TSLA", 1), order("@107", 2)])
  const seen = yield* collect(trader.changes)
  yield* Effect.sleep("1 second")
  expect(seen.map(summary)).toEqual([["LONG 2 xyz:TSLA", "BUY 1 xyz:TSLA 100"]])
  expect(yield* Effect.flip(trader.closePosition("HYPE/USDC"))).toMatchObject({ field: "symbol" })
})

scripted(
  "a unified account's money is its spot USDC, counted once",
  function* ({ server, trader }) {
    yield* server.setReply("userAbstraction", { body: "unifiedAccount" })
    const usdc = (total) => server.setBalances(alice, [{ coin: "USDC", total, hold: "100" }])
    yield* usdc("500")
    const seen = yield* collect(trader.changes)
    yield* Effect.all([soon, usdc("700"), soon])
    expect(seen.map(({ equity, availableMargin }) => [equity, availableMargin].map(text))).toEqual([
      ["500", "400"],
      ["700", "600"],
    ])
  },
  { dexes: ["xyz"] },
)

for (const turns of ["012", "021", "102", "120", "201", "210"]) {
  scripted(`a fill shows whole, with its frames in the order ${turns}`, function* ({ server, trader }) {
    yield* server.updateOrders(alice, [order("ETH", 1)])
    const seen = yield* collect(trader.changes)
    const frames = [
      server.updateOrders(alice, [order("ETH", 1, { sz: "0", status: "filled" })]),
      server.addFills(alice, [{ coin: "ETH", oid: 1, side: "B", px: "100", sz: "1", startPosition: "0" }]),
      server.setPositions(alice, [{ coin: "ETH", szi: "1", entryPx: "100" }]),
    ]
    for (const turn of turns) yield* Effect.zipRight(soon, frames[turn])
    expect(yield* Effect.zipRight(Effect.sleep("1 second"), holds(trader))).toEqual(["LONG 1 ETH"])
    expect(seen.map(summary)).toEqual([["BUY 1 ETH 100"], ["LONG 1 ETH"]])
  })
}

scripted("a trailing stop from the venue's app survives all but a plain cancelAll", function* ({ server, trader }) {
  const trailing = { side: "A", orderType: "Trailing Stop Market", isTrigger: true, reduceOnly: true, tif: null }
  yield* server.setPositions(alice, [{ coin: "ETH", szi: "1", entryPx: "100" }])
  yield* server.updateOrders(alice, [order("ETH", 1, trailing)])
  const actions = Effect.map(server.traffic, ({ requests }) => requests.flatMap(({ body }) => body.action ?? []))
  yield* trader.setOrders("ETH", [])
  yield* trader.setStops("ETH", { stopLoss: null, takeProfit: null })
  yield* trader.cancelAll({ keepStops: true })
  expect((yield* trader.account).openOrders).toMatchObject([{ type: "TRAILING_STOP_MARKET", isTrigger: true }])
  expect(yield* actions).toEqual([])
  yield* Effect.all([Effect.forkScoped(trader.cancelAll()), Effect.sleep("1 second")])
  // The venue refuses its fast flag for a trigger order.
  expect((yield* actions)[0]).toEqual({ type: "cancel", cancels: [{ a: 0, o: 1 }] })
})
