import { BigDecimal, DateTime, Effect, Fiber, Layer, Logger, Option, Stream, TestClock } from "effect"
import { Decimal, Feed } from "effect-dango"
import { HyperliquidServer } from "effect-dango/testing"
import { makeTestClock } from "../../../../scripts/simulation/testClock.js"

export const alice = `0x${"a1".repeat(20)}`
export const bob = `0x${"b2".repeat(20)}`

/** Decimals as text and times as milliseconds, for comparing. */
export const plain = (value) => {
  if (BigDecimal.isBigDecimal(value)) return Decimal.format(value)
  if (DateTime.isDateTime(value)) return value.epochMillis
  if (Array.isArray(value)) return value.map(plain)
  if (typeof value !== "object" || value === null) return value
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, plain(each)]))
}

/** Lets all that is ready run, with no time passing. */
export const settle = TestClock.adjust(0)

/** Past the first few delays of the default back-off. */
export const reconnect = TestClock.adjust("2 seconds")

/** Runs a stream in the background, and keeps what it gave. */
export const collect = Effect.fnUntraced(function* (stream) {
  const seen = []
  const fiber = yield* Effect.forkScoped(
    Stream.runForEach(stream, (value) => Effect.sync(() => seen.push(plain(value)))),
  )
  yield* settle
  return {
    seen,
    stop: Effect.zipRight(Fiber.interrupt(fiber), settle),
    isRunning: Effect.map(Fiber.poll(fiber), Option.isNone),
    error: Effect.flip(Fiber.join(fiber)),
  }
})

/** A reader that takes one value, and then nothing until `resume`. */
export const stalled = Effect.fnUntraced(function* (stream) {
  const latch = yield* Effect.makeLatch()
  const reader = yield* collect(Stream.tap(stream, () => latch.await))
  return { ...reader, resume: Effect.zipRight(latch.open, settle) }
})

export const hyperliquid = (channel, params = {}) => Feed.subscribe({ channel, provider: "hyperliquid", ...params })
export const watch = (channel, params) => collect(hyperliquid(channel, params))
export const read = (channel, params = {}) =>
  Effect.map(Feed.read({ channel, provider: "hyperliquid", ...params }), plain)

/** Runs an Effect on a host whose clock is `offset()` milliseconds ahead of the server's. */
export const onSkewedHost = (offset) => (effect) =>
  Effect.flatMap(Effect.clock, (clock) => {
    const millis = () => clock.unsafeCurrentTimeMillis() + offset()
    return Effect.withClock(effect, {
      ...clock,
      unsafeCurrentTimeMillis: millis,
      currentTimeMillis: Effect.sync(millis),
    })
  })

/** The time at which each test of the scripted server starts. */
export const start = Date.UTC(2026, 0, 1)

/** A test with the scripted server as its argument. Each step of the script waits for the client to take it in. */
export const onServer =
  (test, options, budgets = Layer.empty) =>
  () =>
    Effect.gen(function* () {
      const server = yield* HyperliquidServer.HyperliquidServer
      const controls = yield* HyperliquidServer.Controls
      const settled = Object.entries({ ...server, ...controls }).map(([name, step]) => [
        name,
        typeof step === "function" ? (...args) => Effect.tap(step(...args), settle) : Effect.tap(step, settle),
      ])
      const warnings = []
      const logger = Logger.make(({ logLevel, message }) => logLevel._tag === "Warning" && warnings.push(message[0]))
      yield* Effect.provide(
        Effect.gen(() => test({ ...Object.fromEntries(settled), warnings })),
        Logger.replace(Logger.defaultLogger, logger),
      )
    }).pipe(
      Effect.scoped,
      Effect.provide(Layer.provide(HyperliquidServer.layerClient(options), budgets)),
      Effect.withClock(makeTestClock(start)),
    )

/** Cuts the sockets, does something while they are down, and lets the client back in. */
export const outage = Effect.fnUntraced(function* (server, meanwhile = Effect.void) {
  yield* server.setOnline(false)
  yield* TestClock.adjust("100 millis")
  yield* meanwhile
  yield* server.setOnline(true)
  yield* TestClock.adjust("11 seconds")
})

/** Spends the weight that reads may use, and keeps more of them queued for minutes. */
export const floodWithReads = Effect.zipRight(
  Effect.forkScoped(Effect.replicateEffect(read("orderUpdates", { address: bob }), 200, { concurrency: "unbounded" })),
  settle,
)

export const requestsOf = (server, type) =>
  Effect.map(server.traffic, ({ requests }) => requests.filter(({ body }) => body?.type === type))

export const framesOf = (server, method) =>
  Effect.map(server.traffic, ({ frames }) => frames.map((text) => JSON.parse(text)).filter((f) => f.method === method))
