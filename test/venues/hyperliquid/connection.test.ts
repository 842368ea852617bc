import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { RateLimiter } from "effect-dango"
import { HyperliquidServer } from "effect-dango/testing"
import { layerLimiters } from "../../../src/transport/limiter.js"
import { makeConnection } from "../../../src/venues/hyperliquid/connection.js"
import { alice, framesOf, requestsOf, settle } from "./feed/harness.js"

const connected = (test, options) => () =>
  Effect.gen(function* () {
    const connection = yield* makeConnection({ infoUrl: "https://hyperliquid.test/info" })
    const server = yield* HyperliquidServer.HyperliquidServer
    yield* Effect.gen(() => test(connection, server))
  }).pipe(Effect.scoped, Effect.provide(Layer.merge(HyperliquidServer.layer(options), layerLimiters)))

const action = { action: { type: "noop" }, nonce: 1 }
const ok = { status: "ok", response: { type: "default" } }
const all = (effect, count) => Effect.replicateEffect(effect, count, { concurrency: "unbounded" })

describe("Hyperliquid's weight", () => {
  it.effect(
    "is paid whole and at once, so that the first reads do not wait for the last",
    connected(function* ({ info }, server) {
      const reads = yield* Effect.fork(all(info.meta(), 120))
      for (const sent of [45, 90, 120]) {
        yield* settle
        expect(yield* requestsOf(server, "meta")).toHaveLength(sent)
        yield* TestClock.adjust("62 seconds")
      }
      yield* Fiber.join(reads)
    }),
  )

  it.effect(
    "is paid on every try",
    connected(function* ({ info }, server) {
      yield* server.setReply("meta", { status: 500, body: null })
      yield* Effect.fork(all(Effect.ignore(info.meta()), 20))
      yield* TestClock.adjust("59 seconds")
      expect(yield* requestsOf(server, "meta")).toHaveLength(45)
    }),
  )

  it.effect(
    "counts the rows of replies that were asked for together",
    connected(function* ({ info }, server) {
      yield* server.addFills(alice, Array(2000).fill({ px: "1.0", sz: "1.0" }))
      yield* Effect.fork(all(info.userFills({ user: alice }), 20))
      yield* TestClock.adjust("59 seconds")
      expect(yield* requestsOf(server, "userFills")).toHaveLength(Math.floor(900 / 120))
    }),
  )

  it.effect(
    "that is kept for exits goes to no heavy read",
    connected(function* ({ info, admit }, server) {
      yield* admit(900)
      yield* Effect.fork(RateLimiter.withPriority(all(info.meta(), 100), "cancel"))
      yield* TestClock.adjust("30 seconds")
      expect(yield* requestsOf(server, "meta")).toHaveLength(12)
      yield* RateLimiter.withPriority(all(admit(3), 16), "cancel")
    }),
  )
})

describe("Hyperliquid's actions", () => {
  it.effect(
    "go by HTTP until the socket is open, and over it from then on",
    connected(function* ({ post }, server) {
      yield* server.setReply("noop", { body: ok })
      expect(yield* post(action)).toEqual(ok)
      yield* settle
      expect(yield* all(post(action), 2)).toEqual([ok, ok])
      expect((yield* server.traffic).requests).toEqual([{ url: "https://hyperliquid.test/exchange", body: action }])
      expect((yield* framesOf(server, "post")).map(({ id }) => id)).toEqual([1, 2])
    }),
  )

  it.effect(
    "fail over the socket as they do over HTTP",
    connected(function* ({ post }, server) {
      for (const [status, _tag] of [
        [422, "ClientError"],
        [422, "ClientError"],
        [502, "ServerError"],
      ]) {
        yield* server.setReply("noop", { status, body: "no" })
        expect(yield* Effect.flip(post(action))).toMatchObject({ _tag, status })
        yield* settle
      }
      expect(yield* framesOf(server, "post")).toHaveLength(2)
    }),
  )

  it.effect(
    "are at most 100 in flight on the socket, and are not sent again when it breaks",
    connected(function* ({ post }, server) {
      yield* server.setReply("noop", { body: ok })
      yield* Effect.zipRight(post(action), settle)
      yield* server.stallSockets
      const sends = yield* Effect.fork(all(Effect.either(post(action)), 101))
      yield* Effect.zipRight(settle, server.dropSockets)
      const lost = (yield* Fiber.join(sends)).flatMap(({ left }) => left ?? [])
      expect(lost.map(({ reason, unsent }) => [reason, unsent])).toEqual(Array(100).fill(["Network", undefined]))
      expect((yield* server.traffic).requests).toHaveLength(2)
    }),
  )
})

it.effect(
  "numbers perpetuals, spot pairs and a builder dex's markets as actions do",
  connected(
    function* ({ markets }) {
      const found = yield* Effect.forEach(["ETH", "HYPE/USDC", "xyz:NVDA"], markets.find)
      expect(found.map(({ rules }) => rules.assetId)).toEqual([1, 10_107, 110_001])
    },
    { perps: ["BTC", "ETH", "xyz:TSLA", "xyz:NVDA"] },
  ),
)
