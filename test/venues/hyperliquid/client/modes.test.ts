/** An account's money in each mode, and the actions that move it between dexes. */
import { describe, expect } from "@effect/vitest"
import { ExchangeClient } from "@nktkas/hyperliquid"
import { Effect } from "effect"
import { wallet } from "../../../testing/hyperliquid/sandbox/harness.js"
import { addressOf, alice, bid, buy, connect, limit, orderAction, scenario, text } from "./harness.js"

const options = {
  fees: { maker: "0", taker: "0" },
  builderDexes: { xyz: {}, flx: { collateral: "USDH" } },
  tokens: { HYPE: { price: "40", ltv: "0.5" } },
  prices: { "xyz:TSLA": "200", "flx:GOLD": "1000" },
}
const money = (hyperliquid, dex?) =>
  Effect.map(hyperliquid.account({ dex }), ({ equity, availableMargin }) => [equity, availableMargin].map(text))
const answering = (replies) => (body) => replies[body.type]

for (const funds of [{}, { unified: true }, { portfolioMargin: true }]) {
  scenario(
    `availableMargin is all that the venue takes beside resting orders: ${JSON.stringify(funds)}`,
    function* ({ sandbox, hyperliquid }) {
      yield* sandbox.fund(alice, funds)
      yield* hyperliquid.placeOrder(buy({ size: "60" }))
      expect(yield* money(hyperliquid)).toEqual(["9940", "3940"])
      yield* hyperliquid.placeOrder(bid({ size: "35" }))
      expect(yield* money(hyperliquid)).toEqual(["9940", "440"])
      expect(yield* Effect.flip(hyperliquid.placeOrder(bid({ size: "4.41" })))).toMatchObject({
        reason: "InsufficientMargin",
      })
      yield* hyperliquid.placeOrder(bid({ size: "4.4" }))
    },
    options,
  )
}

scenario(
  "a unified account's dex has the balance of its own token",
  function* ({ sandbox, hyperliquid }) {
    yield* sandbox.fund(alice, { unified: true, balances: { USDH: "250" } })
    yield* hyperliquid.placeOrder({ symbol: "xyz:TSLA", side: "BUY", size: "5", price: "190" })
    expect(yield* Effect.forEach([undefined, "xyz", "flx"], (dex) => money(hyperliquid, dex))).toEqual([
      ["10000", "9900"],
      ["10000", "9900"],
      ["250", "250"],
    ])
  },
  options,
)

scenario("a hold of a tenth of the positions' value is not all margin in use", function* ({ hyperliquid, wire }) {
  const summary = { accountValue: "7000", totalNtlPos: "64000", totalMarginUsed: "1600" }
  const figures = { entryPx: "64000", positionValue: "64000", unrealizedPnl: "0", marginUsed: "1600" }
  const position = { coin: "BTC", szi: "1", leverage: { type: "cross", value: 40 }, ...figures }
  wire.answer = answering({
    userAbstraction: "unifiedAccount",
    clearinghouseState: {
      marginSummary: summary,
      crossMarginSummary: summary,
      withdrawable: "600",
      assetPositions: [{ position }],
    },
    spotClearinghouseState: { balances: [{ coin: "USDC", token: 0, total: "7000", hold: "6400" }] },
    activeAssetData: { availableToTrade: ["5400", "8600"] },
  })
  const { availableMargin, withdrawable } = yield* hyperliquid.account()
  expect([availableMargin, withdrawable].map(text)).toEqual(["5400", "600"])
})

describe("portfolio margin", () => {
  scenario(
    "has its collateral less its loans as equity",
    function* ({ sandbox }) {
      yield* sandbox.fund(addressOf(4), { portfolioMargin: true, balances: { HYPE: "100" } })
      const hyperliquid = yield* connect({ key: 4 })
      yield* hyperliquid.placeOrder(buy({ size: "5" }))
      yield* sandbox.setPrice("ETH", "1900")
      expect((yield* hyperliquid.spotBalances()).map(({ total }) => text(total))).toEqual(["-505", "100"])
      expect(yield* money(hyperliquid)).toEqual(["3495", "1020"])
      // Its room to borrow is no money to take out.
      expect(text((yield* hyperliquid.account()).withdrawable)).toBe("0")
    },
    options,
  )

  scenario("fails for collateral with no price, as does a mode that is not known", function* ({ hyperliquid, wire }) {
    const balances = [{ coin: "HYPE", token: 150, total: "1000", hold: "0", ltv: "0.65" }]
    wire.answer = answering({ userAbstraction: "portfolioMargin", spotClearinghouseState: { balances } })
    expect((yield* Effect.flip(hyperliquid.account())).message).toMatch(/portfolio margin.*HYPE.*no price/)
    wire.answer = answering({ userAbstraction: "novel" })
    expect((yield* Effect.flip(hyperliquid.accountMode())).message).toMatch(/unknown mode "novel"/)
  })
})

scenario("a change of mode shows in the very next read", function* ({ hyperliquid }) {
  const look = Effect.map(hyperliquid.account(), ({ mode, equity }) => `${mode} ${text(equity)}`)
  const seen = [yield* look]
  for (const mode of ["unified", "portfolioMargin", "standard"]) {
    yield* hyperliquid.setAccountMode({ mode })
    expect(yield* hyperliquid.accountMode()).toBe(mode)
    seen.push(yield* look)
  }
  expect(seen).toEqual(["standard 10000", "unified 10000", "portfolioMargin 10000", "standard 0"])
})

scenario(
  "margin moves to a builder dex and back, signed as another SDK signs it",
  function* ({ sandbox, hyperliquid, wire }) {
    yield* sandbox.fund(alice, { balances: { USDH: "250" } })
    yield* hyperliquid.transferDexMargin({ amount: "1000", to: "xyz" })
    yield* hyperliquid.transferDexMargin({ amount: "400.5", from: "xyz" })
    yield* hyperliquid.transferDexMargin({ amount: "200", to: "flx" })
    const equities = yield* Effect.forEach([undefined, "xyz", "flx"], (dex) => money(hyperliquid, dex))
    expect(equities.map(([equity]) => equity)).toEqual(["9400.5", "599.5", "200"])
    expect(yield* Effect.flip(hyperliquid.transferDexMargin({ amount: "201", from: "flx" }))).toMatchObject({
      _tag: "OrderRejected",
    })
    for (const [input, field] of [
      [{ to: "nope" }, "to"],
      [{ to: "xyz", from: "flx" }, "to"],
      [{ from: "" }, "from"],
    ]) {
      expect(yield* Effect.flip(hyperliquid.transferDexMargin({ amount: "1", ...input }))).toMatchObject({ field })
    }
    yield* hyperliquid.setAccountMode({ mode: "unified" })
    expect(yield* Effect.flip(hyperliquid.transferDexMargin({ amount: "1", to: "flx" }))).toMatchObject({ field: "to" })

    expect(wire.sent).toHaveLength(5)
    for (const ours of wire.sent) {
      const { type, signatureChainId, hyperliquidChain: _, nonce, ...fields } = ours.action
      let theirs: unknown
      const request = async (_path, body) => {
        theirs = body
        return { status: "ok", response: { type: "default" } }
      }
      const config = { transport: { isTestnet: true, request }, wallet: wallet(1), signatureChainId }
      yield* Effect.promise(() => new ExchangeClient({ ...config, nonceManager: () => nonce })[type](fields))
      expect(ours).toEqual(theirs)
    }
  },
  options,
)

scenario(
  "a sub-account's margin and mode are its own, and an agent can change neither",
  function* ({ sandbox, hyperliquid }) {
    const vaultAddress = yield* hyperliquid.createSubAccount({ name: "grid" })
    yield* hyperliquid.transferSubAccount({ amount: "500", to: vaultAddress })
    const sub = yield* connect({ vaultAddress })
    yield* sub.transferDexMargin({ amount: "100", to: "xyz" })
    expect(yield* money(sub, "xyz")).toEqual(["100", "100"])
    yield* sub.setAccountMode({ mode: "unified" })
    expect([yield* sub.accountMode(), yield* hyperliquid.accountMode()]).toEqual(["unified", "standard"])

    yield* sandbox.approveAgent(alice, addressOf(5))
    const agent = yield* connect({ key: 5, address: alice })
    for (const call of [
      agent.setAccountMode({ mode: "unified" }),
      agent.transferDexMargin({ amount: "1", to: "xyz" }),
    ]) {
      expect(yield* Effect.flip(call)).toMatchObject({ field: "secret" })
    }
  },
  options,
)

scenario("a unified master funds sub-accounts of either mode", function* ({ sandbox, hyperliquid }) {
  const standard = yield* hyperliquid.createSubAccount({ name: "old" })
  yield* hyperliquid.setAccountMode({ mode: "unified" })
  for (const address of [standard, yield* hyperliquid.createSubAccount({ name: "new" })]) {
    yield* hyperliquid.transferSubAccount({ amount: "500", to: address })
    yield* hyperliquid.transferSubAccount({ amount: "200", from: address })
    expect(text((yield* hyperliquid.account({ address })).equity)).toBe("300")
  }
  expect(yield* money(hyperliquid)).toEqual(["9400", "9400"])
  const classic = { type: "subAccountTransfer", subAccountUser: standard, isDeposit: true, usd: 1 }
  expect((yield* sandbox.executeAs(alice, classic)).response).toMatch(/^Action disabled/)
})

for (const unified of [true, false]) {
  scenario(`the manual's set-up needs no past volume, unified: ${unified}`, function* ({ sandbox }) {
    yield* sandbox.fund(addressOf(4), { spot: "1000", unified })
    const hyperliquid = yield* connect({ key: 4 })
    if ((yield* hyperliquid.accountMode()) === "standard")
      yield* hyperliquid.transferUsdc({ amount: "1000", to: "perps" })
    yield* hyperliquid.setLeverage({ symbol: "ETH", leverage: 5, marginMode: "ISOLATED" })
    yield* hyperliquid.approveAgent({ address: addressOf(5), name: "quoter" })
    yield* (yield* connect({ key: 5, address: addressOf(4) })).placeOrder(bid({ size: "1" }))
    expect(yield* money(hyperliquid)).toEqual(["1000", "600"])
  })
}

for (const count of [2, 300]) {
  const prices = Object.fromEntries(Array.from({ length: count }, (_, at) => [`d${at}:X`, "100"]))
  scenario(
    `openOrders and cancelAll cover what was placed elsewhere, on ${count} builder dexes`,
    function* ({ sandbox, hyperliquid, wire }) {
      yield* sandbox.fund(alice, { unified: true })
      yield* sandbox.executeAs(alice, orderAction(limit(1, 1900), limit(1, 90, "Gtc", { a: 100_000 + 10_000 * count })))
      expect((yield* hyperliquid.openOrders()).map(({ asset }) => asset.assetId)).toEqual(["ETH", `d${count - 1}:X`])
      expect(yield* hyperliquid.cancelAll()).toBe(2)
      expect(yield* hyperliquid.openOrders()).toEqual([])
      expect(wire.asked.length).toBeLessThan(16)
    },
    { prices, quotes: false, rateLimit: true },
  )
}
