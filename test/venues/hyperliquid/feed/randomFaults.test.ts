/** Seeded runs of drops, stalls, outages and failing REST, on a host whose clock is wrong. `SEEDS=100` runs more. */
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Logger, LogLevel, Stream } from "effect"
import { HyperliquidServer } from "effect-dango/testing"
import { Dice } from "../../../../scripts/simulation/dice.js"
import { makeTestClock } from "../../../../scripts/simulation/testClock.js"
import { alice, hyperliquid, onSkewedHost, start } from "./harness.js"

const seeds = Number(process.env.SEEDS ?? 2)
const steps = 60
const hour = 3_600_000

const hosts = {
  right: () => 0,
  fast: () => hour,
  slow: () => -30 * hour,
  stepping: (dice) => (dice.below(5) - 2) * hour,
}

const requests = ["userFillsByTime", "userTwapSliceFillsByTime", "historicalOrders", "clearinghouseState"]

const simulate = Effect.fnUntraced(function* (seed, offsetOf, isRough) {
  const dice = new Dice(seed)
  const clock = yield* Effect.clock
  const server = yield* HyperliquidServer.HyperliquidServer
  const controls = yield* HyperliquidServer.Controls
  let made = { fills: [], trades: [], orderUpdates: [] }
  let lastId = 0
  const resting = []

  const some = (most) => Array.from({ length: 1 + dice.below(most) }, () => ({ px: "1.0", sz: "1.0", tid: ++lastId }))
  const changeOrder = (oid, status) => {
    made.orderUpdates.push(`${oid} ${status}`)
    return server.updateOrders(alice, [{ oid, status }])
  }
  const events = [
    () => {
      const twapId = dice.below(3) === 0 ? 7 : null
      const fills = some(4).map((each) => ({ ...each, twapId }))
      made.fills.push(...fills.map(({ tid }) => `${tid}`))
      return server.addFills(alice, fills)
    },
    () => {
      const trades = some(isRough ? 20 : 1)
      made.trades.push(...trades.map(({ tid }) => `${tid}`))
      return controls.addTrades("ETH", trades)
    },
    () => changeOrder(resting[resting.push(++lastId) - 1], "open"),
    () => (resting.length === 0 ? Effect.void : changeOrder(resting.shift(), dice.below(2) ? "filled" : "canceled")),
  ]
  const faults = [
    () => server.dropSockets,
    () => server.stallSockets,
    () => server.setOnline(false),
    () => server.setOnline(true),
    () => server.setOnline(true),
    ...(isRough
      ? [() => server.setReply(dice.among(requests), dice.below(2) ? { status: 503, body: null } : undefined)]
      : []),
  ]

  for (let step = 0; step < 10; step++) yield* Effect.zipRight(dice.among(events)(), clock.adjust(5))
  made = { fills: [], trades: [], orderUpdates: [] }
  yield* dice.among(faults)()

  let offset = offsetOf(dice)
  const readers = yield* Effect.forEach(Object.keys(made), (channel) => {
    const got = []
    const nameOf = (event) => event.id ?? `${event.orderId} ${event.rawStatus}`
    return hyperliquid(channel, channel === "trades" ? { symbol: "ETH" } : { address: alice }).pipe(
      Stream.runForEach((batch) => Effect.sync(() => got.push(...batch.map(nameOf)))),
      onSkewedHost(() => offset),
      Effect.fork,
      Effect.map((fiber) => ({ channel, got, fiber })),
    )
  })

  for (let step = 0; step < steps; step++) {
    yield* clock.adjust(1 + dice.below(dice.below(4) === 0 ? 4000 : 100))
    offset = offsetOf(dice)
    yield* dice.among(dice.below(4) === 0 ? faults : events)()
  }
  yield* Effect.forEach(requests, (type) => server.setReply(type, undefined))
  yield* Effect.zipRight(server.setOnline(true), clock.adjust("3 minutes"))

  for (const { channel, got, fiber } of readers) {
    const ending = fiber.unsafePoll()
    const where = `${channel}, seed ${seed}`
    if (ending === null) expect(got, where).toEqual(made[channel])
    else {
      // With REST up and few trades, all that was missed can be had, so a Gap would be a false one.
      expect(isRough, `${where}: ${ending.cause}`).toBe(true)
      expect(Exit.isFailure(ending) && ending.cause.error._tag, where).toMatch(/WsError|ServerError/)
    }
    expect(got, where).toEqual(made[channel].filter((name) => got.includes(name)))
    yield* Fiber.interrupt(fiber)
  }
})

it.live.each(Object.keys(hosts).flatMap((host) => [false, true].map((isRough) => ({ host, isRough }))))(
  "gives every event once and in order, or fails (host's clock $host, REST failing $isRough)",
  ({ host, isRough }) =>
    Effect.forEach(
      Array.from({ length: seeds }, (_, at) => at * 4 + Object.keys(hosts).indexOf(host)),
      (seed) =>
        simulate(seed, hosts[host], isRough).pipe(
          Effect.provide(HyperliquidServer.layerClient({ snapshotFills: 3, pageSize: 200 })),
          Effect.withClock(makeTestClock(start)),
          Logger.withMinimumLogLevel(LogLevel.None),
        ),
    ),
  // A long run of seeds has no time limit.
  process.env.SEEDS === undefined ? undefined : 0,
)
