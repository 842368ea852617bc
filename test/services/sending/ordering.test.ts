import { expect } from "@effect/vitest"
import { Clock, Deferred, Duration, Effect, Fiber, Layer, TestClock } from "effect"
import { Exchange, NonceStore, OrderJournal, RateLimiter, StoreError } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { traderTxsOf } from "../../../src/services/sending/traderTxs.js"
import { broadcasts, drive, gas, order, pairId, scenarioOver } from "./harness.js"

const scenario = scenarioOver("graphql")
const bid = { pairId, size: "1", limitPrice: "1950" }
const manual = { blocks: "manual" }
const timed = { blocks: { every: 500 } }
const land = (exchange, sending) => drive(Effect.flatMap(sending, ({ txHash }) => exchange.waitForTx(txHash)))
const resting = ({ info, exchange }) => Effect.map(info.ordersByUser(exchange.address), (orders) => orders.length)
const sent = ({ requests }) => Effect.map(requests, ({ broadcast }) => broadcast)
/** Gives a close as soon as the mempool has it. */
const close = Effect.fnUntraced(function* ({ exchange }) {
  const message = yield* exchange.prepare.submitMarketOrder({ pairId, size: "-1", reduceOnly: true })
  const taken = yield* Deferred.make()
  const tell = (sent) => Effect.as(Deferred.succeed(taken, sent), undefined)
  yield* Effect.forkScoped(traderTxsOf(exchange.sends).run([message], { isExit: true }, tell))
  return yield* Deferred.await(taken)
})
const holdBack = ({ sandbox }, lag) =>
  Effect.provideService(
    Sandbox.setNodeFaults(lag ? { seed: 1, lateTransactions: { rate: 1, lag } } : {}),
    Sandbox.Sandbox,
    sandbox,
  )
const readsDown = ({ sandbox }) =>
  sandbox.setFaults({
    seed: 1,
    rate: 1,
    routes: ["query", "simulate", "transactions", "blocks"],
    kinds: [{ type: "delayReply", duration: "1 hour" }],
  })

for (const which of ["all", { clientOrderId: 7 }]) {
  const name = `a cancel of ${JSON.stringify(which)}`

  scenario(`${name} leaves at once, and sweeps for an order that it overtook`, timed, function* (world) {
    const { exchange } = world
    yield* land(exchange, exchange.submitMarketOrder(order))
    yield* exchange.submitLimitOrder({ ...bid, clientOrderId: 7 })
    const cancel = yield* Effect.fork(exchange.cancelOrder(which))
    yield* TestClock.adjust(0)
    expect(yield* sent(world)).toBe(3)
    const { events } = yield* land(exchange, Fiber.join(cancel))
    expect(events.map(({ _tag }) => _tag)).toEqual(["OrderRemoved"])
    expect([yield* sent(world), yield* resting(world)]).toEqual([4, 0])
  })

  for (const [blocks, options] of Object.entries({ timed, instant: {} })) {
    scenario(`${name} goes once after an order that ran unseen, on ${blocks} blocks`, options, function* (world) {
      const { exchange } = world
      yield* exchange.submitLimitOrder({ ...bid, clientOrderId: 7 })
      yield* TestClock.adjust("2 seconds")
      const { events } = yield* land(exchange, exchange.cancelOrder(which))
      expect([events.map(({ _tag }) => _tag), yield* sent(world)]).toEqual([["OrderRemoved"], 2])
    })
  }
}

for (const [what, pause] of Object.entries({ "went again": 0, "went once": 2_000 })) {
  scenario(`the key of a cancel that ${what} gives the same transaction`, timed, function* (world) {
    const { exchange } = world
    yield* land(exchange, exchange.submitMarketOrder(order))
    yield* exchange.submitLimitOrder({ ...bid, clientOrderId: 7 })
    yield* TestClock.adjust(pause)
    const cancel = land(exchange, exchange.cancelOrder({ clientOrderId: 7 }, { idempotencyKey: "k" }))
    const first = yield* cancel
    yield* land(exchange, exchange.submitLimitOrder({ ...bid, clientOrderId: 7 }))
    expect([yield* cancel, yield* resting(world)]).toEqual([first, 1])
  })
}

scenario("a cancel waits only for what it concerns", manual, function* (world) {
  const { sandbox, exchange } = world
  yield* exchange.submitMarketOrder(order)
  yield* sandbox.makeBlock
  yield* exchange.submitLimitOrder({ ...bid, timeInForce: "IOC" }, gas)
  yield* exchange.submitLimitOrder({ ...bid, clientOrderId: 1, tp: { triggerPrice: "2500" } }, gas)
  yield* exchange.cancelOrder({ clientOrderId: 2 })
  yield* exchange.cancelOrder({ orderId: 1 })
  yield* exchange.cancelConditionalOrder({ pairId: "perp/btcusd" })
  const held = yield* Effect.fork(exchange.cancelConditionalOrder({ pairId, triggerDirection: "below" }))
  yield* TestClock.adjust(300)
  expect([yield* sent(world), held.unsafePoll()]).toEqual([7, null])
  yield* sandbox.makeBlock
  yield* drive(Fiber.join(held))
  expect(yield* sent(world)).toBe(8)
})

scenario("a cancel in a finalizer removes the order that was interrupted", {}, function* (world) {
  const { sandbox, exchange } = world
  yield* exchange.submitMarketOrder(order)
  yield* holdBack(world, "3 seconds")
  yield* sandbox.failNext({ type: "delayReply", duration: "1 second" }, broadcasts)
  const bot = yield* Effect.fork(
    Effect.ensuring(exchange.submitLimitOrder(bid), Effect.orDie(exchange.cancelOrder("all"))),
  )
  yield* TestClock.adjust(100)
  yield* holdBack(world)
  yield* drive(Fiber.interrupt(bot))
  yield* TestClock.adjust("5 seconds")
  expect([(yield* world.ran).length, yield* resting(world)]).toEqual([4, 0])
})

scenario("a cancel spends the nonce of a lost order that is too old to send again", timed, function* (world) {
  const { sandbox, exchange } = world
  yield* land(exchange, exchange.submitMarketOrder(order))
  const lost = yield* exchange.submitLimitOrder(bid)
  yield* sandbox.restart
  yield* TestClock.adjust("61 seconds")
  yield* land(exchange, exchange.cancelOrder("all"))
  expect((yield* drive(Effect.flip(exchange.waitForTx(lost.txHash)))).reason).toBe("Nonce")
  expect(yield* resting(world)).toBe(0)
})

scenario("a cancel that cannot check what was in flight has acted, and is unknown", timed, function* (world) {
  const { sandbox, exchange } = world
  yield* exchange.submitLimitOrder(bid)
  yield* TestClock.adjust("2 seconds")
  yield* readsDown(world)
  const error = yield* drive(Effect.flip(exchange.cancelOrder("all", { deadline: "5 seconds" })))
  yield* sandbox.clearFaults
  expect([error._tag, (yield* world.ran).at(-1), yield* resting(world)]).toEqual(["TxOutcomeUnknown", error.txHash, 0])
})

for (const [state, failure] of Object.entries({ down: new StoreError({ message: "down" }), silent: Effect.never })) {
  scenario(`exits leave while reads hang, and the journal and the nonces are ${state}`, timed, function* (world) {
    let isDown = false
    const unlessDown =
      (step) =>
      (...args) =>
        Effect.suspend(() => (isDown ? failure : step(...args)))
    const states = new Map()
    const modify = (id, step) =>
      Effect.map(Clock.currentTimeMillis, (now) => {
        const [result, next] = step(states.get(id), now)
        states.set(id, next)
        return result
      })
    const journal = yield* Effect.provide(OrderJournal.OrderJournal, OrderJournal.layer)
    const steps = ["get", "record", "unsettled"].map((name) => [name, unlessDown(journal[name])])
    const stores = Layer.merge(
      Layer.succeed(NonceStore.NonceStore, NonceStore.make({ modify: unlessDown(modify) })),
      Layer.succeed(OrderJournal.OrderJournal, { ...journal, ...Object.fromEntries(steps) }),
    )
    const client = yield* world.connect({ stores })
    const { exchange } = client
    yield* land(exchange, exchange.submitMarketOrder({ pairId, size: "1" }))
    yield* land(exchange, exchange.submitLimitOrder(bid))
    yield* TestClock.adjust("70 seconds")
    isDown = true
    yield* readsDown(world)
    const exits = Effect.all([close(client), exchange.cancelOrder("all", { idempotencyKey: "k" })], { concurrency: 2 })
    const [took, both] = yield* drive(Effect.timed(exits), 100)
    expect(Duration.toMillis(took)).toBeLessThanOrEqual(1_500)
    yield* world.sandbox.clearFaults
    yield* drive(traderTxsOf(exchange.sends).awaitEarlier())
    expect((yield* world.ran).slice(2).toSorted()).toEqual(both.map(({ txHash }) => txHash).toSorted())
    isDown = false
    const next = yield* exchange.submitMarketOrder(order)
    expect(next.tx.data.nonce).toBe(4)
  })
}

scenario("an exit with no reply goes again beside itself, as the same bytes", timed, function* (world) {
  const { sandbox, exchange } = world
  yield* land(exchange, exchange.submitMarketOrder({ pairId, size: "1" }))
  yield* sandbox.failNext({ type: "delayRequest", duration: "8 seconds" }, broadcasts)
  const before = yield* Clock.currentTimeMillis
  const { txHash, tx } = yield* drive(close(world))
  expect((yield* Clock.currentTimeMillis) - before).toBe(2_000)
  expect(Number(tx.data.expiry)).toBeLessThanOrEqual(before / 1_000 + 30)
  yield* TestClock.adjust("10 seconds")
  expect([(yield* world.ran).slice(1), yield* sent(world)]).toEqual([[txHash], 3])
})

scenario("a late exit holds up later entries in its market, and no others", timed, function* (world) {
  const { exchange, info } = world
  yield* land(exchange, exchange.submitMarketOrder({ pairId, size: "1" }))
  yield* holdBack(world, "10 seconds")
  const exit = yield* close(world)
  yield* holdBack(world)
  const entry = yield* Effect.fork(exchange.submitMarketOrder({ pairId, size: "2" }))
  const other = yield* exchange.submitMarketOrder({ pairId: "perp/btcusd", size: "0.01" })
  const { txHash } = yield* land(exchange, Fiber.join(entry))
  expect((yield* world.ran).slice(1)).toEqual([other.txHash, exit.txHash, txHash])
  expect((yield* info.userState(exchange.address)).value.positions[pairId].size.value).toBeGreaterThan(0n)
})

scenario("an exit takes no turn behind a full window of stuck orders", manual, function* (world) {
  const { sandbox, exchange } = world
  yield* exchange.submitMarketOrder({ pairId, size: "1" })
  yield* sandbox.makeBlock
  const stuck = exchange.submitMarketOrder({ pairId: "perp/btcusd", size: "0.01" }, gas)
  yield* Effect.fork(Effect.replicateEffect(stuck, 95, { concurrency: "unbounded" }))
  yield* TestClock.adjust("2 seconds")
  expect((yield* close(world)).tx.data.nonce).toBe(91)
})

scenario("a cancel is simulated if the account cannot pay for generous gas", { gasFeeRate: "1" }, function* (world) {
  const { sandbox, exchange } = world
  yield* sandbox.fund(exchange.address, { balance: 3_000_000n })
  yield* land(exchange, exchange.submitLimitOrder(bid))
  yield* land(exchange, exchange.cancelOrder("all"))
  expect(yield* resting(world)).toBe(0)
})

scenario("awaitSends ends once all that was sent has run", timed, function* ({ exchange, ran }) {
  const sent = yield* Effect.replicateEffect(exchange.submitMarketOrder(order, gas).pipe(drive), 3)
  yield* drive(Effect.provideService(Exchange.awaitSends, Exchange.Exchange, exchange))
  expect(yield* ran).toEqual(sent.map(({ txHash }) => txHash))
})

scenario("the wait for one market takes in a dead process's order there, and no other", timed, function* (world) {
  const journal = yield* Effect.provide(OrderJournal.OrderJournal, OrderJournal.layer)
  const stores = Layer.succeed(OrderJournal.OrderJournal, journal)
  const dead = yield* world.connect({ stores, session: true })
  yield* land(dead.exchange, dead.exchange.submitMarketOrder(order))
  yield* holdBack(world, "10 seconds")
  const { txHash } = yield* dead.exchange.submitLimitOrder(bid, { idempotencyKey: "k" })
  const sends = traderTxsOf((yield* world.connect({ stores, session: true })).exchange.sends)
  yield* sends.awaitEarlier("perp/btcusd")
  expect(yield* world.ran).not.toContain(txHash)
  const height = yield* drive(sends.awaitEarlier(pairId))
  const run = (yield* world.sandbox.ledger).transactions.find(({ hash }) => hash === txHash)
  expect(run.height).toBeLessThanOrEqual(height)
})

scenario("a send whose caller has left is resolved in the background", timed, function* (world) {
  const { sandbox, exchange } = world
  yield* sandbox.failNext({ type: "delayReply", duration: "5 seconds" }, broadcasts)
  yield* drive(Effect.timeoutOption(exchange.submitMarketOrder(order), 100), 100)
  expect([pairId, "perp/btcusd"].map((pair) => traderTxsOf(exchange.sends).isUnwatched(pair))).toEqual([true, false])
  yield* drive(Effect.sleep("5 seconds"))
  const { height } = (yield* sandbox.ledger).transactions.at(-1)
  expect([
    traderTxsOf(exchange.sends).isUnwatched(),
    traderTxsOf(exchange.sends).lastHeight(),
    yield* sent(world),
  ]).toEqual([false, height, 1])
})

scenario("a broadcast takes the priority of what it holds", {}, function* ({ connect }) {
  const priorities = []
  const limiter = { acquire: (priority) => Effect.sync(() => priorities.push(priority)), pause: () => Effect.void }
  const { exchange, info } = yield* connect({ stores: Layer.succeed(RateLimiter.RateLimiter, limiter) })
  const buy = yield* exchange.sign([yield* exchange.prepare.submitMarketOrder(order)], gas)
  const cancel = yield* exchange.sign([yield* exchange.prepare.cancelOrder("all")], gas)
  priorities.length = 0
  yield* Effect.all([info.broadcastTxSync(buy.tx), exchange.broadcast(cancel.tx), exchange.cancelOrder("all")])
  expect(priorities).toEqual(["write", "cancel", "cancel"])
})
