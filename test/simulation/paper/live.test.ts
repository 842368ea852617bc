import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, LogLevel, Stream, TestClock } from "effect"
import { FeedError, WsError } from "effect-dango"
import { HyperliquidSandbox, PaperTrader } from "effect-dango/testing"
import { build, withTimePassing } from "../../trading/traderSuite.js"
import { book, candle, eth, format, trade } from "../backtest/harness.js"
import { decimal, onPaper, scripted } from "./harness.js"

it.scoped("on forming candles, counts only what each update adds", () =>
  Effect.gen(function* () {
    const { trader, push, filled } = yield* scripted(["candle"])
    yield* push(candle(0, [100, 100, 90, 100, 50]))
    yield* trader.place(eth("BUY", "2", { price: "95" }))
    const taker = yield* Effect.fork(trader.place(eth("SELL", "1")))
    yield* push(candle(0, [100, 100, 90, 99, 60]), candle(0, [100, 100, 89, 99, 60.5]), candle(1, 101))
    expect((yield* Fiber.join(taker)).status).toBe("FILLED")
    expect(filled()).toEqual(["BUY 0.5 at 95 maker", "SELL 1 at 101 taker"])
  }),
)

it.scoped("a requote that has rested one quote does not fail as unsent when another gets no price", () =>
  Effect.gen(function* () {
    const { trader, push } = yield* scripted(["candle"])
    yield* push(candle(0, 100))
    const quotes = ["105", "95"].map((price) => ({ side: "BUY", size: "1", price }))
    const requote = yield* Effect.fork(Effect.flip(trader.setOrders("ETH", quotes)))
    yield* TestClock.adjust("5 minutes")
    const error = yield* Fiber.join(requote)
    expect([error._tag, error.cause?.reason]).toEqual(["OrderOutcomeUnknown", "Timeout"])
    expect((yield* trader.account).openOrders.map(({ price }) => format(price))).toEqual(["95"])
  }),
)

it.scoped.each([
  ["105", "110"],
  ["110", "105"],
])("nor does one whose quote rested after a wait, with bids at %s and %s", (prices) =>
  Effect.gen(function* () {
    const { trader, push } = yield* scripted(["candle"])
    yield* push(candle(0, 100))
    const quotes = prices.map((price) => ({ side: "BUY", size: "1", price }))
    const requote = yield* Effect.fork(Effect.flip(trader.setOrders("ETH", quotes)))
    yield* push(candle(0, [100, 106, 100, 106, 60]))
    yield* TestClock.adjust("5 minutes")
    const error = yield* Fiber.join(requote)
    expect((yield* trader.account).openOrders.map(({ price }) => format(price))).toEqual(["105"])
    expect([error._tag, error.cause?.reason]).toEqual(["OrderOutcomeUnknown", "Timeout"])
  }),
)

it.scoped("takes nothing from the book of a feed that is down, and gives up in time", () =>
  Effect.gen(function* () {
    const { trader, push, filled } = yield* scripted(["orderbook", "trades"])
    const order = eth("BUY", "1", { idempotencyKey: "entry" })
    yield* push(book(0, [[99, 9]], [[101, 9]]), { channel: "state", data: { _tag: "Reconnecting" } })
    const taker = yield* Effect.fork(Effect.uninterruptible(Effect.flip(trader.place(order))))
    yield* TestClock.adjust("2 minutes")
    expect(yield* Fiber.join(taker)).toMatchObject({ reason: "Timeout", unsent: true })
    yield* push(book(3, [[99, 9]], [[102, 9]]))
    expect(filled()).toEqual([])
    yield* trader.place(order)
    yield* trader.place(eth("BUY", "1", { price: "100" }))
    yield* push({ channel: "trades", error: new WsError({ reason: "Gap", message: "Lost." }) }, trade(4, 98, 9))
    expect(filled()).toEqual(["BUY 1 at 102 taker", "BUY 1 at 100 maker"])
  }).pipe(Logger.withMinimumLogLevel(LogLevel.None)),
)

it.scoped("names a provider, a symbol or an option that is wrong", () =>
  Effect.gen(function* () {
    const unknown = new FeedError({ reason: "UnknownSymbol", provider: "mine", message: "No such market." })
    const trader = yield* onPaper({ subscribe: { trades: () => Stream.fail(unknown) } })
    expect(yield* Effect.flip(trader.place(eth("BUY", "1")))).toMatchObject({ _tag: "InvalidInput", field: "symbol" })
    const refusal = (options) => Effect.flip(onPaper({ subscribe: {} }, options))
    expect(yield* refusal({ provider: "yours" })).toMatchObject({ reason: "ProviderNotInstalled" })
    for (const options of [{ balance: "0" }, { takerFee: "5" }, { takerfee: "0" }, { deadMansSwitch: "1 minute" }]) {
      expect(yield* refusal(options)).toMatchObject({ _tag: "InvalidInput", field: Object.keys(options)[0] })
    }
  }),
)

it.effect("takes its rules from Hyperliquid, under those of the option", () =>
  Effect.gen(function* () {
    const instruments = { ETH: { lotSize: "0.5" } }
    const trader = yield* build(PaperTrader.layer({ provider: "hyperliquid", balance: "1000", instruments }))
    const { significantFigures, minOrderValue, lotSize } = yield* trader.instrument("ETH")
    expect([significantFigures, format(minOrderValue), format(lotSize)]).toEqual([5, "10", "0.5"])
    expect((yield* trader.place(eth("BUY", "0.5"))).status).toBe("FILLED")
    expect(yield* Effect.flip(trader.instrument("NOPE"))).toMatchObject({ _tag: "InvalidInput", field: "symbol" })
  }).pipe(Effect.scoped, Effect.provide(HyperliquidSandbox.layerClient()), withTimePassing),
)

it.effect("pays the venue's own rate on the hour, in place of fundingRate", () =>
  Effect.gen(function* () {
    const hold = Effect.gen(function* () {
      const trader = yield* build(PaperTrader.layer({ provider: "hyperliquid", balance: "10000", fundingRate: "0.01" }))
      yield* trader.place(eth("BUY", "2"))
      yield* Effect.sleep("20 seconds")
      return yield* trader.pnl({ since: new Date("2026-01-05") })
    }).pipe(Effect.scoped, Effect.provide(HyperliquidSandbox.layerClient()))
    yield* TestClock.setTime(Date.UTC(2026, 0, 5, 0, 59, 45))
    const fiber = yield* Effect.fork(hold)
    yield* Effect.replicateEffect(TestClock.adjust("1 second"), 60)
    // The sandbox's rate is 0.0000125, and its mark 2000.
    expect(format((yield* Fiber.join(fiber)).funding)).toBe("-0.05")
  }),
)

const withRules = (rules, channel) =>
  scripted(
    [channel],
    {},
    {},
    { instrument: () => Effect.suspend(() => rules.error ?? Effect.succeed({ asset, ...rules })) },
  )
const asset = { assetId: "ETH", market: "perp", displaySymbol: "ETH" }

it.scoped("follows a market's rules as they change, and keeps the last while the provider gives none", () =>
  Effect.gen(function* () {
    const rules = { maxLeverage: 20 }
    const { trader, push } = yield* withRules(rules, "orderbook")
    yield* push(book(0, [[99, 100]], [[101, 100]]))
    rules.maxLeverage = 10
    expect((yield* Effect.flip(trader.setLeverage("ETH", { leverage: 15 }))).reason).toBe("may be at most 10")
    rules.maxLeverage = 5
    expect((yield* trader.instrument("ETH")).maxLeverage).toBe(5)
    rules.minOrderValue = decimal("500")
    yield* TestClock.adjust("2 minutes")
    expect((yield* Effect.flip(trader.place(eth("BUY", "1")))).reason).toBe("MinOrderSize")
    rules.error = new FeedError({ reason: "Provider", provider: "mine", message: "down" })
    expect((yield* trader.instrument("ETH")).maxLeverage).toBe(5)
  }),
)

it.scoped.each(["CROSS", "ISOLATED"])("liquidates a %s position by the margin of the present rules", (marginMode) =>
  Effect.gen(function* () {
    const rules = { maxLeverage: 20 }
    const { trader, push } = yield* withRules(rules, "candle")
    yield* trader.setLeverage("ETH", { leverage: 5, marginMode })
    yield* Effect.fork(trader.place(eth("BUY", "49")))
    yield* push(candle(0, 100), candle(1, 100), candle(2, 100))
    // With a fifth as margin, it is liquidated near 82 at 20 times, and near 89 at 5.
    rules.maxLeverage = 5
    yield* trader.instrument("ETH")
    expect((yield* trader.account).positions).toHaveLength(1)
    yield* push(candle(3, [100, 100, 86, 100, 50]))
    expect((yield* trader.account).positions).toEqual([])
  }),
)
