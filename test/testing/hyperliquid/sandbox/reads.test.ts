import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { alice, bob, carol, limit, noFees, post, START, scenario } from "./harness.js"

const brief = (levels) => levels.map((side) => side.map(({ px, sz, n }) => `${px} ${sz} ${n}`))

scenario("groups a book away from the mid, past its 20 best prices", {}, function* (venue) {
  const bids = Array.from({ length: 30 }, (_, at) => limit(0.01, 1999 - at))
  yield* venue.order(alice, ...bids, limit(-1, 2000.1), limit(-2, 2000.5), limit(-4, 2000.6))
  const book = (grouping) => venue.info({ type: "l2Book", coin: "ETH", ...grouping })
  const { levels, spread } = yield* book({ nSigFigs: 3 })
  expect([brief(levels), spread]).toEqual([
    [["1990.0 0.1 10", "1980.0 0.1 10", "1970.0 0.1 10"], ["2010.0 7.0 3"]],
    "1.1",
  ])
  const [fine, asks] = brief((yield* book({ nSigFigs: 5, mantissa: 5 })).levels)
  expect([fine.length, asks]).toEqual([20, ["2000.5 3.0 2", "2001.0 4.0 1"]])
  expect(yield* book({ nSigFigs: null })).not.toHaveProperty("spread")
  expect(yield* post("/info", { type: "l2Book", coin: "ETH", nSigFigs: 4, mantissa: 2 })).toBe(422)
})

scenario("merges the fills of one order at one time, if asked", {}, function* (venue) {
  yield* venue.trade(alice, carol, -4, 1990)
  yield* TestClock.adjust(1)
  yield* venue.order(bob, limit(-1, 2000), limit(-3, 2004))
  yield* venue.order(alice, limit(4, 2010, "Ioc"))
  const merged = { px: "2003.0", sz: "4.0", startPosition: "-4.0", closedPnl: "-52.0", fee: "3.6054" }
  expect(yield* venue.read("userFills", alice, { aggregateByTime: true })).toMatchObject([merged, { side: "A" }])
  const since = (aggregateByTime) => venue.read("userFillsByTime", alice, { startTime: START + 1, aggregateByTime })
  expect([yield* since(true), yield* since(false)]).toMatchObject([[merged], [{ sz: "1.0" }, { sz: "3.0" }]])
})

scenario("lists deposits and transfers for both sides", {}, function* (venue) {
  const sub = yield* venue.createSubAccount(alice, "grid")
  yield* TestClock.adjust(1)
  yield* venue.act(alice, { type: "subAccountTransfer", subAccountUser: sub, isDeposit: true, usd: 2_500_000 })
  const deltas = (user, startTime) =>
    Effect.map(venue.read("userNonFundingLedgerUpdates", user, { startTime }), (rows) => rows.map(({ delta }) => delta))
  const moved = { type: "subAccountTransfer", usdc: "2.5", user: alice, destination: sub }
  expect(yield* deltas(alice, 0)).toEqual([{ type: "deposit", usdc: "10000.0" }, moved])
  expect([yield* deltas(alice, START + 1), yield* deltas(sub, 0)]).toEqual([[moved], [moved]])
})

scenario(
  "tells of markets, their last trades and their caps",
  { markets: { ETH: { maxOpenInterest: "3" } } },
  function* (venue) {
    const ask = (type, more = {}) => venue.info({ type, ...more })
    yield* venue.trade(alice, bob, 1, 2000)
    expect(yield* ask("perpsAtOpenInterestCap")).toEqual([])
    yield* venue.trade(carol, bob, 2, 2001)
    expect(yield* ask("perpsAtOpenInterestCap")).toEqual(["ETH"])
    expect(yield* ask("recentTrades", { coin: "ETH" })).toMatchObject([
      { px: "2001.0", side: "B", users: [carol, bob] },
      { px: "2000.0" },
    ])
    const [meta, [, eth]] = yield* ask("metaAndAssetCtxs")
    expect(eth).toMatchObject({ openInterest: "3.0", dayNtlVlm: "6002.0", dayBaseVlm: "3.0", midPx: null })
    expect(yield* ask("allPerpMetas")).toEqual([meta])
    yield* TestClock.adjust("25 hours")
    expect((yield* ask("metaAndAssetCtxs"))[1][1]).toMatchObject({ dayNtlVlm: "0.0", prevDayPx: "2001.0" })
    expect(yield* ask("exchangeStatus")).toMatchObject({ time: START + 90_000_000 })
  },
)

scenario(
  "tells how much an account can trade each way, and the venue holds to it",
  { fees: noFees },
  function* (venue) {
    yield* venue.trade(alice, bob, 10, 2000)
    const { maxTradeSzs, availableToTrade } = yield* venue.read("activeAssetData", alice, { coin: "ETH" })
    expect([maxTradeSzs, availableToTrade]).toEqual([
      ["90.0", "110.0"],
      ["9000.0", "11000.0"],
    ])
    const [over, most] = yield* venue.order(alice, limit(90.0001, 1999), limit(90, 1999))
    expect([over.error, Object.keys(most)]).toEqual([expect.stringContaining("Insufficient margin"), ["resting"]])
  },
)

scenario("tells each address's role, and what a builder may charge", {}, function* (venue) {
  const [sub, vault] = [yield* venue.createSubAccount(alice, "a"), yield* venue.createVault(alice, "b")]
  const stranger = `0x${"7".repeat(40)}`
  expect(yield* Effect.forEach([alice, sub, vault, stranger], (user) => venue.read("userRole", user))).toEqual([
    { role: "user" },
    { role: "subAccount", data: { master: alice } },
    { role: "vault" },
    { role: "missing" },
  ])
  const signed = { signatureChainId: "0x1", hyperliquidChain: "Testnet", nonce: 1 }
  yield* venue.act(alice, { type: "approveBuilderFee", ...signed, maxFeeRate: "0.025%", builder: bob })
  expect(yield* Effect.forEach([bob, carol], (builder) => venue.read("maxBuilderFee", alice, { builder }))).toEqual([
    25, 0,
  ])
})
