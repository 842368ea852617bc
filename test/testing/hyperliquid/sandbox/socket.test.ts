import { Socket } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Stream, TestClock } from "effect"
import { Feed } from "effect-dango"
import { HyperliquidSandbox, HyperliquidServer } from "effect-dango/testing"
import { alice, bob, ETH, limit, scenario } from "./harness.js"

const { url, wsUrl } = HyperliquidSandbox
const settle = TestClock.adjust(0)

/** A client that reads every frame as JSON, as Hummingbot does. `take` gives what has come since it last did. */
const connect = Effect.fnUntraced(function* (...subscriptions) {
  const socket = (yield* Socket.WebSocketConstructor)(wsUrl)
  const texts = []
  socket.onmessage = ({ data }) => texts.push(data)
  const say = (message) => Effect.suspend(() => Effect.as(settle, socket.send(JSON.stringify(message))))
  yield* settle
  for (const subscription of subscriptions) yield* say({ method: "subscribe", subscription })
  const take = Effect.map(settle, () => texts.splice(0).map((text) => JSON.parse(text)))
  return { say, take, isOpen: () => socket.readyState === 1 }
})

describe.each([
  ["the sandbox", HyperliquidSandbox.layer({ pauseWhenIdle: false })],
  ["the scripted server", HyperliquidServer.layer({ paced: true })],
])("a socket of %s", (_, layer) => {
  const on = (name, body) => it.effect(name, () => Effect.provide(Effect.scoped(Effect.gen(body)), layer))

  on("gets no greeting", function* () {
    expect(yield* (yield* connect()).take).toEqual([])
  })

  on("closes 60 s after the last frame that it was sent, whatever the client says", function* () {
    const listening = yield* connect({ type: "allMids" })
    const [quiet, pinging] = [yield* connect({ type: "orderUpdates", user: alice }), yield* connect()]
    const open = () => [listening, quiet, pinging].map(({ isOpen }) => isOpen())
    yield* TestClock.adjust("59 seconds")
    yield* pinging.say({ method: "ping" })
    expect(open()).toEqual([true, true, true])
    yield* TestClock.adjust("59 seconds")
    expect(open()).toEqual([true, false, true])
    yield* TestClock.adjust("1 second")
    expect(open()).toEqual([true, false, false])
  })

  on("is kept open by this SDK on a channel that says nothing", function* () {
    const construct = yield* Socket.WebSocketConstructor
    const sockets = []
    const counting = Layer.succeed(Socket.WebSocketConstructor, (to) => sockets[sockets.push(construct(to)) - 1])
    const feed = Layer.provide(Feed.layerHyperliquid({ wsUrl, infoUrl: `${url}/info`, rateLimit: false }), counting)
    const updates = Feed.subscribe({ provider: "hyperliquid", channel: "orderUpdates", address: alice })
    yield* Effect.forkScoped(Effect.provide(Stream.runDrain(updates), feed))
    yield* TestClock.adjust("5 minutes")
    expect(sockets.map(({ readyState }) => readyState)).toEqual([1])
  })
})

scenario("the channel user is userEvents by another name", {}, function* (venue) {
  const { say, take } = yield* connect({ type: "user", user: alice })
  expect(yield* take).toMatchObject([{ channel: "subscriptionResponse" }])
  yield* venue.trade(alice, bob, 1)
  expect(yield* take).toMatchObject([{ channel: "user", data: { fills: [{ coin: "ETH", side: "B", sz: "1.0" }] } }])
  yield* say({ method: "unsubscribe", subscription: { type: "user", user: alice } })
  yield* venue.trade(alice, bob, 1)
  expect(yield* take).toMatchObject([{ data: { method: "unsubscribe" } }])
})

scenario("bbo comes with each change of the best bid or ask, and at no other time", {}, function* (venue) {
  const { take } = yield* connect({ type: "bbo", coin: "ETH" })
  yield* take
  const after = (change) =>
    Effect.map(Effect.zipRight(change, take), (frames) =>
      frames.map(({ data }) => data.bbo.map((level) => level && `${level.sz}@${level.px}`)),
    )
  expect(yield* after(venue.order(alice, limit(2, 1990)))).toEqual([["2.0@1990.0", null]])
  expect(yield* after(venue.order(alice, limit(-1, 2010)))).toEqual([["2.0@1990.0", "1.0@2010.0"]])
  expect(yield* after(venue.order(alice, limit(1, 1980)))).toEqual([])
  expect(yield* after(Effect.zip(venue.setPrice("ETH", "2001"), TestClock.adjust("20 seconds")))).toEqual([])
  expect(yield* after(venue.order(bob, limit(-0.5, 1990, "Ioc")))).toEqual([["1.5@1990.0", "1.0@2010.0"]])
  const { oid } = (yield* venue.open(alice)).find(({ limitPx }) => limitPx === "1990.0")
  const cancel = venue.act(alice, { type: "cancel", cancels: [{ a: ETH, o: oid }] })
  expect(yield* after(cancel)).toEqual([["1.0@1980.0", "1.0@2010.0"]])
})
