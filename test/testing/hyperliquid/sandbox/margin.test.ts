import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { HyperliquidSandbox } from "effect-dango/testing"
import { alice, bob, carol, ETH, limit, noFees, orderAction, SOL, START, scenario } from "./harness.js"

const HOUR = 3_600_000
const leverage = (isCross, value, asset = ETH) => ({ type: "updateLeverage", asset, isCross, leverage: value })
const userSigned = (type, fields) => ({
  type,
  signatureChainId: "0x1",
  hyperliquidChain: "Testnet",
  nonce: 1,
  ...fields,
})
const toSpot = (amount) => userSigned("usdClassTransfer", { amount, toPerp: false })
const ownFills = (venue, user) => Effect.map(venue.ledger, ({ fills }) => fills.filter((fill) => fill.user === user))

describe("figures", () => {
  scenario("of a round trip are those recorded on the venue", { prices: { ETH: "4300" } }, function* (venue) {
    yield* venue.trade(alice, bob, 0.0025, 4307.4)
    yield* venue.trade(alice, bob, -0.0025, 4303.7)
    expect(yield* venue.read("userFillsByTime", alice, { startTime: START })).toMatchObject([
      { dir: "Open Long", startPosition: "0.0", closedPnl: "0.0", fee: "0.004845", crossed: true },
      { dir: "Close Long", startPosition: "0.0025", closedPnl: "-0.00925", fee: "0.004841" },
    ])
    expect((yield* venue.state(alice)).marginSummary.accountValue).toBe("9999.981064")
  })

  scenario(
    "of an isolated position are those recorded on the venue",
    { prices: { HYPE: "37.829" } },
    function* (venue) {
      yield* venue.act(alice, leverage(false, 10, 3))
      yield* venue.trade(alice, bob, 2, 37.829, 3)
      yield* venue.setPrice("HYPE", "37.826")
      expect(yield* venue.position(alice)).toMatchObject({
        leverage: { type: "isolated", value: 10, rawUsd: "-68.126246" },
        positionValue: "75.652",
        unrealizedPnl: "-0.006",
        returnOnEquity: expect.stringMatching(/^-0\.000793042/),
        liquidationPx: expect.stringMatching(/^35\.855918947/),
        marginUsed: "7.525754",
      })
      expect(yield* venue.state(alice)).toMatchObject({
        marginSummary: {
          accountValue: "9999.959954",
          totalNtlPos: "75.652",
          totalRawUsd: "9924.307954",
          totalMarginUsed: "7.525754",
        },
        crossMarginSummary: { accountValue: "9992.4342", totalNtlPos: "0.0", totalMarginUsed: "0.0" },
        withdrawable: "9992.4342",
      })
    },
  )

  scenario(
    "of isolated margin can be added to, and taken down to a tenth of the notional",
    { fees: noFees },
    function* (venue) {
      const add = (usd) => venue.act(alice, { type: "updateIsolatedMargin", asset: ETH, isBuy: true, ntli: usd * 1e6 })
      yield* venue.act(alice, leverage(false, 20))
      yield* venue.trade(alice, bob, 2)
      const refused = expect.stringContaining("sufficient margin")
      expect(yield* Effect.forEach([9801, 500, -301, -300], add)).toEqual([refused, "ok", refused, "ok"])
      yield* venue.trade(alice, bob, -0.5)
      expect((yield* venue.position(alice)).marginUsed).toBe("300.0")
    },
  )

  scenario(
    "of a cross position count its profit, and keep a tenth of its notional",
    { fees: noFees },
    function* (venue) {
      yield* venue.trade(alice, bob, 10)
      yield* venue.trade(alice, bob, 10, 2100)
      yield* venue.setPrice("ETH", "2100")
      expect(yield* venue.state(alice)).toMatchObject({
        marginSummary: { accountValue: "11000.0", totalRawUsd: "-31000.0", totalMarginUsed: "2100.0" },
        crossMaintenanceMarginUsed: "840.0",
        withdrawable: "6800.0",
        assetPositions: [{ position: { entryPx: "2050.0", liquidationPx: "1581.6326530612" } }],
      })
      expect(yield* venue.act(alice, toSpot("6800.01"))).toContain("Insufficient")
      expect(yield* venue.act(alice, leverage(false, 5))).toBe("Cannot switch leverage type with open position.")
      expect(yield* venue.act(alice, leverage(true, 3))).toContain("sufficient margin")
      expect(yield* venue.act(alice, leverage(true, 26))).toContain("Invalid leverage")
      yield* venue.act(alice, toSpot("6800"))
      expect((yield* venue.read("spotClearinghouseState", alice)).balances).toMatchObject([{ total: "6800.0" }])
    },
  )

  scenario("of maintenance are continuous across tiers", { fees: noFees }, function* (venue) {
    for (const user of [alice, bob]) yield* venue.fund(user, { margin: "10000000" })
    yield* venue.trade(alice, bob, 800_000, 100, SOL)
    expect((yield* venue.state(alice)).crossMaintenanceMarginUsed).toBe(`${70e6 / 40 + 10e6 / 20}.0`)
  })

  scenario("of a fee include an approved builder's", { quotes: true }, function* (venue) {
    const order = { ...orderAction(limit(1, 2001, "Ioc")), builder: { b: carol, f: 10 } }
    expect(yield* venue.act(alice, order)).toBe("Builder fee has not been approved.")
    yield* venue.act(alice, userSigned("approveBuilderFee", { maxFeeRate: "0.01%", builder: carol }))
    yield* venue.act(alice, order)
    expect(yield* ownFills(venue, alice)).toMatchObject([{ fee: "1.10055", builderFee: "0.2001" }])
  })

  scenario(
    "of a fee have nothing for a builder who asks none, and needs no approval",
    { quotes: true },
    function* (venue) {
      yield* venue.act(alice, { ...orderAction(limit(1, 2001, "Ioc")), builder: { b: carol, f: 0 } })
      expect(yield* ownFills(venue, alice)).toMatchObject([{ fee: "0.90045" }])
    },
  )
})

describe("funding", () => {
  scenario(
    "is paid on the hour, at the oracle, from the hour's mean premium",
    { quotes: true, fees: noFees },
    function* (venue) {
      yield* venue.order(alice, limit(2, 2001, "Ioc"))
      yield* TestClock.adjust(1.5 * HOUR)
      // The impact bid is 1999, 24.9375% over the oracle, for half of the hour.
      yield* venue.setPrice("ETH", "2000", { oracle: "1600" })
      yield* TestClock.adjust(0.5 * HOUR)
      expect(yield* venue.read("userFunding", alice, { startTime: 0 })).toMatchObject([
        { time: START + HOUR, delta: { fundingRate: "0.0000125", usdc: "-0.05", szi: "2.0" } },
        { time: START + 2 * HOUR, delta: { fundingRate: "0.0155234375", usdc: "-49.675" } },
      ])
      expect((yield* venue.position(alice)).cumFunding.sinceOpen).toBe("49.725")
      expect((yield* venue.state(alice)).marginSummary.accountValue).toBe("9948.275")
    },
  )

  scenario("lets the clock of an idle sandbox jump by years", {}, function* (venue) {
    yield* TestClock.adjust(500_000 * HOUR)
    const hours = yield* venue.info({ type: "fundingHistory", coin: "ETH", startTime: START + 499_999 * HOUR })
    expect(hours).toMatchObject([{ fundingRate: "0.0000125" }, { time: START + 500_000 * HOUR }])
  })
})

describe("liquidation", () => {
  const options = { quotes: true, fees: noFees }

  scenario("closes a fifth of a large position on the book, and cancels orders", options, function* (venue) {
    yield* venue.order(alice, limit(80, 2001, "Ioc"), limit(1, 1500))
    yield* venue.setPrice("ETH", "1914.3")
    expect(yield* ownFills(venue, alice)).toHaveLength(1)
    yield* venue.setPrice("ETH", "1914.2")
    expect((yield* ownFills(venue, alice))[1]).toMatchObject({
      sz: "16.0",
      liquidation: { liquidatedUser: alice, method: "market" },
    })
    expect((yield* venue.position(alice)).szi).toBe("64.0")
    expect((yield* venue.read("historicalOrders", alice))[0].status).toBe("liquidatedCanceled")
  })

  scenario("waits for a book, until the backstop takes positions and margin", { fees: noFees }, function* (venue) {
    yield* venue.trade(alice, bob, 80)
    yield* venue.setPrice("ETH", "1905")
    yield* venue.order(carol, limit(1, 1905))
    expect((yield* venue.position(alice)).szi).toBe("79.0")
    yield* venue.setPrice("ETH", "1880")
    expect((yield* ownFills(venue, alice)).at(-1)).toMatchObject({
      dir: "Liquidated Cross Long",
      liquidation: { method: "backstop" },
    })
    expect(yield* venue.state(alice)).toMatchObject({ marginSummary: { accountValue: "0.0" }, assetPositions: [] })
  })

  scenario(
    "of an isolated position costs only its own margin, however far the price jumps",
    options,
    function* (venue) {
      yield* venue.act(alice, leverage(false, 10))
      yield* venue.order(alice, limit(-5, 1999, "Ioc"), limit(1, 101, "Ioc", { a: SOL }))
      yield* venue.setPrice("ETH", "4000")
      expect(yield* venue.state(alice)).toMatchObject({
        marginSummary: { accountValue: "8999.95" },
        assetPositions: [{ position: { coin: "SOL" } }],
      })
    },
  )
})

it.effect("bad options and arguments name their field", () =>
  Effect.gen(function* () {
    const fieldOf = (effect, options) =>
      Effect.map(Effect.flip(Effect.provide(effect, HyperliquidSandbox.layer(options))), ({ field }) => field)
    const using = (call) => fieldOf(Effect.flatMap(HyperliquidSandbox.HyperliquidSandbox, call))
    expect(
      yield* Effect.all([
        fieldOf(Effect.void, { quote: false }),
        fieldOf(Effect.void, { prices: { ETH: "0" } }),
        fieldOf(Effect.void, { markets: { DOGE: {} } }),
        using((sandbox) => sandbox.fund(alice, { margn: "1" })),
        using((sandbox) => sandbox.setPrice("eth", "1")),
        using((sandbox) => sandbox.executeAs(alice, { type: "noop" })),
        using((sandbox) => sandbox.setInfoLag(-1)),
      ]),
    ).toEqual(["quote", "prices.ETH", "prices", "margn", "coin", "address", "lag"])
  }),
)
