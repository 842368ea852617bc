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

const changes = ({ seen }) => seen.flat().map(({ orderId, status }) => `${orderId} ${status}`)

const frameOf = (oid, status, sz = "1.0") => ({
  channel: "orderUpdates",
  data: [
    {
      order: { coin: "ETH", side: "B", limitPx: "2000.0", sz, origSz: "1.0", oid, timestamp: start },
      status,
      statusTimestamp: start,
    },
  ],
})

describe("Hyperliquid order updates", () => {
  it.effect(
    "shows neither of two addresses the other's orders",
    onServer(function* (server) {
      const ours = yield* watch("orderUpdates", { address: alice })
      const theirs = yield* watch("orderUpdates", { address: bob })
      const again = yield* watch("orderUpdates", { address: `0x${alice.slice(2).toUpperCase()}` })
      yield* server.updateOrders(alice, [{ oid: 1 }])
      yield* server.updateOrders(bob, [{ oid: 2 }])
      yield* outage(server)
      yield* server.updateOrders(bob, [{ oid: 2, status: "filled" }])
      expect(changes(ours)).toEqual(["1 OPEN"])
      expect(changes(again)).toEqual(["1 OPEN"])
      expect(changes(theirs)).toEqual(["2 OPEN", "2 FILLED"])
      expect((yield* server.traffic).sockets.map((socket) => socket.length)).toEqual([1, 1])
    }),
  )

  it.effect(
    "does not hand a late frame of one address to the next on the same socket",
    onServer(function* (server) {
      yield* watch("prices")
      yield* (yield* watch("orderUpdates", { address: alice })).stop
      // Fifteen other users use up the venue's limit, so this subscription is never acknowledged.
      for (let user = 10; user < 25; user++) yield* watch("spotBalances", { address: `0x${`${user}`.repeat(20)}` })
      const theirs = yield* watch("orderUpdates", { address: bob })
      yield* server.send(frameOf(1, "open"))
      expect(theirs.seen).toEqual([])
      yield* server.send({
        channel: "subscriptionResponse",
        data: { method: "subscribe", subscription: { user: bob, type: "orderUpdates" } },
      })
      yield* server.send(frameOf(2, "open"))
      expect(changes(theirs)).toEqual(["2 OPEN"])
    }),
  )

  it.effect(
    "refuses an eleventh address, since the venue allows ten sockets",
    onServer(function* () {
      const readers = []
      for (let user = 10; user <= 20; user++) {
        readers.push(yield* watch("orderUpdates", { address: `0x${`${user}`.repeat(20)}` }))
      }
      expect(yield* readers[10].error).toMatchObject({ _tag: "WsError", reason: "Subscription" })
      expect(yield* readers[9].isRunning).toBe(true)
    }),
  )

  it.effect(
    "works out that 0.3 with 0.1 left has filled exactly 0.2",
    onServer(function* (server) {
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* server.updateOrders(alice, [
        { oid: 1, side: "A", origSz: "0.3", sz: "0.1", limitPx: "2001.5", cloid: "0x07" },
      ])
      expect(orders.seen).toEqual([
        [
          {
            orderId: "1",
            clientOrderId: "0x07",
            asset: { assetId: "ETH", market: "perp", displaySymbol: "ETH", displayQuote: "USDC" },
            side: "SELL",
            price: "2001.5",
            originalSize: "0.3",
            remainingSize: "0.1",
            filledSize: "0.2",
            status: "PARTIALLY_FILLED",
            rawStatus: "open",
            createdAt: start,
            updatedAt: start,
          },
        ],
      ])
    }),
  )

  it.effect(
    "maps each status, and keeps one that it has never seen",
    onServer(function* (server) {
      const orders = yield* watch("orderUpdates", { address: alice })
      const statuses = [
        ["open", "OPEN"],
        ["filled", "FILLED"],
        ["triggered", "TRIGGERED"],
        ["canceled", "CANCELLED"],
        ["reduceOnlyCanceled", "CANCELLED"],
        ["scheduledCancel", "CANCELLED"],
        ["internalCancel", "CANCELLED"],
        ["rejected", "REJECTED"],
        ["iocCancelRejected", "REJECTED"],
        ["parkedForAuction", "UNKNOWN"],
        ["constructor", "UNKNOWN"],
      ]
      yield* server.updateOrders(
        alice,
        statuses.map(([status], oid) => ({ oid, status })),
      )
      expect(orders.seen.flat().map(({ rawStatus, status }) => [rawStatus, status])).toEqual(statuses)
    }),
  )

  it.effect(
    "recovers a cancel, a partial fill and a whole short life from an outage, once",
    onServer(function* (server) {
      yield* server.updateOrders(alice, [{ oid: 9, status: "canceled", statusTimestamp: start - 1 }])
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* server.updateOrders(alice, [{ oid: 1 }, { oid: 2 }, { oid: 3 }, { oid: 5 }, { oid: 5, status: "filled" }])
      orders.seen.length = 0
      yield* outage(
        server,
        server.updateOrders(alice, [
          { oid: 1, status: "canceled" },
          { oid: 2, sz: "0.4" },
          { oid: 4 },
          { oid: 4, status: "filled" },
        ]),
      )
      yield* outage(server)
      expect(changes(orders)).toEqual(["4 OPEN", "1 CANCELLED", "4 FILLED", "2 PARTIALLY_FILLED"])
      expect(orders.seen[0][3].filledSize).toBe("0.6")
    }),
  )

  it.effect(
    "recovers the end of a stop that fired and rested, which history no longer has",
    onServer(function* (server) {
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* server.updateOrders(alice, [{ oid: 1 }, { oid: 1, status: "triggered" }])
      yield* server.setReply("historicalOrders", { body: [] })
      yield* outage(server, server.updateOrders(alice, [{ oid: 1, status: "canceled" }]))
      expect(changes(orders)).toEqual(["1 OPEN", "1 TRIGGERED", "1 CANCELLED"])
    }),
  )

  it.effect(
    "recovers the cancel of an order that is older than the stream and than the venue's history",
    onServer(function* (server) {
      yield* server.updateOrders(alice, [{ oid: 1, statusTimestamp: start - 5000 }])
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* server.setReply("historicalOrders", { body: [] })
      yield* outage(server, server.updateOrders(alice, [{ oid: 1, status: "marginCanceled" }]))
      expect(changes(orders)).toEqual(["1 CANCELLED"])
    }),
  )

  it.effect(
    "looks again for the end of an outage, which REST may not have had yet",
    onServer(function* (server) {
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* server.setReply("historicalOrders", { body: [] })
      yield* server.setOnline(false)
      yield* TestClock.adjust("100 millis")
      yield* server.updateOrders(alice, [{ oid: 1, status: "filled" }])
      yield* server.setOnline(true)
      yield* TestClock.adjust("2 seconds")
      yield* server.updateOrders(alice, [{ oid: 2 }])
      yield* server.setReply("historicalOrders", undefined)
      yield* TestClock.adjust("30 seconds")
      expect(changes(orders)).toEqual(["2 OPEN", "1 FILLED"])
      expect(yield* requestsOf(server, "historicalOrders")).toHaveLength(3)
    }),
  )

  it.effect(
    "recovers what happened while the first connection was refused",
    onServer(function* (server) {
      yield* server.setOnline(false)
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* TestClock.adjust("5 seconds")
      yield* outage(server, server.updateOrders(alice, [{ oid: 1 }]))
      expect(changes(orders)).toEqual(["1 OPEN"])
    }),
  )

  it.effect(
    "gives the life of an order that was placed while the socket was opening",
    onServer(function* (server) {
      yield* server.setOnline(false)
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* TestClock.adjust("50 millis")
      yield* server.updateOrders(alice, [{ oid: 1 }, { oid: 1, status: "filled" }])
      yield* server.setOnline(true)
      yield* TestClock.adjust("200 millis")
      expect(changes(orders)).toEqual(["1 OPEN", "1 FILLED"])
    }),
  )

  it.effect(
    "flows while reads are queued, and repeats nothing when its own look-up is answered",
    onServer(function* (server) {
      yield* floodWithReads
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* TestClock.adjust("1 second")
      yield* server.updateOrders(alice, [{ oid: 1 }, { oid: 2 }, { oid: 1, status: "canceled" }])
      expect(changes(orders)).toEqual(["1 OPEN", "2 OPEN", "1 CANCELLED"])
      yield* TestClock.adjust("5 minutes")
      expect(yield* requestsOf(server, "historicalOrders")).toHaveLength(1)
      expect(orders.seen).toHaveLength(1)
    }),
  )

  it.effect(
    "drops a frame that a recovery has overtaken",
    onServer(function* (server) {
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* outage(server, server.updateOrders(alice, [{ oid: 1 }, { oid: 1, status: "canceled" }, { oid: 2 }]))
      for (const frame of [
        frameOf(1, "open"),
        frameOf(1, "canceled"),
        frameOf(2, "open"),
        frameOf(2, "filled", "0.0"),
      ]) {
        yield* server.send(frame)
      }
      expect(changes(orders)).toEqual(["1 OPEN", "2 OPEN", "1 CANCELLED", "2 FILLED"])
    }),
  )

  it.effect.each([
    [
      "more changed than the venue keeps",
      (server) =>
        server.updateOrders(
          alice,
          Array.from({ length: 2001 }, (_, at) => ({ oid: at + 2, status: "rejected" })),
        ),
    ],
    ["the history cannot be read", (server) => server.setReply("historicalOrders", { status: 500, body: null })],
    [
      "an open order has vanished",
      (server) =>
        Effect.all([
          server.setReply("frontendOpenOrders", { body: [] }),
          server.setReply("orderStatus", { body: { status: "unknownOid" } }),
        ]),
    ],
  ])("fails with Gap when %s", ([, meanwhile]) =>
    onServer(function* (server) {
      const orders = yield* watch("orderUpdates", { address: alice })
      yield* server.updateOrders(alice, [{ oid: 1 }])
      yield* outage(server, meanwhile(server))
      expect(yield* orders.error).toMatchObject({ _tag: "WsError", reason: "Gap" })
    })(),
  )

  it.effect(
    "fails a stalled reader with Overflow, after all that its buffer held",
    onServer(
      function* (server) {
        const orders = yield* stalled(hyperliquid("orderUpdates", { address: alice }))
        for (const oid of [1, 2, 3, 4, 5]) yield* server.updateOrders(alice, [{ oid }])
        yield* orders.resume
        expect(yield* orders.error).toMatchObject({
          reason: "Overflow",
          message: expect.stringContaining("open orders"),
        })
        expect(changes(orders)).toEqual(["1 OPEN", "2 OPEN", "3 OPEN"])
      },
      { socket: { bufferSize: 2 } },
    ),
  )

  it.effect(
    "reads the open orders, with what only REST tells",
    onServer(function* (server) {
      const stop = { oid: 3, orderType: "Stop Market", tif: null, isTrigger: true, triggerPx: "1900.0" }
      yield* server.updateOrders(alice, [{ oid: 1, tif: "Alo" }, { oid: 2, status: "filled" }, stop])
      expect(yield* read("orderUpdates", { address: alice })).toMatchObject([
        { orderId: "1", status: "OPEN", type: "LIMIT", timeInForce: "POST", isTrigger: false },
        { orderId: "3", status: "OPEN", type: "STOP_MARKET", isTrigger: true, triggerPrice: "1900" },
      ])
    }),
  )
})
