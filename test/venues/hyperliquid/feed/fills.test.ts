import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import {
  alice,
  bob,
  floodWithReads,
  hyperliquid,
  onServer,
  outage,
  read,
  requestsOf,
  stalled,
  start,
  watch,
} from "./harness.js"

const fill = (tid, fields = {}) => ({ px: "2000.0", sz: "0.1", tid, ...fields })
const run = (from, count) => Array.from({ length: count }, (_, at) => fill(from + at, { time: start + from + at }))
const ids = ({ seen }) => seen.flat().map(({ id }) => Number(id))
const tids = (fills) => fills.map(({ tid }) => tid)

describe("Hyperliquid fills", () => {
  it.effect(
    "gives A, B and C once each when the snapshot after a drop holds all three",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      yield* server.addFills(alice, [fill(1)])
      yield* server.addFills(alice, [fill(2)])
      yield* outage(server, server.addFills(alice, [fill(3)]))
      expect(ids(fills)).toEqual([1, 2, 3])
      expect(yield* requestsOf(server, "userFillsByTime")).toEqual([])
      yield* outage(server)
      expect(fills.seen).toHaveLength(3)
    }),
  )

  it.effect(
    "leaves out the history that opens a subscription, also after a drop",
    onServer(function* (server) {
      yield* server.addFills(
        alice,
        run(-50, 40).map((each) => ({ ...each, tid: -each.tid })),
      )
      const fills = yield* watch("fills", { address: alice })
      yield* outage(server, server.addFills(alice, [fill(100)]))
      expect(ids(fills)).toEqual([100])
    }),
  )

  it.effect(
    "leaves out history that only a later backfill shows",
    onServer(
      function* (server) {
        yield* server.addFills(
          alice,
          [1, 2, 3].map((tid) => fill(tid, { time: start - 1 })),
        )
        const fills = yield* watch("fills", { address: alice })
        yield* outage(server, server.addFills(alice, run(4, 3)))
        expect(ids(fills)).toEqual([4, 5, 6])
      },
      { snapshotFills: 2 },
    ),
  )

  it.effect(
    "backfills an outage longer than the snapshot, over several pages",
    onServer(
      function* (server) {
        const fills = yield* watch("fills", { address: alice })
        yield* server.addFills(alice, run(1, 2))
        yield* outage(server, server.addFills(alice, run(3, 4500)))
        yield* server.addFills(alice, [fill(5000)])
        expect(ids(fills)).toEqual([...tids(run(1, 4502)), 5000])
        expect(yield* requestsOf(server, "userFillsByTime")).toHaveLength(3)
      },
      { snapshotFills: 30 },
    ),
  )

  it.effect(
    "backfills when the last fill seen and the missed ones share a millisecond",
    onServer(
      function* (server) {
        const fills = yield* watch("fills", { address: alice })
        const burst = [9, 4, 7, 2, 8].map((tid) => fill(tid, { time: start }))
        yield* server.addFills(alice, burst.slice(0, 1))
        yield* outage(server, server.addFills(alice, burst.slice(1)))
        expect(ids(fills)).toEqual([9, 4, 7, 2, 8])
      },
      { snapshotFills: 2 },
    ),
  )

  it.effect(
    "loses nothing while the first connection is refused",
    onServer(
      function* (server) {
        yield* server.addFills(alice, [fill(999, { time: start - 1 })])
        yield* server.setOnline(false)
        const fills = yield* watch("fills", { address: alice })
        yield* outage(server, server.addFills(alice, run(1, 10)))
        expect(ids(fills)).toEqual(tids(run(1, 10)))
      },
      { snapshotFills: 3 },
    ),
  )

  it.effect(
    "goes by the venue's clock once it has seen a fill",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      yield* outage(server, server.addFills(alice, [fill(1, { time: start - 9000 })]))
      yield* outage(server, server.addFills(alice, [fill(2, { time: start - 8000 })]))
      expect(ids(fills)).toEqual([1, 2])
    }),
  )

  it.effect(
    "fails with Gap when REST no longer reaches the last fill seen",
    onServer(
      function* (server) {
        const fills = yield* watch("fills", { address: alice })
        yield* server.addFills(alice, run(1, 1))
        yield* outage(server, server.addFills(alice, run(2, 20)))
        const error = yield* fills.error
        expect(error).toMatchObject({ _tag: "WsError", reason: "Gap" })
        expect(error.message).toContain("2026-01-01T00:00:00.001Z")
        expect(ids(fills)).toEqual([1])
      },
      { snapshotFills: 3, keptFills: 10 },
    ),
  )

  it.effect(
    "fails with Gap when one millisecond holds more than a page",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      yield* server.addFills(alice, [fill(1)])
      yield* outage(
        server,
        server.addFills(
          alice,
          run(2, 2100).map((each) => ({ ...each, time: start + 5 })),
        ),
      )
      expect(yield* fills.error).toMatchObject({ reason: "Gap" })
    }),
  )

  it.effect(
    "fails with Gap, and keeps the cause, when the backfill cannot be read",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      yield* server.setReply("userFillsByTime", { status: 503, body: "down" })
      yield* server.addFills(alice, run(1, 1))
      yield* outage(server, server.addFills(alice, run(2, 40)))
      expect(yield* fills.error).toMatchObject({ reason: "Gap", cause: { _tag: "ServerError", status: 503 } })
    }),
  )

  it.effect(
    "tells apart fills that all have trade id 0, and gives both sides of one trade",
    onServer(function* (server) {
      const [ours, theirs] = [yield* watch("fills", { address: alice }), yield* watch("fills", { address: bob })]
      const dust = ["PURR/USDC", "@107"].map((coin) => fill(0, { coin, oid: 5, side: "A", sz: "0.0000000123" }))
      yield* server.addFills(alice, [...dust, fill(7)])
      yield* server.addFills(bob, [fill(7, { side: "A" })])
      yield* outage(server)
      expect(new Set(ours.seen.flat().map(({ id }) => id)).size).toBe(3)
      expect(ours.seen.flat().map(({ asset, size }) => [asset.displaySymbol, size])).toEqual([
        ["PURR/USDC", "0.0000000123"],
        ["HYPE/USDC", "0.0000000123"],
        ["ETH", "0.1"],
      ])
      expect(theirs.seen).toMatchObject([[{ id: "7", side: "SELL" }]])
    }),
  )

  it.effect(
    "starts from `since` for a second reader, and repeats nothing for the first",
    onServer(function* (server) {
      const first = yield* watch("fills", { address: alice })
      yield* server.addFills(alice, run(1, 50))
      const second = yield* watch("fills", { address: alice, since: new Date(start + 5) })
      yield* server.addFills(alice, run(51, 1))
      expect(ids(first)).toEqual(tids(run(1, 51)))
      expect(ids(second)).toEqual(tids(run(5, 47)))
      expect((yield* read("fills", { address: alice, since: new Date(start + 5) })).map(({ id }) => +id)).toEqual(
        ids(second),
      )
    }),
  )

  it.effect(
    "refuses to read from further back than the venue keeps",
    onServer(function* (server) {
      yield* server.addFills(alice, run(1, 10_001))
      const error = yield* Effect.flip(read("fills", { address: alice, since: new Date(start) }))
      expect(error).toMatchObject({ _tag: "ServerError", reason: "Limit" })
    }),
  )

  it.effect(
    "fails a stalled reader with Overflow and where to resume, and holds up no other",
    onServer(
      function* (server) {
        const slow = yield* stalled(hyperliquid("fills", { address: alice }))
        const quick = yield* watch("fills", { address: alice })
        for (const each of run(1, 8)) yield* server.addFills(alice, [each])
        yield* slow.resume
        const error = yield* slow.error
        expect(ids(quick)).toEqual(tids(run(1, 8)))
        expect(ids(slow)).toEqual([1, 2, 3, 4, 5])
        expect(error).toMatchObject({ reason: "Overflow" })
        const resumed = yield* watch("fills", { address: alice, since: /"(.*)"/.exec(error.message)[1] })
        expect(ids(resumed)).toEqual([5, 6, 7, 8])
      },
      { socket: { bufferSize: 4 } },
    ),
  )

  it.effect(
    "gives a fill under its pair's id when the list of spot pairs is down",
    onServer(function* (server) {
      yield* server.setReply("spotMeta", { status: 500, body: null })
      const fills = yield* watch("fills", { address: alice })
      yield* server.addFills(alice, [fill(1, { coin: "@107" })])
      yield* server.setReply("spotMeta", undefined)
      yield* TestClock.adjust("61 seconds")
      yield* server.addFills(alice, [fill(2, { coin: "@107" })])
      expect(fills.seen.flat().map(({ asset }) => asset.displaySymbol)).toEqual(["@107", "HYPE/USDC"])
    }),
  )

  it.effect(
    "classifies by the position, and marks only the liquidated side as forced",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      const trades = [
        ["0.0", "B", "Opened Long"],
        ["0.0", "A", "Opened Short"],
        ["1.0", "B", "Increased Long"],
        ["-1.0", "A", "Increased Short"],
        ["1.0", "A", "Reduced Long"],
        ["-1.0", "B", "Reduced Short"],
        ["0.1", "A", "Closed Long"],
        ["-0.1", "B", "Closed Short"],
        ["-0.05", "B", "Switched Long"],
        ["0.05", "A", "Switched Short"],
      ]
      yield* server.addFills(
        alice,
        trades.map(([startPosition, side], at) => fill(at + 1, { startPosition, side })),
      )
      yield* server.addFills(
        alice,
        [alice, bob].map((liquidatedUser, at) => fill(20 + at, { liquidation: { liquidatedUser } })),
      )
      expect(fills.seen[0].map(({ classification }) => classification)).toEqual(trades.map((trade) => trade[2]))
      expect(fills.seen[1].map(({ forced }) => forced)).toEqual([true, false])
    }),
  )

  it.effect(
    "does not call a liquidator forced, and does call the deleveraged so",
    onServer(function* (server) {
      const by = (liquidatedUser, dir) => ({ dir, liquidation: { liquidatedUser, method: "backstop" } })
      yield* server.addFills(alice, [
        fill(1, by(bob, "Liquidated Cross Long")),
        fill(2, by(alice, "Liquidated Cross Long")),
        fill(3, by(bob, "Auto-Deleveraging")),
        fill(4, by(bob, "Open Long")),
      ])
      expect((yield* read("fills", { address: alice })).map(({ forced }) => forced)).toEqual([false, true, true, false])
    }),
  )

  it.effect(
    "keeps apart fills with no trade id, even if they are alike in all else",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      const old = (sz) => fill(undefined, { oid: 1, sz, time: start + 1 })
      yield* server.addFills(alice, [old("3.0"), old("4.0"), old("4.0")])
      yield* outage(server)
      const streamed = fills.seen.flat().map(({ id }) => id)
      expect(new Set(streamed).size).toBe(3)
      expect(streamed).toHaveLength(3)
      for (const since of [undefined, new Date(start)]) {
        expect((yield* read("fills", { address: alice, since })).map(({ id }) => id).sort()).toEqual(streamed.sort())
      }
    }),
  )

  it.effect(
    "gives TWAP slices among the other fills, in order, live and after an outage and in reads",
    onServer(
      function* (server) {
        const fills = yield* watch("fills", { address: alice })
        const mixed = run(1, 20).map((each) => (each.tid % 3 === 0 ? { ...each, twapId: 7 } : each))
        for (const each of mixed.slice(0, 4)) yield* server.addFills(alice, [each])
        yield* outage(server, server.addFills(alice, mixed.slice(4)))
        expect(ids(fills)).toEqual(tids(mixed))
        for (const since of [undefined, new Date(start)]) {
          expect((yield* read("fills", { address: alice, since })).map(({ id }) => +id)).toEqual(tids(mixed))
        }
      },
      { snapshotFills: 2 },
    ),
  )

  it.effect(
    "gives once a slice that the venue also sends as a fill",
    onServer(function* (server) {
      const fills = yield* watch("fills", { address: alice })
      yield* server.addFills(alice, [fill(1, { oid: 5 }), fill(1, { oid: 5, twapId: 7 })])
      yield* outage(server)
      expect(ids(fills)).toEqual([1])
      expect(yield* read("fills", { address: alice })).toHaveLength(1)
    }),
  )

  it.effect(
    "makes up for an outage ahead of the application's queued reads",
    onServer(
      function* (server) {
        const fills = yield* watch("fills", { address: alice })
        yield* server.addFills(alice, run(1, 1))
        yield* floodWithReads
        yield* outage(server, server.addFills(alice, run(2, 5)))
        expect(ids(fills)).toEqual(tids(run(1, 6)))
      },
      { snapshotFills: 2 },
    ),
  )
})
