/** The orders go to the sandbox, so their time includes its work. All else comes from the canned server. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Dango from "../../src/Dango.js"
import { NativeSecret } from "../../src/node/index.js"
import { Exchange } from "../../src/services/Exchange.js"
import { Indexer } from "../../src/services/Indexer.js"
import { Info } from "../../src/services/Info.js"
import { expectEqual, type Group, growth, interleave } from "../measure.js"
import { connect } from "../servers.js"
import { sendOrder } from "./requests.js"
import { readTrades } from "./trades.js"

// "About ten times": a sort of ten times the items takes a little longer than that.
const most = 12

export const atOnce = <E, R>(
  count: number,
  work: (at: number) => Effect.Effect<unknown, E, R>,
): Effect.Effect<void, E, R> =>
  Effect.forEach(Array.from({ length: count }), (_, at) => work(at), { concurrency: "unbounded", discard: true })

export const scaling: Group = Effect.fnUntraced(function* ({ servers, rounds }) {
  const reader = yield* connect(Dango.layerPublic({ url: servers.cannedUrl }))
  const trader = yield* connect(Dango.layer({ url: servers.sandboxUrl, secret: NativeSecret.secp256k1(servers.key) }))

  const tenfold = (what: string, small: number, usual: number, work: (size: number) => Effect.Effect<void, unknown>) =>
    Effect.map(interleave(rounds(usual), { small: work(small), large: work(small * 10) }), (times) =>
      growth(`${what}, ${small} to ${small * 10}`, times("small"), times("large"), most),
    )

  return [
    yield* tenfold("Subscriptions of 50 trades", 60, 7, (size) =>
      Effect.provide(
        atOnce(size, (at) => readTrades(`perp/n50x${at}`, 50)),
        reader,
      ),
    ),
    yield* tenfold("Book levels on each side", 500, 15, (size) =>
      Effect.map(Context.get(reader, Info).liquidityDepth({ pairId: `perp/n${size}`, bucketSize: "0.01" }), (book) =>
        expectEqual("levels", book.bids.length + book.asks.length, 2 * size),
      ),
    ),
    yield* tenfold("Fills of history", 1_000, 7, (size) =>
      Effect.map(Stream.runCount(Context.get(reader, Indexer).perpsEventsAll({ pairId: `perp/n${size}` })), (rows) =>
        expectEqual("rows", rows, size),
      ),
    ),
    // Fewer than 100 orders would mostly fit in one nonce window, and do less for each than any larger number.
    yield* tenfold("Concurrent orders", 100, 3, (size) => atOnce(size, () => sendOrder(Context.get(trader, Exchange)))),
  ]
})
