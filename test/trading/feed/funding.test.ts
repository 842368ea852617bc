import { expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Exchange, Feed } from "effect-dango"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { makeTestClock } from "../../../scripts/simulation/testClock.js"
import { collect, onServer, plain, start } from "../../venues/hyperliquid/feed/harness.js"

const hour = 3_600_000
const on = (layer) => (effect) =>
  effect.pipe(Effect.scoped, Effect.provide(layer), Effect.withClock(makeTestClock(start)))
const eth = (provider, more) => ({ provider, channel: "funding", symbol: "ETH", ...more })

it.effect("Hyperliquid's funding streams, and its past rates come over several pages", () =>
  Effect.gen(function* () {
    const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
    const read = (more) => Effect.map(Feed.read(eth("hyperliquid", more)), plain)
    const { seen, stop } = yield* collect(Feed.subscribe(eth("hyperliquid")))
    expect(seen).toEqual([{ symbol: "ETH", rate: "0.0000125", markPrice: "2000", timestamp: start }])
    expect(yield* read()).toEqual(seen)
    yield* Effect.all([sandbox.dropSockets, sandbox.setPrice("ETH", "2010"), TestClock.adjust("6 seconds"), stop])
    expect(seen.at(-1).markPrice).toBe("2010")

    yield* Effect.replicateEffect(Effect.zipRight(TestClock.adjust(300 * hour), sandbox.makeBlock), 2)
    const past = yield* read({ since: new Date(start) })
    expect(past.map(({ timestamp }) => (timestamp - start) / hour)).toEqual(
      Array.from({ length: 600 }, (_, at) => at + 1),
    )
    expect(past[1]).toEqual({ symbol: "ETH", rate: "0.0000125", timestamp: start + 2 * hour })
    expect(yield* read({ since: new Date(start + 2 * hour), until: new Date(start + 4 * hour) })).toEqual(
      past.slice(1, 3),
    )
    expect(yield* Effect.flip(read({ until: new Date(start) }))).toMatchObject({ _tag: "InvalidInput", field: "until" })
  }).pipe(on(HyperliquidSandbox.layerClient())),
)

it.effect(
  "a spot pair has no funding",
  onServer(function* () {
    const error = yield* Effect.flip(Feed.read(eth("hyperliquid", { symbol: "PURR/USDC" })))
    expect(error).toMatchObject({ _tag: "FeedError", reason: "UnsupportedChannel" })
  }),
)

const skewed = {
  vault_half_spread: "0.01",
  vault_spread_skew_factor: "0.3",
  vault_max_skew_size: "10",
  max_abs_funding_rate: "0.03",
}

it.effect("Dango's rate for a day comes as one for an hour, and it has no past ones", () =>
  Effect.gen(function* () {
    const [sandbox, exchange] = yield* Effect.all([Sandbox.Sandbox, Exchange.Exchange])
    const { seen } = yield* collect(Feed.subscribe(eth("dango")))
    expect(seen).toMatchObject([{ symbol: "ETH", rate: "0", markPrice: "2000" }])
    // The vault ends short by half its limit, so longs pay 0.01 x 0.3 x 0.5 a day.
    yield* exchange.submitMarketOrder({ pairId: "perp/ethusd", size: "5", maxSlippage: "0.05" })
    yield* Effect.all([TestClock.adjust(hour + 60_000), sandbox.makeBlock, TestClock.adjust(0)])
    expect(seen.map(({ rate }) => rate)).toEqual(["0", "0.0000625"])
    expect(plain(yield* Feed.read(eth("dango")))).toEqual(seen.slice(-1))
    const error = yield* Effect.flip(Feed.read(eth("dango", { since: new Date(start) })))
    expect(error).toMatchObject({ _tag: "FeedError", reason: "UnsupportedChannel" })
  }).pipe(on(Sandbox.layerClient({ perps: { pairs: { "perp/ethusd": skewed } } }))),
)
