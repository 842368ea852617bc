/** `headers` and `maxReplyBytes`, on real sockets. */
import { createServer } from "node:http"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, Schema, Stream } from "effect"
import { Feed } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { NodeTransport } from "effect-dango/node"
import { WebSocketServer } from "ws"
import { connect } from "./harness.js"

const replies = { "/info": { time: 1, role: "user" }, "/exchange": { status: "ok", response: {} } }

/** Notes the token that each path was asked with. */
const gateway = Effect.gen(function* () {
  const tokens = {}
  const listed = { providers: [] }
  const server = createServer(({ url, headers }, response) => {
    tokens[url] = headers["x-token"]
    response.end(JSON.stringify(replies[url] ?? listed))
  })
  new WebSocketServer({ server }).on("connection", (socket, { headers }) => {
    tokens["/ws"] = headers["x-token"]
    socket.on("message", () => socket.send('{"channel":"allMids","data":{"mids":{}}}'))
  })
  yield* Effect.acquireRelease(
    Effect.async((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
    () => Effect.sync(() => server.close().closeAllConnections()),
  )
  const host = `127.0.0.1:${server.address().port}`
  return { url: `http://${host}`, wsUrl: `ws://${host}/ws`, tokens, listed }
})

const headers = { "X-Token": Redacted.make("hunter2") }
const live = (name, body) => it.scopedLive(name, () => Effect.provide(Effect.gen(body), NodeTransport.layer))

const useAll = (hyperliquid) =>
  Effect.zipRight(
    hyperliquid.rawAction({ type: "claimRewards" }),
    Stream.runHead(hyperliquid.rawSubscribe({ type: "allMids" }, Schema.Unknown)),
  )

live("the headers go with reads, actions and sockets", function* () {
  const { url, tokens } = yield* gateway
  yield* useAll(yield* connect({ url, headers }))
  expect(tokens).toEqual({ "/info": "hunter2", "/exchange": "hunter2", "/ws": "hunter2" })
})

live("they do not go to a socket on another server, given or discovered", function* () {
  const [own, other] = [yield* gateway, yield* gateway]
  yield* useAll(yield* connect({ url: own.url, wsUrl: other.wsUrl, headers }))
  expect(other.tokens).toStrictEqual({ "/ws": undefined })

  own.listed.providers.push({ key: "hyperliquid", wsUrl: other.wsUrl })
  const feed = Feed.layerHyperliquid({ providersUrl: `${own.url}/providers`, headers })
  yield* Effect.provide(Stream.runHead(Feed.subscribe({ provider: "hyperliquid", channel: "prices" })), feed)
  expect([own.tokens["/providers"], other.tokens["/ws"]]).toEqual(["hunter2", undefined])
})

live("a reply past maxReplyBytes fails, and so does a bad option", function* () {
  const { url } = yield* gateway
  const failureWith = (options) =>
    Effect.flatMap(Hyperliquid.Info, (info) => info.rawRead({ type: "exchangeStatus" }, Schema.Unknown)).pipe(
      Effect.provide(Layer.fresh(Hyperliquid.layerPublic({ url, ...options }))),
      Effect.flip,
    )
  expect(yield* failureWith({ maxReplyBytes: 10 })).toMatchObject({ _tag: "ServerError", reason: "Limit" })
  expect(yield* failureWith({ maxReplyBytes: -1 })).toMatchObject({ _tag: "InvalidInput", field: "maxReplyBytes" })
  expect(yield* failureWith({ headers: { a: "b\nc" } })).toMatchObject({ _tag: "InvalidInput", field: "headers" })
})
