/** Runs the bots of `bots/`: two in a backtest on made-up prices, and the hedger between the two sandboxes. */
import { Console, Effect, Layer, Stream } from "effect"
import { DangoTrader, Decimal } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { Backtest, HyperliquidSandbox, Recording, Sandbox } from "effect-dango/testing"
import { hedger } from "./bots/hedger.js"
import { limits, maker } from "./bots/maker.js"
import { trendFollower } from "./bots/trend-follower.js"
import { printTable } from "./table.js"

const balance = "10000"
/** The one file of prices stands in for each market. */
const candles = (symbol: string) => Recording.fromFile(new URL("eth-1m.csv", import.meta.url), { symbol })

const backtests = Effect.gen(function* () {
  const data = Recording.merge(candles("BTC"), candles("ETH"), candles("SOL"))
  const results = {
    "Trend follower": yield* Backtest.run(trendFollower, { data, balance }),
    Maker: yield* Backtest.run(maker, { data, balance, ...limits }),
  }
  const rows = Object.entries(results).map(([name, { fills, finalEquity }]) => [
    name,
    fills.length,
    Decimal.toNumber(finalEquity).toFixed(2),
  ])
  yield* printTable("Four hours in a backtest", ["bot", "fills", "equity"], rows)
})

const hedging = Effect.gen(function* () {
  const [dango, hyperliquid] = [yield* DangoTrader.make(), yield* HyperliquidTrader.make()]
  yield* dango.place({ symbol: "ETH", side: "BUY", size: "1.5" })
  const hedged = Stream.runDrain(Stream.takeUntil(hyperliquid.changes, ({ positions }) => positions.length > 0))
  yield* Effect.raceFirst(hedger(dango, hyperliquid), hedged)
  const held = yield* Effect.all([dango.netPosition("ETH"), hyperliquid.netPosition("ETH")])
  yield* Console.log("\nThe hedger holds %s ETH on one sandbox, and %s on the other", ...held.map(String))
}).pipe(Effect.scoped, Effect.provide(Layer.merge(Sandbox.layerClient(), HyperliquidSandbox.layerClient())))

await Effect.runPromise(Effect.zipRight(backtests, hedging))
