import { inspect } from "node:util"
import { expect, it, vi } from "@effect/vitest"
import { Effect, Layer, Logger, LogLevel } from "effect"
import { NonceStore } from "effect-dango"
import { RedisNonceStore, RedisRateLimiter } from "effect-dango/redis"
import { redisServer } from "../../scripts/chaos/redisServer.js"
import { gas, makeWorld, order } from "../services/sending/harness.js"
import { scriptedWindow } from "../services/sending/storeSuite.js"
import { build, clientOf, withOwnRedis } from "./harness.js"

// The default is short enough for a busy machine to trip.
const timeout = "30 seconds"
const open = (options) => build(NonceStore.NonceStore, RedisNonceStore.layer({ timeout, ...options }))

const { setTimeout: realTimeout } = globalThis

/** Lets 20 ms pass, also for timers that are held. */
const tick = Effect.zipRight(
  Effect.async((resume) => void realTimeout(() => resume(Effect.void), 20)),
  Effect.sync(() => vi.isFakeTimers() && vi.advanceTimersByTime(20)),
)

/** ioredis times its commands itself. From here on its timers move only with `tick`, so none rings on a live server. */
const holdTimers = Effect.acquireRelease(
  Effect.sync(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] })),
  () => Effect.sync(() => vi.useRealTimers()),
)

const inTime = (effect) => Effect.raceFirst(effect, Effect.forever(tick))
const onceBack = Effect.retry({ while: ({ _tag }) => Effect.as(tick, _tag === "StoreError") })

withOwnRedis("when Redis fails", () => {
  const test = (name, body, settings) =>
    it.scopedLive(name, () =>
      Effect.flatMap(redisServer(settings), (server) => Effect.gen(() => body(server))).pipe(
        Logger.withMinimumLogLevel(LogLevel.Error),
      ),
    )

  test("nothing is sent while it is down, and orders go on from the chain once it is back empty", function* (server) {
    const { url } = server
    const stores = Layer.merge(RedisNonceStore.layer({ url, timeout }), RedisRateLimiter.layer({ url, timeout }))
    const { exchange, info, connect, ran, requests } = yield* makeWorld("graphql", { client: { stores } })
    const send = exchange.submitMarketOrder(order, gas)
    const earlier = yield* Effect.replicateEffect(send, 3)

    yield* server.stop
    const before = yield* requests
    for (const call of [send, info.queryStatus, open({ url })]) {
      expect(yield* Effect.flip(call)).toMatchObject({ _tag: "StoreError" })
    }
    expect(yield* requests).toEqual(before)

    yield* server.start
    const newcomer = yield* connect({ stores })
    const later = [yield* newcomer.exchange.submitMarketOrder(order, gas), yield* onceBack(send)]
    expect(later[0].tx.data.nonce).toBe(3)
    expect(yield* ran).toEqual([...earlier, ...later].map(({ txHash }) => txHash))
  })

  test("a process that saw the lost state steps over what others may have in flight", function* (server) {
    const { window, chain } = scriptedWindow([3])
    const store = yield* open({ url: server.url })
    yield* store.next(window)
    yield* Effect.zipRight(server.stop, server.start)
    chain.seen = [3, 30]
    expect(yield* onceBack(store.next(window))).toBe(51)
  })

  test("an order that was sent stays a success if it stops just then", function* (server) {
    const wrap = (secret) => ({ ...secret, signTx: (doc) => Effect.zipRight(server.stop, secret.signTx(doc)) })
    const client = { wrap, stores: RedisNonceStore.layer({ url: server.url, timeout }) }
    const { exchange, ran } = yield* makeWorld("graphql", { client })
    const { txHash } = yield* exchange.submitMarketOrder(order)
    expect(yield* ran).toEqual([txHash])
  })

  test("silence fails a whole queue, and no failed command is sent later, even on a patient client", function* (server) {
    yield* holdTimers
    const client = yield* clientOf(server.url, { enableOfflineQueue: true, maxRetriesPerRequest: null })
    const { window } = scriptedWindow([3])
    const store = yield* open({ client, timeout: 300 })
    yield* store.peek(window)
    yield* server.freeze
    const lease = Effect.flip(store.withLease(window, "other", () => Effect.void))
    const errors = yield* inTime(Effect.replicateEffect(lease, 500, { concurrency: "unbounded" }))
    expect(new Set(errors.map(({ _tag }) => _tag))).toEqual(new Set(["StoreError"]))
    yield* Effect.zipRight(server.stop, server.start)
    yield* onceBack(store.set(window, 7))
    expect(yield* inTime(Effect.promise(() => client.info("commandstats")))).toMatch(/cmdstat_eval:calls=2,/)
  })

  test("it is used again once it answers", function* (server) {
    const { window } = scriptedWindow([3])
    yield* holdTimers
    const store = yield* open({ url: server.url, timeout: 300 })
    yield* store.peek(window)
    yield* server.freeze
    expect((yield* inTime(Effect.flip(store.next(window)))).message).toContain("down or silent")
    expect(yield* inTime(Effect.flip(open({ url: server.url, timeout: 50 })))).toMatchObject({ _tag: "StoreError" })
    yield* server.thaw
    expect(yield* onceBack(store.next(window))).toBe(4)
  })

  test(
    "a wrong password or database fails the layer, and the password is not shown",
    function* ({ url }) {
      const as = (password) => url.replace("//", `//:${password}@`)
      for (const [target, says] of [
        [as("hunter2"), "WRONGPASS"],
        [`${as("right")}/99`, "DB index"],
      ]) {
        const error = yield* Effect.flip(open({ url: target }))
        expect(error).toMatchObject({ _tag: "StoreError", message: expect.stringContaining(says) })
        expect(inspect(error, { depth: 9 }) + JSON.stringify(error)).not.toContain("hunter2")
      }
      expect(yield* (yield* open({ url: as("right") })).next(scriptedWindow([]).window)).toBe(0)
    },
    ["--requirepass", "right"],
  )
})
