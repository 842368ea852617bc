/** `Trader.setOrders` against the sandboxes' process, whose work the times include. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Dango from "../../src/Dango.js"
import { NativeSecret } from "../../src/node/index.js"
import * as PaperTrader from "../../src/simulation/PaperTrader.js"
import { type Quote, Trader } from "../../src/trading/Trader.js"
import * as DangoTrader from "../../src/venues/dango/DangoTrader.js"
import * as Hyperliquid from "../../src/venues/hyperliquid/Hyperliquid.js"
import * as HyperliquidTrader from "../../src/venues/hyperliquid/HyperliquidTrader.js"
import { expectEqual, type Group, growth, interleave, whole } from "../measure.js"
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

const hyperliquid = ({ hyperliquidUrl: url, key }: Servers) =>
  Hyperliquid.layer({ url, network: "testnet", secret: NativeSecret.eip712(key), rateLimit: false })

const options = { cancelOnExit: true }

const traders = {
  Dango: ({ sandboxUrl: url, key }: Servers) =>
    Layer.provide(DangoTrader.layer(options), Dango.layer({ url, secret: NativeSecret.secp256k1(key) })),
  Hyperliquid: (servers: Servers) => Layer.provide(HyperliquidTrader.layer(options), hyperliquid(servers)),
  Paper: (servers: Servers) =>
    Layer.provide(PaperTrader.layer({ provider: "hyperliquid", balance: "1000000" }), hyperliquid(servers)),
}

/** Gives a function that moves so many of so many quotes. */
const quoter = Effect.fnUntraced(function* (venue: keyof typeof traders, servers: Servers) {
  const trader = Context.get(yield* connect<Trader, unknown>(traders[venue](servers)), Trader)
  let round = 0
  return (count: number, moving: number): Effect.Effect<void, unknown> =>
    Effect.map(
      Effect.suspend(() => trader.setOrders("ETH", ladder(count, moving, round++))),
      ({ kept, placed }) => expectEqual("quotes", kept.length + placed.length, count),
    )
})

export const quotes: Group = ({ servers, rounds }) =>
  Effect.forEach(
    ["Dango", "Hyperliquid"] as const,
    Effect.fnUntraced(function* (venue) {
      const requote = yield* quoter(venue, servers)
      yield* requote(20, 2)
      const requestsOfOne = Effect.zipWith(
        servers.requests,
        Effect.zipRight(requote(20, 2), servers.requests),
        (before, after) => after - before,
      )
      const counts = yield* Effect.replicateEffect(requestsOfOne, rounds(200))
      const most = Math.max(...counts)

      const cycle = (count: number) => Effect.all([requote(count, count), requote(count, count), requote(0, 0)])
      const times = yield* interleave(rounds(9), { small: cycle(50), large: cycle(500) })
      return [
        {
          work: `${venue}: 20 quotes of which 2 move`,
          result: `${most} at most`,
          detail: `${(counts.reduce((sum, count) => sum + count) / counts.length).toFixed(2)} requests on average`,
          target: { text: "≤ 2", holds: most <= 2 },
        },
        growth(`${venue}: 50 quotes to 500`, times("small"), times("large"), 12),
      ]
    }, Effect.scoped),
  ).pipe(Effect.map((rows) => rows.flat()))

/** A call on a sandbox takes milliseconds, so there each moves 20 quotes. */
const quotesPerCall = [
  ["Dango", 20],
  ["Hyperliquid", 20],
  ["Paper", 1],
] as const

/** `--rounds` scales the number of requotes. The first quarter fills the client's bounded caches. */
export const requotes: Group = ({ servers, rounds }) =>
  Effect.forEach(
    quotesPerCall,
    Effect.fnUntraced(function* ([venue, count]) {
      const requote = yield* quoter(venue, servers)
      const quarter = rounds(25_000 / count)
      const heapAfter = (calls: number) => Effect.map(Effect.repeatN(requote(count, count), calls - 1), heapMegabytes)
      const heaps = [yield* heapAfter(quarter), yield* heapAfter(3 * quarter)]
      return heapGrowth(`${venue}: ${whole(4 * quarter * count)}, ${count} to a call`, heaps)
    }, Effect.scoped),
  )
