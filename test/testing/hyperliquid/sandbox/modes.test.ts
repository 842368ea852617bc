/** Builder dexes, and what backs them in each of an account's modes. */
import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { addressOf, alice, bob, limit, noFees, post, START, scenario } from "./harness.js"

const [TSLA, GOLD] = [110_000, 120_000]
const options = {
  fees: noFees,
  quotes: true,
  builderDexes: { xyz: {}, flx: { collateral: "USDH" } },
  tokens: { HYPE: { price: "40", ltv: "0.5" } },
  prices: { "xyz:TSLA": "200", "flx:GOLD": "1000" },
}
const dave = addressOf(4)
const signing = { signatureChainId: "0x1", hyperliquidChain: "Testnet", nonce: START }
const noMargin = [{ error: expect.stringContaining("Insufficient margin") }]
const filled = [{ filled: {} }]

const buy = (venue, a, size, price) => venue.order(dave, limit(size, price, "Ioc", { a }))
const stateOn = (venue, dex) => venue.read("clearinghouseState", dave, { dex })
const valueOn = (venue, dex) => Effect.map(stateOn(venue, dex), (state) => Number(state.marginSummary.accountValue))
const coinsOn = (venue, dex) =>
  Effect.map(stateOn(venue, dex), ({ assetPositions }) => assetPositions.map(({ position }) => position.coin))
const spot = (venue) => venue.read("spotClearinghouseState", dave)
const setMode = (venue, abstraction) =>
  venue.act(dave, { type: "userSetAbstraction", ...signing, user: dave, abstraction })
const sendAsset = (venue, name, sourceDex, destinationDex, amount, destination = dave) =>
  Effect.flatMap(venue.info({ type: "spotMeta" }), ({ tokens }) => {
    const token = `${name}:${tokens.find((each) => each.name === name).tokenId}`
    const fields = { destination, sourceDex, destinationDex, token, amount, fromSubAccount: "" }
    return venue.act(dave, { type: "sendAsset", ...signing, ...fields })
  })

scenario("each dex lists its own markets, mids and orders", options, function* (venue) {
  expect(yield* venue.info({ type: "perpDexs" })).toMatchObject([null, { name: "xyz" }, { name: "flx" }])
  expect(yield* venue.info({ type: "meta", dex: "flx" })).toMatchObject({
    universe: [{ name: "flx:GOLD" }],
    collateralToken: 2,
  })
  expect(Object.keys(yield* venue.info({ type: "allMids", dex: "xyz" }))).toEqual(["xyz:TSLA"])
  yield* venue.fund(alice, { margin: "100", dex: "xyz" })
  yield* venue.order(alice, limit(1, 1900), limit(1, 190, "Gtc", { a: TSLA }))
  const coins = (dex) =>
    Effect.map(venue.read("frontendOpenOrders", alice, { dex }), (all) => all.map(({ coin }) => coin))
  expect(yield* Effect.forEach(["", "xyz", "flx", "ALL_DEXS"], coins)).toEqual([
    ["ETH"],
    ["xyz:TSLA"],
    [],
    ["xyz:TSLA", "ETH"],
  ])
  expect(yield* post("/info", { type: "clearinghouseState", user: alice, dex: "ALL_DEXS" })).toBe(500)
  expect(yield* venue.order(alice, limit(1, 190, "Gtc", { a: TSLA + 1 }))).toBe("Invalid asset 110001.")
})

describe("a standard account", () => {
  scenario("shares no margin between dexes, and is liquidated on one alone", options, function* (venue) {
    yield* venue.fund(dave, { margin: "1000" })
    expect(yield* buy(venue, TSLA, 1, 201)).toMatchObject(noMargin)
    expect(yield* sendAsset(venue, "USDC", "", "xyz", "100")).toBe("ok")
    expect(yield* buy(venue, TSLA, 4, 201)).toMatchObject(filled)
    yield* venue.order(dave, limit(1, 1900))
    yield* venue.setPrice("xyz:TSLA", "170")
    expect([yield* coinsOn(venue, "xyz"), yield* valueOn(venue, "xyz"), yield* valueOn(venue, "")]).toEqual([
      [],
      0,
      900,
    ])
    expect(yield* venue.open(dave)).toHaveLength(1)
  })

  scenario("sends only a dex's own token, and only what is free", options, function* (venue) {
    yield* venue.fund(dave, { margin: "1000", balances: { USDH: "500" } })
    expect(yield* sendAsset(venue, "USDC", "", "flx", "1")).toBe("Invalid send")
    expect(yield* sendAsset(venue, "USDH", "spot", "flx", "501")).toMatch(/^Insufficient balance/)
    expect(yield* sendAsset(venue, "USDH", "spot", "spot", "1", bob)).toMatch(/does not model/)
    yield* sendAsset(venue, "USDH", "spot", "flx", "500")
    yield* buy(venue, GOLD, 2, 1001)
    expect(yield* venue.read("userFills", dave)).toMatchObject([{ feeToken: "USDH" }])
    expect(yield* sendAsset(venue, "USDH", "flx", "spot", "300")).toMatch(/^Insufficient balance/)
    expect(yield* sendAsset(venue, "USDH", "flx", "spot", "299")).toBe("ok")
  })

  scenario("needs past volume for a sub-account, and money for portfolio margin", options, function* (venue) {
    yield* venue.fund(dave, { margin: "9999" })
    expect(yield* venue.act(dave, { type: "createSubAccount", name: "grid" })).toMatch(/until enough volume traded/)
    expect(yield* setMode(venue, "portfolioMargin")).toMatch(/^Portfolio margin requires/)
    yield* venue.fund(dave, { balances: { HYPE: "1" } })
    expect(yield* setMode(venue, "portfolioMargin")).toBe("ok")
  })
})

describe("a unified account", () => {
  scenario("backs each dex with the balance of its own token", options, function* (venue) {
    yield* venue.fund(dave, { spot: "150", unified: true })
    expect(yield* buy(venue, GOLD, 0.1, 1001)).toMatchObject(noMargin)
    expect(yield* buy(venue, TSLA, 5, 201)).toMatchObject(filled)
    expect(yield* buy(venue, 1, 1, 2002)).toMatchObject(noMargin)
    yield* venue.fund(dave, { balances: { USDH: "50" } })
    expect(yield* buy(venue, GOLD, 0.1, 1001)).toMatchObject(filled)
    expect(yield* spot(venue)).toMatchObject({
      balances: [
        { coin: "USDC", total: "149.5", hold: "100.0" },
        { coin: "USDH", total: "49.95", hold: "10.0" },
      ],
      tokenToAvailableAfterMaintenance: [
        [0, "99.5"],
        [2, "44.95"],
      ],
    })
    expect(yield* sendAsset(venue, "USDC", "xyz", "", "1")).toBe(
      "Unified account only supports sending assets through spot",
    )
  })

  scenario("loses the positions of all dexes that share a token, and no others", options, function* (venue) {
    yield* venue.fund(dave, { spot: "300", balances: { USDH: "50" }, unified: true })
    yield* Effect.all([buy(venue, TSLA, 5, 201), buy(venue, 1, 1, 2002), buy(venue, GOLD, 0.1, 1001)])
    yield* venue.setPrice("xyz:TSLA", "170")
    expect(yield* coinsOn(venue, "xyz")).toEqual(["xyz:TSLA"])
    yield* venue.setPrice("xyz:TSLA", "130")
    expect(yield* Effect.forEach(["", "xyz", "flx"], (dex) => coinsOn(venue, dex))).toEqual([[], [], ["flx:GOLD"]])
    expect((yield* spot(venue)).balances[0].total).toBe("0.0")
  })

  scenario("becomes standard only when nothing is open, with its money on spot", options, function* (venue) {
    yield* venue.fund(dave, { margin: "1000" })
    yield* buy(venue, 1, 1, 2002)
    expect(yield* setMode(venue, "unifiedAccount")).toBe("ok")
    expect(yield* setMode(venue, "disabled")).toMatch(/^Cannot disable unified account with open positions/)
    yield* buy(venue, 1, -1, 1990)
    expect(yield* setMode(venue, "disabled")).toBe("ok")
    expect([yield* venue.read("userAbstraction", dave), yield* valueOn(venue, "")]).toEqual(["disabled", 0])
    expect(yield* spot(venue)).toEqual({ balances: [expect.objectContaining({ total: "998.0", hold: "0.0" })] })
  })
})

scenario("portfolio margin borrows against other tokens, and falls with their price", options, function* (venue) {
  yield* venue.fund(dave, { balances: { HYPE: "50" }, portfolioMargin: true })
  expect(yield* buy(venue, 1, 11, 2002)).toMatchObject(noMargin)
  expect(yield* buy(venue, 1, 5, 2002)).toMatchObject(filled)
  expect(yield* spot(venue)).toMatchObject({
    portfolioMarginEnabled: true,
    balances: [
      { coin: "USDC", total: "-5.0", hold: "-500.0", borrowed: "505.0" },
      { coin: "HYPE", total: "50.0", hold: "25.25", ltv: "0.5", supplied: "50.0" },
    ],
    tokenToAvailableAfterMaintenance: [[0, "1295.0"], expect.anything()],
  })
  expect(yield* setMode(venue, "unifiedAccount")).toBe("Abstraction transition not allowed")
  // Collateral holds a position at three quarters of its value, though it opens one at half.
  yield* venue.setPrice("HYPE/USDC", "6")
  expect(yield* coinsOn(venue, "")).toEqual(["ETH"])
  yield* venue.setPrice("HYPE/USDC", "5")
  expect(yield* coinsOn(venue, "")).toEqual([])
})
