import { HttpClientResponse, HttpClient as Platform, Socket } from "@effect/platform"
import { it } from "@effect/vitest"
import { BigDecimal, Clock, Effect, Fiber, Layer, Option, Stream, TestClock } from "effect"
import { Accounts, Dango, Decimal, Exchange, Info, Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

export const eth = "perp/ethusd"
export const usdc = "bridge/usdc"
export const apis = ["graphql", "rest"]
export const noQuotes = { vaultFunding: 0, perps: { pairs: { [eth]: { vault_liquidity_weight: "0" } } } }

/** A value with its decimals as text and its options unwrapped, to compare whole. */
export const plain = (value) => {
  if (BigDecimal.isBigDecimal(value)) return Decimal.format(value)
  if (Option.isOption(value)) return plain(Option.getOrNull(value))
  if (Array.isArray(value)) return value.map(plain)
  if (value === null || typeof value !== "object" || Object.getPrototypeOf(value) !== Object.prototype) return value
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)]))
}

export const read = (effect) => Effect.map(effect, plain)
export const collect = (stream) => Effect.map(Stream.runCollect(stream), (rows) => plain([...rows]))

/** Runs an Effect while the test clock moves on in steps. */
export const withTime = (effect, step = "250 millis") =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(effect)
    while (Option.isNone(yield* Fiber.poll(fiber))) yield* TestClock.adjust(step)
    return yield* Fiber.join(fiber)
  })

/** A test with a fresh sandbox and a client on it. */
export const onSandbox = (name, options, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const sandbox = yield* Sandbox.Sandbox
      const info = yield* Info.Info
      const exchange = yield* Exchange.Exchange
      const accounts = yield* Accounts.Accounts
      const landed = (sending) => Effect.flatMap(sending, ({ txHash }) => read(exchange.waitForTx(txHash)))
      const trader = (margin = "100000") =>
        Effect.gen(function* () {
          const secret = yield* Secret.random()
          const account = yield* sandbox.createAccount({ ...secret, margin })
          const other = yield* Effect.provide(Exchange.Exchange, Dango.layerAccount({ secret }))
          return { ...other, ...account, secret }
        })
      const state = read(info.userStateExtended(exchange.address))
      yield* Effect.gen(() => body({ sandbox, info, exchange, accounts, landed, trader, state }))
    }).pipe(Effect.provide(Sandbox.layerClient(options))),
  )

/** The two platform services, with HTTP answered by `reply(request, count)`: JSON, a Response or an Effect of one. */
export const server = (reply) => {
  const sent = []
  const client = Platform.make((request, url) =>
    Effect.gen(function* () {
      const text = request.body._tag === "Uint8Array" ? new TextDecoder().decode(request.body.body) : "null"
      const at = yield* Clock.currentTimeMillis
      sent.push({ url: url.href, headers: request.headers, body: JSON.parse(text), at })
      const answer = reply(sent.at(-1), sent.length, request)
      const response = Effect.isEffect(answer) ? yield* answer : answer
      return HttpClientResponse.fromWeb(request, response instanceof Response ? response : Response.json(response))
    }),
  )
  const sockets = Layer.succeed(Socket.WebSocketConstructor, () => {
    throw new Error("This test opens no socket")
  })
  return { sent, layer: Layer.merge(Layer.succeed(Platform.HttpClient, client), sockets) }
}

export const address = (digit) => `0x${digit.repeat(40)}`

export const appConfig = {
  addresses: { account_factory: address("a"), gateway: address("b"), oracle: address("c"), perps: address("d") },
  minimum_deposit: {},
}
