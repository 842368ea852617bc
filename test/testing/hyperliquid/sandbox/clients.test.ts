import { it } from "@effect/vitest"
import * as nktkas from "@nktkas/hyperliquid"
import { SymbolConverter } from "@nktkas/hyperliquid/utils"
import { Effect, Runtime, TestClock } from "effect"
import { Decimal } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { expect, onTestFinished, vi } from "vitest"
import { WebSocket } from "ws"
// The package's own entry loads a hundred exchanges.
import Ccxt from "../../../../node_modules/ccxt/js/src/pro/hyperliquid.js"
import { addressOf, alice, bob, carol, cloid, ETH, exit, limit, orderAction, privateKey, wallet } from "./harness.js"

const connectNktkas = ({ url, wsUrl }, isTestnet) => {
  vi.stubGlobal("WebSocket", WebSocket)
  const http = new nktkas.HttpTransport({ apiUrl: url, rpcUrl: url, isTestnet, timeout: null })
  const socket = new nktkas.WebSocketTransport({ url: wsUrl, isTestnet, timeout: null })
  return { http, socket }
}

const connectCcxt = async ({ url, wsUrl }, sandboxMode) => {
  const exchange = new Ccxt({ walletAddress: bob, privateKey: privateKey(2), enableRateLimit: false, timeout: 120_000 })
  const urls = { public: url, private: url, ws: { public: wsUrl } }
  Object.assign(exchange.urls, { api: urls, test: urls })
  exchange.options.sandboxMode = sandboxMode
  await exchange.loadHttpProxyAgent()
  return exchange
}

/** The clients sign with the host's time. The sandbox's stands near that, where no funding is due and no candle ends. */
const atThisHour = Effect.suspend(() => TestClock.setTime(Date.now() - (Date.now() % 3_600_000) + 1_000))

/** Runs `use` against a sandbox on a port, with our own client as Carol's agent, and closes the clients' sockets before the port. */
const withClients = (network, use, options = {}) =>
  Effect.gen(function* () {
    onTestFinished(() => vi.unstubAllGlobals())
    const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
    for (const user of [alice, bob]) yield* sandbox.fund(user, { margin: "10000", spot: "50", volume: "1000000" })
    const served = yield* HyperliquidSandbox.serve()
    const { http, socket } = connectNktkas(served, network === "testnet")
    const ccxt = yield* Effect.promise(() => connectCcxt(served, network === "testnet"))
    yield* Effect.addFinalizer(() => Effect.promise(() => Promise.all([socket.close(), ccxt.close()])))
    const ours = yield* Hyperliquid.Hyperliquid
    const run = Runtime.runPromise(yield* Effect.runtime())
    yield* Effect.promise(() => use({ run, ours, sandbox, http, socket, ccxt }))
  }).pipe(
    Effect.scoped,
    Effect.provide(HyperliquidSandbox.layerClient({ network, address: carol, ...options })),
    (test) => Effect.zipRight(atThisHour, test),
  )

const symbol = "ETH/USDC:USDC"

it.effect("nktkas and ccxt load markets, trade with each other, read positions and watch orders", () =>
  withClients("testnet", async ({ sandbox, http, socket, ccxt }) => {
    const symbols = await SymbolConverter.create({ transport: http, dexs: true })
    expect([symbols.getAssetId("ETH"), symbols.getSzDecimals("ETH")]).toEqual([ETH, 4])
    expect(Object.keys(await ccxt.loadMarkets()).sort()).toEqual(["BTC/USDC:USDC", symbol, "SOL/USDC:USDC"])

    const updates = []
    await new nktkas.SubscriptionClient({ transport: socket }).orderUpdates({ user: alice }, (frame) =>
      updates.push(...frame),
    )
    const watched = ccxt.watchOrders(symbol)
    await expect.poll(() => Effect.runSync(sandbox.sockets).subscriptions).toBe(2)

    const exchange = new nktkas.ExchangeClient({ transport: http, wallet: wallet(1) })
    await exchange.order({ orders: [limit(-2, 2000.5, "Alo", { c: cloid(1) })], grouping: "na" })
    const bought = await ccxt.createOrder(symbol, "limit", "buy", 2, 2000.5)
    expect(bought).toMatchObject({ filled: 2, average: 2000.5 })
    expect((await watched).at(-1)).toMatchObject({ id: bought.id, status: "closed" })
    await expect.poll(() => updates.map(({ status }) => status)).toEqual(["open", "filled"])

    expect(await ccxt.fetchPositions()).toMatchObject([
      { symbol, side: "long", contracts: 2, entryPrice: 2000.5, leverage: 20 },
    ])
    const state = await new nktkas.InfoClient({ transport: http }).clearinghouseState({ user: alice })
    expect(state.assetPositions).toMatchObject([{ position: { coin: "ETH", szi: "-2.0" } }])
    // The taker's 0.045%, and the 0.01% that ccxt asks as a builder.
    expect((await ccxt.fetchBalance()).USDC.total).toBe(9996.79945)
  }),
)

it.effect("our client trades with both of them", () =>
  withClients("testnet", async ({ run, ours, http, ccxt }) => {
    const exchange = new nktkas.ExchangeClient({ transport: http, wallet: wallet(1) })
    await exchange.order({ orders: [limit(-1, 2000.5)], grouping: "na" })
    const bought = await run(ours.placeOrder({ symbol: "ETH", side: "BUY", size: "1" }))
    expect([bought.status, Decimal.format(bought.averagePrice)]).toEqual(["FILLED", "2000.5"])

    await run(ours.placeOrder({ symbol: "ETH", side: "SELL", size: "0.4", price: "2000.7" }))
    expect(await ccxt.createOrder(symbol, "market", "buy", 0.4, 2000)).toMatchObject({ average: 2000.7 })
    const { positions } = await run(ours.account())
    expect(positions.map(({ side, size }) => [side, Decimal.format(size)])).toEqual([["LONG", "0.6"]])
  }),
)

it.effect("ccxt edits, cancels and brackets orders, and reads and watches the market, on mainnet signatures", () =>
  withClients("mainnet", async ({ ccxt }) => {
    await ccxt.setMarginMode("isolated", symbol, { leverage: 5 })
    const { id } = await ccxt.createOrder(symbol, "limit", "buy", 1, 1900)
    const edited = await ccxt.editOrder(id, symbol, "limit", "buy", 1, 1950)
    expect(await ccxt.fetchOpenOrders(symbol)).toMatchObject([{ id: edited.id, price: 1950 }])
    await ccxt.cancelOrder(edited.id, symbol)
    expect(await ccxt.fetchOrder(edited.id, symbol)).toMatchObject({ status: "canceled" })

    const exits = { takeProfit: { triggerPrice: 2200 }, stopLoss: { triggerPrice: 1800 } }
    await ccxt.createOrder(symbol, "market", "buy", 1, 2000, exits)
    await ccxt.addMargin(symbol, 100)
    expect((await ccxt.fetchOpenOrders(symbol)).map(({ triggerPrice }) => triggerPrice).sort()).toEqual([1800, 2200])
    expect(await ccxt.fetchPositions()).toMatchObject([{ marginMode: "isolated", leverage: 5 }])
    expect(await ccxt.fetchMyTrades(symbol)).toMatchObject([{ price: 2001, amount: 1 }])
    expect((await ccxt.fetchOHLCV(symbol, "1m")).map(([, ...figures]) => figures)).toEqual([
      [2001, 2001, 2001, 2001, 1],
    ])
    expect((await ccxt.watchOrderBook(symbol)).bids[0][0]).toBe(1999)
    expect(await ccxt.watchTicker(symbol)).toMatchObject({ close: 2000 })
    expect(await ccxt.createOrderWs(symbol, "limit", "sell", 1, 2100)).toMatchObject({ id: expect.any(String) })
  }),
)

it.effect("nktkas signs every modelled action, also as an agent and over the socket", () =>
  withClients("testnet", async ({ http, socket }) => {
    const owner = new nktkas.ExchangeClient({ transport: http, wallet: wallet(1) })
    const agent = new nktkas.ExchangeClient({ transport: socket, wallet: wallet(10) })
    const info = new nktkas.InfoClient({ transport: socket })
    const events = []
    await new nktkas.SubscriptionClient({ transport: socket }).userEvents({ user: alice }, (event) =>
      events.push(event),
    )

    await owner.approveAgent({ agentAddress: addressOf(10), agentName: "bot" })
    await owner.approveBuilderFee({ builder: bob, maxFeeRate: "0.01%" })
    await owner.usdClassTransfer({ amount: "50", toPerp: true })
    await expect(agent.usdClassTransfer({ amount: "1", toPerp: false })).rejects.toThrow("Must deposit")
    const { data: vaultAddress } = (await owner.createSubAccount({ name: "second" })).response
    await owner.subAccountTransfer({ subAccountUser: vaultAddress, isDeposit: true, usd: 10_050e6 / 2 })
    expect(await info.subAccounts({ user: alice })).toMatchObject([{ clearinghouseState: { withdrawable: "5025.0" } }])

    await agent.updateLeverage({ asset: ETH, isCross: false, leverage: 10 })
    await agent.order({
      orders: [limit(1, 2001, "Ioc"), exit(-1, "sl", 1900)],
      grouping: "normalTpsl",
      builder: { b: bob, f: 10 },
    })
    await agent.updateIsolatedMargin({ asset: ETH, isBuy: true, ntli: 5e6 })
    await agent.order({ orders: [limit(1, 1900, "Gtc", { c: cloid(1) })], grouping: "na" }, { vaultAddress })
    await agent.modify({ oid: cloid(1), order: limit(1, 1910, "Gtc", { c: cloid(2) }) }, { vaultAddress })
    await agent.cancelByCloid(
      { cancels: [{ asset: ETH, cloid: cloid(2) }] },
      { vaultAddress, expiresAfter: Date.now() + 60_000 },
    )
    await agent.scheduleCancel({ time: Date.now() + 60_000 })
    await expect(agent.order({ orders: [limit(1, 1900, "Ioc")], grouping: "na" })).rejects.toThrow(
      "could not immediately match",
    )

    expect(await info.orderStatus({ user: vaultAddress, oid: cloid(2) })).toMatchObject({
      order: { status: "canceled" },
    })
    expect(await info.frontendOpenOrders({ user: alice })).toMatchObject([{ orderType: "Stop Market" }])
    expect(events).toMatchObject([{ fills: [{ px: "2001.0", builderFee: "0.2001" }] }])
  }),
)

it.effect("nktkas follows an account and its markets on each channel, and ccxt reads its ledger", () =>
  withClients("testnet", async ({ run, sandbox, socket, ccxt }) => {
    const subscriptions = new nktkas.SubscriptionClient({ transport: socket })
    const last = {}
    const user = bob
    for (const [channel, options] of Object.entries({
      openOrders: { user },
      userHistoricalOrders: { user },
      userNonFundingLedgerUpdates: { user },
      allDexsClearinghouseState: { user },
      activeAssetData: { user, coin: "ETH" },
      userFills: { user, aggregateByTime: true },
      l2Book: { coin: "ETH", nSigFigs: 2 },
      assetCtxs: {},
    })) {
      await subscriptions[channel](options, (frame) => Object.assign(last, { [channel]: frame }))
    }

    await ccxt.setLeverage(5, symbol)
    await ccxt.transfer("USDC", 10, "spot", "swap")
    await run(sandbox.executeAs(alice, orderAction(limit(-1, 2000.2), limit(-1, 2000.4))))
    await ccxt.createOrder(symbol, "market", "buy", 2, 2000)
    await ccxt.createOrder(symbol, "limit", "sell", 2, 2300, { takeProfitPrice: 2300 })
    // Some channels only repeat on a timer.
    await run(TestClock.adjust("15 seconds"))
    await expect
      .poll(() => last)
      .toMatchObject({
        openOrders: { orders: [{ orderType: "Take Profit Limit", triggerPx: "2300.0" }] },
        userHistoricalOrders: { orderHistory: [{ status: "open", order: { isTrigger: true } }] },
        userNonFundingLedgerUpdates: { nonFundingLedgerUpdates: [{ delta: { usdc: "10.0", toPerp: true } }] },
        allDexsClearinghouseState: {
          clearinghouseStates: [["", { assetPositions: [{ position: { szi: "2.0" } }] }]],
        },
        activeAssetData: { leverage: { type: "cross", value: 5 } },
        userFills: { fills: [{ sz: "2.0", px: "2000.3" }] },
        l2Book: { levels: [[{ px: "1900.0", sz: "2500.0", n: 5 }], [{ px: "2100.0" }]], spread: "2.0" },
        assetCtxs: { ctxs: [{}, { openInterest: "2.0" }, {}] },
      })
    expect((await ccxt.fetchLedger()).map(({ amount }) => amount)).toEqual([10_050, 10])
    expect(await ccxt.fetchDeposits()).toMatchObject([{ amount: 10_050 }])
  }),
)

it.effect("nktkas funds a builder dex and sets a mode, and both SDKs number its markets as we do", () =>
  withClients(
    "testnet",
    async ({ run, ours, sandbox, http, ccxt }) => {
      const asset = (await SymbolConverter.create({ transport: http, dexs: true })).getAssetId("flx:GOLD")
      expect((await run(ours.instrument("flx:GOLD"))).assetIndex).toBe(asset)
      const markets = Object.values(await ccxt.loadMarkets())
      expect(markets.find(({ baseId }) => baseId === `${asset}`)).toMatchObject({ settle: "USDH" })

      await run(sandbox.fund(alice, { balances: { USDH: "500" } }))
      const [info, exchange] = [
        new nktkas.InfoClient({ transport: http }),
        new nktkas.ExchangeClient({ transport: http, wallet: wallet(1) }),
      ]
      const { name, tokenId } = (await info.spotMeta()).tokens[(await info.meta({ dex: "flx" })).collateralToken]
      const token = `${name}:${tokenId}`
      await exchange.sendAsset({ destination: alice, sourceDex: "spot", destinationDex: "flx", token, amount: "300" })
      await exchange.order({ orders: [limit(1, 900, "Gtc", { a: asset })], grouping: "na" })
      const money = async () => {
        const { equity, availableMargin } = await run(ours.account({ address: alice, dex: "flx" }))
        return [equity, availableMargin].map(Decimal.format)
      }
      expect(await money()).toEqual(["300", "200"])
      await exchange.userSetAbstraction({ user: alice, abstraction: "unifiedAccount" })
      expect(await money()).toEqual(["500", "400"])
    },
    { builderDexes: { xyz: {}, flx: { collateral: "USDH" } }, prices: { "xyz:TSLA": "200", "flx:GOLD": "1000" } },
  ),
)
