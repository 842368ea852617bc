import { expect } from "@effect/vitest"
import { BigDecimal, Effect, Layer, Queue, Stream, Struct, TestClock } from "effect"
import { Decimal, Feed } from "effect-dango"
import { HyperliquidSandbox } from "effect-dango/testing"
import { alice, bob, limit, scenario } from "./harness.js"

const { url, wsUrl } = HyperliquidSandbox
const feed = Feed.layerHyperliquid({ wsUrl, infoUrl: `${url}/info`, rateLimit: false })

const plain = (value) =>
  JSON.parse(
    JSON.stringify(value, function (key, item) {
      return BigDecimal.isBigDecimal(this[key]) ? Decimal.format(this[key]) : item
    }),
  )

const account = { address: alice }
const market = { symbol: "ETH" }

/** Each channel's options, and what it says once Alice has sold 1 of 3 at 2000.5. */
const channels = {
  prices: [{}, '"ETH":"1999.75"'],
  orderbook: [market, '"asks":[{"price":"2000.5","size":"2"}'],
  trades: [market, '"price":"2000.5"'],
  candle: [{ ...market, interval: "1m" }, '"2000.5"'],
  orderUpdates: [account, '"originalSize":"3"'],
  fills: [account, '"liquidity":"maker"'],
  positions: [account, '"side":"SHORT"'],
  spotBalances: [account, '"total":"7"'],
}

const trade = (venue) =>
  Effect.all([
    venue.order(alice, limit(-3, 2000.5)),
    venue.order(bob, limit(1, 2001, "Ioc")),
    venue.fund(alice, { spot: "7" }),
  ])

const says = (value) => JSON.stringify(plain(value))

scenario("every channel of the feed follows the sandbox", { quotes: true }, function* (venue) {
  const context = yield* Layer.build(feed)
  const queues = []
  for (const [channel, [options, text]] of Object.entries(channels)) {
    const queue = yield* Queue.unbounded()
    const matching = Stream.filter(Feed.subscribe({ provider: "hyperliquid", channel, ...options }), (data) =>
      says(data).includes(text),
    )
    yield* matching.pipe(
      Stream.runHead,
      Effect.exit,
      Effect.flatMap((exit) => queue.offer(exit._tag)),
      Effect.provide(context),
      Effect.fork,
    )
    queues.push([channel, queue])
  }
  yield* TestClock.adjust("1 second")
  yield* trade(venue)
  yield* TestClock.adjust("5 seconds")
  const heard = yield* Effect.forEach(queues, ([channel, queue]) =>
    Effect.map(queue.takeAll, (all) => [channel, ...all]),
  )
  expect(heard).toEqual(Object.keys(channels).map((channel) => [channel, "Success"]))
})

scenario("every read of the feed answers", { quotes: true }, function* (venue) {
  const context = yield* Layer.build(feed)
  yield* trade(venue)
  for (const [channel, [options, text]] of Object.entries(Struct.omit(channels, "trades"))) {
    const read = Feed.read({ provider: "hyperliquid", channel, ...options })
    expect(says(yield* Effect.provide(read, context))).toContain(text)
  }
})
