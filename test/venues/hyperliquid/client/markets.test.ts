/** The lists of markets over a client's life, and the names of spot pairs. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Feed, Trader } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { HyperliquidSandbox, HyperliquidServer } from "effect-dango/testing"
import Ccxt from "../../../../node_modules/ccxt/js/src/hyperliquid.js"
import { newProcess, venue } from "../trader/harness.js"
import { bid, buy, connect, hang, inTime, loseRequest, onTestClock, tap } from "./harness.js"

const running = (name, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const meta = yield* (yield* HyperliquidSandbox.HyperliquidSandbox).info({ type: "meta" })
      const wire = yield* tap
      const context = yield* wire.around(Layer.build(newProcess(Layer.empty)))
      const onMeta = (answer) => {
        wire.answer = ({ type }) => (type === "meta" ? answer : undefined)
      }
      const relist = (change) =>
        onMeta({
          ...meta,
          universe: meta.universe.map((each) => (each.name === "ETH" ? { ...each, ...change } : each)),
        })
      const lists = () => wire.asked.filter(({ type }) => type === "meta").length
      yield* Effect.gen(function* () {
        const [hyperliquid, trader] = [yield* Hyperliquid.Hyperliquid, yield* Trader.Trader]
        yield* hyperliquid.instrument("ETH")
        yield* Effect.gen(() => body({ hyperliquid, trader, wire, onMeta, relist, lists }))
      }).pipe(Effect.provide(context))
    }).pipe(Effect.scoped, Effect.provide(venue()), (test) => inTime(test, 1_000), onTestClock),
  )

const idle = Effect.sleep("5 minutes")

running("every reader sees a change of rules, and an idle client sends nothing", function* (given) {
  const { hyperliquid, trader, wire, relist } = given
  const feed = Feed.instrument({ provider: "hyperliquid", symbol: "ETH" })
  for (const [at, read] of [hyperliquid.instrument("ETH"), feed, trader.instrument("ETH")].entries()) {
    relist({ isDelisted: true, maxLeverage: 3 + at })
    const before = wire.asked.length
    yield* idle
    expect(wire.asked).toHaveLength(before)
    expect(yield* read).toMatchObject({ isDelisted: true, maxLeverage: 3 + at })
  }
})

running("leverage is held against the market's present limit", function* ({ hyperliquid, trader, relist }) {
  const asked = { leverage: 10, marginMode: "CROSS" }
  for (const call of [hyperliquid.setLeverage({ symbol: "ETH", ...asked }), trader.setLeverage("ETH", asked)]) {
    yield* Effect.zipRight(
      Effect.sync(() => relist({ maxLeverage: 3 })),
      idle,
    )
    expect(yield* Effect.flip(call)).toMatchObject({ _tag: "InvalidInput", field: "leverage" })
    yield* Effect.zipRight(
      Effect.sync(() => relist({})),
      idle,
    )
    yield* call
  }
})

running(
  "orders read no list, and a client that keeps asking reads it every two minutes",
  function* ({ hyperliquid, relist, lists }) {
    relist({ maxLeverage: 3 })
    yield* Effect.replicateEffect(Effect.delay(hyperliquid.placeOrder(bid()), "10 seconds"), 30)
    expect(lists()).toBe(1)
    const seen = yield* Effect.replicateEffect(Effect.delay(hyperliquid.instrument("ETH"), "10 seconds"), 30)
    expect(new Set(seen.map(({ maxLeverage }) => maxLeverage))).toEqual(new Set([3]))
    expect(lists()).toBe(4)
  },
)

for (const [name, fault] of Object.entries({ hangs: hang, fails: loseRequest })) {
  running(`no order or exit waits for a list that ${name}`, function* ({ hyperliquid, trader, onMeta, lists }) {
    yield* trader.place(buy())
    const { orderId } = yield* hyperliquid.placeOrder(bid())
    onMeta(fault)
    yield* idle
    yield* hyperliquid.cancelOrder({ symbol: "ETH", orderId })
    expect(lists()).toBe(1)
    const calls = [
      trader.place(bid()),
      trader.setStops("ETH", { stopLoss: "1800" }),
      trader.cancelAll({ symbol: "ETH" }),
      trader.closePosition("ETH"),
    ]
    for (const call of calls) {
      yield* Effect.all([idle, Effect.fork(trader.instrument("ETH")), Effect.sleep("10 millis")])
      yield* Effect.timeout(call, "2500 millis")
    }
    expect((yield* trader.account).positions).toEqual([])
    yield* idle
    expect((yield* Effect.timeout(hyperliquid.instrument("ETH"), "4 seconds")).isDelisted).toBe(false)
  })
}

const withPairs = (pairs, body) =>
  Effect.gen(function* () {
    const server = yield* HyperliquidServer.HyperliquidServer
    const ok = (type, status) => ({ body: { status: "ok", response: { type, data: { statuses: [status] } } } })
    yield* server.setReply("order", ok("order", { resting: { oid: 7 } }))
    yield* server.setReply("cancel", ok("cancel", "success"))
    const wire = yield* tap
    const hyperliquid = yield* wire.around(connect({ url: "https://scripted.invalid" }))
    yield* Effect.gen(() => body(hyperliquid, wire))
  }).pipe(Effect.scoped, Effect.provide(HyperliquidServer.layer({ spot: pairs })), onTestClock)

const spotBid = (symbol) => ({ symbol, side: "BUY", size: "100", price: "1" })

it.effect("refuses an order on a name that the venue's app gives to another token", () =>
  withPairs({ "@20": "PUMP/USDC", "@188": "UPUMP/USDC" }, function* (hyperliquid, wire) {
    const order = spotBid("PUMP/USDC")
    for (const call of [
      hyperliquid.placeOrder(order),
      hyperliquid.signOrder(order),
      hyperliquid.modifyOrder({ ...order, replaces: { orderId: 7 } }),
      hyperliquid.placeTwap({ symbol: "PUMP/USDC", side: "BUY", size: "100", duration: "10 minutes" }),
    ]) {
      const { _tag, field, reason } = yield* Effect.flip(call)
      expect([_tag, field, reason.match(/@\d+/g)]).toEqual(["InvalidInput", "symbol", ["@20", "@188"]])
    }
    expect(wire.sent).toEqual([])
    for (const symbol of ["@20", "@188", "UPUMP/USDC"]) yield* hyperliquid.placeOrder(spotBid(symbol))
    expect(wire.sent.map(({ action }) => action.orders[0].a)).toEqual([10_020, 10_188, 10_188])
    // An order on @20 reads under that name, so it must do for getting out.
    yield* hyperliquid.cancelOrder({ symbol: "PUMP/USDC", orderId: 8 })
    expect(wire.sent.at(-1).action.cancels).toEqual([{ a: 10_020, o: 8 }])
  }),
)

it.effect("knows other bridges' marks, and takes no token's own first letter for one", () => {
  const bridged = { HPEPE: "PEPE", FXRP: "XRP", XMR1: "XMR", WMNT: "MNT", UVIRT: "VIRTUAL" }
  const tokens = [...Object.entries(bridged).flat(), "HFUN", "FUN"]
  return withPairs(
    Object.fromEntries(tokens.map((token, at) => [`@${at + 1}`, `${token}/USDC`])),
    function* (hyperliquid) {
      for (const [token, shown] of Object.entries(bridged)) {
        expect((yield* Effect.flip(hyperliquid.placeOrder(spotBid(`${shown}/USDC`)))).reason).toContain(
          `(${token}/USDC)`,
        )
      }
      yield* hyperliquid.placeOrder(spotBid("FUN/USDC"))
    },
  )
})

it.effect("points from each of the app's names that ccxt knows to the API's", () => {
  const renamed = Object.entries(new Ccxt().options.spotCurrencyMapping)
  const pairs = Object.fromEntries(renamed.map(([token], at) => [`@${at + 1}`, `${token}/USDC`]))
  return withPairs(pairs, function* (hyperliquid, wire) {
    expect(renamed).toContainEqual(["UBTC", "BTC"])
    for (const [token, shown] of renamed) {
      const { reason } = yield* Effect.flip(hyperliquid.placeOrder(spotBid(`${shown}/USDC`)))
      expect(reason).toContain(`Did you mean "${token}/USDC"?`)
    }
    expect(wire.sent).toEqual([])
  })
})

running("refuses a list with more markets than have ids", function* ({ hyperliquid, onMeta }) {
  onMeta({ universe: Array.from({ length: 10_001 }, (_, at) => ({ name: `C${at}`, szDecimals: 1 })) })
  const error = yield* Effect.flip(Effect.zipRight(idle, hyperliquid.instruments()))
  expect(error).toMatchObject({ reason: "Decode", message: expect.stringContaining("at most 10000 markets") })
})
