import { spawnSync } from "node:child_process"
import { randomUUID } from "node:crypto"
import { describe, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Redis } from "ioredis"

export const url = process.env.REDIS_URL || undefined

const describeIf = (isMet, need) => (name, tests) => {
  if (isMet) describe(name, tests)
  else if (process.env.REQUIRE_REDIS !== "1") describe.skip(`${name} (needs ${need})`, tests)
  else {
    it(name, () => {
      throw new Error(`REQUIRE_REDIS=1, but there is no ${need}`)
    })
  }
}

export const withRedis = describeIf(url !== undefined, "REDIS_URL")

/** For tests that stop a server, and so start one of their own. */
export const withOwnRedis = describeIf(
  url !== undefined && spawnSync("redis-server", ["--version"]).status === 0,
  "REDIS_URL with redis-server on PATH",
)

/** A plain client, until the scope closes. */
export const clientOf = (target, options = {}) =>
  Effect.acquireRelease(
    Effect.sync(() => new Redis(target, options).on("error", () => {})),
    (client) => Effect.sync(() => client.disconnect()),
  )

/** A prefix of the test's own on the shared server. Its keys are deleted afterwards. */
export const space = Effect.gen(function* () {
  const client = yield* clientOf(url)
  const prefix = `effect-dango-test:${randomUUID()}:`
  const keys = Effect.promise(() => client.keys(`${prefix}*`))
  const clear = Effect.flatMap(keys, (found) => Effect.promise(() => Promise.all(found.map((key) => client.del(key)))))
  yield* Effect.addFinalizer(() => clear)
  return { client, prefix, clear, options: { url, prefix, timeout: "30 seconds" } }
})

/** A service on a connection of its own, as each process has. */
export const build = (tag, layer) => Effect.flatMap(Layer.build(layer), (context) => Effect.provide(tag, context))
