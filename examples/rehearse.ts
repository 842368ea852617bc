/** One strategy in a backtest, on paper and on both sandboxes. Only the layer changes. The prices are made up. */
import { tmpdir } from "node:os"
import { join } from "node:path"
import { BigDecimal, Console, Effect, Layer, Stream } from "effect"
import { DangoTrader, type Market, Trader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { Backtest, HyperliquidSandbox, PaperTrader, Recording, Sandbox } from "effect-dango/testing"
import { strategy } from "./strategy.js"
import { printTable } from "./table.js"

const balance = "10000"
const data = Recording.fromFile(new URL("eth-1m.csv", import.meta.url), { symbol: "ETH" })

const row = (name: string, fills: ReadonlyArray<Market.Fill>, equity: BigDecimal.BigDecimal) => [
  name,
  fills.length,
  ...[BigDecimal.sumAll(fills.map(({ fee }) => fee)), equity].map((usd) => BigDecimal.round(usd, { scale: 2 })),
]

const inBacktest = Effect.gen(function* () {
  const result = yield* Backtest.run(strategy, { data, balance })
  const report = join(tmpdir(), "effect-dango-backtest.html")
  yield* Backtest.writeReport(report, result, { title: "Two quotes on ETH" })
  yield* Console.log(`The backtest's report is at ${report}`)
  return row("Backtest, 4 hours", result.fills, result.finalEquity)
})

/** The first 15 minutes in 3 seconds of real time, so these results vary from run to run. */
const ticks = Recording.ticks(Stream.take(data, 15), { speed: 300 })

const whileMarketMoves = <E, R>(name: string, market: Effect.Effect<void, E, R>) =>
  Effect.gen(function* () {
    const trader = yield* Trader.Trader
    const fills: Array<Market.Fill> = []
    const noteFills = Stream.runForEach(trader.fills, (fill) => Effect.sync(() => fills.push(fill)))
    yield* Effect.raceFirst(Effect.all([noteFills, strategy], { concurrency: 2 }), market)
    return row(`${name}, 15 minutes`, fills, (yield* trader.account).equity)
  })

const onPaper = whileMarketMoves("Paper", HyperliquidSandbox.moveMarket(ticks)).pipe(
  // With `Feed.layerHyperliquid()` in the sandbox's place, these would be live prices.
  Effect.provide(
    Layer.provideMerge(PaperTrader.layer({ provider: "hyperliquid", balance }), HyperliquidSandbox.layerClient()),
  ),
)

const onDango = whileMarketMoves("Dango sandbox", Sandbox.moveMarket(ticks)).pipe(
  Effect.provide(Layer.provideMerge(DangoTrader.layer(), Sandbox.layerClient({ margin: balance }))),
)

const onHyperliquid = whileMarketMoves("Hyperliquid sandbox", HyperliquidSandbox.moveMarket(ticks)).pipe(
  Effect.provide(Layer.provideMerge(HyperliquidTrader.layer(), HyperliquidSandbox.layerClient({ margin: balance }))),
)

const rows = await Effect.runPromise(Effect.all([inBacktest, onPaper, onDango, onHyperliquid]))
await Effect.runPromise(printTable("The same strategy", ["run", "fills", "fees", "equity"], rows))
