import { expect, it } from "@effect/vitest"
import { Config, ConfigProvider, Context, Effect, Layer, Metric, Option, Tracer } from "effect"
import { Dango, Exchange, HttpClient, Indexer, Info, Metrics, NodeApi, NonceStore, Secret, Signer } from "effect-dango"
import { Mock, Sandbox } from "effect-dango/testing"
import { privateKey } from "./crypto/vectors.js"
import { eth, onSandbox, server, withTime } from "./services/support.js"

const order = { pairId: eth, size: "1" }
const environment = (variables) => Effect.withConfigProvider(ConfigProvider.fromMap(new Map(Object.entries(variables))))
const client = Effect.all({ signer: Signer.Signer, node: NodeApi.NodeApi })

it.effect("layerConfig reads the environment", () =>
  Effect.gen(function* () {
    const { address } = yield* (yield* Sandbox.Sandbox).createAccount(yield* Secret.eip712(privateKey))
    const variables = {
      DANGO_URL: Sandbox.url,
      DANGO_PRIVATE_KEY: `0x${privateKey}`,
      DANGO_KEY_SCHEME: "eip712",
      DANGO_API: "rest",
    }
    const build = (changes) =>
      Effect.provide(client, Dango.layerConfig()).pipe(environment({ ...variables, ...changes }))
    expect(yield* build({})).toMatchObject({ signer: { address }, node: { api: "rest" } })
    expect(String(yield* Effect.flip(build({ DANGO_API: "grpc" })))).toContain("DANGO_API")
    expect(yield* Effect.flip(build({ DANGO_PRIVATE_KEY: "zz" }))).toMatchObject({ _tag: "InvalidInput" })
    expect(String(yield* Effect.flip(Effect.provide(client, Dango.layerConfig()).pipe(environment({}))))).toContain(
      "DANGO_URL",
    )

    const own = Dango.layerConfig({
      url: Config.succeed(Sandbox.url),
      secret: Config.map(Config.redacted("KEY"), Secret.eip712),
    })
    expect(yield* Effect.provide(client, own).pipe(environment({ KEY: privateKey }))).toMatchObject({
      signer: { address },
    })
  }).pipe(Effect.provide(Sandbox.layer())),
)

it.effect("a preset names its hosts, and building a public client sends nothing", () =>
  Effect.gen(function* () {
    const { sent, layer } = server(() => ({ data: {} }))
    const ask = Effect.flatMap(HttpClient.HttpClient, (http) => http.graphql("{ a }"))
    for (const network of [Dango.mainnet, Dango.testnet])
      yield* Effect.provide(ask, Layer.provide(Dango.layerPublic(network), layer))
    expect(sent.map(({ url }) => url)).toEqual([
      "https://api-mainnet.dango.zone/graphql",
      "https://api-testnet.dango.zone/graphql",
    ])
  }),
)

it.effect("two clients for two nodes share no service", () =>
  Effect.gen(function* () {
    class Second extends Context.Tag("Second")() {}
    const { sent, layer } = server(() => new Response("", { status: 400 }))
    const services = Effect.all([Info.Info, Indexer.Indexer])
    const second = Layer.provide(Layer.effect(Second, services), Dango.layerPublic({ url: "http://two.test" }))
    const both = Layer.provide(Layer.merge(Dango.layerPublic({ url: "http://one.test" }), second), layer)
    for (const [info, indexer] of yield* Effect.provide(Effect.all([services, Second]), both)) {
      yield* Effect.all([info.queryStatus, indexer.allPerpsPairStats], { mode: "either" })
    }
    expect(sent.map(({ url }) => new URL(url).host)).toEqual(["one.test", "one.test", "two.test", "two.test"])
  }),
)

it.effect("refuses an unknown API and a misspelt option", () =>
  Effect.gen(function* () {
    const fieldOf = (options) =>
      Effect.map(
        Effect.flip(Effect.provide(client, Dango.layer({ url: Sandbox.url, secret: Secret.random(), ...options }))),
        ({ field }) => field,
      )
    expect(yield* fieldOf({ api: "REST" })).toBe("api")
    expect(yield* fieldOf({ adress: "0x" })).toBe("adress")
    expect(yield* fieldOf({ archiveUrl: "archive" })).toBe("archiveUrl")
  }).pipe(Effect.provide(Sandbox.layer())),
)

it.effect("a NonceStore that is provided replaces the default", () =>
  Effect.gen(function* () {
    const store = Mock.nonceStore()
    const trade = Effect.flatMap(Exchange.Exchange, (exchange) => exchange.submitMarketOrder(order))
    yield* Effect.provide(
      Effect.zipRight(NonceStore.NonceStore, trade),
      Layer.provide(Sandbox.layerClient(), store.layer),
    )
    expect(store.calls.map(({ method }) => method)).toContain("withLease")
  }),
)

onSandbox("public calls make spans, with the steps of an order inside its own", {}, function* ({ exchange, info }) {
  const spans = []
  const tracer = yield* Tracer.tracerWith(Effect.succeed)
  const recorder = Tracer.make({
    context: tracer.context,
    span: (...args) => spans[spans.push(tracer.span(...args)) - 1],
  })
  const { txHash } = yield* Effect.withTracer(
    Effect.tap(exchange.submitMarketOrder(order), info.pairState(eth)),
    recorder,
  )
  const parentOf = (name) => Option.getOrUndefined(spans.find((span) => span.name === name).parent)?.name
  for (const step of ["Info.simulate", "Signer.signTx", "Info.broadcastTxSync"])
    expect(parentOf(step)).toBe("Exchange.submitMarketOrder")
  expect(parentOf("Info.pairState")).toBeUndefined()
  expect(spans.find(({ name }) => name === "Info.broadcastTxSync").attributes.get("txHash")).toBe(txHash)
})

onSandbox("metrics count requests, retries and transactions by outcome", {}, function* ({ sandbox, exchange, landed }) {
  const counters = {
    ok: Metric.tagged(Metrics.requests, "outcome", "ok"),
    failedRequests: Metric.tagged(Metrics.requests, "outcome", "ServerError"),
    resent: Metric.tagged(Metrics.retries, "kind", "broadcast"),
    ...Object.fromEntries(
      ["accepted", "succeeded", "failed"].map((name) => [name, Metric.tagged(Metrics.transactions, "outcome", name)]),
    ),
  }
  const counts = Effect.all(
    Object.values(counters).map((counter) => Effect.map(Metric.value(counter), ({ count }) => count)),
  )
  const before = yield* counts
  yield* sandbox.failNext({ type: "loseRequest" }, { route: "broadcast" })
  yield* withTime(landed(exchange.submitMarketOrder(order)))
  yield* Effect.flip(landed(exchange.submitMarketOrder({ ...order, size: "9999" }, { gasLimit: 9_000_000 })))
  const after = yield* counts
  expect(Object.fromEntries(Object.keys(counters).map((name, at) => [name, after[at] - before[at]]))).toEqual({
    ok: 6,
    failedRequests: 1,
    resent: 1,
    accepted: 2,
    succeeded: 1,
    failed: 1,
  })
})

it.effect("a blank variable is unset, and a bad one is named without its value", () =>
  Effect.gen(function* () {
    yield* (yield* Sandbox.Sandbox).createAccount(yield* Secret.secp256k1(privateKey))
    const required = { DANGO_URL: `"${Sandbox.url}"\r`, DANGO_PRIVATE_KEY: privateKey }
    const optional = ["DANGO_API", "DANGO_ARCHIVE_URL", "DANGO_KEY_SCHEME", "DANGO_ADDRESS", "DANGO_CHAIN_ID"]
    const build = (changes) =>
      Effect.provide(client, Dango.layerConfig()).pipe(environment({ ...required, ...changes }))
    const blanks = Object.fromEntries(optional.map((name, at) => [name, ["", " ", '""'][at % 3]]))
    expect((yield* build(blanks)).signer.chainId).toBe("sandbox-1")
    for (const name of Object.keys(required)) {
      expect(String(yield* Effect.flip(build({ [name]: "" })))).toContain(`${name} to have a value`)
    }
    for (const name of [...Object.keys(required), ...optional]) {
      const error = yield* Effect.flip(build({ [name]: `${"zoo ".repeat(11)}wrong` }))
      expect(error.message).toContain(name)
      expect(JSON.stringify(error)).not.toContain("zoo")
    }
  }).pipe(Effect.provide(Sandbox.layer())),
)

it.effect("a known app config saves its query, and is checked", () =>
  Effect.gen(function* () {
    const known = yield* Effect.flatMap(Info.Info, (info) => info.appConfig)
    const { sent, layer } = server(() => ({ data: { queryApp: { wasm_smart: null } } }))
    const ask = (perps) =>
      Effect.flatMap(Info.Info, (info) => info.pairState("perp/ethusd")).pipe(
        Effect.provide(
          Dango.layerPublic({ url: Sandbox.url, appConfig: { ...known, addresses: { ...known.addresses, perps } } }),
        ),
        Effect.provide(layer),
      )
    yield* ask(`0x${"AB".repeat(20)}`)
    expect(sent).toHaveLength(1)
    expect(JSON.stringify(sent)).toContain(`0x${"ab".repeat(20)}`)
    expect((yield* Effect.flip(ask("perps"))).field).toBe("appConfig.addresses.perps")
  }).pipe(Effect.provide(Sandbox.layerClient())),
)
