/** What `orderUpdates` says of stops, of which the venue's frames tell too little. */
import { expect } from "@effect/vitest"
import { Effect, Layer, Stream } from "effect"
import { Feed } from "effect-dango"
import { HyperliquidSandbox } from "effect-dango/testing"
import { alice, bid, buy, inTime, loseRequest, scenario, text } from "../client/harness.js"

const moment = Effect.sleep("3 seconds")
const stop = { symbol: "ETH", side: "SELL", size: "1", reduceOnly: true }
const readsDown = (body) => (body.action ? undefined : loseRequest)

const following = (name, body) =>
  scenario(name, function* (scene) {
    const seen = []
    const feed = yield* scene.wire.around(
      Layer.build(
        Feed.layerHyperliquid({ wsUrl: HyperliquidSandbox.wsUrl, infoUrl: `${HyperliquidSandbox.url}/info` }),
      ),
    )
    const updates = Feed.subscribe({ channel: "orderUpdates", provider: "hyperliquid", address: alice })
    const note = ({ side, status, filledSize, originalSize }) =>
      seen.push(`${side} ${status} ${text(filledSize)}/${text(originalSize)}`)
    yield* Effect.forkScoped(
      Effect.provide(
        Stream.runForEach(updates, (all) => Effect.sync(() => all.map(note))),
        feed,
      ),
    )
    const news = Effect.delay(
      Effect.sync(() => seen.splice(0)),
      "3 seconds",
    )
    yield* inTime(
      Effect.zipRight(
        moment,
        Effect.gen(() => body({ ...scene, news })),
      ),
    )
  })

following("a stop is WAITING until its entry fills, for one light read", function* ({ hyperliquid, wire, news }) {
  yield* hyperliquid.placeOrder(bid({ size: "1", stopLoss: "1800", takeProfit: "2200" }))
  expect(yield* news).toEqual(["BUY OPEN 0/1", "SELL WAITING 0/1", "SELL WAITING 0/1"])
  expect(wire.asked.filter(({ type }) => type === "orderStatus")).toHaveLength(1)
  yield* HyperliquidSandbox.tradeTo("ETH", "1890")
  expect(yield* news).toEqual(["BUY FILLED 1/1", "SELL OPEN 0/1", "SELL OPEN 0/1"])
})

following("a stop whose entry is cancelled is never OPEN", function* ({ hyperliquid, news }) {
  const { orderId } = yield* hyperliquid.placeOrder(bid({ size: "1", stopLoss: "1800" }))
  yield* news
  yield* hyperliquid.cancelOrder({ symbol: "ETH", orderId })
  expect(yield* news).toEqual(["BUY CANCELLED 0/1", "SELL CANCELLED 0/1"])
})

following("a reduce-only quote beside a bid is OPEN", function* ({ hyperliquid, news }) {
  yield* hyperliquid.placeOrder(buy({ size: "1", stopLoss: "1800" }))
  expect(yield* news).toEqual(["BUY OPEN 0/1", "BUY FILLED 1/1", "SELL OPEN 0/1"])
  yield* hyperliquid.placeOrders([bid({ size: "1" }), { ...stop, price: "2100" }])
  expect(yield* news).toEqual(["BUY OPEN 0/1", "SELL OPEN 0/1"])
})

following("a stop that was placed in an outage is WAITING", function* ({ hyperliquid, sandbox, news }) {
  yield* sandbox.dropSockets
  yield* hyperliquid.placeOrder(bid({ size: "1", stopLoss: "1800" }))
  expect(yield* news).toEqual(["BUY OPEN 0/1", "SELL WAITING 0/1"])
  yield* HyperliquidSandbox.tradeTo("ETH", "1890")
  expect(yield* news).toEqual(["BUY FILLED 1/1", "SELL OPEN 0/1"])
})

for (const [kind, terms] of [
  ["stop", {}],
  ["stop-limit", { price: "1700" }],
]) {
  following(`a ${kind} that was cut to the position has its true size`, function* ({ hyperliquid, news }) {
    yield* hyperliquid.placeOrder(buy({ size: "0.4" }))
    const { orderId } = yield* hyperliquid.placeOrder({
      ...stop,
      ...terms,
      trigger: { kind: "stopLoss", price: "1900" },
    })
    yield* news
    yield* HyperliquidSandbox.tradeTo("ETH", "1890")
    expect(yield* news).toEqual(["SELL TRIGGERED 0/1", "SELL CANCELLED 0.4/1"])
    expect(text((yield* hyperliquid.order({ orderId })).value.filledSize)).toBe("0.4")
  })
}

following("while reads are down, a fired stop's end waits and other orders pass it", function* (scene) {
  const { hyperliquid, wire, news } = scene
  yield* hyperliquid.placeOrder(buy({ size: "1" }))
  yield* hyperliquid.placeOrder({ ...stop, trigger: { kind: "stopLoss", price: "1900" } })
  yield* hyperliquid.placeOrder(bid({ size: "1", price: "1500" }))
  yield* news
  wire.answer = readsDown
  yield* HyperliquidSandbox.tradeTo("ETH", "1890")
  yield* HyperliquidSandbox.tradeTo("ETH", "1490")
  expect(yield* news).toEqual(["SELL TRIGGERED 0/1", "BUY FILLED 1/1"])
  wire.answer = () => undefined
  expect(yield* Effect.delay(news, "10 seconds")).toEqual(["SELL FILLED 1/1"])
})
