import { HttpClient, Socket } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Logger, Schedule, TestClock } from "effect"
import { Dango, RateLimiter, StoreError, Subscriptions } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { collect, pass, settle } from "./harness.js"
import { keyOf, pairId } from "./sandbox.js"

const order = { pair_id: pairId, size: "0.1", kind: { market: { max_slippage: "0.05" } }, reduce_only: false }

/** A client, and `start`, which puts a fresh sandbox with so many blocks behind its URL. */
const onRestartable = (test, options) => () =>
  Effect.gen(function* () {
    yield* TestClock.setTime(Date.UTC(2026, 0, 5))
    let node = null
    const start = Effect.fnUntraced(function* (blocks) {
      const old = node
      node = yield* Layer.build(Sandbox.layer())
      const sandbox = Context.get(node, Sandbox.Sandbox)
      const { address } = yield* sandbox.createAccount({ ...(yield* keyOf(1)), margin: "100000" })
      yield* sandbox.makeBlocks(blocks)
      if (old) yield* Context.get(old, Sandbox.Sandbox).dropSockets
      const execute = { contract: sandbox.addresses.perps, funds: {}, msg: { trade: { submit_order: order } } }
      return { sandbox, trade: Effect.zipRight(sandbox.executeAs(address, [{ execute }]), settle) }
    })
    const store = { isDown: false }
    const acquire = () =>
      Effect.suspend(() => (store.isDown ? new StoreError({ message: "Redis is down" }) : Effect.void))
    const platform = Layer.mergeAll(
      Layer.succeed(Socket.WebSocketConstructor, (...args) => Context.get(node, Socket.WebSocketConstructor)(...args)),
      Layer.succeed(
        HttpClient.HttpClient,
        HttpClient.make((request) => Context.get(node, HttpClient.HttpClient).execute(request)),
      ),
      Layer.succeed(RateLimiter.RateLimiter, { acquire, pause: () => Effect.void }),
    )
    const retry = { reconnects: Schedule.spaced("250 millis") }
    const first = yield* start(30)
    const client = Layer.provide(Dango.layerPublic({ url: Sandbox.url, retry, ...options }), platform)
    yield* Effect.provide(Effect.scoped(Effect.gen(() => test({ ...first, start, store }))), client)
  }).pipe(Effect.scoped, Effect.provide(Logger.remove(Logger.defaultLogger)))

const eventFeeds = [Subscriptions.perpsEvents(), Subscriptions.blockInfos(), Subscriptions.transactions()]
const expectStartedOver = (reader) =>
  Effect.map(reader.error, ({ reason, lastHeight, message }) =>
    expect([reason, lastHeight, message]).toEqual([
      "Gap",
      undefined,
      expect.stringContaining("has started over. Read"),
    ]),
  )

describe.each(["graphql", "rest"])("a chain that starts over, under %s,", (api) => {
  for (const [where, blocks] of [
    ["below", 1],
    ["just above", 50],
    ["far above", 200],
  ]) {
    it.effect(
      `ends the feeds of events when it is ${where} the old height, and state goes on`,
      onRestartable(
        function* ({ start, trade }) {
          const readers = yield* Effect.forEach(eventFeeds, collect)
          const status = yield* collect(Subscriptions.status())
          yield* Effect.zipRight(trade, pass(1_000))
          const { sandbox } = yield* start(blocks)
          yield* pass(1_000)
          for (const reader of readers) yield* expectStartedOver(reader)
          expect(status.seen.at(-1).lastFinalizedBlock.height).toBe((yield* sandbox.ledger).height)
        },
        { api },
      ),
    )
  }
})

describe("a chain that starts over", () => {
  for (const socket of [undefined, false]) {
    it.effect(
      `ends trades at its first one, with sockets ${socket ?? true}`,
      onRestartable(
        function* ({ start, trade }) {
          const [trades, status] = [
            yield* collect(Subscriptions.perpsTrades({ pairId })),
            yield* collect(Subscriptions.status()),
          ]
          yield* Effect.zipRight(trade, pass(5_000))
          yield* (yield* start(1)).trade
          yield* pass(5_000)
          yield* expectStartedOver(trades)
          expect(status.seen.at(-1).lastFinalizedBlock.height).toBeLessThan(30)
        },
        { socket },
      ),
    )
  }

  it.effect(
    "is not seen in a replica that lags",
    onRestartable(function* ({ sandbox, trade }) {
      const readers = yield* Effect.forEach(eventFeeds, collect)
      const lag = Sandbox.setNodeFaults({ replica: { rate: 1, lag: "20 seconds" } })
      yield* Effect.provideService(lag, Sandbox.Sandbox, sandbox)
      yield* Effect.all([pass(1_000), trade, pass(16_000), sandbox.dropSockets, trade, pass(90_000)])
      for (const reader of readers) expect(yield* reader.isRunning).toBe(true)
      expect(readers[2].seen).toHaveLength(2)
    }),
  )
})

it.effect(
  "an outage of the rate limiter's store ends no stream",
  onRestartable(function* ({ sandbox, trade, store }) {
    const transactions = yield* collect(Subscriptions.transactions())
    store.isDown = true
    const trades = yield* collect(Subscriptions.perpsTrades({ pairId }))
    yield* Effect.all([sandbox.dropSockets, trade, trade, pass(20_000)])
    store.isDown = false
    yield* pass(1_000)
    expect([transactions.seen.length, trades.seen.length]).toEqual([2, 4])
  }),
)
