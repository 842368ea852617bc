/** The ETH books of two venues side by side. Both run in this process: the Dango sandbox and a scripted Hyperliquid. */
import { Chunk, Console, Effect, Layer, Stream } from "effect"
import { Decimal, Feed, type Market } from "effect-dango"
import { HyperliquidServer, Sandbox } from "effect-dango/testing"

const depth = 3
const width = 30

// The only thing that differs between the venues is the provider's name.
const books = (provider: Feed.ProviderName) => Feed.subscribe({ channel: "orderbook", provider, symbol: "ETH", depth })

const column = ({ provider, symbol, bids, asks }: Market.Orderbook): ReadonlyArray<string> => {
  const rows = (label: string, side: ReadonlyArray<Market.Level>): Array<string> =>
    Array.from({ length: depth }, (_, at) => side[at]).map((level) =>
      level === undefined ? "" : `${label} ${Decimal.format(level.price).padEnd(9)} ${Decimal.format(level.size)}`,
    )
  return [`${provider} ${symbol}`, ...rows("ask", asks).reverse(), ...rows("bid", bids)]
}

const sideBySide = (left: Market.Orderbook, right: Market.Orderbook): string => {
  const beside = column(right)
  return column(left)
    .map((row, at) => `${row.padEnd(width)}${beside[at]}`)
    .join("\n")
}

/** Moves both markets. Dango's vault quotes around the index, and the scripted book is written out. */
const moveTo = Effect.fnUntraced(function* (price: number) {
  const [sandbox, server] = yield* Effect.all([Sandbox.Sandbox, HyperliquidServer.HyperliquidServer])
  const side = (prices: ReadonlyArray<number>) =>
    prices.map((whole, at) => [`${whole}.5`, `${4 * (at + 1)}.0`] as const)
  yield* sandbox.setPrice("perp/ethusd", price)
  yield* server.setBook("ETH", {
    bids: side([price - 1, price - 2, price - 3]),
    asks: side([price, price + 1, price + 2]),
  })
})

const program = Effect.gen(function* () {
  yield* moveTo(2000)
  const nextTable = yield* Stream.toPull(Stream.zipWith(books("dango"), books("hyperliquid"), sideBySide))
  const show = Effect.flatMap(nextTable, (tables) => Console.log(`${Chunk.join(tables, "\n\n")}\n`))
  yield* show
  for (const price of [2010, 1995]) yield* Effect.zipRight(moveTo(price), show)
}).pipe(Effect.scoped)

// For the real Hyperliquid, use Feed.layerHyperliquid() on your platform's HTTP client and WebSocket.
await Effect.runPromise(Effect.provide(program, Layer.merge(Sandbox.layerClient(), HyperliquidServer.layerClient())))
