import { expect, it } from "@effect/vitest"
import { Chunk, Effect, Schedule, Stream } from "effect"
import { Feed, Indexer, Subscriptions } from "effect-dango"
import { collect, pass, seeded, settle } from "./harness.js"
import { asFill, keyOf, onSandbox, pairId } from "./sandbox.js"

const all = (rows) => Effect.map(Stream.runCollect(rows), Chunk.toArray)
const retry = { reconnects: Schedule.spaced("1 second") }
const kind = { market: { max_slippage: "0.05" } }

const readersSeeWhatHappened = (seed) =>
  function* ({ user, sandbox, fills, height }) {
    const random = seeded(seed)
    const pick = (...choices) => choices[Math.floor(random() * choices.length)]
    const since = (yield* height) + 1
    const feed = { provider: "dango", address: user }
    const streams = {
      own: Subscriptions.perpsEvents({ users: [user], types: ["OrderFilled"] }),
      trades: Subscriptions.perpsTrades({ pairId }),
      named: Subscriptions.eventsByAddresses({ addresses: [user] }),
      transfers: Subscriptions.transfers(),
      accounts: Subscriptions.accounts(),
      blocks: Subscriptions.blockInfos({ since }),
      feedFills: Feed.subscribe({ ...feed, channel: "fills", since: new Date(0) }),
      feedOrders: Feed.subscribe({ ...feed, channel: "orderUpdates" }),
    }
    const readers = {}
    for (const [name, stream] of Object.entries(streams)) readers[name] = yield* collect(stream)

    let keys = 1
    const trade = (pair_id) => () => {
      const msg = { trade: { submit_order: { pair_id, size: pick("0.1", "-0.1"), kind, reduce_only: false } } }
      return sandbox.executeAs(user, [{ execute: { contract: sandbox.addresses.perps, msg, funds: {} } }])
    }
    const steps = [
      ...[pairId, pairId, pairId, "perp/btcusd"].map(trade),
      () => Effect.flatMap(keyOf(++keys), (key) => sandbox.createAccount({ ...key, balance: 5n })),
      () => Effect.zipRight(sandbox.refuseSockets(pick(0, 0, 6)), sandbox.dropSockets),
      () => pick(sandbox.stallSockets, sandbox.resumeSockets),
      () => sandbox.restart,
      () => sandbox.makeBlocks(pick(2, 2, 110)),
      () => sandbox.setIndexerLag(pick(0, 0, "2 seconds", "20 seconds")),
      () => settle,
      () => pass(1_000),
      () => pass(pick(1_000, 16_000)),
    ]
    yield* sandbox.setFaults({ seed, rate: 0.2, restartRate: 0.01 })
    for (let step = 0; step < 70; step++) yield* pick(...steps)()
    yield* Effect.all([sandbox.acceptSockets, sandbox.clearFaults, pass(75_000)])

    const { own, trades, named, transfers, accounts, blocks, feedFills, feedOrders } = readers
    const made = yield* fills((fill) => fill.user === user)
    expect(made.length).toBeGreaterThan(10)
    expect(own.seen.map(asFill)).toEqual(made)
    expect(trades.seen.map(asFill)).toEqual(yield* fills((fill) => fill.pair_id === pairId))
    const ids = own.seen.map(({ event }) => event.fillId)
    expect(feedFills.seen.flat().map(({ id }) => id)).toEqual(ids)
    expect(feedOrders.seen.flat().map(({ orderId }) => orderId)).toEqual(own.seen.map(({ event }) => event.orderId))
    const namedFills = named.seen.filter(({ contractEvent }) => contractEvent?.type === "order_filled")
    expect(namedFills.map(({ contractEvent }) => contractEvent.data.fill_id)).toEqual(ids)
    const indexer = yield* Indexer.Indexer
    const past = { order: "oldestFirst", sinceBlockHeight: since }
    expect(transfers.seen).toEqual(yield* all(indexer.transfersAll(past)))
    expect(accounts.seen).toEqual(yield* all(indexer.accountsAll(past)))
    expect(blocks.seen.map((info) => info.height)).toEqual(
      Array.from({ length: (yield* height) - since + 1 }, (_, at) => since + at),
    )
    for (const [name, reader] of Object.entries(readers)) expect(yield* reader.isRunning, name).toBe(true)
  }

for (const [api, hasWs, seed] of [
  ["graphql", true, 1],
  ["graphql", false, 2],
  ["rest", true, 3],
  ["rest", true, 4],
]) {
  it.effect(
    `each feed gives exactly what the sandbox did under random faults, over ${api} with seed ${seed}`,
    onSandbox(readersSeeWhatHappened(seed), { api, hasWs, retry }),
  )
}
