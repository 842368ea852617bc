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
  return { socket, ask, frames }
})

const post = (path, json) => HttpClient.post(`https://hyperliquid.test${path}`, { body: HttpBody.unsafeJson(json) })

const subscribe = (subscription) => ({ method: "subscribe", subscription })

describe("the scripted Hyperliquid server", () => {
  const served = (name, test, options) =>
    it.effect(name, () => Effect.provide(test(), HyperliquidServer.layer(options)))

  it.effect("fails with InvalidInput on a bad option", () =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(Effect.provide(Effect.void, HyperliquidServer.layer({ paced: "yes" })))
      expect(error._tag).toBe("InvalidInput")
    }),
  )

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
      expect((yield* post("/info", { type: "userFills", user: "me" })).status).toBe(422)
      expect((yield* post("/exchange", { type: "meta" })).status).toBe(404)
      expect(yield* (yield* post("/info", { type: "l2Book", coin: "NOPE" })).json).toBe(null)
    }),
  )

  served("answers 429 past 1200 weight a minute, and counts the rows of a reply", () =>
    Effect.gen(function* () {
      const server = yield* HyperliquidServer.HyperliquidServer
      yield* server.addFills(alice, Array(2000).fill({ px: "1.0", sz: "1.0" }))
      const statusOf = (body) => Effect.map(post("/info", body), ({ status }) => status)
      expect(yield* statusOf({ type: "userFills", user: alice })).toBe(200)
      const statuses = yield* Effect.replicateEffect(statusOf({ type: "meta" }), 55)
      expect(statuses.indexOf(429)).toBe((1200 - 120) / 20)
      yield* TestClock.adjust("1 minute")
      expect(yield* statusOf({ type: "meta" })).toBe(200)
    }),
  )

  served("refuses an eleventh socket, and a thirty-first connection in a minute", () =>
    Effect.gen(function* () {
      const server = yield* HyperliquidServer.HyperliquidServer
      const opened = (count) =>
        Effect.map(Effect.replicateEffect(connect, count), (all) => all.filter((c) => c.socket.readyState === 1).length)
      expect(yield* opened(11)).toBe(10)
      yield* server.dropSockets
      expect(yield* opened(10)).toBe(10)
      yield* server.dropSockets
      expect(yield* opened(10)).toBe(9)
      yield* TestClock.adjust("1 minute")
      expect(yield* opened(1)).toBe(1)
    }),
  )

  served("closes the socket that sends the 2001st message of a minute", () =>
    Effect.gen(function* () {
      const [first, second] = [yield* connect, yield* connect]
      for (let sent = 0; sent < 1999; sent++) first.socket.send('{"method":"ping"}')
      expect(yield* second.ask({ method: "ping" })).toEqual([{ channel: "pong" }])
      expect(yield* second.ask({ method: "ping" })).toEqual([])
      expect([first.socket.readyState, second.socket.readyState]).toEqual([1, 3])
    }),
  )

  served(
    "sends 20 levels every 5 s, and 5 every half second on the fast feed",
    () =>
      Effect.gen(function* () {
        const server = yield* HyperliquidServer.HyperliquidServer
        const [slow, fast] = [yield* connect, yield* connect]
        yield* slow.ask(subscribe({ type: "l2Book", coin: "ETH" }))
        yield* fast.ask(subscribe({ type: "l2Book", coin: "ETH", fast: true }))
        yield* server.setBook("ETH", { bids: Array(25).fill(["1.0", "1.0"]), asks: [] })
        yield* TestClock.adjust("5 seconds")
        const depths = ({ frames }) => frames.slice(2).map((text) => JSON.parse(text).data.levels[0].length)
        expect([depths(slow), depths(fast)]).toEqual([[20], Array(10).fill(5)])
      }),
    { paced: true },
  )

  served("keeps TWAP slices apart from other fills", () =>
    Effect.gen(function* () {
      const server = yield* HyperliquidServer.HyperliquidServer
      yield* server.addFills(alice, [
        { px: "1.0", sz: "1.0", tid: 1 },
        { px: "1.0", sz: "1.0", tid: 2, twapId: 7 },
      ])
      const { ask } = yield* connect
      const opening = (type) => Effect.map(ask(subscribe({ type, user: alice })), ([, { data }]) => data)
      const slices = [{ fill: { tid: 2 }, twapId: 7 }]
      expect(yield* opening("userFills")).toMatchObject({ fills: [{ tid: 1 }] })
      expect(yield* opening("userTwapSliceFills")).toMatchObject({ isSnapshot: true, twapSliceFills: slices })
      const request = { type: "info", payload: { type: "userTwapSliceFillsByTime", user: alice, startTime: 0 } }
      expect(yield* ask({ method: "post", id: 4, request })).toMatchObject([
        { channel: "post", data: { id: 4, response: { type: "info", payload: { data: slices } } } },
      ])
    }),
  )
})
