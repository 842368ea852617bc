/** A tour on the local sandbox: margin, orders, a refusal, and a dropped socket that loses no fill. */
import { Array as Arr, Console, Effect, Fiber, Stream } from "effect"
import {
  Dango,
  Decimal,
  Exchange,
  Info,
  type Order,
  type Outcome,
  Secret,
  Subscriptions,
  WsSession,
} from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { printTable } from "./table.js"

const pairId = "perp/ethusd"

const landed = <E>(sending: Effect.Effect<Outcome.Sent, E>) =>
  Effect.flatMap(Effect.all([Exchange.Exchange, sending]), ([exchange, { txHash }]) => exchange.waitForTx(txHash))

const quote = (size: string, limitPrice: string): Order.BatchAction => ({
  submitLimit: { pairId, size, limitPrice, timeInForce: "POST" },
})

const trade = Effect.gen(function* () {
  const exchange = yield* Exchange.Exchange

  yield* landed(exchange.depositMargin(10_000_000_000n))
  yield* Console.log("1. Deposited 10000 USDC of margin")

  const resting = yield* landed(exchange.submitLimitOrder({ pairId, size: "0.5", limitPrice: "1950" }))
  yield* Console.log(`2. A bid for 0.5 ETH at 1950 rests as order ${resting.orderIds.join()}`)

  const { fills } = yield* landed(exchange.submitMarketOrder({ pairId, size: "2" }))
  yield* Console.log(`3. A market order for 2 ETH filled at ${fills.map(({ fillPrice }) => Decimal.format(fillPrice))}`)

  const quotes = [quote("1", "1999"), quote("1.5", "1990"), quote("-1", "2001"), quote("-1.5", "2010")]
  const replaced = yield* landed(exchange.batchUpdateOrders([{ cancel: "all" }, ...quotes]))
  yield* Console.log(`4. One batch replaced that bid with orders ${replaced.orderIds.join(", ")}`)

  yield* exchange
    .submitMarketOrder({ pairId, size: "500" })
    .pipe(
      Effect.catchTag("TxFailed", ({ _tag, stage, reason }) =>
        Console.log(`5. An order for 500 ETH was refused: ${_tag} { stage: "${stage}", reason: "${reason}" }`),
      ),
    )
})

/** Another trader hits our quotes while our socket is down. Gives our fills as the stream delivered them. */
const outage = (since: number) =>
  Effect.gen(function* () {
    const sandbox = yield* Sandbox.Sandbox
    const { address } = yield* Exchange.Exchange
    const { states } = yield* WsSession.WsSession
    const until = (tag: WsSession.ConnectionState["_tag"]) =>
      Stream.runHead(Stream.filter(states, ({ _tag }) => _tag === tag))

    const secret = yield* Secret.random()
    yield* sandbox.createAccount({ ...secret, margin: "10000" })
    const other = yield* Effect.provide(Exchange.Exchange, Dango.layerAccount({ secret }))

    const fills = yield* Subscriptions.perpsEvents({ users: [address], types: ["OrderFilled"], since }).pipe(
      Stream.map(({ blockHeight, event }) => ({ blockHeight, ...event })),
      Stream.take(3),
      Stream.runCollect,
      Effect.fork,
    )
    yield* until("Connected")
    yield* sandbox.refuseSockets()
    yield* sandbox.dropSockets
    yield* until("Reconnecting")
    yield* other.submitMarketOrder({ pairId, size: "-0.4" })
    yield* other.submitMarketOrder({ pairId, size: "0.25" })
    yield* Console.log("6. The socket dropped, and another trader hit two of our quotes")

    yield* sandbox.acceptSockets
    const delivered = [...(yield* Fiber.join(fills))]
    const made = (yield* sandbox.ledger).perpsEvents.filter(
      ({ type, data }) => type === "order_filled" && data.user === address,
    )
    yield* Console.log(
      `7. It reconnected: the stream delivered ${delivered.length} fills, and the chain made ${made.length}`,
    )
    return delivered
  })

const demo = Effect.gen(function* () {
  const info = yield* Info.Info
  const { address } = yield* Exchange.Exchange
  const { chainId, lastFinalizedBlock } = yield* info.queryStatus
  yield* Console.log(`Trading on the local sandbox (${chainId}) as ${address}\n`)

  yield* trade
  const fills = yield* outage(lastFinalizedBlock.height)

  const { bids, asks } = yield* info.liquidityDepth({ pairId, bucketSize: "1" })
  yield* printTable(
    `Book of ${pairId}`,
    ["side", "price", "size"],
    [
      ...Arr.reverse(asks).map(({ price, size }) => ["ask", price, size]),
      ...bids.map(({ price, size }) => ["bid", price, size]),
    ],
  )
  yield* printTable(
    "Fills",
    ["block", "order", "role", "size", "price", "fee"],
    fills.map((fill) => [
      fill.blockHeight,
      fill.orderId,
      fill.isMaker ? "maker" : "taker",
      fill.fillSize,
      fill.fillPrice,
      fill.fee,
    ]),
  )
  const { positions, equity } = yield* yield* info.userStateExtended(address)
  yield* printTable(
    "Position",
    ["pair", "size", "entry", "unrealized", "equity"],
    Object.entries(positions).map(([pair, { size, entryPrice, unrealizedPnl }]) => [
      pair,
      size,
      entryPrice,
      unrealizedPnl,
      equity,
    ]),
  )
})

await Effect.runPromise(demo.pipe(Effect.provide(Sandbox.layerClient({ margin: "0" }))))
