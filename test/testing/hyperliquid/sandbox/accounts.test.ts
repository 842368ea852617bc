import { Socket } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Decimal } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidSandbox } from "effect-dango/testing"
import { addressOf, alice, bob, limit, noFees, orderAction, post, START, scenario, signed } from "./harness.js"

const usdc = (venue, user) => Effect.map(venue.read("spotClearinghouseState", user), ({ balances }) => balances[0])

scenario("an account's state is sent every 5 s, and not after a fill", { unified: true }, function* (venue) {
  const socket = (yield* Socket.WebSocketConstructor)(HyperliquidSandbox.wsUrl)
  const frames = []
  socket.addEventListener("message", ({ data }) => data.startsWith("{") && frames.push(JSON.parse(data)))
  yield* TestClock.adjust(0)
  const states = ["clearinghouseState", "allDexsClearinghouseState", "spotState", "openOrders", "activeAssetData"]
  for (const type of [...states, "userFills"]) {
    socket.send(JSON.stringify({ method: "subscribe", subscription: { type, user: alice, coin: "ETH" } }))
  }
  const heardIn = (millis) => Effect.map(TestClock.adjust(millis), () => frames.splice(0))
  const channels = (heard) => heard.map(({ channel }) => channel).sort()
  expect(channels(yield* heardIn(1000))).toEqual(expect.arrayContaining(states))
  yield* venue.trade(alice, bob, 1)
  expect(channels(yield* heardIn(3999))).toEqual(["userFills"])
  const heard = yield* heardIn(1)
  expect(channels(heard)).toEqual(states.toSorted())
  expect(heard.find(({ channel }) => channel === "clearinghouseState").data.clearinghouseState).toMatchObject({
    assetPositions: [{ position: { szi: "1.0" } }],
    time: START + 5000,
  })
  expect(heard.find(({ channel }) => channel === "spotState").data.spotState.balances[0].hold).toBe("100.0")
  expect(channels(yield* heardIn(5000))).toEqual(states.toSorted())
})

scenario("with latency, a request, its reply and a frame each take half a round trip", {}, function* (venue) {
  const socket = (yield* Socket.WebSocketConstructor)(HyperliquidSandbox.wsUrl)
  const clock = yield* Effect.clock
  const heard = []
  const hear = (what) => heard.push([what, clock.unsafeCurrentTimeMillis() - START])
  socket.addEventListener("message", ({ data }) => data.startsWith("{") && hear(JSON.parse(data).channel))
  const body = yield* signed(1, orderAction(limit(1, 1900, "Alo")), START)
  yield* venue.setLatency("200 millis")
  socket.send(JSON.stringify({ method: "subscribe", subscription: { type: "orderUpdates", user: alice } }))
  yield* TestClock.adjust(1000)
  yield* Effect.fork(Effect.map(post("/exchange", body), () => hear("reply")))
  yield* TestClock.adjust(1000)
  expect((yield* venue.ledger).actions.map(({ time }) => time - START)).toEqual([1100])
  expect(heard.sort()).toEqual([
    ["orderUpdates", 1200],
    ["reply", 1200],
    ["subscriptionResponse", 200],
  ])
  expect((yield* Effect.flip(venue.setLatency(Number.POSITIVE_INFINITY)))._tag).toBe("InvalidInput")
})

scenario("withdrawable leaves out the margin of orders that add exposure", { fees: noFees }, function* (venue) {
  yield* venue.trade(alice, bob, 1)
  yield* venue.order(alice, limit(5, 1900), limit(-1, 2100))
  expect((yield* venue.state(alice)).withdrawable).toBe("9400.0")
})

describe("a unified account", () => {
  scenario("has one balance, which shows on the spot side", { fees: noFees }, function* (venue) {
    yield* venue.fund(alice, { spot: "500" })
    yield* venue.fund(alice, { spot: "1500", unified: true })
    expect(yield* Effect.forEach([alice, bob], (user) => venue.read("userAbstraction", user))).toEqual([
      "unifiedAccount",
      "default",
    ])
    expect(yield* usdc(venue, alice)).toMatchObject({ total: "12000.0", hold: "0.0" })
    expect((yield* venue.state(alice)).marginSummary.accountValue).toBe("0.0")

    yield* venue.trade(alice, bob, 10)
    yield* venue.order(alice, limit(2, 1900))
    yield* venue.setPrice("ETH", "2100")
    expect(yield* usdc(venue, alice)).toMatchObject({ total: "13000.0", hold: "1250.0" })
    expect(yield* venue.state(alice)).toMatchObject({
      marginSummary: { accountValue: "1250.0", totalMarginUsed: "1050.0" },
      withdrawable: "0.0",
    })
  })

  scenario("trades on its spot USDC, and moves none to perps", { unified: true, quotes: true }, function* (venue) {
    const dave = addressOf(4)
    yield* venue.fund(dave, { spot: "150" })
    expect(yield* venue.order(dave, limit(1, 2100, "Ioc"), limit(1, 2100, "Ioc"))).toMatchObject([
      { filled: {} },
      { error: expect.stringContaining("Insufficient margin") },
    ])
    const signing = { signatureChainId: "0x1", hyperliquidChain: "Testnet", nonce: START }
    expect(yield* venue.act(dave, { type: "usdClassTransfer", ...signing, amount: "1", toPerp: false })).toBe(
      "Action disabled when unified account is active",
    )
    expect(yield* venue.read("userAbstraction", yield* venue.createSubAccount(dave, "sub"))).toBe("unifiedAccount")
  })

  it.effect("is an option of layerClient", () =>
    Effect.gen(function* () {
      const { isUnified, equity } = yield* (yield* Hyperliquid.Hyperliquid).account()
      expect([isUnified, Decimal.format(equity)]).toEqual([true, "1000"])
    }).pipe(Effect.provide(HyperliquidSandbox.layerClient({ unified: true, margin: "1000" }))),
  )
})
