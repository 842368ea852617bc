/**
 * Each side connects, subscribes, takes the same Hyperliquid books and disconnects. The peer parses JSON. We also
 * turn each book's 80 amounts into decimals, and the Stream's reader gets the newest, as on any feed of state.
 */
import { SubscriptionClient, WebSocketTransport } from "@nktkas/hyperliquid"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { WebSocket } from "ws"
import * as Feed from "../../src/Feed.js"
import { expectEqual, type Group, interleave, speed } from "../measure.js"
import { bookCount, coin } from "../server/hyperliquid.js"
import { connect } from "../servers.js"

const nktkas = (url: string): Effect.Effect<void, unknown> =>
  Effect.async((resume) => {
    const transport = new WebSocketTransport({ url })
    let got = 0
    new SubscriptionClient({ transport })
      .l2Book({ coin }, () => {
        if (++got < bookCount) return
        transport.close()
        resume(Effect.void)
      })
      .catch((error) => resume(Effect.fail(error)))
  })

const ours = Feed.subscribe({ channel: "orderbook", provider: "hyperliquid", symbol: coin }).pipe(
  Stream.takeUntil(({ timestamp }) => timestamp.epochMillis === bookCount),
  Stream.runLast,
  Effect.map((last) => expectEqual("levels", Option.getOrUndefined(last)?.asks.length, 20)),
)

export const books: Group = Effect.fnUntraced(function* ({ servers: { cannedUrl }, rounds }) {
  // The peer takes its socket from here. It gets the one that we use.
  Object.assign(globalThis, { WebSocket })
  const wsUrl = `${cannedUrl.replace("http", "ws")}/hyperliquid/ws`
  const times = yield* interleave(rounds(15), {
    nktkas: nktkas(wsUrl),
    ours: Effect.provide(ours, yield* connect(Feed.layerHyperliquid({ wsUrl, rateLimit: false }))),
  })
  return [speed("Feed's orderbook, decoded", { side: times("ours"), peer: times("nktkas"), count: bookCount }, 0.5)]
})
