import { HttpClient, HttpClientResponse, Socket } from "@effect/platform"
import { Context, Effect, Layer, Logger, TestClock } from "effect"
import { Dango, Decimal, Exchange, RateLimiter, Secret, Subscriptions } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { collect, pass, settle } from "./harness.js"

export const pairId = "perp/ethusd"
export const keyOf = (byte) => Secret.secp256k1(new Uint8Array(32).fill(byte))

/** The sandbox's platform, with `wire` able to watch it, lose or alter frames, and answer requests in its place. */
const tapped = (wire) =>
  Layer.effectContext(
    Effect.gen(function* () {
      const construct = yield* Socket.WebSocketConstructor
      const client = yield* HttpClient.HttpClient
      const connect = (url, protocols) => {
        const socket = construct(wire.hasWs ? url : url.replace(/\/ws$/, "/absent"), protocols)
        const send = socket.send.bind(socket)
        socket.send = (text) => {
          wire.sent.push({ path: new URL(url).pathname, ...JSON.parse(text) })
          send(text)
        }
        socket.addEventListener("message", (event) => {
          if (wire.loses(event.data)) event.stopImmediatePropagation()
          Object.defineProperty(event, "data", { value: wire.alters(event.data) })
        })
        return socket
      }
      const http = HttpClient.make((request, url) => {
        wire.requests.push(url.pathname)
        const response = wire.answers(url)
        return response ? Effect.succeed(HttpClientResponse.fromWeb(request, response)) : client.execute(request)
      })
      return Context.add(Context.make(Socket.WebSocketConstructor, connect), HttpClient.HttpClient, http)
    }),
  )

const fillOf = (height, user, size, fillId) => `${height} ${user} ${Decimal.format(size)} #${fillId}`

/** A decoded fill or trade as text, to compare with `fills`. */
export const asFill = ({ blockHeight, event, ...trade }) => {
  const { user, fillSize, fillId } = event ?? trade
  return fillOf(blockHeight, user, fillSize, fillId)
}

const tools = Effect.fnUntraced(function* (wire) {
  const sandbox = yield* Sandbox.Sandbox
  const exchange = yield* Exchange.Exchange
  let orders = 0
  return {
    sandbox,
    exchange,
    wire,
    user: exchange.address,
    height: Effect.map(sandbox.ledger, (ledger) => ledger.height),
    /** Buys and sells in turn against the vault, each in a block of its own. */
    trade: (count = 1, pair = pairId) =>
      Effect.suspend(() =>
        exchange.submitMarketOrder({ pairId: pair, size: orders++ % 2 ? "-0.1" : "0.1" }, { gasLimit: 50_000_000 }),
      ).pipe(Effect.zipRight(settle), Effect.replicateEffect(count)),
    /** The fills that the sandbox really made. */
    fills: (keep = () => true) =>
      Effect.map(sandbox.ledger, ({ perpsEvents }) =>
        perpsEvents
          .filter(({ type, data, height }) => type === "order_filled" && keep({ ...data, height }))
          .map(({ height, data }) =>
            fillOf(height, data.user, Effect.runSync(Decimal.parse(data.fill_size)), data.fill_id),
          ),
      ),
    /** Cuts the sockets, does something while they are down, and lets the client back in. */
    outage: Effect.fnUntraced(function* (meanwhile) {
      yield* sandbox.refuseSockets()
      yield* sandbox.dropSockets
      yield* settle
      yield* meanwhile
      yield* sandbox.acceptSockets
      yield* pass(1_000)
    }),
  }
})

/** A test of a client with an account on a fresh sandbox. With `hasWs: false` it has only GraphQL's socket. */
export const onSandbox =
  (test, { sandbox: sandboxOptions, hasWs = true, ...options } = {}) =>
  () => {
    const hooks = { loses: () => false, alters: (text) => text, answers: () => undefined }
    const wire = { hasWs, sent: [], requests: [], warnings: [], ...hooks }
    const logger = Logger.make(({ message }) => wire.warnings.push(String(message)))
    // The client takes a second to find out that there is no `/ws`.
    const findOut = Effect.tap(collect(Subscriptions.blockInfos()), ({ stop }) => Effect.zipRight(pass(1_000), stop))
    const client = Effect.gen(function* () {
      const secret = yield* keyOf(1)
      const account = { ...secret, margin: "100000", balance: 1_000_000_000n }
      const { address } = yield* (yield* Sandbox.Sandbox).createAccount(account)
      return Dango.layer({ url: Sandbox.url, secret, address, ...options })
    })
    const layer = Layer.unwrapEffect(client).pipe(
      Layer.provide([tapped(wire), RateLimiter.layerUnlimited]),
      Layer.provideMerge(Sandbox.layer(sandboxOptions)),
    )
    return Effect.zipRight(hasWs ? Effect.void : findOut, tools(wire)).pipe(
      Effect.flatMap((given) => Effect.gen(() => test(given))),
      Effect.scoped,
      Effect.provide(layer),
      Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
      (run) => Effect.zipRight(TestClock.setTime(Date.UTC(2026, 0, 5)), run),
    )
  }
