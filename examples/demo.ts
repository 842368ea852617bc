/** One strategy on both sandboxes, over the same made-up prices. Only the layer changes. */
import { BigDecimal, Console, Effect, Layer, Stream } from "effect"
import { DangoTrader, Decimal, type Market, Trader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { strategy } from "./strategy.js"
import { printTable } from "./table.js"

const { format } = Decimal
const margin = "10000"
const prices = ["1996", "1991", "1997", "2003", "2008"]

const quotesOf = ({ openOrders }: Trader.Account) =>
  ["BUY", "SELL"].flatMap((side) => openOrders.find((order) => order.side === side)?.price ?? [])

const heldIn = ({ positions: [position] }: Trader.Account) =>
  position === undefined ? "flat" : `${position.side.toLowerCase()} ${format(position.size)}`

const play = <E, R>(venue: string, tradeTo: (price: string) => Effect.Effect<void, E, R>) =>
  Effect.gen(function* () {
    const trader = yield* Trader.Trader
    const fills: Array<Market.Fill> = []

    /** The account, once the strategy has both quotes out and leaves them alone. */
    const settled = trader.changes.pipe(
      Stream.debounce("300 millis"),
      Stream.filter((account) => quotesOf(account).length === 2),
      Stream.runHead,
      Effect.flatten,
      Effect.timeout("30 seconds"),
    )

    const rowAt = Effect.fnUntraced(function* (price: string) {
      const account = yield* settled
      const filled = fills
        .splice(0)
        .map(({ side, size, price }) => `${side.toLowerCase()} ${format(size)} at ${format(price)}`)
      const equity = BigDecimal.round(account.equity, { scale: 2 })
      return [price, filled.join(", "), heldIn(account), quotesOf(account).map(format).join(" / "), equity]
    })

    const noteFills = Stream.runForEach(trader.fills, (fill) => Effect.sync(() => fills.push(fill)))
    const market = Effect.all([rowAt("2000"), ...prices.map((price) => Effect.zipRight(tradeTo(price), rowAt(price)))])
    const bot = Effect.zipRight(Effect.all([noteFills, strategy], { concurrency: 2 }), Effect.never)
    yield* printTable(venue, ["ETH", "fill", "position", "bid / ask", "equity"], yield* Effect.raceFirst(bot, market))

    yield* trader.closePosition("ETH")
    const account = yield* trader.account
    yield* Console.log(`  Stopped: ${account.openOrders.length} open orders, ${heldIn(account)}`)
  })

const onDango = play("On the Dango sandbox", (price) => Sandbox.tradeTo("ETH", price)).pipe(
  Effect.provide(Layer.provideMerge(DangoTrader.layer(), Sandbox.layerClient({ margin }))),
)

const onHyperliquid = play("On the Hyperliquid sandbox", (price) => HyperliquidSandbox.tradeTo("ETH", price)).pipe(
  Effect.provide(Layer.provideMerge(HyperliquidTrader.layer(), HyperliquidSandbox.layerClient({ margin }))),
)

console.log("examples/strategy.ts quotes both sides of ETH, and leans against what it holds.")
await Effect.runPromise(Effect.zipRight(onDango, onHyperliquid))
