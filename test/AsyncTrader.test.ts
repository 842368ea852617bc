import { Context, Effect, Layer, Option, Scope, Stream } from "effect"
import { AsyncTrader, DangoTrader, Decimal, Feed, InvalidInput, OrderRejected, Trader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { describe, expect, it, onTestFinished } from "vitest"
import { bid, eth, summary } from "./trading/traderSuite.js"

const open = async (layer) => {
  const trader = await AsyncTrader.open(layer)
  onTestFinished(trader.close)
  return trader
}

describe.each([
  ["Dango", DangoTrader.layer, Sandbox.layerClient],
  ["Hyperliquid", HyperliquidTrader.layer, HyperliquidSandbox.layerClient],
])("on %s", (_, traderLayer, sandbox) => {
  it("trades, and rejects with the tagged error itself", async () => {
    const trader = await open(Layer.provideMerge(traderLayer(), sandbox()))
    const { orderId } = await trader.place(eth(bid("1950")))
    await trader.setOrders("BTC", [bid("59000", "0.01")])
    await trader.cancel({ symbol: "ETH", orderId })
    expect(summary(await trader.account())).toEqual(["BUY 0.01 BTC 59000"])
    const error = await trader.place(eth(bid("1950", "5000"))).catch((thrown) => thrown)
    expect(error).toBeInstanceOf(OrderRejected)
    expect(error.reason).toBe("InsufficientMargin")
    const prices = trader.iterate(Feed.subscribe({ provider: trader.provider, channel: "prices" }))
    for await (const each of prices) return expect(each.prices).toHaveProperty("ETH")
  })

  it("rounds, divides and reads candles with no Effect", async () => {
    const trader = await open(Layer.provideMerge(traderLayer(), sandbox()))
    const { bids } = await trader.read({ channel: "orderbook", symbol: "ETH" })
    const price = await trader.roundPrice("ETH", Decimal.multiply(bids[0].price, "0.987654321"), "floor")
    const size = await trader.roundSize("ETH", AsyncTrader.orThrow(Decimal.divide("500", price)))
    expect([Decimal.lessThanOrEqualTo(Decimal.multiply(size, price), "500"), size.toString()]).toEqual([
      true,
      expect.stringMatching(/^0\.25\d+$/),
    ])
    expect((await trader.place(eth(bid(price, size)))).status).toBe("OPEN")
    const { averagePrice } = await trader.place(eth({ side: "BUY", size }))
    const series = { channel: "candle", symbol: "ETH", interval: "1d" }
    expect(`${(await trader.read(series)).at(-1).close}`).toBe(`${averagePrice}`)
    await expect(trader.roundPrice("ETH", "1,5")).rejects.toBeInstanceOf(InvalidInput)
    expect(() => AsyncTrader.orThrow(Decimal.divide("1", "0"))).toThrow(InvalidInput)
    for await (const { prices } of trader.subscribe({ channel: "prices" })) return expect(prices).toHaveProperty("ETH")
  })

  it("holds a position", async () => {
    const trader = await open(Layer.provideMerge(traderLayer(), sandbox()))
    const leverage = await trader.setLeverage("ETH", { leverage: 2 }).catch(({ reason }) => reason)
    expect(leverage).toBe(trader.provider === "dango" ? "Unsupported" : undefined)
    const { orderId } = await trader.place(eth({ side: "SELL", size: "2", idempotencyKey: "entry" }))
    await trader.setStops("ETH", { stopLoss: "2100" })
    expect(summary(await trader.account())).toEqual(["SHORT 2 ETH", "BUY 2 ETH stop 2100"])
    expect(`${await trader.netPosition("ETH")}`).toBe("-2")
    expect(Option.getOrThrow(await trader.order({ idempotencyKey: "entry" })).orderId).toBe(orderId)
    await trader.flatten({ maxSlippage: "0.02" }, { signal: new AbortController().signal })
    const [since, fees] = [new Date(Date.now() - 60_000), []]
    for await (const { fee } of trader.fillsSince(since)) if (fees.push(fee) === 2) break
    expect(`${(await trader.pnl({ since })).fees}`).toBe(`${Decimal.sum(...fees)}`)
  })

  it("gives a loop the account with what its body did, and cancels on close", async () => {
    const scope = Effect.runSync(Scope.make())
    onTestFinished(() => Effect.runPromise(Scope.close(scope, Effect.void)))
    const venue = Layer.succeedContext(await Effect.runPromise(Layer.buildWithScope(sandbox(), scope)))
    const trader = await open(Layer.provide(traderLayer({ cancelOnExit: true }), venue))
    const counts = []
    for await (const { openOrders } of trader.changes()) {
      if (counts.push(openOrders.length) === 3) break
      await trader.place(eth(bid("1950")))
      await trader.place(eth(bid("1940")))
    }
    expect(counts).toEqual([0, 2, 4])
    await trader.close()
    expect(summary(await (await open(Layer.provide(traderLayer(), venue))).account())).toEqual([])
  })
})

/** A Trader whose `place` ends when the test says, and that logs what happens to it. */
const scripted = async () => {
  const [log, reply] = [[], Effect.unsafeMakeLatch()]
  const note = (text) => Effect.sync(() => log.push(text))
  const service = {
    place: () => Effect.all([note("sent"), reply.await]).pipe(Effect.onInterrupt(() => note("stopped"))),
    fills: Stream.concat(Stream.make(1, 2), Stream.never).pipe(Stream.ensuring(note("unsubscribed"))),
    changes: Stream.fail(new InvalidInput({ field: "symbol", reason: "is unknown" })),
  }
  const acquire = Effect.acquireRelease(Effect.succeed(Context.make(Trader.Trader, service)), () => note("closed"))
  return { trader: await open(Layer.scopedContext(acquire)), log, reply }
}

it("a signal stops a call, and one that was aborted before starts none", async () => {
  const { trader, log } = await scripted()
  const [controller, reason] = [new AbortController(), new Error("Enough")]
  const call = trader.place({}, { signal: controller.signal })
  controller.abort(reason)
  await expect(call).rejects.toBe(reason)
  await expect(trader.place({}, { signal: controller.signal })).rejects.toBe(reason)
  await expect(trader.place({}, { singal: controller.signal })).rejects.toBeInstanceOf(InvalidInput)
  expect(log).toEqual(["sent", "stopped"])
})

it("a loop ends its stream by break, by a signal and by close, and throws the stream's error", async () => {
  const { trader, log } = await scripted()
  const loop = async (stream, body) => {
    for await (const each of stream) if (body(each) === "break") break
  }
  await loop(trader.fills(), () => "break")
  const controller = new AbortController()
  const abortLater = () => queueMicrotask(() => controller.abort("Enough"))
  await expect(loop(trader.fills({ signal: controller.signal }), abortLater)).rejects.toBe("Enough")
  await expect(loop(trader.changes(), () => {})).rejects.toBeInstanceOf(InvalidInput)
  await loop(trader.fills(), (each) => each === 2 && setImmediate(trader.close))
  await trader.close()
  expect(log).toEqual(["unsubscribed", "unsubscribed", "unsubscribed", "closed"])
})

it("a loop gets nothing after close, not even the rest of a batch", async () => {
  const { trader } = await scripted()
  const seen = []
  for await (const each of trader.fills()) seen.push(each) && trader.close()
  expect(seen).toEqual([1])
})

it("close lets an order under way finish, stops other work, and refuses new calls", async () => {
  const { trader, log, reply } = await scripted()
  const [call, endless] = [trader.place({}), trader.run(Effect.never)]
  const closed = trader.close()
  await expect(endless).rejects.toMatchObject({ _tag: "InterruptedException" })
  await expect(trader.place({})).rejects.toMatchObject({ _tag: "ServerError", unsent: true })
  expect(log).toEqual(["sent"])
  reply.unsafeOpen()
  await Promise.all([call, closed])
  expect(log).toEqual(["sent", "closed"])
})

it("open rejects with the layer's error", async () => {
  const layer = Layer.provide(HyperliquidTrader.layer({ maxOrderValue: "-1" }), HyperliquidSandbox.layerClient())
  await expect(AsyncTrader.open(layer)).rejects.toMatchObject({ _tag: "InvalidInput", field: "maxOrderValue" })
})
