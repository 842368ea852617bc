import { expect } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { Exchange, RateLimiter } from "effect-dango"
import { broadcasts, drive, gas, order, pairId, scenarioOver } from "./harness.js"

const scenario = scenarioOver("graphql")
const bid = { pairId, size: "1", limitPrice: "1950" }
const manual = { blocks: "manual" }
const timed = { blocks: { every: 500 } }
const land = (exchange, sending) =>
  drive(
    Effect.flatMap(sending, ({ txHash }) => exchange.waitForTx(txHash)),
    500,
  )
const resting = ({ info, exchange }) => Effect.map(info.ordersByUser(exchange.address), (orders) => orders.length)

for (const which of ["all", { clientOrderId: 7 }]) {
  scenario(`a cancel of ${JSON.stringify(which)} follows an order that was only just called`, timed, function* (world) {
    const { exchange } = world
    yield* Effect.fork(exchange.submitLimitOrder({ ...bid, clientOrderId: 7 }))
    yield* Effect.yieldNow()
    yield* land(exchange, exchange.cancelOrder(which))
    expect([(yield* world.ran).length, yield* resting(world)]).toEqual([2, 0])
  })
}

scenario("a cancel waits only for what it concerns", manual, function* ({ sandbox, exchange, requests }) {
  yield* exchange.submitMarketOrder(order)
  yield* sandbox.makeBlock
  yield* exchange.submitLimitOrder({ ...bid, timeInForce: "IOC" }, gas)
  yield* exchange.cancelOrder("all", gas)
  yield* exchange.submitLimitOrder({ ...bid, clientOrderId: 1, tp: { triggerPrice: "2500" } }, gas)
  yield* exchange.cancelOrder({ clientOrderId: 2 }, gas)
  yield* exchange.cancelOrder({ orderId: 1 }, gas)
  yield* exchange.cancelConditionalOrder({ pairId: "perp/btcusd" }, gas)
  const held = yield* Effect.fork(exchange.cancelConditionalOrder({ pairId, triggerDirection: "below" }, gas))
  yield* TestClock.adjust(300)
  expect(yield* requests).toMatchObject({ broadcast: 7 })
  yield* sandbox.makeBlock
  yield* drive(Fiber.join(held))
  expect(yield* requests).toMatchObject({ broadcast: 8 })
})

scenario("a cancel in a finalizer follows the order that was interrupted", {}, function* (world) {
  const { sandbox, exchange } = world
  yield* sandbox.failNext({ type: "delayRequest", duration: "1 second" }, broadcasts)
  const bot = yield* Effect.fork(
    Effect.ensuring(exchange.submitLimitOrder(bid), Effect.orDie(exchange.cancelOrder("all"))),
  )
  yield* TestClock.adjust(100)
  yield* Fiber.interrupt(bot)
  yield* TestClock.adjust("2 seconds")
  expect([(yield* world.ran).length, yield* resting(world)]).toEqual([2, 0])
})

scenario("a cancel spends the nonce of a lost order that is too old to send again", manual, function* (world) {
  const { sandbox, exchange } = world
  const lost = yield* exchange.submitLimitOrder(bid)
  yield* sandbox.restart
  yield* TestClock.adjust("10 minutes")
  const cancel = yield* Effect.fork(exchange.cancelOrder("all"))
  yield* TestClock.adjust(200)
  yield* sandbox.makeBlock
  const { txHash } = yield* drive(Fiber.join(cancel))
  yield* sandbox.makeBlock
  expect((yield* drive(Effect.flip(exchange.waitForTx(lost.txHash)))).reason).toBe("Nonce")
  expect(yield* world.ran).toEqual([txHash])
})

scenario("awaitSends ends once all that was sent has run", timed, function* ({ exchange, ran }) {
  const sent = yield* Effect.replicateEffect(exchange.submitMarketOrder(order, gas), 3)
  yield* drive(Effect.provideService(Exchange.awaitSends, Exchange.Exchange, exchange))
  expect(yield* ran).toEqual(sent.map(({ txHash }) => txHash))
})

scenario("a broadcast takes the lane of what it holds", {}, function* ({ connect }) {
  const lanes = []
  const limiter = { acquire: (lane) => Effect.sync(() => lanes.push(lane)), pause: () => Effect.void }
  const { exchange, info } = yield* connect({ stores: Layer.succeed(RateLimiter.RateLimiter, limiter) })
  const buy = yield* exchange.sign([yield* exchange.prepare.submitMarketOrder(order)], gas)
  const cancel = yield* exchange.sign([yield* exchange.prepare.cancelOrder("all")], gas)
  lanes.length = 0
  yield* Effect.all([info.broadcastTxSync(buy.tx), exchange.broadcast(cancel.tx)])
  expect(lanes).toEqual(["write", "cancel"])
})
