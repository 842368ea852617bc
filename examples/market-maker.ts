/**
 * Quotes both sides of a market, and requotes when the index or its position moves. However it ends, it leaves no order.
 *
 * By itself it plays a short scene on a sandbox in this process. With DANGO_URL and DANGO_PRIVATE_KEY it quotes on that
 * node, such as `npx effect-dango-sandbox`, until Ctrl-C. Run it with `node --import tsx`: the `tsx` command kills a
 * program that is busy when the signal comes.
 */
import { BigDecimal, Cause, Console, Effect, Exit, Layer, Option, Queue, Schedule, Stream } from "effect"
import { Dango, Decimal, Exchange, Info, Secret, Subscriptions } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"

const pairId = "perp/ethusd"
const halfSpread = BigDecimal.unsafeFromString("1")
/** USD by which both quotes move against each ETH held. */
const skew = BigDecimal.unsafeFromString("2")
const flat = BigDecimal.fromBigInt(0n)

/** Both transactions below start by cancelling everything, so it does no harm if one runs twice. */
const again = Schedule.intersect(Schedule.spaced("200 millis"), Schedule.recurs(5))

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
  }).pipe(Effect.retry(again))

/** A cancel takes effect after this client's earlier orders, even one whose send was interrupted. */
const withdraw = Effect.gen(function* () {
  const exchange = yield* Exchange.Exchange
  const { txHash } = yield* exchange.cancelOrder("all")
  yield* exchange.waitForTx(txHash)
  yield* Console.log("no order is left")
}).pipe(Effect.retry(again))

/** The bot. `onQuoted` hears the position behind each new pair of quotes. */
const makeMarket = (onQuoted: (position: BigDecimal.BigDecimal) => Effect.Effect<unknown>) =>
  Effect.gen(function* () {
    const { address } = yield* Exchange.Exchange
    const index = Subscriptions.pairState({ pairId }).pipe(
      Stream.filterMap(({ value }) => Option.map(value, (state) => state.indexPrice)),
      Stream.changes,
    )
    // From the chain, since a sum of fills would miss deleveraging and whatever was held at the start.
    const position = Subscriptions.userState({ user: address }).pipe(
      Stream.map(({ value }) => Option.getOrUndefined(value)?.positions[pairId]?.size ?? flat),
      Stream.changes,
    )
    yield* Stream.zipLatest(index, position).pipe(
      // What arrives while a transaction is on its way is worth only its newest value.
      Stream.buffer({ capacity: 1, strategy: "sliding" }),
      Stream.runForEach(([price, held]) => Effect.zipRight(quote(price, held), onQuoted(held))),
    )
  }).pipe(Effect.ensuring(Effect.orDie(withdraw)))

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

const scene = Effect.gen(function* () {
  const quoted = yield* Queue.unbounded<BigDecimal.BigDecimal>()
  yield* Effect.raceFirst(
    makeMarket((held) => quoted.offer(held)),
    world(quoted),
  )
}).pipe(Effect.provide(Sandbox.layerClient({ vaultFunding: 0 })))

const onNode = Effect.provide(
  makeMarket(() => Effect.void),
  Layer.provide(Dango.layerConfig(), NodeTransport.layer),
)

const stop = new AbortController()
// A second signal must not cut the cancel short.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => stop.abort())
const exit = await Effect.runPromiseExit<void, unknown>(process.env.DANGO_URL ? onNode : scene, { signal: stop.signal })
if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) {
  console.error(Cause.pretty(exit.cause))
  process.exitCode = 1
}
