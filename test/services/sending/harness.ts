import { HttpClient } from "@effect/platform"
import { it } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { Dango, Exchange, Info, NonceStore, RateLimiter, Session, Signer } from "effect-dango"
import { NativeSecret } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"

export const pairId = "perp/ethusd"
export const order = { pairId, size: "0.01" }
export const gas = { gasLimit: 2_000_000 }
export const broadcasts = { route: "broadcast" }

/** Moves time on in steps until the Effect ends. */
export const drive = (effect, step = 250) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(effect)
    yield* TestClock.adjust(0)
    for (let passed = 0; fiber.unsafePoll() === null; passed += step) {
      if (passed > 200_000) return yield* Effect.dieMessage("Still running after 200 s")
      yield* TestClock.adjust(step)
    }
    return yield* Fiber.join(fiber)
  })

/** A funded account on a fresh sandbox. `connect` gives one more client for its key, as another process would have. */
export const makeWorld = Effect.fnUntraced(function* (api, { session, archive, client, ...node } = {}) {
  const platform = yield* Layer.build(Sandbox.layer({ perps: { param: { max_open_orders: 1_000 } }, ...node }))
  const [sandbox, http] = yield* Effect.provide(Effect.all([Sandbox.Sandbox, HttpClient.HttpClient]), platform)
  const master = yield* NativeSecret.secp256k1("11".repeat(32))
  const account = yield* sandbox.createAccount({ ...master, margin: "1000000" })

  const connect = Effect.fnUntraced(function* ({
    session,
    stores = Layer.empty,
    wrap = (secret) => secret,
    ...rest
  } = {}) {
    const secret = session
      ? yield* Effect.flatMap(
          Session.create(master, { chainId: sandbox.chainId, expiresIn: "1 day" }),
          NativeSecret.session,
        )
      : master
    const options = { url: Sandbox.url, api, ...account, ...(archive && { archiveUrl: Sandbox.archiveUrl }), ...rest }
    const context = yield* Dango.layer({ ...options, secret: wrap(secret) }).pipe(
      Layer.provide(stores),
      Layer.provide([RateLimiter.layerUnlimited, Layer.succeedContext(platform)]),
      Layer.build,
    )
    const tags = { exchange: Exchange.Exchange, info: Info.Info, nonces: NonceStore.NonceStore, signer: Signer.Signer }
    return { context, ...(yield* Effect.provide(Effect.all(tags), context)) }
  })

  const ran = Effect.map(sandbox.ledger, ({ transactions }) =>
    transactions.filter(({ success }) => success).map(({ hash }) => hash),
  )
  const requests = Effect.map(sandbox.ledger, (ledger) => ledger.requests)
  return { sandbox, http, master, connect, ran, requests, ...(yield* connect({ session, ...client })) }
})

export const apis = ["graphql", "rest"]

export const scenarioOver = (api) => (name, options, test) =>
  it.scoped(name, () => Effect.flatMap(makeWorld(api, options), (world) => Effect.gen(() => test(world))))
