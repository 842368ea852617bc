import { Socket } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, Stream, TestClock } from "effect"
import { DangoTrader, Decimal, Feed, Trader } from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { HyperliquidSandbox, Sandbox } from "effect-dango/testing"
import { vi } from "vitest"
import { START } from "./hyperliquid/sandbox/harness.js"

const venues = {
  hyperliquid: {
    layer: (options) => Layer.provideMerge(HyperliquidTrader.layer(), HyperliquidSandbox.layerClient(options)),
    controls: HyperliquidSandbox.HyperliquidSandbox,
    tradeTo: HyperliquidSandbox.tradeTo,
  },
  dango: {
    layer: (options) => Layer.provideMerge(DangoTrader.layer(), Sandbox.layerClient(options)),
    controls: Sandbox.Sandbox,
    tradeTo: Sandbox.tradeTo,
  },
}

const collect = (stream) => {
  const seen = []
  return Effect.as(Effect.forkScoped(Stream.runForEach(stream, (each) => Effect.sync(() => seen.push(each)))), seen)
}

/** How many sleeps begin in a span. Each costs `TestClock` about a millisecond, far more than the work that it wakes. */
const sleepsIn = Effect.fnUntraced(function* (span) {
  const sleep = vi.spyOn(yield* Effect.clock, "sleep")
  yield* TestClock.adjust(span)
  const count = sleep.mock.calls.length
  sleep.mockRestore()
  return count
})

describe.each(Object.keys(venues))("an idle %s sandbox under TestClock", (provider) => {
  const { layer, controls, tradeTo } = venues[provider]

  /** A bot that holds a position, has a bid resting, and follows its account and four feeds. */
  const withBot = (name, options, body) =>
    it.effect(name, () => {
      const warnings = []
      const logger = Logger.make(({ logLevel, message }) => logLevel.label === "WARN" && warnings.push(message))
      return Effect.gen(function* () {
        const trader = yield* Trader.Trader
        const market = { provider, symbol: "ETH" }
        const seen = {
          fills: yield* collect(trader.fills),
          accounts: yield* collect(trader.changes),
          prices: yield* collect(Feed.subscribe({ provider, channel: "prices" })),
          books: yield* collect(Feed.subscribe({ ...market, channel: "orderbook" })),
          trades: yield* collect(Feed.subscribe({ ...market, channel: "trades" })),
          candles: yield* collect(Feed.subscribe({ ...market, channel: "candle", interval: "1h" })),
        }
        const buy = { symbol: "ETH", side: "BUY", size: "0.1" }
        yield* TestClock.adjust("1 second")
        yield* Effect.fork(Effect.zipRight(trader.place(buy), trader.place({ ...buy, price: "1900" })))
        yield* TestClock.adjust("70 seconds")
        yield* body({ ...seen, warnings, sandbox: yield* controls })
      }).pipe(
        Effect.scoped,
        Effect.provide(layer(options)),
        Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
        (test) => Effect.zipRight(TestClock.setTime(START), test),
      )
    })

  const sizeOf = (accounts) => Decimal.format(accounts.at(-1).positions[0].size)

  withBot("takes few sleeps an hour, keeps its sockets, and tells of the next fill", {}, function* (bot) {
    const before = yield* bot.sandbox.sockets
    expect(yield* sleepsIn("2 hours")).toBeLessThan(2 * 45)
    expect(yield* bot.sandbox.sockets).toEqual(before)
    yield* tradeTo("ETH", "1890")
    yield* TestClock.adjust("5 seconds")
    expect([bot.fills.length, sizeOf(bot.accounts), bot.warnings]).toEqual([2, "0.2", []])
    expect(Number(Decimal.format(bot.books.at(-1).asks[0].price))).toBeLessThan(1900)
  })

  withBot("still lets the client find a socket that stalls while it rests", {}, function* (bot) {
    const { accepted } = yield* bot.sandbox.sockets
    yield* bot.sandbox.stallSockets
    yield* TestClock.adjust("1 minute")
    expect((yield* bot.sandbox.sockets).accepted).toBeGreaterThan(accepted)
    yield* tradeTo("ETH", "1890")
    yield* TestClock.adjust("5 seconds")
    expect([bot.fills.length, sizeOf(bot.accounts)]).toEqual([2, "0.2"])
  })

  withBot("goes on pinging with pauseWhenIdle off", { pauseWhenIdle: false }, function* (bot) {
    const before = yield* bot.sandbox.sockets
    expect(yield* sleepsIn("70 seconds")).toBeGreaterThan(20)
    expect(yield* bot.sandbox.sockets).toEqual(before)
  })
})

it.scoped("another client's socket gets every repeat, however long the sandbox is idle", () =>
  Effect.gen(function* () {
    const socket = (yield* Socket.WebSocketConstructor)(HyperliquidSandbox.wsUrl)
    const channels = []
    socket.onmessage = ({ data }) => channels.push(JSON.parse(data).channel)
    socket.onopen = () => socket.send(JSON.stringify({ method: "subscribe", subscription: { type: "allMids" } }))
    yield* TestClock.adjust("3 minutes")
    expect(channels).toEqual(["subscriptionResponse", ...Array(37).fill("allMids")])
  }).pipe(Effect.provide(HyperliquidSandbox.layer())),
)
