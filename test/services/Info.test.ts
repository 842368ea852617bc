import { createHash } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { Duration, Effect, Either, Fiber, Layer, Schema, Stream } from "effect"
import { Dango, Decimal, Info, RetryPolicy, Secret } from "effect-dango"
import { address, apis, appConfig, collect, eth, noQuotes, onSandbox, read, server, usdc, withTime } from "./support.js"

const queries = (sandbox) => Effect.map(sandbox.ledger, ({ requests }) => requests.query)
const together = (reads) => Effect.all(reads, { concurrency: "unbounded", mode: "either" })

describe.each(apis)("over %s", (api) => {
  onSandbox("reads the chain's status and settings", { api }, function* ({ sandbox, info }) {
    const { owner, bank, ...contracts } = sandbox.addresses
    const height = yield* sandbox.makeBlock
    expect(yield* info.queryStatus).toMatchObject({ chainId: sandbox.chainId, lastFinalizedBlock: { height } })
    expect(yield* info.health).toMatchObject({ isRunning: true, block: { height } })
    expect(yield* info.appConfig).toMatchObject({ addresses: contracts, minimumDeposit: { [usdc]: 10_000_000n } })
    expect(yield* info.config).toMatchObject({
      owner,
      bank,
      gasToken: usdc,
      cronjobs: { [contracts.perps]: Duration.nanos(60_000_000_000n) },
    })
    expect(yield* read(Effect.all([info.nextUpgrade, info.pastUpgrades]))).toEqual([null, []])
  })

  onSandbox("reads supplies, codes and contracts", { api }, function* ({ sandbox, info, exchange, accounts }) {
    const supply = yield* info.supply(usdc)
    yield* sandbox.fund(exchange.address, { balance: 5n })
    expect(yield* info.supplies).toEqual({ [usdc]: supply + 5n })
    const codeHash = yield* accounts.codeHash
    expect(yield* read(info.contract(exchange.address))).toMatchObject({ codeHash })
    expect(yield* collect(info.contracts)).toContainEqual(
      expect.objectContaining({ address: exchange.address, codeHash }),
    )
    const { code } = yield* read(info.code(codeHash.toLowerCase()))
    expect(yield* collect(info.codes)).toContainEqual(expect.objectContaining({ codeHash, code }))
    const unknown = createHash("sha256").digest("hex")
    expect(yield* read(Effect.all([info.code(unknown), info.contract(address("9"))]))).toEqual([null, null])
  })

  onSandbox("reads markets and prices", { api }, function* ({ sandbox, info, exchange }) {
    expect(yield* read(info.perpsParam)).toMatchObject({
      maxOpenOrders: 100,
      takerFeeRates: { base: "0.001", tiers: [] },
      tradingEnabled: true,
    })
    expect(yield* read(info.pairParam(eth))).toMatchObject({
      tickSize: "1",
      initialMarginRatio: "0.1",
      bucketSizes: ["1", "10", "100"],
    })
    expect(yield* read(info.pairState(eth))).toMatchObject({ indexPrice: "2000", longOi: "0" })
    expect(yield* read(info.oraclePrice(eth))).toMatchObject({ humanizedPrice: "2000" })
    expect(yield* read(info.oraclePrices)).toMatchObject({
      [eth]: { humanizedPrice: "2000" },
      "perp/btcusd": { humanizedPrice: "60000" },
    })
    yield* sandbox.setFeeRateOverride(exchange.address, { maker: "-0.0001", taker: "0.0005" })
    const rates = { maker: "-0.0001", taker: "0.0005" }
    expect(yield* read(Effect.all([info.feeRateOverride(exchange.address), info.feeRateOverrides]))).toEqual([
      rates,
      { [exchange.address]: rates },
    ])
  })

  onSandbox("what does not exist is None", { api }, function* ({ info }) {
    const reads = [
      info.pairParam("perp/nousd"),
      info.pairState("perp/nousd"),
      info.oraclePrice("perp/nousd"),
      info.userState(address("9")),
      info.userStateExtended(address("9")),
      info.order(999_999),
      info.orderByClientOrderId(address("9"), 1),
      info.referrer(999),
      info.withdrawalRequest(999),
      info.block(999),
    ]
    expect(yield* read(Effect.all(reads))).toEqual(reads.map(() => null))
  })

  onSandbox("computes only the figures asked for", { api }, function* ({ info, exchange }) {
    yield* exchange.submitMarketOrder({ pairId: eth, size: "100" })
    const some = yield* read(
      info.userStateExtended(exchange.address, { include: ["maintenanceMargin", "unrealizedPnl"] }),
    )
    expect(some).toMatchObject({ maintenanceMargin: "10000", positions: { [eth]: { unrealizedPnl: "-200" } } })
    expect(some).not.toHaveProperty("equity")
  })

  onSandbox(
    "gives the whole book, best first by number and not by text",
    { api, ...noQuotes, prices: { "perp/solusd": "100" } },
    function* ({ sandbox, info, exchange }) {
      const pairId = "perp/solusd"
      yield* sandbox.configure({ pairs: { [pairId]: { vault_liquidity_weight: "0" } } })
      const prices = Array.from({ length: 40 }, (_, at) => String((1020 - at) / 10))
      const orders = [
        ...prices.map((limitPrice) => ({ limitPrice, size: 1 })),
        { limitPrice: 104, size: -2 },
        { limitPrice: 103, size: -2 },
      ]
      yield* exchange.send(
        yield* Effect.forEach(orders, (order) => exchange.prepare.submitLimitOrder({ pairId, ...order })),
      )
      const { bids, asks } = yield* read(info.liquidityDepth({ pairId, bucketSize: "0.1" }))
      expect(bids.map(({ price }) => price)).toEqual(prices)
      expect(asks).toEqual([
        { price: "103", size: "2", notional: "206" },
        { price: "104", size: "2", notional: "208" },
      ])
      expect((yield* info.liquidityDepth({ pairId, bucketSize: 1, limit: 1 })).bids).toHaveLength(1)
    },
  )

  onSandbox("a contract's failure is one and the same error, alone or among others", { api }, function* ({ info }) {
    const bad = info.liquidityDepth({ pairId: eth, bucketSize: 7 })
    const expected = {
      _tag: "GraphQLError",
      errors: [{ message: expect.stringContaining("bucket size 7 not configured"), path: ["queryApp"] }],
    }
    expect(yield* Effect.flip(bad)).toMatchObject(expected)
    expect(yield* together([bad, info.pairState(eth)])).toMatchObject([{ left: expected }, { _tag: "Right" }])
  })

  onSandbox("runs raw queries, with a Schema of the caller's if given", { api }, function* ({ sandbox, info }) {
    const { perps } = sandbox.addresses
    const msg = { pair_state: { pair_id: eth } }
    expect(yield* info.queryApp({ wasm_smart: { contract: perps, msg } })).toMatchObject({
      wasm_smart: { index_price: "2000" },
    })
    expect(yield* info.queryAppSmart(perps, msg)).toMatchObject({ index_price: "2000" })
    expect(yield* read(info.queryAppSmart(perps, msg, Schema.Struct({ index_price: Decimal.FromText })))).toEqual({
      index_price: "2000",
    })
    expect(yield* Effect.flip(info.queryAppSmart(perps, msg, Schema.String))).toMatchObject({
      _tag: "ServerError",
      reason: "Decode",
    })
    const results = yield* info.queryAppMulti([{ status: {} }, { contract: { address: address("9") } }])
    expect(results.map(Either.isRight)).toEqual([true, false])
  })

  onSandbox("50 reads at once are one request, each with its own result", { api }, function* ({ sandbox, info }) {
    yield* info.appConfig
    const before = yield* queries(sandbox)
    const pairs = Array.from({ length: 50 }, (_, at) => [eth, "perp/btcusd", "perp/nousd"][at % 3])
    const states = yield* read(Effect.all(pairs.map(info.pairState), { concurrency: "unbounded" }))
    expect(states.map((state) => state?.indexPrice)).toEqual(pairs.map((_, at) => ["2000", "60000", undefined][at % 3]))
    expect((yield* queries(sandbox)) - before).toBe(1)
  })

  onSandbox("reads blocks with their outcomes", { api }, function* ({ sandbox, info, exchange }) {
    const { txHash } = yield* exchange.submitMarketOrder({ pairId: eth, size: 1 })
    const { height, contractEvents } = yield* exchange.waitForTx(txHash)
    const block = yield* read(info.block(height))
    const outcome = yield* read(info.blockOutcome())
    expect(block).toMatchObject({ info: { height }, txs: [{ hash: txHash, sender: exchange.address }] })
    expect(outcome.txOutcomes).toMatchObject([{ contractEvents }])
    expect(yield* read(info.fullBlock(height))).toEqual({ block, outcome })
    const tip = yield* sandbox.makeBlocks(45)
    const heights = yield* collect(
      Stream.map(info.fullBlocks({ from: height, to: tip + 30 }), ({ block }) => block.info.height),
    )
    expect(heights).toEqual(Array.from({ length: 46 }, (_, at) => height + at))
  })
})

onSandbox(
  "lists go on past a page, and a stream fetches only what is pulled",
  {},
  function* ({ sandbox, info, exchange }) {
    const secret = yield* Secret.random()
    yield* Effect.repeatN(sandbox.createAccount({ ...secret, margin: "1" }), 229)
    for (let at = 0; at < 105; at++) yield* sandbox.fund(exchange.address, { denom: `token${at}`, balance: 1n })
    expect(Object.keys(yield* info.balances(exchange.address))).toHaveLength(106)
    expect((yield* collect(info.userStates)).filter(({ margin }) => margin === "1")).toHaveLength(230)
    const before = yield* queries(sandbox)
    expect(yield* collect(Stream.take(info.userStatesExtended(), 5))).toHaveLength(5)
    expect((yield* queries(sandbox)) - before).toBe(1)
  },
)

describe("coalescing", () => {
  onSandbox("can be turned off", { coalesce: false }, function* ({ sandbox, info }) {
    yield* together(Array(10).fill(info.pairState(eth)))
    expect(yield* queries(sandbox)).toBe(11)
  })

  onSandbox("joins reads of unrelated fibers, 100 at a time, from a cold start", {}, function* ({ sandbox, info }) {
    const fibers = yield* Effect.all(Array(250).fill(Effect.fork(info.pairState(eth))))
    expect((yield* read(Fiber.joinAll(fibers))).every(({ indexPrice }) => indexPrice === "2000")).toBe(true)
    expect(yield* queries(sandbox)).toBe(4)
  })

  onSandbox("one caller's timeout and one caller's policy are theirs alone", {}, function* ({ sandbox, info }) {
    yield* sandbox.failNext({ type: "delayReply", duration: "2 seconds" }, { times: 2 })
    const state = info.pairState(eth)
    const tags = (reads) => Effect.map(withTime(together(reads)), (results) => results.map(({ left }) => left?._tag))
    expect(yield* tags([Effect.timeout(state, "1 second"), Effect.timeout(state, "3 seconds"), state])).toEqual([
      "TimeoutException",
      "TimeoutException",
      undefined,
    ])
    yield* sandbox.failNext({ type: "serverError" }, { times: 2 })
    expect(yield* tags([RetryPolicy.locally(state, RetryPolicy.none), state])).toEqual(["ServerError", undefined])
  })

  onSandbox("a failure to read the app config is not kept", { retry: RetryPolicy.none }, function* ({ sandbox, info }) {
    yield* sandbox.failNext({ type: "serverError" })
    expect(yield* Effect.flip(info.perpsState)).toMatchObject({ _tag: "ServerError" })
    expect(yield* read(info.perpsState)).toMatchObject({ treasury: "0" })
  })
})

describe("against a scripted node", () => {
  const over = (answer, use) => {
    const { sent, layer } = server(({ body }) => (body.app_config ? { app_config: appConfig } : answer(body)))
    const client = Layer.provide(Dango.layerPublic({ url: "http://node.test", api: "rest" }), layer)
    return Effect.map(Effect.provide(Effect.flatMap(Info.Info, use), client), (result) => ({ result, sent }))
  }

  it.effect("a read that ran out of a batch's gas goes again alone", () =>
    Effect.gen(function* () {
      const inBatch = ({ wasm_smart: { msg } }) =>
        msg.volume_by_user.user === 1 ? { Ok: { wasm_smart: "1" } } : { Err: { error: "out of gas!", backtrace: "" } }
      const answer = ({ multi }) => (multi ? { multi: multi.map(inBatch) } : { wasm_smart: "2" })
      const { result, sent } = yield* over(answer, (info) =>
        read(Effect.all([info.volumeByUser(1), info.volumeByUser(2)], { concurrency: 2 })),
      )
      expect(result).toEqual(["1", "2"])
      expect(sent.at(-1).body).toEqual({ wasm_smart: { contract: address("d"), msg: { volume_by_user: { user: 2 } } } })
    }),
  )

  it.effect("a batch with too few answers gives nobody another's", () =>
    Effect.map(
      over(
        () => ({ multi: [{ Ok: { wasm_smart: "1" } }] }),
        (info) => together([info.volumeByUser(1), info.volumeByUser(2)]),
      ),
      ({ result }) => expect(result).toMatchObject([{ left: { reason: "Decode" } }, { left: { reason: "Decode" } }]),
    ),
  )

  it.effect("a page that repeats is an error, not a loop", () => {
    const supplies = Object.fromEntries(Array.from({ length: 100 }, (_, at) => [`token${at}`, "1"]))
    return Effect.map(
      over(
        () => ({ supplies }),
        (info) => Effect.flip(info.supplies),
      ),
      ({ result }) => expect(result.message).toContain("same page"),
    )
  })

  it.effect("an amount that came as a float is refused by its place", () =>
    Effect.map(
      over(
        () => ({ wasm_smart: { bids: { 99: { size: 0.1, notional: "1" } }, asks: {} } }),
        (info) => Effect.flip(info.liquidityDepth({ pairId: eth, bucketSize: 1 })),
      ),
      ({ result }) => expect(result.message).toContain("bids.99.size"),
    ),
  )

  it.effect("reads raw storage and past upgrades", () =>
    Effect.gen(function* () {
      const answers = {
        wasm_raw: "AQI=",
        wasm_scan: { "Bw==": "CA==" },
        past_upgrades: { 10: { cargo_version: "0.2.0" }, 9: { cargo_version: "0.1.0" } },
      }
      const key = Uint8Array.of(7)
      const { result, sent } = yield* over(
        () => answers,
        (info) =>
          read(
            Effect.all([
              info.queryWasmRaw(address("d"), key),
              info.queryWasmScan(address("d"), { min: key }),
              info.pastUpgrades,
            ]),
          ),
      )
      expect(sent.slice(0, 2).map(({ body }) => body)).toEqual([
        { wasm_raw: { contract: address("d"), key: "Bw==" } },
        { wasm_scan: { contract: address("d"), min: "Bw==" } },
      ])
      expect(result).toEqual([
        Uint8Array.of(1, 2),
        { "Bw==": Uint8Array.of(8) },
        [
          { height: 9, cargoVersion: "0.1.0" },
          { height: 10, cargoVersion: "0.2.0" },
        ],
      ])
    }),
  )
})

onSandbox(
  "lookups that start one after another share requests while a slow node answers",
  {},
  function* ({ sandbox, info, exchange }) {
    const sent = yield* Effect.all(Array(60).fill(exchange.submitMarketOrder({ pairId: eth, size: "0.01" })))
    yield* sandbox.failNext({ type: "delayReply", duration: "1 second" }, { route: "transactions", times: 99 })
    const waits = sent.map(({ txHash }, at) => Effect.delay(info.waitForTx(txHash), at + 1))
    const givenUp = Effect.delay(Effect.timeoutOption(info.waitForTx(sent[0].txHash), 1), 3)
    const [receipts] = yield* withTime(
      Effect.all([Effect.all(waits, { concurrency: "unbounded" }), givenUp], { concurrency: 2 }),
    )
    expect(receipts.map(({ txHash }) => txHash)).toEqual(sent.map(({ txHash }) => txHash))
    expect((yield* sandbox.ledger).requests.transactions).toBe(5)
  },
)
