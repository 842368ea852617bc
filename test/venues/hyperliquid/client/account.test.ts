import { expect } from "@effect/vitest"
import { ConfigProvider, Context, DateTime, Effect, Layer, Logger, TestClock } from "effect"
import { Feed, Secret } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { addressOf, alice, bid, bob, buy, connect, inTime, privateKey, START, scenario, text } from "./harness.js"

const agentAddress = addressOf(9)
const equityOf = (client, address?) => Effect.map(client.account({ address }), ({ equity }) => text(equity))

scenario("sets leverage and moves isolated margin", function* ({ hyperliquid, fail }) {
  const setting = { symbol: "ETH", leverage: 4, marginMode: "ISOLATED" }
  expect(yield* Effect.flip(hyperliquid.setLeverage({ ...setting, leverage: 999 }))).toMatchObject({
    field: "leverage",
  })
  yield* fail("loseReply")
  yield* inTime(hyperliquid.setLeverage(setting))
  expect(yield* hyperliquid.leverage({ symbol: "ETH" })).toEqual({ leverage: 4, marginMode: "ISOLATED" })
  yield* hyperliquid.placeOrder(buy({ size: "1" }))
  const margin = Effect.map(hyperliquid.account(), ({ positions }) => Number(text(positions[0].marginUsed)))
  const before = yield* margin
  yield* hyperliquid.adjustIsolatedMargin({ symbol: "ETH", amount: "5000.5" })
  yield* hyperliquid.adjustIsolatedMargin({ symbol: "ETH", amount: "-2500.25" })
  expect((yield* margin) - before).toBeCloseTo(2500.25, 6)
  const switched = yield* Effect.flip(hyperliquid.setLeverage({ ...setting, marginMode: "CROSS" }))
  expect(switched.venueMessage).toContain("Cannot switch leverage type")
  const fine = yield* Effect.flip(hyperliquid.adjustIsolatedMargin({ symbol: "ETH", amount: "0.0000001" }))
  expect(fine).toMatchObject({ field: "amount" })
})

scenario(
  "approves and revokes an agent, which trades but cannot approve or transfer",
  function* ({ hyperliquid, fail, resting }) {
    const validUntil = DateTime.unsafeMake(START + 86_400_000)
    yield* fail("loseReply")
    yield* inTime(hyperliquid.approveAgent({ address: agentAddress, name: "quoter", validUntil }))
    expect(yield* hyperliquid.agents()).toEqual([{ address: agentAddress, name: "quoter", validUntil }])
    const agent = yield* connect({ key: 9, address: alice })
    yield* agent.placeOrder(bid())
    expect(yield* resting).toHaveLength(1)
    expect(yield* Effect.flip(agent.transferUsdc({ amount: "1", to: "spot" }))).toMatchObject({ field: "secret" })

    yield* hyperliquid.revokeAgent({ name: "quoter" })
    const { reason, message } = yield* Effect.flip(agent.placeOrder(bid()))
    expect(reason).toBe("Unauthorized")
    expect(message).toContain(
      `${agentAddress} signed for testnet. Check that url is testnet's, that the account has deposited`,
    )
  },
)

scenario("says that the network is wrong when the venue reads another signer", function* () {
  const client = yield* connect({ network: "mainnet" })
  const { message } = yield* Effect.flip(client.placeOrder(bid()))
  expect(message).toContain(`${alice} signed for mainnet. The venue read another address`)
})

scenario("warns once when an agent's address is read as the account", function* ({ sandbox, hyperliquid }) {
  yield* sandbox.approveAgent(alice, agentAddress)
  const warnings = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => warnings.push(`${message}`)),
  )
  const agent = yield* connect({ key: 9 })
  yield* Effect.provide(Effect.all([agent.account(), agent.openOrders(), hyperliquid.openOrders()]), logger)
  expect(warnings).toEqual([expect.stringContaining(`${agentAddress} is an agent of ${alice}`)])
})

scenario("funds a sub-account and trades for it, and for a vault", function* ({ hyperliquid, sandbox, fail }) {
  yield* fail("loseReply")
  const sub = yield* inTime(hyperliquid.createSubAccount({ name: "grid" }))
  expect(yield* hyperliquid.subAccounts()).toEqual([{ address: sub, name: "grid" }])
  yield* hyperliquid.transferSubAccount({ amount: "5000", to: sub })
  yield* hyperliquid.transferSubAccount({ amount: "500.5", from: sub })
  const vault = yield* sandbox.createVault(alice, "fund")
  yield* sandbox.fund(vault, { margin: "100" })
  for (const vaultAddress of [sub, vault]) {
    yield* TestClock.adjust("2 seconds")
    const client = yield* connect({ vaultAddress })
    yield* fail("loseReply")
    yield* inTime(client.placeOrder(bid()))
    expect(yield* client.openOrders()).toHaveLength(1)
    if (vaultAddress === sub) yield* client.transferUsdc({ amount: "99.5", to: "spot" })
  }
  expect([yield* equityOf(hyperliquid), yield* equityOf(hyperliquid, sub), yield* hyperliquid.openOrders()]).toEqual([
    "5500.5",
    "4400",
    [],
  ])
})

scenario("pays a builder only if the layer names one", function* ({ hyperliquid, wire }) {
  yield* hyperliquid.approveBuilderFee({ address: bob, maxFeeRate: "0.00025" })
  yield* hyperliquid.placeOrder(buy())
  yield* TestClock.adjust("2 seconds")
  yield* (yield* wire.around(connect({ builder: { address: bob, feeRate: "0.00025" } }))).placeOrder(buy())
  expect(wire.sent.map(({ action }) => action.maxFeeRate ?? action.builder)).toEqual([
    "0.025%",
    undefined,
    { b: bob, f: 25 },
  ])
  const greedy = yield* connect({ builder: { address: bob, feeRate: "0.002" } })
  expect(yield* Effect.flip(greedy.placeOrder(buy()))).toMatchObject({ field: "builder.feeRate" })
})

scenario(
  "reads markets, fills, funding, fees and the request budget",
  function* ({ hyperliquid, sandbox }) {
    const btc = (yield* hyperliquid.instruments()).find(({ asset }) => asset.displaySymbol === "BTC")
    expect([btc.assetIndex, text(btc.tickSize), text(btc.lotSize), text(btc.minOrderValue)]).toEqual([
      0,
      "0.1",
      "0.00001",
      "10",
    ])
    const { orderId } = yield* hyperliquid.placeOrder(buy({ size: "1" }))
    yield* TestClock.adjust("61 minutes")
    const since = DateTime.unsafeMake(START)
    const [[rate], [payment]] = [
      yield* hyperliquid.fundingRates({ symbol: "ETH", since }),
      yield* hyperliquid.fundingPayments({ since }),
    ]
    expect([text(rate.rate), text(payment.amount), payment.symbol]).toEqual(["0.0000125", "-0.025", "ETH"])
    expect(yield* hyperliquid.fills({ since })).toMatchObject([{ orderId, side: "BUY" }])
    expect((yield* hyperliquid.orderHistory()).at(-1)).toMatchObject({ orderId, status: "FILLED" })
    expect(text((yield* hyperliquid.marketStats()).find(({ symbol }) => symbol === "ETH").markPrice)).toBe("2000")
    expect(text((yield* hyperliquid.fees()).taker)).toBe("0.00045")
    expect([yield* hyperliquid.vaultEquities(), yield* hyperliquid.twaps()]).toEqual([[], []])
    const budget = yield* sandbox.info({ type: "userRateLimit", user: alice })
    expect((yield* hyperliquid.requestBudget()).remaining).toBe(budget.nRequestsCap - 1)
  },
  { requestBudget: 10 },
)

scenario("layerPublic reads any account, and installs the feed", function* () {
  const services = yield* Layer.build(Hyperliquid.layerPublic({ ...Hyperliquid.testnet, url: HyperliquidSandbox.url }))
  const info = Context.get(services, Hyperliquid.Info)
  expect(yield* equityOf(info, bob)).toBe("10000")
  expect(yield* Effect.flip(info.account())).toMatchObject({ field: "address" })
  const { prices } = yield* Effect.provide(Feed.read({ channel: "prices", provider: "hyperliquid" }), services)
  expect(text(prices.ETH)).toBe("2000")
})

scenario("refuses options that are missing or wrong, and names the variable that they came from", function* () {
  const wrong = [
    [{ network: undefined }, "network"],
    [{ url: `${HyperliquidSandbox.url}/exchange` }, "url"],
    [{ secret: Secret.secp256k1(privateKey(1)) }, "secret"],
    [{ expiresAfter: 15 }, "expiresAfter"],
    [{ adress: alice }, "adress"],
  ]
  for (const [options, field] of wrong) expect(yield* Effect.flip(connect(options))).toMatchObject({ field })

  const from = (more) =>
    Layer.build(Hyperliquid.layerConfig()).pipe(
      Effect.withConfigProvider(
        ConfigProvider.fromJson({
          HYPERLIQUID_NETWORK: "testnet",
          HYPERLIQUID_URL: HyperliquidSandbox.url,
          HYPERLIQUID_PRIVATE_KEY: privateKey(2),
          ...more,
        }),
      ),
    )
  expect(yield* equityOf(Context.get(yield* from({ HYPERLIQUID_ADDRESS: "" }), Hyperliquid.Hyperliquid))).toBe("10000")
  for (const name of ["HYPERLIQUID_ADDRESS", "HYPERLIQUID_PRIVATE_KEY"]) {
    expect((yield* Effect.flip(from({ [name]: "0x12" }))).message).toContain(name)
  }
})

scenario(
  "signs nothing while address names another account than the key trades for",
  function* ({ hyperliquid, sandbox, wire, resting }) {
    const sub = yield* sandbox.createSubAccount(alice, "grid")
    yield* sandbox.approveAgent(alice, agentAddress)
    yield* hyperliquid.placeOrder(bid())
    for (const options of [{ address: sub }, { key: 9, address: sub }, { key: 9, address: bob }]) {
      const client = yield* wire.around(connect(options))
      for (const call of [client.placeOrder(bid()), client.signOrder(bid()), client.cancelAll()]) {
        const { field, reason } = yield* Effect.flip(call)
        expect([field, reason]).toEqual(["address", expect.stringMatching(`trades for ${alice}.*vaultAddress`)])
      }
    }
    expect([wire.sent.length, (yield* resting).length]).toEqual([1, 1])
  },
)

scenario("says what to check when a vault or a builder is refused, after one request", function* ({ wire }) {
  for (const [options, advice] of [
    [{ vaultAddress: bob }, "Check that vaultAddress"],
    [{ builder: { address: bob, feeRate: "0.0001" } }, "approveBuilderFee"],
  ]) {
    yield* TestClock.adjust("2 seconds")
    const results = yield* (yield* wire.around(connect(options))).placeOrders([bid(), bid(), bid()])
    for (const { left } of results) expect(left.advice).toContain(advice)
  }
  expect(wire.sent).toHaveLength(2)
})

scenario("checks address against an agent that is approved after its first order", function* ({ sandbox, resting }) {
  const client = yield* connect({ key: 9, address: bob })
  expect(yield* Effect.flip(client.placeOrder(bid()))).toMatchObject({ reason: "Unauthorized" })
  yield* sandbox.approveAgent(alice, agentAddress)
  expect(yield* Effect.flip(client.placeOrder(bid()))).toMatchObject({ _tag: "InvalidInput", field: "address" })
  expect(yield* resting).toEqual([])
})
