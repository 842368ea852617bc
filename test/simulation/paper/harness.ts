import { DateTime, Effect, Layer, PubSub, Stream, TestClock } from "effect"
import { Decimal, Feed } from "effect-dango"
import { PaperTrader } from "effect-dango/testing"
import { build, collect } from "../../trading/traderSuite.js"
import { fillLine } from "../backtest/harness.js"

export const onPaper = (provider, options = {}) =>
  build(
    Layer.provide(
      PaperTrader.layer({ provider: "mine", balance: "1000", ...options }),
      Feed.layerProvider("mine", Effect.succeed(provider)),
    ),
  )

/** A trader on a provider with these channels, and a way to push events or failures to it. */
export const scripted = Effect.fnUntraced(function* (channels, options = {}, read = {}, more = {}) {
  const events = yield* PubSub.unbounded()
  const dataOf = (name, params = {}) =>
    Stream.fromPubSub(events).pipe(
      Stream.filter(({ channel, symbol = params.symbol }) => channel === name && symbol === params.symbol),
      Stream.mapEffect(({ data, error }) => error ?? Effect.succeed(data)),
    )
  const subscribe = Object.fromEntries(channels.map((name) => [name, (params) => dataOf(name, params)]))
  const connectionState = Stream.concat(Stream.make({ _tag: "Connected" }), dataOf("state"))
  const trader = yield* onPaper({ subscribe, read, connectionState, ...more }, options)
  const fills = yield* collect(trader.fills)
  yield* trader.instrument("ETH")
  const rest = TestClock.adjust("1 second")
  const push = (...all) => Effect.forEach(all, (event) => Effect.all([rest, PubSub.publish(events, event), rest]))
  return { trader, push, filled: () => fills.map(fillLine) }
})

export const decimal = (text) => Effect.runSync(Decimal.parse(text))

export const rateOf = (rate, millis, more = {}) => ({
  symbol: "ETH",
  rate: decimal(rate),
  timestamp: DateTime.unsafeMake(millis),
  ...more,
})
