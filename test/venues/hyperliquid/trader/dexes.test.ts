/** A `Trader` on an account with builder dexes that nobody told it of, and its money in each mode. */

import { HttpClientResponse } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Duration, Effect, Layer } from "effect"
import { HyperliquidSandbox } from "effect-dango/testing"
import { ask, aWhile, bid, build, collect, eth, holds, summary } from "../../../trading/traderSuite.js"
import { alice, connect, limit, orderAction, text } from "../client/harness.js"
import { newProcess, scenario } from "./harness.js"

const [TSLA, GOLD] = [110_000, 120_000]
const withDexes = (count, more = {}) => ({
  margin: "10000",
  fees: { maker: "0", taker: "0" },
  builderDexes: {
    xyz: {},
    flx: { collateral: "USDH" },
    ...Object.fromEntries(Array.from({ length: count - 2 }, (_, at) => [`d${at}`, {}])),
  },
  tokens: { HYPE: { price: "40", ltv: "0.5" } },
  prices: { "xyz:TSLA": "200", "flx:GOLD": "1000" },
  rateLimit: true,
  ...more,
})

const money = ({ equity, availableMargin }) => [equity, availableMargin].map(text)
const watch = (trader) => Effect.tap(collect(trader.changes), Effect.sleep("1 second"))
const fundDexes = (sandbox) => Effect.all(["xyz", "flx"].map((dex) => sandbox.fund(alice, { margin: "1000", dex })))

/** From the venue's app: a position on one builder dex, and only an order on another. */
const tradeElsewhere = (sandbox) =>
  sandbox.executeAs(alice, orderAction(limit(5, 201, "Ioc", { a: TSLA }), limit(1, 900, "Gtc", { a: GOLD })))
const elsewhere = ["LONG 5 xyz:TSLA", "BUY 1 flx:GOLD 900"]

const left = (sandbox) =>
  Effect.zipWith(
    sandbox.info({ type: "clearinghouseState", user: alice, dex: "xyz" }),
    sandbox.info({ type: "openOrders", user: alice, dex: "ALL_DEXS" }),
    ({ assetPositions }, orders) => [...assetPositions, ...orders],
  )

for (const count of [2, 10, 270]) {
  describe(`with ${count} builder dexes`, () => {
    scenario(
      "account and flatten find what was opened a moment ago",
      function* ({ sandbox, trader, wire }) {
        yield* fundDexes(sandbox)
        expect(money(yield* trader.account)).toEqual(["12000", "10000"])
        yield* tradeElsewhere(sandbox)
        expect(yield* holds(yield* build(newProcess(Layer.empty)))).toEqual(elsewhere)
        yield* trader.flatten()
        expect(yield* left(sandbox)).toEqual([])
        expect(wire.asked.length).toBeLessThan(70)
      },
      withDexes(count),
    )

    scenario(
      "a new process flattens a unified account, whose dexes show no money",
      function* ({ sandbox, trader }) {
        yield* sandbox.fund(alice, { unified: true, balances: { USDH: "500" } })
        yield* tradeElsewhere(sandbox)
        yield* trader.flatten()
        expect(yield* left(sandbox)).toEqual([])
        expect(text((yield* trader.pnl({ since: new Date(0) })).realized)).toBe("-1")
      },
      withDexes(count),
    )

    scenario(
      "changes takes up a dex as it is first used, at the cost of few reads",
      function* ({ sandbox, trader, requestsOf }) {
        yield* sandbox.fund(alice, { unified: true, balances: { USDH: "500" } })
        const seen = yield* watch(trader)
        const asked = yield* requestsOf(Effect.zipRight(tradeElsewhere(sandbox), aWhile))
        expect([summary(seen.at(-1)), money(seen.at(-1))]).toEqual([elsewhere, ["10499.5", "9899.5"]])
        expect(asked.length).toBeLessThan(16)
        yield* Effect.zipRight(trader.cancelAll(), aWhile)
        expect([summary(seen.at(-1)), money(seen.at(-1))]).toEqual([["LONG 5 xyz:TSLA"], ["10499.5", "9899.5"]])
      },
      withDexes(count),
    )

    scenario(
      "flatten needs no socket",
      function* ({ sandbox, trader }) {
        yield* Effect.all([fundDexes(sandbox), tradeElsewhere(sandbox), sandbox.refuseSockets()])
        yield* trader.flatten()
        expect(yield* left(sandbox)).toEqual([])
      },
      withDexes(count),
    )
  })
}

for (const [name, answer] of [
  ["hangs", () => Effect.never],
  ["cannot be read", { dexes: [] }],
]) {
  scenario(
    `while the list of dexes ${name}, flatten does what it can and does not claim the rest`,
    function* ({ sandbox, trader, wire, resting }) {
      yield* sandbox.executeAs(alice, orderAction(limit(1, 2010, "Ioc"), limit(1, 1900)))
      wire.answer = ({ type }) => (type === "perpDexs" ? answer : undefined)
      const flatten = yield* Effect.fork(Effect.isFailure(trader.flatten()))
      yield* Effect.sleep("2 seconds")
      const { assetPositions } = yield* sandbox.info({ type: "clearinghouseState", user: alice })
      expect([assetPositions, yield* resting, yield* flatten]).toEqual([[], [], true])
    },
    withDexes(10),
  )
}

scenario(
  "one builder market is read and closed with no look at other dexes",
  function* ({ sandbox, trader, wire }) {
    yield* Effect.all([fundDexes(sandbox), tradeElsewhere(sandbox)])
    expect(text(yield* trader.netPosition("xyz:TSLA"))).toBe("5")
    yield* trader.closePosition("xyz:TSLA")
    expect(yield* left(sandbox)).toMatchObject([{ coin: "flx:GOLD" }])
    expect(wire.asked.filter(({ dex }) => dex === "d0")).toEqual([])
  },
  withDexes(10),
)

scenario(
  "maxDailyLoss counts and closes a position on a builder dex",
  function* ({ sandbox }) {
    yield* Effect.all([fundDexes(sandbox), tradeElsewhere(sandbox)])
    const trader = yield* build(newProcess(Layer.empty, { maxDailyLoss: "100" }))
    yield* Effect.all([aWhile, sandbox.setPrice("xyz:TSLA", "175"), aWhile])
    expect(yield* left(sandbox)).toEqual([])
    expect(yield* Effect.flip(trader.place(eth(bid(1900))))).toMatchObject({ reason: "RiskLimit" })
  },
  withDexes(10),
)

for (const funds of [{}, { unified: true }, { portfolioMargin: true }]) {
  for (const isWatched of [false, true]) {
    scenario(
      `availableMargin counts resting orders: ${JSON.stringify({ ...funds, isWatched })}`,
      function* ({ sandbox, trader }) {
        yield* sandbox.fund(alice, funds)
        const seen = isWatched ? yield* watch(trader) : []
        yield* trader.place(eth({ side: "BUY", size: "60" }))
        yield* trader.place(eth(bid(1900, "35")))
        yield* trader.place(eth({ side: "SELL", size: "10", price: "2100" }))
        expect(money(yield* trader.account)).toEqual(["9940", "440"])
        yield* trader.setLeverage("SOL", { leverage: 5 })
        yield* trader.place({ symbol: "SOL", ...bid(90, "10") })
        expect(money(yield* trader.account)).toEqual(["9940", "240"])
        if (isWatched) expect(money(yield* Effect.map(aWhile, () => seen.at(-1)))).toEqual(["9940", "240"])
      },
      withDexes(2),
    )
  }
}

scenario(
  "changes follows a portfolio's prices, and a fall in them is no trading loss",
  function* ({ sandbox }) {
    yield* sandbox.fund(alice, { portfolioMargin: true, balances: { HYPE: "100" } })
    const trader = yield* build(newProcess(Layer.empty, { maxDailyLoss: "100" }))
    const seen = yield* watch(trader)
    yield* trader.place(eth({ side: "BUY", size: "5" }))
    expect(money(yield* trader.account)).toEqual(["3995", "1495"])
    yield* Effect.all([sandbox.setPrice("HYPE/USDC", "30"), aWhile])
    expect([summary(seen.at(-1)), money(seen.at(-1))]).toEqual([["LONG 5 ETH"], ["2995", "995"]])
  },
  withDexes(2, { margin: "0" }),
)

scenario(
  "a portfolio's order on a dex with a token of its own leaves the USDC free",
  function* ({ sandbox, trader }) {
    yield* Effect.all([fundDexes(sandbox), sandbox.fund(alice, { portfolioMargin: true }), tradeElsewhere(sandbox)])
    expect(money(yield* trader.account)).toEqual(["11999.5", "10899.5"])
  },
  withDexes(2),
)

for (const [unified, figures] of [
  [false, ["11996.5", "9597"]],
  [true, ["11996.5", "10496.5"]],
]) {
  scenario(
    `the first of changes waits for the terms that its money depends on, unified: ${unified}`,
    function* ({ sandbox, trader, wire }) {
      yield* Effect.all([fundDexes(sandbox), sandbox.fund(alice, { unified }), tradeElsewhere(sandbox)])
      yield* sandbox.executeAs(alice, orderAction(limit(0.1, 60100, "Ioc", { a: 0 }), limit(1, 1900)))
      wire.answer = ({ type }) =>
        /^(meta|activeAssetData)$/.test(type) ? (real) => Effect.delay(real, "1 second") : undefined
      const seen = yield* Effect.tap(watch(trader), Effect.sleep("5 seconds"))
      expect(seen.map(money)).toEqual([figures])
    },
    withDexes(2),
  )
}

// In the shapes that mainnet gives. `tokenToAvailableAfterMaintenance` counts HYPE at (1 + ltv) / 2.
for (const [name, usdc, afterMaintenance, figures] of [
  ["past its loan-to-value", { total: "-27000", hold: "-27000", borrowed: "27000" }, "6000", ["13000", "0"]],
  ["within it", { total: "-2000", hold: "-26000", borrowed: "2000" }, "31000", ["38000", "24000"]],
  ["at a cap on loans", { total: "0", hold: "-1000" }, "1000", ["40000", "1000"]],
]) {
  scenario(
    `a portfolio that is ${name} has only what it can borrow as free margin`,
    function* ({ trader, wire }) {
      const hype = { coin: "HYPE", token: 150, total: "1000", hold: "0", ltv: "0.65", supplied: "1000" }
      const spotClearinghouseState = {
        portfolioMarginEnabled: true,
        balances: [{ coin: "USDC", token: 0, ltv: "0", ...usdc }, hype, { coin: "MAX", total: "5", hold: "0" }],
        tokenToAvailableAfterMaintenance: [[0, afterMaintenance]],
      }
      wire.answer = ({ type }) => ({ userAbstraction: "portfolioMargin", spotClearinghouseState })[type]
      expect(money(yield* trader.account)).toEqual(figures)
    },
    withDexes(2),
  )
}

scenario("changes shows no loss when the account becomes unified", function* ({ trader }) {
  const seen = yield* watch(trader)
  yield* (yield* connect()).setAccountMode({ mode: "unified" })
  yield* Effect.sleep("10 seconds")
  yield* Effect.zipRight(trader.place(eth(bid(1900))), aWhile)
  expect(new Set(seen.map(({ equity }) => text(equity)))).toEqual(new Set(["100000"]))
  expect(money(seen.at(-1))).toEqual(["100000", "99900"])
})

for (const unified of [false, true]) {
  scenario(
    `a maker on three dexes behind a slow node ends with the venue's account, unified: ${unified}`,
    function* ({ sandbox, trader, wire }) {
      yield* Effect.all([fundDexes(sandbox), sandbox.fund(alice, { unified }), sandbox.setInfoLag("700 millis")])
      wire.answer = () => (real) => Effect.delay(Effect.zipLeft(real, Effect.sleep("100 millis")), "100 millis")
      const seen = yield* watch(trader)
      const markets = Object.entries({ ETH: 2000, "xyz:TSLA": 200, "flx:GOLD": 1000 })
      for (let round = 0; round < 20; round++) {
        if (round === 9) yield* sandbox.dropSockets
        for (const [symbol, mid] of markets) {
          yield* trader.setOrders(symbol, [bid(mid - 1, "0.1"), ask(mid + 1, "0.1")])
          yield* HyperliquidSandbox.tradeTo(symbol, round % 3 === 0 ? mid + 1 : mid - 1)
          yield* sandbox.setPrice(symbol, mid)
        }
        yield* Effect.sleep("2 seconds")
      }
      yield* aWhile
      const fresh = yield* (yield* build(newProcess(Layer.empty))).account
      expect(summary(fresh).slice(0, 3).sort()).toEqual(["LONG 0.6 ETH", "LONG 0.6 flx:GOLD", "LONG 0.6 xyz:TSLA"])
      expect([summary(seen.at(-1)).sort(), money(seen.at(-1))]).toEqual([summary(fresh).sort(), money(fresh)])
      yield* trader.flatten()
      expect(yield* left(sandbox)).toEqual([])
    },
    withDexes(10),
  )
}

scenario(
  "account and flatten list each dex by name if the venue refuses to list them all at once",
  function* ({ sandbox, trader, wire }) {
    const refuse = (_, request) =>
      Effect.succeed(HttpClientResponse.fromWeb(request, Response.json(null, { status: 500 })))
    wire.answer = ({ dex }) => (dex === "ALL_DEXS" ? refuse : undefined)
    yield* fundDexes(sandbox)
    yield* tradeElsewhere(sandbox)
    expect(yield* holds(trader)).toEqual(elsewhere)
    yield* trader.flatten()
    expect(yield* left(sandbox)).toEqual([])
    expect(wire.asked).toContainEqual(expect.objectContaining({ type: "frontendOpenOrders", dex: "flx" }))
  },
  withDexes(10),
)

const coins = Array.from({ length: 30 }, (_, at) => `C${at}`)

scenario(
  "an exit does not queue behind the reads of 30 markets' leverage",
  function* ({ sandbox, trader, wire, resting }) {
    const { universe } = yield* sandbox.info({ type: "meta" })
    const bids = coins.map((coin) => limit(1, 90, "Gtc", { a: universe.findIndex(({ name }) => name === coin) }))
    // Beside a position above 10x, no state shows what the orders hold.
    yield* sandbox.executeAs(alice, orderAction(limit(100, 2100, "Ioc"), ...bids))
    yield* watch(trader)
    yield* Effect.zipRight(sandbox.refuseSockets(), sandbox.dropSockets)
    const [took] = yield* Effect.timed(trader.cancelAll())
    expect(yield* resting).toEqual([])
    expect(Duration.toSeconds(took)).toBeLessThan(5)
    expect(wire.asked.filter(({ type }) => type === "activeAssetData").length).toBeGreaterThan(5)
  },
  {
    rateLimit: true,
    prices: Object.fromEntries(coins.map((coin) => [coin, "100"])),
    markets: Object.fromEntries(coins.map((coin) => [coin, { szDecimals: 2, maxLeverage: 25 }])),
  },
)

for (const millis of [50, 150, 400]) {
  scenario(
    `the first account is whole though a resting entry's stop opens the socket midway, with ${millis} ms replies`,
    function* ({ sandbox, trader, wire }) {
      yield* fundDexes(sandbox)
      yield* tradeElsewhere(sandbox)
      yield* (yield* connect()).placeOrder({ symbol: "ETH", side: "BUY", size: "1", price: "1900", stopLoss: "1800" })
      let lists = 0
      wire.answer =
        ({ type }) =>
        (real) =>
          Effect.delay(real, type === "frontendOpenOrders" ? millis * ++lists : millis)
      const { positions, openOrders } = yield* trader.account
      expect([positions.length, openOrders.length]).toEqual([1, 3])
    },
    withDexes(10),
  )
}
