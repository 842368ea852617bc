/** The Hyperliquid provider over real sockets, against a server that shares no code with the scripted one. */
import { once } from "node:events"
import { createServer } from "node:http"
import { json } from "node:stream/consumers"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Stream } from "effect"
import { Feed, RetryPolicy } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { WebSocketServer } from "ws"
import { alice } from "./harness.js"

const fill = (tid) => ({
  coin: "ETH",
  px: "2000.0",
  sz: "0.1",
  side: "B",
  time: 1_750_000_000_000 + tid,
  startPosition: "0.0",
  dir: "Open Long",
  closedPnl: "0.0",
  hash: "0x01",
  oid: tid,
  crossed: true,
  fee: "0.01",
  tid,
  feeToken: "USDC",
})

// Fill 1 is history. The second snapshot overlaps what was seen, and the third does not.
const connections = [
  { snapshot: [1], live: [2, 3] },
  { snapshot: [2, 3, 4], live: [] },
  { snapshot: [7], live: [8] },
]

const serve = async () => {
  const http = createServer(async (request, response) => {
    if (request.url === "/providers") {
      const wsUrl = `ws://127.0.0.1:${http.address().port}/ws`
      return response.end(JSON.stringify({ providers: [{ key: "hyperliquid", wsUrl }] }))
    }
    const { startTime } = await json(request)
    response.end(JSON.stringify([1, 2, 3, 4, 5, 6, 7].map(fill).filter(({ time }) => time >= startTime)))
  })
  const script = [...connections]
  new WebSocketServer({ server: http, path: "/ws" }).on("connection", (socket) => {
    const { snapshot, live } = script.shift()
    const send = (channel, data) => socket.send(JSON.stringify({ channel, data }))
    socket.send("Websocket connection established.")
    socket.once("message", (text) => {
      const { subscription } = JSON.parse(text)
      send("subscriptionResponse", { method: "subscribe", subscription: { aggregateByTime: false, ...subscription } })
      send("userFills", { isSnapshot: true, user: alice, fills: snapshot.map(fill) })
      for (const tid of live) send("userFills", { user: alice, fills: [fill(tid)] })
      if (script.length > 0) socket.close(1001)
    })
  })
  await once(http.listen(0, "127.0.0.1"), "listening")
  return http
}

it.scopedLive("discovers the socket, and gives each fill once across two closes", () =>
  Effect.gen(function* () {
    const http = yield* Effect.acquireRelease(Effect.promise(serve), (server) => Effect.sync(() => server.close()))
    const providersUrl = `http://127.0.0.1:${http.address().port}/providers`
    const fills = yield* Feed.subscribe({ channel: "fills", provider: "hyperliquid", address: alice }).pipe(
      Stream.flattenIterables,
      Stream.takeUntil(({ id }) => id === "8"),
      Stream.runCollect,
      RetryPolicy.locally({ reconnects: Schedule.forever }),
      Effect.provide(Layer.provide(Feed.layerHyperliquid({ providersUrl }), NodeTransport.layer)),
    )
    expect([...fills].map(({ id }) => id)).toEqual(["2", "3", "4", "5", "6", "7", "8"])
  }),
)
