/**
 * Quotes both sides of a market, and requotes when the index or its position moves. However it ends, it leaves no order.
 *
 * By itself it runs for two seconds on a sandbox in this process. With DANGO_URL and DANGO_PRIVATE_KEY it quotes on that
 * node, such as `npx effect-dango-sandbox --moving`, until Ctrl-C. Run it with `node --import tsx`: the `tsx` command
 * kills a program that is busy when the signal comes.
 */
import { BigDecimal, Cause, Console, Effect, Layer, Stream } from "effect"
import { Dango, DangoTrader, Decimal, Market, Subscriptions, Trader } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"

const halfSpread = BigDecimal.unsafeFromString("1")
/** USD by which both quotes move against each ETH held. */
const skew = BigDecimal.unsafeFromString("2")

const bot = Effect.gen(function* () {
  const trader = yield* Trader.Trader
  const eth = yield* trader.instrument("ETH")
  const index = Stream.filterMap(Subscriptions.pairState({ pairId: eth.asset.assetId }), ({ value }) => value)

  const quote = Effect.fn(
    function* (price: BigDecimal.BigDecimal, { positions }: Trader.Account) {
      const { side, size = BigDecimal.fromBigInt(0n) } =
        positions.find(({ asset }) => asset.displaySymbol === "ETH") ?? {}
      const held = side === "SHORT" ? BigDecimal.negate(size) : size
      const mid = BigDecimal.subtract(price, BigDecimal.multiply(held, skew))
      const bid = yield* Market.roundPrice(eth, BigDecimal.subtract(mid, halfSpread), "floor")
      const ask = yield* Market.roundPrice(eth, BigDecimal.sum(mid, halfSpread), "ceil")
      const { placed } = yield* trader.setOrders("ETH", [
        { side: "BUY", size: "1", price: bid, timeInForce: "POST" },
        { side: "SELL", size: "1", price: ask, timeInForce: "POST" },
      ])
      if (placed.length > 0) yield* Console.log("quoting %s / %s, holding %s", ...[bid, ask, held].map(Decimal.format))
    },
    Effect.retry({ times: 5 }),
  )

  yield* Stream.zipLatest(index, trader.changes).pipe(
    // What arrives while a transaction is on its way is worth only its newest value.
    Stream.buffer({ capacity: 1, strategy: "sliding" }),
    Stream.runForEach(([{ indexPrice }, account]) => quote(indexPrice, account)),
  )
}).pipe(Effect.provide(DangoTrader.layer({ cancelOnExit: true })))

const market = Sandbox.moveMarket(Stream.take(Sandbox.randomWalk({ prices: { ETH: "2000" }, every: "100 millis" }), 20))
const program: Effect.Effect<void, unknown> = process.env.DANGO_URL
  ? Effect.provide(bot, Layer.provide(Dango.layerConfig(), NodeTransport.layer))
  : Effect.provide(Effect.raceFirst(bot, market), Sandbox.layerClient())

const stop = new AbortController()
// A second signal must not cut the cancel short.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => stop.abort())
const exit = await Effect.runPromiseExit(program, { signal: stop.signal })
if (exit._tag === "Failure" && !Cause.isInterruptedOnly(exit.cause)) {
  console.error(Cause.pretty(exit.cause))
  process.exitCode = 1
}
