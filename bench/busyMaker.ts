/**
 * A maker on Hyperliquid's sandbox that quotes 30 markets and holds 25 positions, with the rate limits on and 150 ms
 * for a round trip. It runs on a simulated clock, so each figure is the same on every machine. All are milliseconds.
 */
import { BigDecimal, Clock, Effect, Fiber, Layer, Metric, Random, Schedule, Schema, Stream } from "effect"
import { Metrics, Trader } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { NativeSecret } from "effect-dango/node"
import { HyperliquidSandbox } from "effect-dango/testing"
import { onTestClock, whileTimeMoves } from "../scripts/simulation/testClock.js"

export const targets = { flatten: 3_000, firstCancel: 0, recovery: 30_000, fillShown: 1_000 }

const roundTrip = 150
const symbols = Array.from({ length: 30 }, (_, at) => `C${at}`)
const held = symbols.slice(0, 25)
/** They come after BTC, ETH and SOL. */
const firstAsset = 3

/** The milliseconds between two requotes of one market: for 300% of the 1200 actions a minute, and for 15%. */
const paces = { flatOut: 500, easy: 10_000 }

const now = Clock.currentTimeMillis

type Services = Trader.Trader | Hyperliquid.Hyperliquid | HyperliquidSandbox.HyperliquidSandbox

/** Buys one coin of a market for the account, past the client. */
const buyElsewhere = Effect.fnUntraced(function* (market: number) {
  const order = { a: firstAsset + market, b: true, p: "101", s: "1", t: { limit: { tif: "Ioc" } } }
  const { address } = yield* Hyperliquid.Hyperliquid
  yield* (yield* HyperliquidSandbox.HyperliquidSandbox).executeAs(address, { type: "order", orders: [order] })
})

const simulated = <A, E>(run: Effect.Effect<A, E, Services>, unified = false): Effect.Effect<A, unknown> => {
  const venue = HyperliquidSandbox.layerClient({
    prices: Object.fromEntries(symbols.map((symbol) => [symbol, "100"])),
    rateLimit: true,
    volume: "1000000",
    secret: NativeSecret.eip712("11".repeat(32)),
    unified,
  })
  const program = Effect.gen(function* () {
    yield* (yield* HyperliquidSandbox.HyperliquidSandbox).setLatency(roundTrip)
    yield* Effect.forEach(held, (_, market) => buyElsewhere(market))
    return yield* run
  }).pipe(Effect.provide(Layer.provideMerge(HyperliquidTrader.layer(), venue)))
  return Effect.suspend(() => onTestClock(1)(whileTimeMoves(program, 1_000)))
}

/** Moves a bid and an ask in each market, out of step with each other. `ended` has the time of each success. */
const startQuoting = Effect.fnUntraced(function* (every: number) {
  const trader = yield* Trader.Trader
  const ended: Array<number> = []
  const quote = (symbol: string, at: number) => {
    let turn = 0
    const requote = Effect.gen(function* () {
      const away = 5 + (turn++ % 3)
      const { rejected } = yield* trader.setOrders(symbol, [
        { side: "BUY", size: "1", price: 100 - away, timeInForce: "POST" },
        { side: "SELL", size: "1", price: 100 + away, timeInForce: "POST" },
      ])
      if (rejected.length === 0) ended.push(yield* now)
    })
    return Effect.delay(Effect.repeat(Effect.ignore(requote), Schedule.spaced(every)), (at * every) / symbols.length)
  }
  return { ended, fiber: yield* Effect.fork(Effect.forEach(symbols, quote, { concurrency: "unbounded" })) }
})

const limiterWaits = Effect.map(Metric.value(Metrics.limiterWaits), ({ count }) => count)

/** How the limit comes to be full. */
interface Load {
  /** How long the quoting goes on once it is. */
  readonly after?: number
  /** Lists of orders to read first. Each weighs as much as 20 requotes, and takes far less processor time. */
  readonly reads?: number
}

/** Quotes flat out until a request has to wait for the limiter. */
const fillTheLimit = Effect.fnUntraced(function* ({ after = 0, reads = 0 }: Load) {
  yield* Effect.replicateEffect((yield* Hyperliquid.Hyperliquid).openOrders(), reads, { discard: true })
  const before = yield* limiterWaits
  const { fiber } = yield* startQuoting(paces.flatOut)
  yield* Effect.repeat(Effect.delay(limiterWaits, 500), { until: (waits) => waits > before }).pipe(
    Effect.timeoutFail({ duration: "3 minutes", onTimeout: () => new Error("The maker never filled the limit.") }),
  )
  yield* Effect.sleep(after)
  return fiber
})

/** Stops the quoting without waiting for it, calls an exit at once, and gives all that ran from then on. */
const exitWith = Effect.fnUntraced(function* (exit: Effect.Effect<void, unknown>, load: Load) {
  const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
  yield* Fiber.interruptFork(yield* fillTheLimit(load))
  const began = yield* now
  yield* exit
  const { actions, fills } = yield* sandbox.ledger
  const { address: user } = yield* Hyperliquid.Hyperliquid
  const orders = yield* sandbox.info({ type: "openOrders", user })
  if (JSON.stringify(orders) !== "[]") return yield* Effect.fail(new Error("The exit left orders on the book."))
  return { began, actions: actions.filter(({ time }) => time >= began + roundTrip / 2), fills }
})

/** From `flatten`, with the limit full, until the venue holds no position. */
export const timeToFlat = (load: Load): Effect.Effect<number, unknown> =>
  simulated(
    Effect.gen(function* () {
      const { began, fills } = yield* exitWith((yield* Trader.Trader).flatten(), load)
      const closes = fills.filter(({ dir, sz }) => dir === "Close Long" && sz === "1.0")
      return closes.length === held.length ? Math.max(...closes.map(({ time }) => time)) - began : Infinity
    }),
  )

const isCancel = Schema.is(Schema.Struct({ cancels: Schema.Array(Schema.Unknown) }))

/** From `cancelAll`, with the limit full, until its first cancel leaves. */
export const timeToFirstCancel = (load: Load): Effect.Effect<number, unknown> =>
  simulated(
    Effect.gen(function* () {
      const { began, actions } = yield* exitWith((yield* Trader.Trader).cancelAll(), load)
      return (actions.find(({ action }) => isCancel(action))?.time ?? Infinity) - roundTrip / 2 - began
    }),
  )

/**
 * From the end of a 10 s socket outage until every later 10 s has nine tenths of the requotes that it had before.
 * It is infinite if the last 10 s that were watched do not.
 */
export const timeToRecover = (watched: number): Effect.Effect<number, unknown> =>
  simulated(
    Effect.gen(function* () {
      const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
      yield* Effect.fork(Stream.runDrain((yield* Trader.Trader).changes))
      const { ended } = yield* startQuoting(paces.easy)
      const countFrom = (from: number): number => ended.filter((time) => time >= from && time < from + 10_000).length
      yield* Effect.sleep("30 seconds")
      const usual = countFrom((yield* now) - 10_000)
      if (usual < 27) return yield* Effect.fail(new Error(`Before the outage, 10 s had only ${usual} requotes.`))

      yield* Effect.all([sandbox.refuseSockets(), sandbox.dropSockets, Effect.sleep(10_000), sandbox.acceptSockets])
      const back = yield* now
      yield* Effect.sleep(watched)
      const starts = Array.from({ length: watched / 1_000 - 9 }, (_, second) => second * 1_000)
      const lastSlow = starts.findLastIndex((start) => countFrom(back + start) < 0.9 * usual)
      return starts[lastSlow + 1] ?? Infinity
    }),
  )

/** The longest from a fill until `changes` shows it. Fills come at random, 3 a second, while the limit is full. */
export const timeToShowFill = (fills: number, load: Load = {}): Effect.Effect<number, unknown> =>
  simulated(
    Effect.gen(function* () {
      const views: Array<{ readonly time: number; readonly bought: number }> = []
      const see = ({ positions }: Trader.Account) => {
        const bought = BigDecimal.unsafeToNumber(BigDecimal.sumAll(positions.map(({ size }) => size))) - held.length
        return Effect.map(now, (time) => views.push({ time, bought }))
      }
      yield* Effect.fork(Stream.runForEach((yield* Trader.Trader).changes, see))
      yield* fillTheLimit(load)
      const times: Array<number> = []
      while (times.length < fills) {
        yield* buyElsewhere(times.length % held.length)
        times.push(yield* now)
        yield* Effect.sleep((-Math.log(1 - (yield* Random.next)) * 1_000) / 3)
      }
      const isAllShown = () => views.some(({ bought }) => bought >= fills)
      yield* Effect.repeat(Effect.sleep(250), { until: isAllShown, times: 39 })
      return Math.max(...times.map((time, at) => (views.find(({ bought }) => bought > at)?.time ?? Infinity) - time))
    }),
    true,
  )
