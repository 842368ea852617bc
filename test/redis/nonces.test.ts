import { expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Redacted, TestClock } from "effect"
import { NonceStore } from "effect-dango"
import { RedisNonceStore } from "effect-dango/redis"
import { apis, gas, makeWorld, order } from "../services/sending/harness.js"
import { scriptedWindow, storeSuite } from "../services/sending/storeSuite.js"
import { build, clientOf, space, url, withRedis } from "./harness.js"

const open = (options) => build(NonceStore.NonceStore, RedisNonceStore.layer(options))

// Every later release must open this, under this key.
const version1 = {
  key: "nonces:chain:account",
  text:
    '{"version":1,"next":12,"chainNext":9,"empty":false,"leases":[' +
    '{"nonce":9,"kind":"other","status":"accepted","overtakers":2,"takenAt":1800000000000,"expiresAt":1800000015000,"missingSince":1800000000300},' +
    '{"nonce":10,"kind":"postOnly","status":"unknown","overtakers":1,"takenAt":1800000000001,"expiresAt":1800000015001},' +
    '{"nonce":11,"kind":"cancel","status":"sending","overtakers":0,"takenAt":1800000000002,"expiresAt":1800000003002}]}',
}

withRedis("nonces in Redis", () => {
  const test = (name, body) => it.scoped(name, () => Effect.flatMap(space, (own) => Effect.gen(() => body(own))))

  storeSuite((name, effect) =>
    test(name, function* ({ options }) {
      yield* Effect.provide(effect, RedisNonceStore.layer(options))
    }),
  )

  test("four connections never get the same nonce", function* ({ options }) {
    const { window } = scriptedWindow([])
    const stores = yield* Effect.replicateEffect(open(options), 4)
    const take = (store) => Effect.replicateEffect(store.next(window), 100, { concurrency: 5 })
    const nonces = (yield* Effect.forEach(stores, take, { concurrency: 4 })).flat()
    expect(nonces.toSorted((a, b) => a - b)).toEqual([...Array(400).keys()])
  })

  for (const api of apis) {
    it.scopedLive(`identical orders from three clients all run, over ${api}`, () =>
      Effect.gen(function* () {
        const { options } = yield* space
        const { connect, ran } = yield* makeWorld(api)
        const clients = yield* Effect.replicateEffect(connect({ stores: RedisNonceStore.layer(options) }), 3)
        const send = ({ exchange }) =>
          Effect.replicateEffect(exchange.submitMarketOrder(order, gas), 20, { concurrency: 20 })
        const sent = (yield* Effect.forEach(clients, send, { concurrency: 3 })).flat()
        expect((yield* ran).toSorted()).toEqual(sent.map(({ txHash }) => txHash).toSorted())
      }),
    )
  }

  test("identical orders stay two when Redis forgets the first one's nonce", function* ({ options, clear }) {
    const { sandbox, connect } = yield* makeWorld("graphql", { blocks: "manual" })
    const send = Effect.flatMap(connect({ stores: RedisNonceStore.layer(options) }), ({ exchange }) =>
      exchange.submitMarketOrder(order, gas),
    )
    const first = yield* send
    yield* clear
    const second = yield* send
    yield* sandbox.makeBlock
    expect((yield* sandbox.ledger).transactions).toMatchObject([
      { hash: first.txHash, nonce: 0, success: true },
      { hash: second.txHash, nonce: 0, success: false },
    ])
  })

  test("leases are timed by Redis, whatever a host's clock says", function* ({ options }) {
    const { window } = scriptedWindow([3])
    const store = yield* open(options)
    yield* store.withLease(window, "other", () => Effect.void)
    yield* TestClock.setTime(Date.UTC(2100, 0))
    expect(yield* store.resync(window)).toBe(5)
  })

  test("format version 1 opens, and is written back the same", function* ({ options, client, prefix }) {
    const key = prefix + version1.key
    yield* Effect.promise(() => client.set(key, version1.text))
    expect(yield* (yield* open(options)).next(scriptedWindow([]).window)).toBe(12)
    expect(JSON.parse(yield* Effect.promise(() => client.get(key)))).toEqual({ ...JSON.parse(version1.text), next: 13 })
    expect(yield* Effect.promise(() => client.pttl(key))).toBeGreaterThan(0)
  })

  test("other stored state is a StoreError, and is left as it is", function* ({ options, client, prefix }) {
    const key = prefix + version1.key
    const next = Effect.flip((yield* open(options)).next(scriptedWindow([]).window))
    for (const [text, says] of [
      ['{"version":2}', "has format version 2. Upgrade"],
      [version1.text.replace('"next":12', '"next":-1'), "has another shape (next"],
      ["17", "has another shape"],
      [version1.text.slice(0, 40), "is not JSON"],
      ["", "is not JSON"],
    ]) {
      yield* Effect.promise(() => client.set(key, text))
      expect(yield* next).toMatchObject({ _tag: "StoreError", message: expect.stringContaining(says) })
      expect(yield* Effect.promise(() => client.get(key))).toBe(text)
    }
    yield* Effect.promise(() => client.multi().del(key).rpush(key, "a").exec())
    expect(yield* next).toMatchObject({ _tag: "StoreError", message: expect.stringContaining("WRONGTYPE") })
  })

  test("a Redacted URL, Config and a client reach the same state, and a prefix parts it", function* ({ prefix }) {
    const { window } = scriptedWindow([])
    const client = yield* clientOf(url, { keyPrefix: prefix })
    const environment = ConfigProvider.fromJson({ REDIS_URL: url, DANGO_REDIS_PREFIX: `${prefix}a:` })
    const stores = [
      open({ url: Redacted.make(url), prefix: `${prefix}a:` }),
      Effect.withConfigProvider(build(NonceStore.NonceStore, RedisNonceStore.layerConfig()), environment),
      open({ client, prefix: "a:" }),
      open({ client, prefix: "b:" }),
    ]
    const nonces = yield* Effect.forEach(stores, (store) =>
      Effect.scoped(Effect.flatMap(store, ({ next }) => next(window))),
    )
    expect(nonces).toEqual([0, 1, 2, 0])
    expect(yield* Effect.promise(() => client.ping())).toBe("PONG")
  })
})

it.scoped("bad options are refused before anything connects, and no URL is echoed", () =>
  Effect.gen(function* () {
    const valid = "redis://127.0.0.1:1"
    for (const [options, field] of [
      [{}, "options"],
      [{ url: "http://:hunter2@127.0.0.1:1" }, "url"],
      [{ url: Redacted.make("hunter2") }, "url"],
      [{ url: "redis://" }, "url"],
      [{ client: {} }, "client"],
      [{ url: valid, prefx: "a" }, "prefx"],
      [{ url: valid, timeout: 0 }, "timeout"],
      [{ url: valid, timeout: Number.POSITIVE_INFINITY }, "timeout"],
    ]) {
      const error = yield* Effect.flip(open(options))
      expect(error).toMatchObject({ _tag: "InvalidInput", field })
      expect(error.message).not.toContain("hunter2")
    }
  }),
)
