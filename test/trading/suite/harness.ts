/** What a venue gives the behaviour suite, and the tools that its tests share. */
import { expect } from "@effect/vitest"
import {
  Context,
  type Duration,
  Effect,
  Fiber,
  Layer,
  Logger,
  LogLevel,
  Random,
  Scheduler,
  Stream,
  TestClock,
} from "effect"
import { Decimal, Trader } from "effect-dango"
import { makeTestClock } from "../../../scripts/simulation/testClock.js"

export interface Harness<R> {
  /** The venue, and a client for an account with 100,000 of margin. */
  readonly venue: () => Layer.Layer<R, unknown>
  readonly trader: (options?: Trader.Options) => Layer.Layer<Trader.Trader, unknown, R>
  /** Fills the orders that a price reaches, and leaves the market there. */
  readonly tradeTo: (symbol: string, price: string) => Effect.Effect<unknown, unknown, R>
  /** Runs a test's body with a `Trader` of these options, where no layer gives one, as in a backtest. */
  readonly run?: (
    body: (trader: Trader.Service) => Effect.Effect<unknown, unknown>,
    options: Trader.Options,
    start?: number,
  ) => Effect.Effect<unknown, unknown>
  /** What the venue refuses as `Unsupported`. */
  readonly lacks?: ReadonlyArray<"triggerPrice" | "leverage">
  /** Makes requests and nodes fail at random from now on. With it, each test runs a second time. */
  readonly faults?: Effect.Effect<unknown, unknown, R>
  /** Makes every request fail for a time. */
  readonly outage?: (duration: Duration.DurationInput) => Effect.Effect<unknown, unknown, R>
  /** Runs a call while the venue answers so many requests, and turns every later one away. */
  readonly turnAway?: <A>(answered: number, call: Effect.Effect<A>) => Effect.Effect<A, unknown, R>
  /** The account's `Trader` in a new process, with the same journal. */
  readonly successor?: Layer.Layer<Trader.Trader, unknown, R>
  /** The same, with a journal of its own. */
  readonly stranger?: Layer.Layer<Trader.Trader, unknown, R>
}

/** Runs an Effect on a test clock that moves on whenever everything waits for it. */
export const withTimePassing = (effect, start = Date.UTC(2026, 0, 5)) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(effect)
    for (let steps = 0; fiber.unsafePoll() === null; steps++) {
      expect(steps, "it has hung").toBeLessThan(3_000)
      yield* TestClock.adjust("500 millis")
    }
    return yield* Fiber.join(fiber)
  }).pipe(
    Effect.withClock(makeTestClock(start)),
    Effect.withRandom(Random.make(1)),
    Effect.withScheduler(new Scheduler.MixedScheduler(Number.POSITIVE_INFINITY)),
    Effect.withTracerEnabled(false),
    Logger.withMinimumLogLevel(LogLevel.None),
  )

export const build = (layer) => Effect.map(Layer.build(Layer.fresh(layer)), Context.get(Trader.Trader))

export const bid = (price, size = "1") => ({ side: "BUY", size, price })
export const ask = (price, size = "1") => ({ side: "SELL", size, price })
export const eth = (order) => ({ symbol: "ETH", ...order })

const { format } = Decimal
export const line = ({ asset, side, remainingSize, price, triggerPrice }) =>
  `${side} ${format(remainingSize)} ${asset.displaySymbol} ${triggerPrice ? `stop ${format(triggerPrice)}` : format(price)}`

/** An account's orders and positions as text. */
export const summary = ({ openOrders, positions }) => [
  ...positions.map(({ side, size, asset }) => `${side} ${format(size)} ${asset.displaySymbol}`),
  ...openOrders.map(line).sort(),
]

/** A harness's `outage`, on one of the sandboxes. */
export const outageOf = (tag) => (duration) =>
  Effect.flatMap(tag, (sandbox) =>
    Effect.all([
      sandbox.setFaults({ seed: 1, rate: 1, kinds: [{ type: "loseRequest" }] }),
      Effect.sleep(duration),
      sandbox.clearFaults,
    ]),
  )

/** A harness's `turnAway`, on one of the sandboxes. */
export const turnAwayOf = (tag) => (answered, call) =>
  Effect.gen(function* () {
    const sandbox = yield* tag
    yield* sandbox.failNext({ type: "delayReply", duration: 0 }, { times: answered })
    yield* sandbox.failNext({ type: "rateLimit" }, { times: 10_000 })
    return yield* Effect.ensuring(call, sandbox.clearFaults)
  })

export const holds = (trader) => Effect.map(trader.account, summary)
export const ids = (orders) => orders.map(({ orderId }) => orderId).sort()

/** Long enough for what others did to reach any node and stream. */
export const aWhile = Effect.sleep("15 seconds")

/** Runs a stream beside the test, and gives the list that it fills. */
export const collect = (stream) =>
  Effect.suspend(() => {
    const seen = []
    return Effect.as(Effect.forkScoped(Stream.runForEach(stream, (each) => Effect.sync(() => seen.push(each)))), seen)
  })
