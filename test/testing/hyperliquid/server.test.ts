import { HttpBody, HttpClient, Socket } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import { HyperliquidServer } from "effect-dango/testing"
import { alice, settle } from "../../venues/hyperliquid/feed/harness.js"

const connect = Effect.gen(function* () {
  const socket = (yield* Socket.WebSocketConstructor)("wss://hyperliquid.test/ws")
  const frames = []
  socket.addEventListener("message", ({ data }) => frames.push(data))
  yield* settle
  const ask = (message) =>
    Effect.suspend(() => {
      frames.length = 0
      socket.send(JSON.stringify(message))
      return Effect.map(settle, () => frames.map((text) => JSON.parse(text)))
    })
  return { socket, ask }
})

const subscribe = (subscription) => ({ method: "subscribe", subscription })

describe("the scripted Hyperliquid server", () => {
  const served = (name, test) => it.effect(name, () => Effect.provide(test(), HyperliquidServer.layer()))

  served("rewrites a subscription in its echo, and complains of repeats and nonsense", () =>
    Effect.gen(function* () {
      const { ask } = yield* connect
      const book = { type: "l2Book", coin: "ETH" }
      const [ack, opening] = yield* ask(subscribe({ ...book, nLevels: 5 }))
      expect(ack.data.subscription).toEqual({ ...book, nSigFigs: null, mantissa: null, fast: false })
      expect(opening).toMatchObject({ channel: "l2Book", data: { coin: "ETH", levels: [[], []] } })
      for (const [message, text] of [
        [subscribe(book), /^Already subscribed: \{/],
        [{ method: "unsubscribe", subscription: { type: "allMids" } }, /^Already unsubscribed: \{/],
        [subscribe({ type: "allMids", dex: "nope" }), /^Invalid subscription \{/],
        [subscribe({ type: "candle", coin: "ETH", interval: "1s" }), /^Error parsing JSON/],
        [subscribe({ type: "spotClearinghouseState", user: alice }), /^Error parsing JSON/],
      ]) {
        expect(yield* ask(message)).toEqual([{ channel: "error", data: expect.stringMatching(text) }])
      }
      expect(yield* ask({ method: "ping" })).toEqual([{ channel: "pong" }])
    }),
  )

  served("drops a socket for an unknown coin, and after a minute of silence", () =>
    Effect.gen(function* () {
      const [careless, silent] = [yield* connect, yield* connect]
      yield* careless.ask(subscribe({ type: "l2Book", coin: "NOPE" }))
      yield* TestClock.adjust("59 seconds")
      expect([careless.socket.readyState, silent.socket.readyState]).toEqual([3, 1])
      yield* TestClock.adjust("1 second")
      expect(silent.socket.readyState).toBe(3)
    }),
  )

  served("waits for a subscription, whatever the case of its address", () =>
    Effect.gen(function* () {
      const server = yield* HyperliquidServer.HyperliquidServer
      const waiting = yield* Effect.fork(server.awaitSubscription({ type: "userFills", user: alice.toUpperCase() }))
      const { ask } = yield* connect
      yield* ask(subscribe({ type: "orderUpdates", user: alice }))
      expect((yield* Fiber.poll(waiting))._tag).toBe("None")
      yield* ask(subscribe({ type: "userFills", user: alice }))
      expect((yield* Fiber.poll(waiting))._tag).toBe("Some")
    }),
  )

  served("refuses a request that the venue could not read", () =>
    Effect.gen(function* () {
      const post = (path, json) =>
        HttpClient.post(`https://hyperliquid.test${path}`, { body: HttpBody.unsafeJson(json) })
      expect((yield* post("/info", { type: "userFills", user: "me" })).status).toBe(422)
      expect((yield* post("/exchange", { type: "meta" })).status).toBe(404)
      expect(yield* (yield* post("/info", { type: "l2Book", coin: "NOPE" })).json).toBe(null)
    }),
  )
})
