import { expect } from "@effect/vitest"
import { Clock, Effect, Layer, TestClock } from "effect"
import { OrderJournal } from "effect-dango"
import { addressOf, alice, bid, buy, connect, finish, inTime, loseReply, onNext, scenario } from "./harness.js"

const stop = { symbol: "ETH", stopLoss: "1800" }

/** An agent of Alice's with no `address`. The node that answers hears of it 5 seconds late. */
const newAgent = Effect.fnUntraced(function* ({ sandbox, wire }, isApproved = false) {
  if (!isApproved) yield* sandbox.approveAgent(alice, addressOf(9))
  const clock = yield* Effect.clock
  const heardAt = (yield* Clock.currentTimeMillis) + 5_000
  wire.answer = ({ type }) =>
    type === "userRole" && clock.unsafeCurrentTimeMillis() < heardAt ? { role: "missing" } : undefined
  return yield* wire.around(connect({ key: 9 }))
})

scenario("cancelAll of a new agent cancels its own orders at once, and then the account's", function* (scene) {
  const { hyperliquid, resting } = scene
  yield* hyperliquid.placeOrder(bid({ price: "1800" }))
  const agent = yield* newAgent(scene)
  yield* agent.placeOrder(bid())
  const cancelling = yield* Effect.fork(agent.cancelAll())
  yield* TestClock.adjust("1 second")
  expect(yield* resting).toMatchObject([{ limitPx: "1800.0" }])
  expect([yield* finish(cancelling), yield* resting]).toEqual([2, []])
})

scenario("a new agent puts a stop on the position that it opened", function* (scene) {
  const agent = yield* newAgent(scene)
  yield* agent.placeOrder(buy({ size: "1" }))
  yield* inTime(agent.placePositionStops(stop))
  expect(yield* scene.resting).toMatchObject([{ side: "A", triggerPx: "1800.0" }])
})

scenario("so does one that restarted, and has the order's result from the journal", function* (scene) {
  const onJournal = Effect.provide(yield* Layer.build(OrderJournal.layer))
  const order = buy({ size: "1", idempotencyKey: "entry" })
  // A key that is new to the journal is looked for in the account, which takes a node that has heard of the agent.
  yield* inTime((yield* onJournal(newAgent(scene))).placeOrder(order))
  const restarted = yield* onJournal(newAgent(scene, true))
  yield* restarted.placeOrder(order)
  yield* inTime(restarted.placePositionStops(stop))
  expect(yield* scene.resting).toMatchObject([{ side: "A", triggerPx: "1800.0" }])
  expect(scene.wire.sent).toHaveLength(2)
})

scenario("cancelAll that has cancelled some orders does not fail as if it had changed nothing", function* (scene) {
  const agent = yield* newAgent(scene)
  yield* agent.placeOrder(bid())
  scene.wire.answer = ({ type }) => (type === "userRole" ? { role: "missing" } : undefined)
  const error = yield* inTime(Effect.flip(agent.cancelAll()))
  expect([error._tag, error.cause?.reason, yield* scene.resting]).toEqual(["OrderOutcomeUnknown", "Unauthorized", []])
})

scenario("nor does one whose first cancel is refused and whose second runs", function* ({ hyperliquid, wire }) {
  yield* hyperliquid.placeOrders([bid(), bid({ price: "1800" })])
  const statuses = [{ error: "Something new." }, "success"]
  wire.answer = onNext("cancel", { status: "ok", response: { type: "cancel", data: { statuses } } })
  const error = yield* inTime(Effect.flip(hyperliquid.cancelAll()))
  expect([error._tag, error.cause?.venueMessage]).toEqual(["OrderOutcomeUnknown", "Something new."])
})

scenario("in a finalizer, cancelAll waits for a node that is stuck only until its deadline", function* (scene) {
  const agent = yield* newAgent(scene)
  yield* agent.placeOrder(bid())
  const stuck = yield* scene.sandbox.info({ type: "clearinghouseState", user: addressOf(11) })
  scene.wire.answer = ({ type }) => ({ userRole: { role: "missing" }, clearinghouseState: stuck })[type]
  const error = yield* inTime(Effect.uninterruptible(Effect.flip(agent.cancelAll({ deadline: "30 seconds" }))))
  expect([error._tag, error.cause, yield* scene.resting]).toEqual(["OrderOutcomeUnknown", undefined, []])
})

for (const hasTraded of [false, true]) {
  scenario(`a replaced agent that ${hasTraded ? "has" : "never"} traded calls no account empty`, function* (scene) {
    const { hyperliquid, sandbox, resting } = scene
    yield* hyperliquid.placeOrder(bid())
    yield* sandbox.approveAgent(alice, addressOf(9))
    const agent = yield* connect({ key: 9 })
    yield* (hasTraded ? agent : hyperliquid).placeOrder(buy())
    yield* sandbox.approveAgent(alice, addressOf(10))
    for (const call of [agent.cancelAll(), agent.placePositionStops(stop)]) {
      expect(yield* inTime(Effect.merge(call))).toMatchObject({
        reason: "Unauthorized",
        // One that has traded knew its account in time, so the venue itself refuses the cancel.
        advice: expect.stringContaining(hasTraded ? "expired or been replaced" : "address"),
      })
    }
    expect(yield* resting).toHaveLength(1)
  })
}

scenario("an agent that was replaced before its lost cancel was found does not call it failed", function* (scene) {
  const { sandbox, wire, resting } = scene
  yield* sandbox.approveAgent(alice, addressOf(9))
  const agent = yield* wire.around(connect({ key: 9 }))
  const lost = [undefined, loseReply]
  wire.answer = ({ type, action }) => (type === "userRole" ? { role: "missing" } : action && lost.shift())
  const { orderId } = yield* agent.placeOrder(bid())
  const result = yield* inTime(Effect.merge(agent.cancelOrder({ symbol: "ETH", orderId })))
  expect([result?._tag, yield* resting]).toEqual(["OrderOutcomeUnknown", []])
})
