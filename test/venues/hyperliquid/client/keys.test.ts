import { inspect } from "node:util"
import { expect } from "@effect/vitest"
import { Context, Duration, Effect, Exit, Layer, Option, Schedule, Scope, TestClock } from "effect"
import { OrderJournal, StoreError } from "effect-dango"
import {
  addressOf,
  alice,
  bid,
  buy,
  connect,
  finish,
  hang,
  inTime,
  onNext,
  privateKey,
  scenario,
  text,
} from "./harness.js"

const { OrderJournal: Journal } = OrderJournal
const newJournal = Effect.map(Layer.build(OrderJournal.layer), Context.get(Journal))
const on = (journal, client) => Effect.provideService(client, Journal, journal)
const owner = { venue: "hyperliquid:testnet", account: alice }
const keyed = (idempotencyKey, more = {}) => buy({ idempotencyKey, ...more })
const ranUnheard = (real) => Effect.zipRight(real, Effect.never)

/** Sends from a client that dies with its action on the way. */
const crash = (journal, wire, answer, orders) =>
  Effect.gen(function* () {
    const scope = yield* Scope.make()
    const client = yield* Scope.extend(on(journal, wire.around(connect())), scope)
    wire.answer = onNext("order", answer)
    yield* Effect.fork(client.placeOrders(orders))
    yield* TestClock.adjust("2 seconds")
    yield* Scope.close(scope, Exit.void)
  })

scenario(
  "the same key gives the first result, to fibers at once and to later calls",
  function* ({ hyperliquid, wire, ran }) {
    const results = yield* hyperliquid.placeOrders([keyed("a"), keyed("a"), keyed("a")])
    const requests = wire.asked.length
    const later = yield* hyperliquid.placeOrder({
      idempotencyKey: "a",
      size: 0.01,
      side: "BUY",
      symbol: "ETH",
      deadline: 500,
    })
    for (const { right } of results) expect(right).toEqual(later)
    expect([(yield* ran).length, wire.asked.length]).toEqual([1, requests])
    const other = yield* Effect.flip(hyperliquid.placeOrder(keyed("a", { size: "0.02" })))
    expect(other).toMatchObject({ _tag: "InvalidInput", field: "idempotencyKey" })
  },
)

scenario(
  "a key keeps the venue's refusal of its order, but not one of the signer",
  function* ({ hyperliquid, sandbox, wire }) {
    const refused = Effect.flip(hyperliquid.placeOrder(keyed("a", { size: "5000" })))
    expect([(yield* refused).reason, (yield* refused).reason, wire.sent.length]).toEqual([
      "InsufficientMargin",
      "InsufficientMargin",
      1,
    ])
    const agent = yield* connect({ key: 9, address: alice })
    expect(yield* Effect.flip(agent.placeOrder(keyed("b")))).toMatchObject({ reason: "Unauthorized" })
    yield* sandbox.approveAgent(alice, addressOf(9))
    expect((yield* agent.placeOrder(keyed("b"))).status).toBe("FILLED")
  },
)

scenario("a timeout and a plain retry run the order once", function* ({ hyperliquid, fail, ran }) {
  for (const fault of ["delayRequest", "delayReply"]) {
    yield* fail(fault, { duration: "8 seconds" })
    const order = hyperliquid.placeOrder(keyed(fault))
    const { status } = yield* inTime(Effect.retry(Effect.timeout(order, "300 millis"), Schedule.forever))
    expect(status).toBe("FILLED")
  }
  yield* TestClock.adjust("1 minute")
  expect(yield* ran).toHaveLength(2)
})

scenario("an unknown outcome names its key, which settles it later", function* ({ hyperliquid, wire, ran }) {
  yield* hyperliquid.placeOrder(bid())
  let isDown = false
  wire.answer = () =>
    isDown
      ? hang
      : (real) =>
          Effect.suspend(() => {
            isDown = true
            return ranUnheard(real)
          })
  const order = hyperliquid.placeOrder(bid({ idempotencyKey: "a" }))
  for (const _ of [1, 2])
    expect(yield* inTime(Effect.flip(order), 5_000)).toMatchObject({ _tag: "OrderOutcomeUnknown", idempotencyKey: "a" })
  wire.answer = () => undefined
  expect((yield* inTime(order)).status).toBe("OPEN")
  expect(yield* ran).toHaveLength(2)
})

scenario(
  "after a crash, a key finds the order that ran, and sends the one that did not",
  function* ({ wire, ran, sandbox }) {
    const journal = yield* newJournal
    yield* crash(journal, wire, ranUnheard, [keyed("a"), keyed("b")])
    yield* crash(journal, wire, hang, [keyed("c"), keyed("d")])
    const open = yield* journal.unsettled(owner)
    expect(open.map(({ signed }) => signed.body.action.orders.length)).toEqual([1, 1, 1, 1])
    expect(inspect(open, { depth: 20 })).not.toContain(privateKey(1).slice(2))

    // An agent cannot withdraw what another key signed, and has to wait for the expiry.
    yield* sandbox.approveAgent(alice, addressOf(9))
    const [same, agent] = [yield* on(journal, connect()), yield* on(journal, connect({ key: 9, address: alice }))]
    const results = yield* inTime(
      Effect.all([agent.placeOrders([keyed("a"), keyed("d")]), same.placeOrders([keyed("b"), keyed("c")])]),
    )
    expect(results.flat().map(({ right }) => right.status)).toEqual(Array(4).fill("FILLED"))
    expect([(yield* ran).length, yield* journal.unsettled(owner)]).toEqual([4, []])
  },
)

scenario("settleOpen tells what a dead process left, and withdraws what has not run", function* ({ wire, ran }) {
  const journal = yield* newJournal
  yield* crash(journal, wire, ranUnheard, [keyed("a", { stopLoss: "1800" })])
  const late = (real) => Effect.zipRight(Effect.forkDaemon(Effect.delay(real, "10 seconds")), Effect.never)
  yield* crash(journal, wire, late, [keyed("b"), keyed("c")])
  const settled = yield* inTime((yield* on(journal, connect())).settleOpen())
  const told = ({ idempotencyKey, result }) => [
    idempotencyKey,
    result.left?.reason ?? result.right.map(({ status }) => status),
  ]
  expect(settled.map(told)).toEqual([
    ["a", ["FILLED", "OPEN"]],
    ["b", "Expired"],
    ["c", "Expired"],
  ])
  yield* TestClock.adjust("1 minute")
  expect([(yield* ran).length, yield* journal.unsettled(owner)]).toEqual([2, []])
})

scenario("two processes whose actions overlap in one key run each key once", function* ({ ran }) {
  const journal = yield* newJournal
  const slow = { ...journal, record: (attempt) => Effect.delay(journal.record(attempt), 10) }
  const [one, two] = [yield* on(slow, connect()), yield* on(slow, connect())]
  const racing = [one.placeOrders([keyed("a"), keyed("b")]), two.placeOrders([keyed("c"), keyed("a")])]
  const [[a], [, sameA]] = yield* finish(yield* Effect.fork(Effect.all(racing, { concurrency: 2 })))
  expect(sameA.right.orderId).toBe(a.right.orderId)
  expect(yield* ran).toHaveLength(3)
})

scenario("sends nothing that the journal cannot record, or for a row that it cannot read", function* ({ wire, ran }) {
  const journal = yield* newJournal
  const full = new StoreError({ message: "The disk is full" })
  const client = yield* on({ ...journal, record: (row) => (row.key === "a" ? full : journal.record(row)) }, connect())
  const [a, b] = yield* client.placeOrders([keyed("a", { size: "0.02" }), keyed("b")])
  expect([a.left.message, b.right.status]).toEqual([full.message, "FILLED"])

  const newer = (row) => ({ ...row, signed: { ...row.signed, version: 2 } })
  const reader = yield* on(
    { ...journal, get: (key) => Effect.map(journal.get(key), Option.map(newer)) },
    wire.around(connect()),
  )
  expect((yield* Effect.flip(reader.placeOrder(keyed("b")))).message).toMatch(/row for key "b".*newer release/)
  expect((yield* ran).map(({ s }) => s)).toEqual(["0.01"])
})

scenario("a transfer whose reply is lost is unknown, and its key never repeats it", function* ({ hyperliquid, fail }) {
  yield* fail("loseReply")
  const transfer = Effect.flip(hyperliquid.transferUsdc({ amount: "100", to: "spot", idempotencyKey: "a" }))
  for (const _ of [1, 2]) {
    expect((yield* inTime(transfer)).message).toContain("Read the account before you repeat it")
  }
  expect((yield* hyperliquid.spotBalances()).map(({ total }) => text(total))).toEqual(["100"])
})

scenario("a cancel whose reply is lost gives the same result under its key again", function* ({ hyperliquid, fail }) {
  const { orderId } = yield* hyperliquid.placeOrder(bid())
  yield* fail("loseReply")
  const cancel = hyperliquid.cancelOrder({ symbol: "ETH", orderId, idempotencyKey: "a" })
  expect([yield* inTime(cancel), yield* inTime(cancel)]).toEqual([undefined, undefined])
})

scenario("a repeat that the journal answers puts off no other send's deadline", function* ({ wire }) {
  const journal = yield* newJournal
  let lateness = 0
  const client = yield* on(
    { ...journal, get: (key) => Effect.delay(journal.get(key), lateness) },
    wire.around(connect()),
  )
  yield* inTime(client.placeOrder(keyed("a")))
  wire.answer = () => hang
  lateness = 55_000
  const repeat = yield* Effect.fork(client.placeOrder(keyed("a")))
  const [took] = yield* inTime(Effect.timed(Effect.flip(client.placeOrder(bid()))))
  yield* finish(repeat)
  expect(Duration.toSeconds(took)).toBe(60)
})
