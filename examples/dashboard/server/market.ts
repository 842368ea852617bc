/** The rest of the market, on either sandbox: a wandering price, a maker who quotes around it, and a taker. */
import { Array as Arr, BigDecimal, Clock, Context, Duration, Effect, Layer, Stream } from "effect"
import { Decimal, type InvalidInput, Trader } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { bookDepth, candleCount, symbol } from "../shared.js"

const past = Duration.minutes(candleCount)
const pastSteps = 4 * candleCount

/** A clock that stands still at `lag` ago until `skip` has stepped it to the present, and is true from then on. */
const makeLateClock = Effect.fnUntraced(function* (lag: Duration.Duration) {
  const real = yield* Effect.clock
  const start = real.unsafeCurrentTimeMillis()
  let heldAt = start - Duration.toMillis(lag)
  const millis = (): number => (heldAt < start ? heldAt : real.unsafeCurrentTimeMillis())
  const nanos = (): bigint => BigInt(Math.floor(millis())) * 1_000_000n

  const clock: Clock.Clock = {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: millis,
    unsafeCurrentTimeNanos: nanos,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) => real.sleep(duration),
  }

  const skip = (step: Duration.Duration): Effect.Effect<void> =>
    Effect.sync(() => {
      heldAt += Duration.toMillis(step)
    })

  return { clock, skip }
})

/** Quotes stand on every half dollar. Each price has a size of its own, so that a requote keeps most of them. */
const ladder = Effect.fnUntraced(function* (price: Decimal.Input, depth: number) {
  const below = BigDecimal.scale(yield* Decimal.roundToTick(price, "0.5", "floor"), 1).value
  const quote = (side: Trader.Quote["side"], tenths: bigint): Trader.Quote => ({
    side,
    price: BigDecimal.make(tenths, 1),
    size: BigDecimal.make(260n + (tenths ** 3n % 947n), 2),
  })
  const distances = Arr.makeBy(depth, (level) => 5n * BigInt(level))
  return distances.flatMap((distance) => [quote("BUY", below - distance), quote("SELL", below + 5n + distance)])
})

/** Starts a sandbox an hour ago and trades it to the present, so that the chart opens full. `running` goes on. */
export const openMarket = Effect.fnUntraced(function* <R, E>(
  layer: Layer.Layer<R | Trader.Trader, E>,
  moveMarket: (ticks: Stream.Stream<Sandbox.Tick>) => Effect.Effect<void, InvalidInput, NoInfer<R>>,
  seed: number,
) {
  const { clock, skip } = yield* makeLateClock(past)
  const services = yield* Effect.withClock(Layer.build(layer), clock)
  const maker = Context.get(services, Trader.Trader)
  let last: Decimal.Input = "2000"

  /** `share` scales the taker's size, so that a quick market trades as much in a minute as a slow one. */
  const step = Effect.fnUntraced(function* ({ price, size = 0 }: Sandbox.Tick, depth: number, share: string) {
    last = price
    const scaled = BigDecimal.multiply(yield* Decimal.parse(size), yield* Decimal.parse(share))
    const tick = { symbol, price, size: BigDecimal.round(scaled, { scale: 2 }) }
    yield* maker.setOrders(symbol, yield* ladder(price, depth))
    yield* Effect.provide(moveMarket(Stream.make(tick)), services)
  }, Effect.withClock(clock))

  const walk = (every: Duration.DurationInput, volatility: number) =>
    Sandbox.randomWalk({ prices: { [symbol]: last }, seed, every, volatility })

  yield* Stream.runForEach(Stream.take(walk("1 millis", 0.0007), pastSteps), (tick) =>
    Effect.zipRight(step(tick, 1, "3"), skip(Duration.unsafeDivide(past, pastSteps))),
  )
  // The next step quotes afresh, so one that meets a fault of the sandbox costs only a tick.
  const running = Stream.runForEach(walk("500 millis", 0.00013), (tick) =>
    Effect.catchAll(step(tick, bookDepth + 1, "0.1"), ({ message }) =>
      Effect.logWarning(`The market skipped a tick: ${message}`),
    ),
  )
  return { services, running }
})
