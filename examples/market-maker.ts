/** Quotes both sides of a market, requotes when the index moves or a quote fills, and loses no fill to a cut socket. */
import { BigDecimal, Console, Effect, Option, Queue, Stream } from "effect"
import { Dango, Decimal, Exchange, Info, Secret, Subscriptions, WsSession } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

const pairId = "perp/ethusd"
const halfSpread = BigDecimal.unsafeFromString("3")
/** USD by which both quotes move against each ETH held. */
const skew = BigDecimal.unsafeFromString("2")

/** Replaces both quotes in one transaction. */
const quote = (index: BigDecimal.BigDecimal, position: BigDecimal.BigDecimal) =>
  Effect.gen(function* () {
    const exchange = yield* Exchange.Exchange
    const { tickSize } = yield* Effect.flatten((yield* Info.Info).pairParam(pairId))
    const mid = BigDecimal.subtract(index, BigDecimal.multiply(position, skew))
    const bid = yield* Decimal.roundToTick(BigDecimal.subtract(mid, halfSpread), tickSize, "floor")
    const ask = yield* Decimal.roundToTick(BigDecimal.sum(mid, halfSpread), tickSize, "ceil")
    const { txHash } = yield* exchange.batchUpdateOrders([
      { cancel: "all" },
      { submitLimit: { pairId, size: "1", limitPrice: bid, timeInForce: "POST" } },
      { submitLimit: { pairId, size: "-1", limitPrice: ask, timeInForce: "POST" } },
    ])
    yield* exchange.waitForTx(txHash)
    const [shownBid, shownAsk, held] = [bid, ask, position].map(Decimal.format)
    yield* Console.log(`quoting ${shownBid} / ${shownAsk}, holding ${held}`)
  })

/** The bot. `quoted` hears the position behind each new pair of quotes. */
const makeMarket = (quoted: Queue.Enqueue<BigDecimal.BigDecimal>) =>
  Effect.gen(function* () {
    const { address } = yield* Exchange.Exchange
    const { lastFinalizedBlock } = yield* (yield* Info.Info).queryStatus

    const index = Subscriptions.pairState({ pairId }).pipe(
      Stream.filterMap(({ value }) => Option.map(value, (state) => state.indexPrice)),
      Stream.changes,
    )
    // Each fill comes exactly once, so their sum is the position.
    const position = Subscriptions.perpsEvents({
      users: [address],
      pairIds: [pairId],
      types: ["OrderFilled"],
      since: lastFinalizedBlock.height + 1,
    }).pipe(
      Stream.map(({ event }) => event),
      Stream.tap((fill) => Console.log(`filled ${Decimal.format(fill.fillSize)} at ${Decimal.format(fill.fillPrice)}`)),
      Stream.scan(BigDecimal.fromBigInt(0n), (held, fill) => BigDecimal.sum(held, fill.fillSize)),
    )

    yield* Stream.zipLatest(index, position).pipe(
      // What arrives while a transaction is on its way is worth only its newest value.
      Stream.buffer({ capacity: 1, strategy: "sliding" }),
      Stream.runForEach(([price, held]) => Effect.zipRight(quote(price, held), Queue.offer(quoted, held))),
    )
  })

/** Everyone else: a price feed, a taker, and a network that fails at the worst moment. */
const world = (quoted: Queue.Dequeue<BigDecimal.BigDecimal>) =>
  Effect.gen(function* () {
    const sandbox = yield* Sandbox.Sandbox
    const secret = yield* Secret.random()
    const { address } = yield* sandbox.createAccount({ ...secret, margin: "100000" })
    const take = (size: string) =>
      Exchange.Exchange.pipe(
        Effect.flatMap((taker) =>
          Effect.tap(taker.submitMarketOrder({ pairId, size }), (sent) => taker.waitForTx(sent.txHash)),
        ),
        Effect.provide(Dango.layerAccount({ secret, address })),
      )
    const quotedWith = (held: string) =>
      Effect.repeat(Queue.take(quoted), { until: (position) => Decimal.format(position) === held })

    yield* quotedWith("0")
    yield* take("-0.5")
    yield* quotedWith("0.5")
    yield* sandbox.setPrice(pairId, "2001")
    yield* quotedWith("0.5")

    yield* sandbox.refuseSockets()
    yield* sandbox.dropSockets
    yield* take("0.3")
    yield* take("0.4")
    yield* sandbox.acceptSockets
    yield* quotedWith("-0.2")
  })

const program = Effect.gen(function* () {
  const session = yield* WsSession.WsSession
  yield* Effect.fork(Stream.runForEach(session.states, (state) => Console.log(`socket: ${state._tag}`)))

  const quoted = yield* Queue.unbounded<BigDecimal.BigDecimal>()
  yield* Effect.raceFirst(makeMarket(quoted), world(quoted))

  const state = yield* (yield* Info.Info).userState((yield* Exchange.Exchange).address)
  const { size } = yield* Option.flatMapNullable(state, ({ positions }) => positions[pairId])
  yield* Console.log(`the chain agrees: the position is ${Decimal.format(size)}`)
})

await Effect.runPromise(Effect.provide(program, Sandbox.layerClient({ vaultFunding: 0 })))
