import { describe, expect, it } from "@effect/vitest"
import { ExchangeClient } from "@nktkas/hyperliquid"
import { signL1Action } from "@nktkas/hyperliquid/signing"
import { Effect, Fiber, Layer, Schema, TestClock } from "effect"
import { Feed } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidServer } from "effect-dango/testing"
import { wallet } from "../../../testing/hyperliquid/sandbox/harness.js"
import { collect, settle } from "../feed/harness.js"
import {
  alice,
  bob,
  hang,
  inTime,
  limit,
  loseReply,
  loseRequest,
  onNext,
  onTestClock,
  orderAction,
  scenario,
  text,
} from "./harness.js"

const ok = { status: "ok", response: { type: "default" } }
const bidAction = orderAction(limit(0.01, 1900))

describe("rawAction", () => {
  const asNktkasSends = [
    ["setReferrer", { code: "FRIEND" }],
    ["reserveRequestWeight", { weight: 2 ** 40 }],
    ["borrowLend", { operation: "withdraw", token: 0, amount: null }],
    ["topUpIsolatedOnlyMargin", { asset: 1, leverage: "2.5" }],
    ["updateIsolatedMargin", { asset: 1, isBuy: true, ntli: -(2 ** 40) }],
    ["subAccountSpotTransfer", { subAccountUser: wallet(2).address, isDeposit: true, token: "A:0x1", amount: "0.1" }],
    ["createVault", { name: "größe", description: "ten letters", initialUsd: 5e9 }, { nonce: 0 }],
  ]

  scenario("sends the very body that another SDK does", function* ({ hyperliquid, wire }) {
    wire.answer = ({ action }) => action && ok
    for (const [type, fields, more] of asNktkasSends) {
      expect(yield* inTime(hyperliquid.rawAction({ ...fields, ...more, type }))).toEqual(ok.response)
      const ours = wire.sent.at(-1)
      let theirs = {}
      const request = async (_, body) => {
        theirs = body
        return ok
      }
      const transport = { isTestnet: true, request }
      const client = new ExchangeClient({ transport, wallet: wallet(1), nonceManager: () => ours.nonce })
      yield* Effect.promise(() => client[type](fields, { expiresAfter: ours.expiresAfter }))
      expect(ours).toEqual(theirs)
      expect(Object.keys(ours.action)).toEqual(Object.keys(theirs.action))
    }
  })

  scenario(
    "acts for the layer's vault",
    function* ({ hyperliquid, wire }) {
      wire.answer = ({ action }) => action && ok
      yield* inTime(hyperliquid.rawAction({ type: "borrowLend", operation: "supply", token: 0, amount: "1" }))
      const [{ signature, ...signed }] = wire.sent
      expect(signed.vaultAddress).toBe(bob)
      expect(yield* Effect.promise(() => signL1Action({ wallet: wallet(1), isTestnet: true, ...signed }))).toEqual(
        signature,
      )
    },
    { client: { vaultAddress: bob } },
  )

  scenario("gives each item's result, and a key's first result again", function* ({ hyperliquid, ran }) {
    const action = orderAction(limit(0.01, 1900), limit(1000, 1900))
    const call = inTime(hyperliquid.rawAction(action, { idempotencyKey: "a" }))
    const response = yield* call
    expect(response.data.statuses).toMatchObject([{ resting: {} }, { error: expect.stringContaining("margin") }])
    expect(yield* call).toEqual(response)
    expect(yield* ran).toHaveLength(1)
    const other = yield* Effect.flip(inTime(hyperliquid.rawAction(bidAction, { idempotencyKey: "a" })))
    expect(other).toMatchObject({ _tag: "InvalidInput", field: "idempotencyKey" })
    const refused = yield* Effect.flip(inTime(hyperliquid.rawAction(orderAction(limit(1000, 1900)))))
    expect(refused).toMatchObject({ _tag: "OrderRejected", reason: "InsufficientMargin" })
  })

  scenario("is unknown when its reply is lost, and never runs twice", function* ({ hyperliquid, wire, ran }) {
    wire.answer = onNext("order", loseReply)
    const call = Effect.flip(inTime(hyperliquid.rawAction(bidAction, { idempotencyKey: "a" })))
    for (const error of [yield* call, yield* call]) {
      expect(error).toMatchObject({ _tag: "OrderOutcomeUnknown", action: "rawAction" })
    }
    expect(new Set(wire.sent.map(({ nonce }) => nonce)).size).toBe(1)
    expect(yield* ran).toHaveLength(1)
  })

  scenario("runs once when its request is lost", function* ({ hyperliquid, wire, ran }) {
    wire.answer = onNext("order", loseRequest, hang, hang)
    yield* inTime(hyperliquid.rawAction(bidAction))
    expect(yield* ran).toHaveLength(1)
  })

  scenario("is not missed by a cancelAll that overtakes it", function* ({ hyperliquid, wire, resting }) {
    wire.answer = onNext("order", (real) => Effect.delay(real, "3 seconds"))
    const sending = yield* Effect.fork(hyperliquid.rawAction(bidAction))
    yield* TestClock.adjust("1 second")
    yield* inTime(Effect.zipRight(hyperliquid.cancelAll(), Fiber.join(sending)))
    expect(yield* resting).toEqual([])
  })

  scenario("names the cause when the venue spells the action another way", function* ({ hyperliquid }) {
    const action = { type: "updateLeverage", leverage: 5, isCross: true, asset: 1 }
    expect((yield* Effect.flip(inTime(hyperliquid.rawAction(action)))).message).toContain("order of keys")
  })

  scenario(
    "refuses each of the venue's actions that can move money out, and no other",
    function* ({ hyperliquid, wire }) {
      const movesOut =
        `agentSendAsset approveAgent approveBuilderFee convertToMultiSigUser cWithdraw hip3LiquidatorTransfer
      sendAsset sendToEvmWithData spotSend usdClassTransfer usdSend vaultDistribute vaultTransfer withdraw3`.split(
          /\s+/,
        )
      const others =
        `activateOutcomeDeployer agentEnableDexAbstraction agentSetAbstraction authorizeAqav2Role batchModify
      borrowLend cDeposit cSignerAction cValidatorAction cancel cancelByCloid claimRewards createSubAccount createVault
      evmUserModify finalizeEvmContract gossipPriorityBid linkStakingUser modify noop order perpDeploy registerReferrer
      reserveRequestWeight scheduleCancel setDisplayName setReferrer spotDeploy spotUser stakingLinkDisableTradingUser
      subAccountModify subAccountSpotTransfer subAccountTransfer tokenDelegate topUpIsolatedOnlyMargin twapCancel
      twapOrder updateIsolatedMargin updateLeverage userDexAbstraction userOutcome userPortfolioMargin
      userSetAbstraction validatorL1Stream vaultModify`.split(/\s+/)
      // An action that a later release of that SDK adds must be put in one of the two.
      const listed = Object.getOwnPropertyNames(ExchangeClient.prototype).filter((name) => name !== "constructor")
      expect([...movesOut, ...others].sort()).toEqual(listed.sort())

      wire.answer = ({ action }) => action && ok
      for (const type of listed) yield* inTime(Effect.ignore(hyperliquid.rawAction({ type })))
      expect(wire.sent.map(({ action }) => action.type).sort()).toEqual(others.sort())
    },
  )

  scenario("takes an action that is not known, unless it names someone else", function* ({ hyperliquid, wire }) {
    wire.answer = ({ action }) => action && ok
    for (const action of [
      { type: "nextYear", to: bob },
      { type: "nextYear", user: alice, legs: [[{ to: `0x${bob.slice(2).toUpperCase()}` }]] },
      { type: "nextYear", amount: `1 subaccount:${bob}` },
      { type: "perpDeploy", setFeeRecipient: { dex: "xyz", feeRecipient: bob } },
    ]) {
      expect(yield* Effect.flip(hyperliquid.rawAction(action))).toMatchObject({ _tag: "InvalidInput", field: "action" })
    }
    const taken = [
      { type: "nextYear", user: alice, cloid: `0x${"a".repeat(32)}`, hash: `0x${"b".repeat(64)}` },
      { ...bidAction, builder: { b: bob, f: 1 } },
      { type: "vaultModify", vaultAddress: bob, allowDeposits: true },
    ]
    for (const action of taken) yield* inTime(hyperliquid.rawAction(action))
    expect(wire.sent.map(({ action }) => action)).toEqual(taken)
  })

  scenario("signs no withdrawal, no float and nothing that JSON would change", function* ({ hyperliquid, wire }) {
    const moves = ["withdraw3", "usdSend", "spotSend", "sendAsset", "agentSendAsset", "sendToEvmWithData", "multiSig"]
    for (const action of [
      ...[...moves, "vaultTransfer", "vaultDistribute", "hip3LiquidatorTransfer"].map((type) => ({ type })),
      { type: "reserveRequestWeight", weight: 1, destination: bob },
      { type: "cDeposit", signatureChainId: "0xa4b1" },
      ...[0.1, 2 ** 53, 1n, Number.NaN, new Date(0), [undefined]].map((amount) => ({ type: "borrowLend", amount })),
      {},
      null,
    ]) {
      expect(yield* Effect.flip(hyperliquid.rawAction(action))).toMatchObject({ _tag: "InvalidInput", field: "action" })
    }
    expect(wire.sent).toEqual([])
  })
})

describe("rawRead", () => {
  scenario("decodes a reply with the caller's Schema, and retries", function* ({ hyperliquid, wire }) {
    wire.answer = onNext("userFees", loseRequest)
    const read = (schema) => inTime(hyperliquid.rawRead({ type: "userFees", user: alice }, schema))
    expect(text((yield* read(Schema.Struct({ userCrossRate: Schema.BigDecimal }))).userCrossRate)).toBe("0.00045")
    const error = yield* Effect.flip(read(Schema.Struct({ userCrossRate: Schema.Number })))
    expect(error).toMatchObject({ reason: "Decode", message: expect.stringContaining("userCrossRate") })
    expect(yield* Effect.flip(read(undefined))).toMatchObject({ _tag: "InvalidInput", field: "reply" })
  })

  // Reads may use 900 of a minute's weight.
  for (const [type, most] of [
    ["exchangeStatus", 450],
    ["portfolio", 45],
    ["userRole", 15],
  ]) {
    scenario(`pays the venue's weight for ${type}`, function* ({ hyperliquid, wire }) {
      wire.answer = () => ({})
      const read = hyperliquid.rawRead({ type }, Schema.Unknown)
      yield* Effect.forkScoped(Effect.replicateEffect(read, most + 5, { concurrency: "unbounded" }))
      yield* inTime(Effect.sleep("30 seconds"))
      expect(wire.asked).toHaveLength(most)
    })
  }
})

describe("rawSubscribe", () => {
  const scripted = (name, body) =>
    it.effect(name, () =>
      Effect.gen(function* () {
        const [server, info] = [yield* HyperliquidServer.HyperliquidServer, yield* Hyperliquid.Info]
        const watch = (subscription, schema = Schema.Unknown, options = {}) =>
          collect(info.rawSubscribe(subscription, schema, options))
        const send = (channel, data) => Effect.zipRight(server.send({ channel, data }), settle)
        const sockets = Effect.map(server.traffic, ({ sockets }) => sockets.map((on) => on.map(({ type }) => type)))
        yield* Effect.gen(() => body({ server, watch, send, sockets }))
      }).pipe(
        Effect.scoped,
        Effect.provide(
          Layer.provideMerge(Hyperliquid.layerPublic({ url: "https://scripted.invalid" }), HyperliquidServer.layer()),
        ),
        onTestClock,
      ),
    )

  scripted("routes frames by market and user on one socket", function* ({ watch, send, sockets }) {
    const mark = Schema.Struct({ mark: Schema.BigDecimal })
    const eth = yield* watch({ type: "activeAssetCtx", coin: "ETH" }, mark)
    const hype = yield* watch({ type: "activeAssetCtx", coin: "HYPE/USDC" }, mark)
    const own = yield* watch({ type: "userFundings", user: wallet(1).address })
    const other = yield* watch({ type: "userFundings", user: bob })
    const events = yield* watch({ type: "userEvents", user: alice })
    yield* send("activeAssetCtx", { coin: "ETH", mark: "1.5" })
    yield* send("activeSpotAssetCtx", { coin: "@107", mark: "2.5" })
    yield* send("userFundings", { user: alice })
    yield* send("user", "packed")
    expect([eth, hype, own, other, events].map(({ seen }) => seen)).toEqual([
      [{ mark: "1.5" }],
      [{ mark: "2.5" }],
      [{ user: alice }],
      [],
      ["packed"],
    ])
    expect(yield* sockets).toHaveLength(1)
    yield* send("activeAssetCtx", { coin: "ETH", mark: 1 })
    expect(yield* eth.error).toMatchObject({ _tag: "WsError", reason: "Decode" })
    expect(yield* hype.isRunning).toBe(true)
  })

  scripted("keeps apart from the feed, and from frames that look alike", function* ({ server, watch, sockets }) {
    yield* collect(Feed.subscribe({ provider: "hyperliquid", channel: "orderbook", symbol: "ETH" }))
    for (const nSigFigs of [2, 3]) yield* watch({ type: "l2Book", coin: "ETH", nSigFigs })
    const [own, other] = yield* Effect.forEach([alice, bob], (user) => watch({ type: "orderUpdates", user }))
    expect(yield* sockets).toEqual([["l2Book"], ["l2Book", "orderUpdates"], ["l2Book", "orderUpdates"]])
    yield* Effect.zipRight(server.updateOrders(bob, [{ oid: 1 }]), settle)
    expect([own.seen.length, other.seen.length]).toEqual([0, 1])
    yield* Effect.all([own.stop, other.stop])
    expect(yield* sockets).toEqual([["l2Book"], ["l2Book"], ["l2Book"]])
  })

  scripted("subscribes again after an outage, or fails with Gap if asked to", function* ({ server, watch }) {
    const lasting = yield* watch({ type: "userFills", user: alice }, Schema.Struct({ isSnapshot: Schema.Boolean }))
    const strict = yield* watch({ type: "orderUpdates", user: alice }, Schema.Unknown, { failOnGap: true })
    yield* TestClock.adjust("5 minutes")
    expect(yield* strict.isRunning).toBe(true)
    yield* Effect.zipRight(server.dropSockets, TestClock.adjust("2 seconds"))
    expect(lasting.seen).toEqual([{ isSnapshot: true }, { isSnapshot: true }])
    expect(yield* strict.error).toMatchObject({ _tag: "WsError", reason: "Gap" })
  })

  scripted("fails for a channel or a market that the venue lacks", function* ({ server, watch }) {
    for (const subscription of [{ type: "bbo", coin: "NOPE" }, { type: "action", payload: {} }, { coin: "ETH" }]) {
      expect((yield* (yield* watch(subscription)).error)._tag).toBe("InvalidInput")
    }
    expect((yield* server.traffic).connections).toEqual([])
    expect(yield* (yield* watch({ type: "nope" })).error).toMatchObject({ _tag: "WsError", reason: "Subscription" })
  })
})
