/**
 * Each side connects, subscribes, takes the same frames and disconnects. The peers parse JSON and count.
 * We also check limits, decode every field, drop repeats, and deliver through a bounded Stream.
 */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { createClient } from "graphql-ws"
import { WebSocket } from "ws"
import * as Dango from "../../src/Dango.js"
import { perpsTrade } from "../../src/services/indexer/selections.js"
import * as Subscriptions from "../../src/streams/Subscriptions.js"
import { expectEqual, type Group, interleave, speed } from "../measure.js"
import { connect } from "../servers.js"

const count = 50_000
const pairId = `perp/n${count}`
const payload = {
  query: `subscription ($pairId: String!) { perpsTrades(pairId: $pairId) { ${perpsTrade} } }`,
  variables: { pairId },
}

/** Reads a pair's first `wanted` trades, and fails unless it got that many. */
export const readTrades = (pairId: string, wanted: number): Effect.Effect<void, unknown, Subscriptions.Subscriptions> =>
  Subscriptions.perpsTrades({ pairId }).pipe(
    Stream.take(wanted),
    Stream.runCount,
    Effect.map((got) => expectEqual("trades", got, wanted)),
  )

const bare = (url: string): Effect.Effect<void, unknown> =>
  Effect.async((resume) => {
    const socket = new WebSocket(url, "graphql-transport-ws", { perMessageDeflate: false })
    let got = 0
    socket.on("error", (error) => resume(Effect.fail(error)))
    socket.on("open", () => socket.send('{"type":"connection_init"}'))
    socket.on("message", (data) => {
      const { type } = JSON.parse(data.toString())
      if (type === "connection_ack") socket.send(JSON.stringify({ type: "subscribe", id: "1", payload }))
      if (type !== "next" || ++got < count) return
      socket.terminate()
      resume(Effect.void)
    })
  })

const graphqlWs = (url: string): Effect.Effect<void, unknown> =>
  Effect.async((resume) => {
    const client = createClient({ url, webSocketImpl: WebSocket, generateID: () => "1", retryAttempts: 0 })
    let got = 0
    const unsubscribe = client.subscribe(payload, {
      next: () => {
        if (++got === count) unsubscribe()
      },
      error: (error) => resume(Effect.fail(error)),
      complete: () => resume(Effect.sync(() => expectEqual("trades", got, count))),
    })
  })

export const trades: Group = Effect.fnUntraced(function* ({ servers: { cannedUrl: url }, rounds }) {
  const socketUrl = `${url.replace("http", "ws")}/graphql`
  const times = yield* interleave(rounds(15), {
    bare: bare(socketUrl),
    graphqlWs: graphqlWs(socketUrl),
    ours: Effect.provide(readTrades(pairId, count), yield* connect(Dango.layerPublic({ url }))),
  })
  const peer = times("bare")
  return [
    speed("Subscriptions.perpsTrades, decoded", { side: times("ours"), peer, count }, 0.7),
    speed("graphql-ws, not decoded", { side: times("graphqlWs"), peer, count }),
  ]
})
