import { describe, expect, it } from "@effect/vitest"
import { Chunk, Effect, Fiber, Stream, TestClock } from "effect"
import { Decimal, Exchange, Info } from "effect-dango"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { alice, limit, orderAction } from "./hyperliquid/sandbox/harness.js"

const dango = {
  name: "Dango",
  module: Sandbox,
  layer: () => Sandbox.layerClient({ perps: { pairs: { "perp/ethusd": { max_limit_price_deviation: "0.11" } } } }),
  rest: (size, price) =>
    Effect.flatMap(Exchange.Exchange, (exchange) =>
      exchange.submitLimitOrder({ pairId: "perp/ethusd", size, limitPrice: price }),
    ),
  fills: Effect.gen(function* () {
    const { addresses, ledger } = yield* Sandbox.Sandbox
    return (yield* ledger).perpsEvents
      .filter(({ type, data }) => type === "order_filled" && data.is_maker && data.user !== addresses.perps)
      .map(({ data }) => [Number(data.fill_size), Number(data.fill_price)])
  }),
  mark: Effect.map(
    Effect.flatMap(Info.Info, (info) => info.pairStates),
    (states) => Number(Decimal.format(states["perp/ethusd"].indexPrice)),
  ),
}

const onHyperliquid = (use) => Effect.flatMap(HyperliquidSandbox.HyperliquidSandbox, use)

const hyperliquid = {
  name: "Hyperliquid",
  module: HyperliquidSandbox,
  layer: HyperliquidSandbox.layer,
  rest: (size, price) =>
    onHyperliquid(({ fund, executeAs }) =>
      Effect.zipRight(fund(alice, { margin: "50000" }), executeAs(alice, orderAction(limit(size, price)))),
    ),
  fills: Effect.map(
    onHyperliquid(({ ledger }) => ledger),
    ({ fills }) => fills.map(({ side, sz, px }) => [side === "B" ? Number(sz) : -sz, Number(px)]),
  ),
  mark: Effect.map(
    onHyperliquid(({ info }) => info({ type: "metaAndAssetCtxs" })),
    ([, contexts]) => Number(contexts[1].markPx),
  ),
}

describe.each([dango, hyperliquid])("on $name", ({ module, layer, rest, fills, mark }) => {
  const test = (name, body) => it.effect(name, () => Effect.provide(Effect.gen(body), layer()))

  test("tradeTo fills what a price reaches, at its own price, however far that is", function* () {
    for (const [size, price] of [
      [1, 1990],
      [2, 1950],
      [3, 1950],
      [4, 1949],
      [-1, 2200],
    ])
      yield* rest(size, price)
    yield* module.tradeTo("ETH", "1950")
    expect([yield* fills, yield* mark]).toEqual([
      [
        [1, 1990],
        [2, 1950],
        [3, 1950],
      ],
      1950,
    ])
    yield* module.tradeTo("ETH", "1000")
    yield* module.tradeTo("ETH", "3000")
    expect([(yield* fills).slice(3), yield* mark]).toEqual([
      [
        [4, 1949],
        [-1, 2200],
      ],
      3000,
    ])
    expect(yield* Effect.flip(module.tradeTo("DOGE", "1"))).toMatchObject({
      message: expect.stringContaining("BTC, ETH, SOL"),
    })
    expect(yield* Effect.flip(module.tradeTo("ETH", "-1"))).toMatchObject({ field: "price" })
  })

  test("moveMarket follows prices of any precision, and its takers meet the best order", function* () {
    yield* rest(1, 2000)
    yield* module.moveMarket(Stream.make({ symbol: "ETH", price: "2000.500000000001", size: "-0.250000000001" }))
    expect([yield* fills, yield* mark]).toEqual([[[0.25, 2000]], 2000.5])
  })

  test("a random walk fills orders on both sides", function* () {
    yield* rest(1, 1996)
    yield* rest(-1, 2004)
    const walk = module.randomWalk({ prices: { ETH: "2000" }, seed: 3, volatility: 0.005 })
    const moving = yield* Effect.fork(module.moveMarket(Stream.take(walk, 12)))
    yield* TestClock.adjust("12 seconds")
    yield* Fiber.join(moving)
    expect(new Set((yield* fills).map(([, price]) => price))).toEqual(new Set([1996, 2004]))
  })
})

it.effect("a random walk follows its seed, its pace and its volatility", () =>
  Effect.gen(function* () {
    const prices = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`COIN${index}`, "2000"]))
    const walks = [1, 1, 2].map((seed) => Sandbox.randomWalk({ prices, seed, every: "2 seconds" }))
    const running = yield* Effect.fork(
      Effect.forEach(walks, (walk) => Stream.runCollect(Stream.take(walk, 200)), { concurrency: 3 }),
    )
    yield* TestClock.adjust("1 second")
    expect(running.unsafePoll()).toBeNull()
    yield* TestClock.adjust("1 second")
    const [first, again, other] = (yield* Fiber.join(running)).map((ticks) =>
      Chunk.toArray(ticks).map(({ price }) => Number(Decimal.format(price))),
    )
    expect(again).toEqual(first)
    expect(other).not.toEqual(first)
    const squares = first.map((price) => (price / 2000 - 1) ** 2)
    expect(Math.sqrt(squares.reduce((sum, each) => sum + each) / squares.length)).toBeCloseTo(0.001, 3.5)
  }),
)
