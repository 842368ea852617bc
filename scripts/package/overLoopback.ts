/**
 * Trades on both venues through `NodeTransport`, over HTTP and a socket. `check-package.sh` runs it on each runtime,
 * where it must then end by itself. Its arguments are the files that hold each sandbox's line of `--json`.
 * It has no type annotations, so Node runs it as it stands.
 */
import { readFileSync } from "node:fs"
import process from "node:process"
import { Effect, Layer, Stream } from "effect"
import { Dango, Exchange, Feed, Secret, WsSession } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { NodeTransport } from "effect-dango/node"

const [dango, hyperliquid] = process.argv.slice(2).map((file) => JSON.parse(readFileSync(file, "utf8")))

const onDango = Effect.gen(function* () {
  const exchange = yield* Exchange.Exchange
  yield* WsSession.connect
  const { txHash } = yield* exchange.submitLimitOrder({ pairId: "perp/ethusd", size: "0.5", limitPrice: "1950" })
  const { orderIds } = yield* exchange.waitForTx(txHash)
  const book = yield* Effect.flatten(
    Stream.runHead(Feed.subscribe({ provider: "dango", channel: "orderbook", symbol: "ETH" })),
  )
  return orderIds.length === 1 && book.bids.length > 0
})

const onHyperliquid = Effect.gen(function* () {
  const client = yield* Hyperliquid.Hyperliquid
  const { status } = yield* client.placeOrder({ symbol: "ETH", side: "BUY", size: "0.5", price: "1950" })
  const book = yield* Effect.flatten(
    Stream.runHead(Feed.subscribe({ provider: "hyperliquid", channel: "orderbook", symbol: "ETH" })),
  )
  return status === "OPEN" && book.bids.length > 0
})

const clients = Layer.merge(
  Layer.provideMerge(
    Feed.layerDango,
    Dango.layer({ url: dango.url, secret: Secret.secp256k1(dango.accounts[0].privateKey) }),
  ),
  Hyperliquid.layer({
    url: hyperliquid.url,
    network: "testnet",
    secret: Secret.eip712(hyperliquid.accounts[0].privateKey),
  }),
)

const rested = await Effect.all([onDango, onHyperliquid]).pipe(
  Effect.scoped,
  Effect.provide(Layer.provide(clients, NodeTransport.layer)),
  Effect.runPromise,
)
console.log(rested.every(Boolean) ? "Both orders rest, and the client is closed" : `An order does not rest: ${rested}`)
