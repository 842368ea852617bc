/** `Trader.setOrders` against the sandbox's process, whose work the times include. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Scope } from "effect/Scope"
import * as Dango from "../../src/Dango.js"
import { NativeSecret } from "../../src/node/index.js"
import { type Quote, Trader } from "../../src/trading/Trader.js"
import * as DangoTrader from "../../src/venues/dango/DangoTrader.js"
import { expectEqual, type Group, growth, interleave, type Row, whole } from "../measure.js"
import { connect, type Servers } from "../servers.js"
import { heapGrowth, heapMegabytes } from "./memory.js"

/** Bids of which the first `moving` differ from those of the round before. */
const ladder = (count: number, moving: number, round: number): ReadonlyArray<Quote> =>
  Array.from({ length: count }, (_, at) => ({
    side: "BUY",
    size: `${100 + at}e-4`,
    price: at < moving ? 1980 + (round % 2) : 1950,
    timeInForce: "POST",
  }))

/** Gives a function that moves so many of so many quotes. */
const quoter = Effect.fnUntraced(function* ({ sandboxUrl: url, key }: Servers, api: "graphql" | "rest" = "graphql") {
  const client = Dango.layer({ url, api, secret: NativeSecret.secp256k1(key) })
  const trader = Context.get(yield* connect(Layer.provide(DangoTrader.layer({ cancelOnExit: true }), client)), Trader)
  let round = 0
  return (count: number, moving: number): Effect.Effect<void, unknown> =>
    Effect.map(
      Effect.suspend(() => trader.setOrders("ETH", ladder(count, moving, round++))),
      ({ kept, placed }) => expectEqual("quotes", kept.length + placed.length, count),
    )
})

export const quotes: Group = Effect.fnUntraced(function* ({ servers, rounds }) {
  const requestsOver = Effect.fnUntraced(function* (api: "graphql" | "rest"): Effect.fn.Return<Row, unknown, Scope> {
    const requote = yield* quoter(servers, api)
    yield* requote(20, 2)
    const counts = yield* Effect.replicateEffect(
      Effect.zipWith(
        servers.requests,
        Effect.zipRight(requote(20, 2), servers.requests),
        (before, after) => after - before,
      ),
      rounds(200),
    )
    const most = Math.max(...counts)
    return {
      work: `20 quotes of which 2 move, ${api}`,
      result: `${most} requests at most`,
      detail: `${(counts.reduce((sum, count) => sum + count) / counts.length).toFixed(2)} on average`,
      target: { text: "≤ 2", holds: most <= 2 },
    }
  }, Effect.scoped)
  const requests = [yield* requestsOver("graphql"), yield* requestsOver("rest")]

  const requote = yield* quoter(servers)
  const placeMoveCancel = (count: number) => Effect.all([requote(count, count), requote(count, count), requote(0, 0)])
  const times = yield* interleave(rounds(9), { small: placeMoveCancel(50), large: placeMoveCancel(500) })
  return [...requests, growth("Place, move and cancel, 50 to 500", times("small"), times("large"), 12)]
})

/** `--rounds` scales the number of requotes. */
export const requotes: Group = Effect.fnUntraced(function* ({ servers, rounds }) {
  const requote = yield* quoter(servers)
  const [early, total] = [Math.min(rounds(50_000), 2_000), rounds(100_000)]
  const heapAfter = (count: number) => Effect.map(Effect.repeatN(requote(4, 2), count - 1), heapMegabytes)
  const heaps = [yield* heapAfter(early), yield* heapAfter(total - early)]
  return [heapGrowth(`From ${whole(early)} requotes to ${whole(total)}`, heaps)]
})
