import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber, Layer, Redacted, Schema, Stream } from "effect"
import * as sdk from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { KeystoreFile, NativeSecret, NodeTransport } from "effect-dango/node"
import { RedisNonceStore, RedisRateLimiter } from "effect-dango/redis"
import { SqlJournal } from "effect-dango/sql"
import { HyperliquidSandbox, HyperliquidServer, Sample, Sandbox } from "effect-dango/testing"
import { vectors } from "./crypto/vectors.js"

const { AccountAddress, Dango, Feed, Message, Mnemonic, Passkey, Secret, Session, Wallet } = sdk
const ownKey = "11".repeat(32)
const user = `0x${"a1".repeat(20)}`
const hash = "0".repeat(64)
const pairId = "perp/ethusd"
const url = Sandbox.url
const secret = Secret.secp256k1(ownKey)
const password = Redacted.make("password")
const order = { pairId, size: "0.01" }
const limitOrder = { ...order, limitPrice: "1950" }
const factory = { factory: user, codeHash: hash }
const spot = { baseDenom: "dango", quoteDenom: "bridge/usdc" }
const candles = { pairId, interval: "ONE_MINUTE" }
const transfer = [Message.transfer({ [user]: { "bridge/usdc": 1n } })]
const signer = { secret, address: user, userIndex: 1, chainId: "sandbox-1", nonce: 0 }
const passkey = { id: "AQID", publicKey: vectors.keys.passkey.key.secp256r1 }
const feed = { provider: "dango" }
const hyperliquid = { wsUrl: "ws://sandbox.invalid/ws", infoUrl: `${url}/info`, providersUrl: url }
const onHyperliquid = { url, network: "testnet", secret: Secret.eip712(ownKey) }

/** Rows for a service's methods. Each is `[method, valid options, ...the arguments before them]`. */
const methods = (tag, rows) =>
  rows.map(([method, valid = {}, ...before]) => [
    `${tag.key.split("/").at(-1)}.${method}`,
    (options) => Effect.flatMap(tag, (service) => run(service[method](...before, options))),
    valid,
  ])
const paged = (rows) => rows.flatMap(([method, ...rest]) => [method, `${method}All`].map((name) => [name, ...rest]))
const forAccount = (control) => (options) =>
  Effect.flatMap(Effect.all([Sandbox.Sandbox, sdk.Signer.Signer]), ([sandbox, { address }]) =>
    sandbox[control](address, options),
  )
const nested = (key, call, valid) => (options) => call({ ...valid, [key]: options })

/** Every call that takes options: its name, the call, valid options, and their keys if the call ignores some. */
const calls = [
  ["Dango.layer", Dango.layer, { url, ...signer }],
  ["Dango.layerPublic", Dango.layerPublic, { url }, ["url", "api", "archiveUrl", "retry", "socket", "appConfig"]],
  ["Dango.layerAccount", Dango.layerAccount, signer],
  ["retry", nested("retry", Dango.layerPublic, { url }), {}],
  ["socket", nested("socket", Dango.layerPublic, { url }), {}],
  ["HttpClient.layer", sdk.HttpClient.layer, { url }, ["url", "timeout", "maxReplyBytes", "headers"]],
  ["Info.layer", sdk.Info.layer, {}, ["coalesce", "appConfig"]],
  [
    "HttpClient.request",
    (request) => Effect.flatMap(sdk.HttpClient.HttpClient, (http) => http.request(request)),
    { path: ["up"] },
    ["path", "params", "retry"],
  ],
  ["NodeApi.layerRest", sdk.NodeApi.layerRest, {}, ["archiveUrl"]],
  ["Archive.layer", sdk.Archive.layer, { url }],
  ["WsSession.layer", sdk.WsSession.layer, { url }],
  ["WsSession.layerNodeApi", sdk.WsSession.layerNodeApi, {}],
  ["OrderJournal.layerWith", sdk.OrderJournal.layerWith, {}],
  ["RateLimiter.layerWith", sdk.RateLimiter.layerWith, {}],
  ["RetryPolicy.layer", sdk.RetryPolicy.layer, {}],
  ["RetryPolicy.locally", (policy) => sdk.RetryPolicy.locally(Effect.void, policy), {}],
  ["Feed.layerHyperliquid", Feed.layerHyperliquid, hyperliquid],
  ["Hyperliquid.layer", Hyperliquid.layer, onHyperliquid],
  ["Hyperliquid.layerPublic", Hyperliquid.layerPublic, { url }],
  ...methods(Hyperliquid.Hyperliquid, [
    ["placeOrder", { symbol: "ETH", side: "BUY", size: "1" }],
    ["cancelOrder", { symbol: "ETH", orderId: 1 }],
    ["cancelAll"],
    ["scheduleCancel", { after: "1 minute" }],
    ["transferUsdc", { amount: "1", to: "spot" }],
    ["approveAgent", { address: user }],
    ["account"],
    ["fills"],
  ]),
  ["Feed.subscribe", Feed.subscribe, { ...feed, channel: "fills", address: user }],
  ["Feed.read", Feed.read, { ...feed, channel: "candle", symbol: "ETH", interval: "1m" }],
  ["NodeTransport.layerWith", NodeTransport.layerWith, {}],
  // Refused options open nothing, and these two are never given any others.
  ["RedisNonceStore.layer", RedisNonceStore.layer, { url: "not a URL" }, ["url"]],
  ["RedisRateLimiter.layer", RedisRateLimiter.layer, { url: "not a URL" }, ["url"]],
  ["SqlJournal.layer", SqlJournal.layer, {}],
  ["AccountAddress.first", AccountAddress.first, { ...factory, key: { ethereum: user }, keyHash: hash, seed: 0 }],
  ["AccountAddress.sub", AccountAddress.sub, { ...factory, accountIndex: 1 }],
  ["Secret.secp256k1", (options) => Secret.secp256k1(ownKey, options), {}],
  ["NativeSecret.eip712", (options) => NativeSecret.eip712(ownKey, options), {}],
  ["Mnemonic.toKey", (options) => Mnemonic.toKey("", options), {}],
  ["Mnemonic.eip712", (options) => Mnemonic.eip712("", options), {}],
  ["KeystoreFile.write", (options) => KeystoreFile.write("", "", password, options), {}],
  ["Passkey.create", Passkey.create, { userName: "trader" }],
  ["Passkey.requestSignature", (options) => Passkey.requestSignature(new Uint8Array(32), options), {}],
  ["Passkey.secret", (options) => Passkey.secret(passkey, options), {}],
  ["Wallet.fromProvider", (options) => Wallet.fromProvider({ request: async () => [user] }, options), {}],
  ["Wallet.fromAccount", (options) => Wallet.fromAccount({ address: user }, options), {}],
  ["Wallet.custom", Wallet.custom, { publicKey: vectors.keys.secp256k1.key.secp256k1, sign: () => Effect.never }],
  [
    "Session.create",
    (options) => Effect.flatMap(secret, (granter) => Session.create(granter, options)),
    { chainId: "sandbox-1", expiresIn: "1 hour" },
  ],
  ["Sandbox.layer", Sandbox.layer, {}],
  ["Sandbox.layerClient", Sandbox.layerClient, {}, ["blocks", "margin", "secret", "api"]],
  ["Sandbox.fund", forAccount("fund"), {}],
  ["Sandbox.setFeeRateOverride", forAccount("setFeeRateOverride"), { maker: 0, taker: 0 }],
  ["Sandbox.setNodeFaults", Sandbox.setNodeFaults, { seed: 1 }],
  ["Sandbox.serve", Sandbox.serve, { port: -1 }, ["port"]],
  ["Sandbox.randomWalk", Sandbox.randomWalk, {}],
  ["HyperliquidSandbox.layer", HyperliquidSandbox.layer, {}],
  ["HyperliquidSandbox.layerClient", HyperliquidSandbox.layerClient, {}, ["blocks", "margin", "secret", "address"]],
  ["HyperliquidServer.layer", HyperliquidServer.layer, {}, ["perps", "spot", "pageSize", "limits"]],
  ["HyperliquidServer.layerClient", HyperliquidServer.layerClient, {}],
  ...Object.entries(Sample).map(([name, sample]) => [
    `Sample.${name}`,
    (changes) => Effect.succeed(sample(changes)),
    {},
  ]),
  ...methods(sdk.Exchange.Exchange, [
    ["submitLimitOrder", limitOrder],
    ["submitMarketOrder", order],
    ["submitOrder", { ...order, kind: { market: {} } }],
    ["submitConditionalOrder", { pairId, triggerDirection: "above", triggerPrice: "3000" }],
    ["cancelOrder", { orderId: 1 }],
    ["cancelConditionalOrder", { pairId }],
    ["addLiquidity", { amount: "1" }],
    ["transfer", { to: user, coins: { "bridge/usdc": 1n } }],
    ["transferRemote", { denom: "bridge/usdc", amount: 1n, remote: "bitcoin", recipient: user }],
    ["depositMargin", {}, 1n],
    ["send", {}, transfer],
    ["sign", {}, transfer],
  ]),
  ...methods(sdk.Signer.Signer, [
    ["buildUnsignedTx", {}, transfer],
    ["signTx", { gasLimit: 1 }, transfer],
  ]),
  ...methods(sdk.Accounts.Accounts, [
    ["registerUser", {}, Effect.runSync(secret)],
    ["removeKey", {}, hash],
    ["updateUsername", {}, "trader"],
    ["registerAccount"],
  ]),
  ...methods(sdk.Info.Info, [
    ["queryWasmScan", {}, user],
    ["liquidityDepth", { pairId, bucketSize: "1" }],
    ["userStateExtended", {}, user],
    ["userStatesExtended"],
    ["volume", {}, user],
    ["volumeByUser", {}, 1],
    ["vaultSnapshots"],
    ["referralData", {}, 1],
    ["refereeStats", {}, 1],
    ["fullBlocks", { from: 1, to: 1 }],
  ]),
  ...methods(sdk.Indexer.Indexer, [
    ...paged([["perpsCandles", candles], ["perpsEvents"], ["blocks"], ["transactions"], ["messages"], ["events"]]),
    ...paged([["transfers"], ["accounts"], ["users"]]),
    ["perpsFeesAndRevenue", { from: "0", to: "1" }],
  ]),
  ...methods(
    sdk.Archive.Archive,
    paged([
      ["transactions", { address: user }],
      ["events", { involved: user }],
      ["contractEvents", { contract: user }],
      ["perpsEvents"],
    ]),
  ),
  ...methods(sdk.Subscriptions.Subscriptions, [
    ...["blocks", "blockInfos", "rawBlocks", "fullBlocks", "transactions", "messages", "events"].map((name) => [name]),
    ...["accounts", "transfers", "perpsEvents", "status", "allPerpsPairStats", "allSpotPairStats"].map((name) => [
      name,
    ]),
    ...["userState", "userStateExtended", "openOrders"].map((name) => [name, { user }]),
    ["eventsByAddresses", { addresses: [user] }],
    ["perpsTrades", { pairId }],
    ["pairState", { pairId }],
    ["depth", { pairId, bucketSize: "1" }],
    ["perpsCandles", candles],
    ["queryApp", { request: { status: {} } }],
    ["spotTrades", spot],
    ["spotCandles", { ...spot, interval: "ONE_MINUTE" }],
  ]),
  ...methods(sdk.HttpClient.HttpClient, [["graphql", {}, "{ queryStatus { chainId } }", {}]]),
  ...methods(sdk.WsSession.WsSession, [["subscribe", { document: "subscription { a }", schema: Schema.Unknown }]]),
  ...methods(Sandbox.Sandbox, [
    ["createAccount", { key: { ethereum: user }, keyHash: hash }],
    ["configure"],
    ["failNext", { times: -1 }, { type: "loseReply" }],
    ["setFaults", { seed: 1, rate: 0 }],
  ]),
]

const run = (result) => {
  if (Layer.isLayer(result)) return Effect.scoped(Layer.build(result))
  return Effect.isEffect(result) ? result : Stream.runHead(result)
}

/** The error, or `undefined` if the call succeeded or went on to wait for something. */
const refusalOf = Effect.fnUntraced(function* (call, options) {
  const fiber = yield* Effect.fork(Effect.scoped(Effect.suspend(() => run(call(options)))))
  for (let turn = 0; turn < 200 && fiber.unsafePoll() === null; turn++) yield* Effect.yieldNow()
  const exit = yield* Fiber.interrupt(fiber)
  return Exit.isFailure(exit) && !Exit.isInterrupted(exit) ? Cause.squash(exit.cause) : undefined
})

const misplaced = { key: `0x${"5ec2e7".repeat(11).slice(0, 64)}`, phrase: vectors.mnemonic.words }
const isRefusal = (error) => /^Invalid /.test(error?.message)
const isQuiet = (error) => !/5ec2e75ec2e7|abandon/i.test(`${error?.message} ${inspect(error)}`)

// A key has the shape of a hash, and of JSON or a cursor that goes to the server as it is.
const opaque = /hash$|^(after|request|body|document|idempotencyKey)$/i

it.effect("every options object refuses a misspelt key and a wrong type, and shows no misplaced secret", () =>
  Effect.gen(function* () {
    const faults = []
    for (const [name, call, valid, ownKeys] of calls) {
      const check = function* (what, options, isRight) {
        const error = yield* refusalOf(call, options)
        if (!isRight(error)) faults.push(`${name}, ${what}: ${error?.message ?? "accepted"}`)
        return error
      }

      const typo = yield* check(
        "a typo",
        { ...valid, typo: 1 },
        (error) => isRefusal(error) && /typo/.test(error.message),
      )
      for (const wrong of [5, true, new Date(0), ...Object.values(misplaced)]) {
        yield* check(`${typeof wrong} for options`, wrong, (error) => isRefusal(error) && isQuiet(error))
      }
      yield* check("a key for a name", { ...valid, [misplaced.key]: 1 }, isQuiet)

      const listed = Array.from(typo?.message.matchAll(/"(\w+)"/g) ?? [], ([, key]) => key)
      for (const key of ownKeys ?? new Set([...Object.keys(valid), ...listed])) {
        yield* check(`a symbol for ${key}`, { ...valid, [key]: Symbol() }, isRefusal)
        for (const [kind, text] of opaque.test(key) ? [] : Object.entries(misplaced)) {
          yield* check(`a ${kind} for ${key}`, { ...valid, [key]: text }, isQuiet)
        }
      }
    }
    expect(faults).toEqual([])
  }).pipe(Effect.provide(Layer.provideMerge(Hyperliquid.layer(onHyperliquid), Sandbox.layerClient()))),
)

// A key has the shape of a hash, so these cannot tell one.
const takesHash = /^(waitForTx|searchTx|code|transactionsByHash|usersByKeyHash|removeKey)$/
// Their arguments go to the server as they are.
const takesJson = /^(queryApp|queryAppSmart|simulate|broadcast|broadcastTxSync)$/

it.effect("no method shows a secret that is given as an argument", () =>
  Effect.gen(function* () {
    const { Info, Exchange, Accounts, Indexer, Archive, Signer } = sdk
    const tags = [Info.Info, Exchange.Exchange, Accounts.Accounts, Indexer.Indexer, Archive.Archive, Signer.Signer]
    const members = (yield* Effect.all([...tags, Sandbox.Sandbox])).flatMap(Object.entries)
    const faults = []
    for (const [name, method] of members.filter(([name, member]) => member?.call && !takesJson.test(name))) {
      for (const text of takesHash.test(name) ? [misplaced.phrase] : Object.values(misplaced)) {
        for (const args of [[text], [user, text], [text, "1"]]) {
          const error = yield* refusalOf((given) => method(...given), args)
          if (!isQuiet(error)) faults.push(`${name}: ${error.message}`)
        }
      }
    }
    expect(faults).toEqual([])
  }).pipe(Effect.provide(Sandbox.layerClient())),
)
