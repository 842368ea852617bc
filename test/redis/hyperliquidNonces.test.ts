import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { RedisNonceStore } from "effect-dango/redis"
import { HyperliquidSandbox } from "effect-dango/testing"
import { Nonces } from "../../src/venues/hyperliquid/sending/nonces.js"
import { alice, bid, connect, START } from "../venues/hyperliquid/client/harness.js"
import { build, space, withRedis } from "./harness.js"

withRedis("Hyperliquid's nonces on Redis", () => {
  it.scopedLive("keep up with the clock, and start again from it when it has gone back a day", () =>
    Effect.gen(function* () {
      const next = yield* build(Nonces, RedisNonceStore.layer((yield* space).options))
      const times = [START, START, START - 5_000, START + 100, START - 86_400_000]
      expect(yield* Effect.forEach(times, (time) => next("key", time))).toEqual(
        [0, 1, 2, 100, -86_400_000].map((offset) => START + offset),
      )
    }),
  )

  it.scopedLive("are unique across clients that share nothing else", () =>
    Effect.gen(function* () {
      const { options, client: redis } = yield* space
      const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
      yield* sandbox.fund(alice, { margin: "10000" })
      const sign = Effect.gen(function* () {
        const client = yield* Effect.provide(connect(), yield* Layer.build(RedisNonceStore.layer(options)))
        yield* client.placeOrder(bid())
        return yield* Effect.replicateEffect(client.signOrder(bid()), 25, { concurrency: "unbounded" })
      })
      const nonces = (yield* Effect.replicateEffect(sign, 3, { concurrency: 3 })).flat().map(({ nonce }) => nonce)
      expect(new Set(nonces).size).toBe(75)
      const [key] = yield* Effect.promise(() => redis.keys(`${options.prefix}*`))
      expect(key).toBe(`${options.prefix}hyperliquid:nonces:v1:testnet:${alice}`)
    }).pipe(Effect.provide(HyperliquidSandbox.layer())),
  )
})
