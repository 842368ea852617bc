import { expect } from "@effect/vitest"
import { Duration, Effect, Fiber, Layer, TestClock } from "effect"
import { Dango, Exchange, Info, OrderJournal, RetryPolicy, StoreError } from "effect-dango"
import { Mock } from "effect-dango/testing"
import { broadcasts, drive, gas, order, pairId, scenarioOver } from "./harness.js"

const scenario = scenarioOver("graphql")
const manual = { blocks: "manual" }
const buy = ({ exchange }, options = {}) => exchange.submitMarketOrder(order, { idempotencyKey: "k", ...options })
const settleOpen = ({ exchange }) => Effect.provideService(Exchange.settleOpen, Exchange.Exchange, exchange)

/** `start` gives one more process on the same journal. */
const sharing = Effect.fnUntraced(function* ({ connect, sandbox, signer }) {
  const journal = yield* Effect.provide(OrderJournal.OrderJournal, OrderJournal.layer)
  const start = (change = {}) =>
    connect({ stores: Layer.succeed(OrderJournal.OrderJournal, { ...journal, ...change }) })
  return { journal, start, open: journal.unsettled({ venue: `dango:${sandbox.chainId}`, account: signer.address }) }
})

scenario("a key runs once for concurrent fibers, repeats and other processes", {}, function* (world) {
  const { start, open } = yield* sharing(world)
  const [one, other] = [yield* start(), yield* start()]
  const sent = yield* drive(Effect.forEach([one, one, other, other], (client) => buy(client), { concurrency: 4 }))
  const { txHash } = yield* one.exchange.waitForTx(sent[0].txHash)
  expect([...sent, yield* buy(yield* start())]).toEqual(Array(5).fill(sent[0]))
  expect([yield* world.ran, yield* open]).toEqual([[txHash], []])
  const error = yield* Effect.flip(one.exchange.submitMarketOrder({ pairId, size: "2" }, { idempotencyKey: "k" }))
  expect(error).toMatchObject({ _tag: "InvalidInput", field: "idempotencyKey" })
})

scenario("a repeat that cannot reach the node never says that its key did not run", {}, function* (world) {
  const { start } = yield* sharing(world)
  const remote = { warp: { domain: 1, contract: `0x${"11".repeat(32)}` } }
  const transfer = { denom: "bridge/usdc", amount: 5_000_000n, remote, recipient: `0x${"22".repeat(32)}` }
  const { txHash } = yield* buy(yield* start())
  const next = yield* start()
  yield* world.sandbox.failNext({ type: "loseRequest" }, { times: 100 })
  const failureOf = (call) => RetryPolicy.locally(Effect.flip(call), RetryPolicy.none)
  const repeats = [
    buy(next, { expiresIn: "10 seconds" }),
    next.exchange.transferRemote(transfer, { idempotencyKey: "k" }),
  ]
  for (const repeat of repeats) expect(yield* failureOf(repeat)).toMatchObject({ _tag: "TxOutcomeUnknown", txHash })
  expect((yield* failureOf(buy(next, { idempotencyKey: "unused" })))._tag).toBe("ServerError")
})

scenario("a warm keyed order is one request, and expires in the chain's time", {}, function* (world) {
  yield* buy(world, { idempotencyKey: "first" })
  const before = yield* world.requests
  const clock = yield* Effect.clock
  const wrong = Object.create(clock, { currentTimeMillis: { value: Effect.succeed(1e12) } })
  const { tx } = yield* Effect.withClock(buy(world, gas), wrong)
  expect(tx.data.expiry).toMatch(/^29\.999/)
  expect(yield* world.requests).toEqual({ ...before, broadcast: before.broadcast + 1 })
})

scenario("a plain retry carries on with the same bytes", manual, function* (world) {
  yield* world.sandbox.failNext({ type: "loseReply" }, { ...broadcasts, times: 2 })
  const { txHash } = yield* Effect.retry(RetryPolicy.locally(buy(world), RetryPolicy.none), { times: 2 })
  yield* world.sandbox.makeBlock
  expect(yield* world.ran).toEqual([txHash])
})

scenario("a key is signed afresh once its transaction is proved never to run", manual, function* (world) {
  const lost = yield* buy(world)
  yield* world.sandbox.restart
  yield* TestClock.adjust("31 seconds")
  yield* world.sandbox.makeBlock
  const again = yield* buy(world)
  yield* world.sandbox.makeBlock
  expect(again.txHash).not.toBe(lost.txHash)
  expect(yield* world.ran).toEqual([again.txHash])
})

scenario("a refusal frees the key at once", {}, function* (world) {
  expect(yield* Effect.flip(buy(world, { gasLimit: 1_000 }))).toMatchObject({ _tag: "TxFailed", reason: "OutOfGas" })
  const { txHash } = yield* buy(world, gas)
  expect(yield* world.ran).toEqual([txHash])
})

scenario("but not if another process has sent the recorded bytes meanwhile", {}, function* (world) {
  const { journal, start } = yield* sharing(world)
  const other = yield* start()
  const meanwhile = Effect.orDie(Effect.zipRight(buy(other), world.sandbox.restart))
  const one = yield* start({ record: (attempt) => Effect.tap(journal.record(attempt), meanwhile) })
  const { txHash } = yield* drive(buy(one))
  expect(yield* world.ran).toEqual([txHash])
})

scenario("nothing is sent if the journal cannot write, or read a row", {}, function* (world) {
  const { journal, start, open } = yield* sharing(world)
  const full = yield* start({ record: () => new StoreError({ message: "disk full" }) })
  expect(yield* Effect.flip(buy(full))).toMatchObject({ _tag: "StoreError", message: "disk full" })
  expect(yield* world.requests).toMatchObject({ broadcast: 0 })
  yield* buy(yield* start())
  yield* journal.record({ ...(yield* open)[0], key: "newer", signed: { version: 2 } })
  expect((yield* Effect.flip(buy(yield* start(), { idempotencyKey: "newer" }))).message).toMatch(/"newer".*version 2/)
  expect(yield* world.requests).toMatchObject({ broadcast: 1 })
})

scenario("settleOpen settles all that a dead process left", manual, function* (world) {
  const { start, open } = yield* sharing(world)
  const dead = yield* start()
  yield* buy(dead, { idempotencyKey: "ran" })
  yield* world.sandbox.makeBlock
  yield* buy(dead, { idempotencyKey: "nonce taken" })
  yield* buy(dead, { idempotencyKey: "lost" })
  yield* buy(dead, { idempotencyKey: "expired", expiresIn: "1 second" })
  yield* world.sandbox.restart
  yield* TestClock.adjust("2 seconds")
  const next = yield* start()
  yield* next.exchange.submitMarketOrder(order)
  yield* world.sandbox.makeBlock
  const settling = yield* Effect.fork(settleOpen(next))
  yield* TestClock.adjust(100)
  yield* world.sandbox.makeBlock
  const results = (yield* drive(Fiber.join(settling))).map((each) => [each.idempotencyKey, each.result.left?.reason])
  expect(results).toEqual([
    ["ran", undefined],
    ["nonce taken", "Nonce"],
    ["lost", undefined],
    ["expired", "Expired"],
  ])
  expect([(yield* world.ran).length, yield* open]).toEqual([3, []])
})

scenario("keys that nobody waits for are settled by later sends", {}, function* (world) {
  const { start, open } = yield* sharing(world)
  const client = yield* start()
  yield* buy(client)
  for (const idempotencyKey of ["second", "third"]) {
    yield* TestClock.adjust("61 seconds")
    yield* buy(client, { idempotencyKey })
  }
  yield* TestClock.adjust(0)
  expect((yield* open).map(({ key }) => key)).not.toContain("k")
})

scenario("keys and cancels work through an Info that the user wraps, and on mocks", {}, function* (world) {
  let simulations = 0
  const simulate = (tx) => Effect.tap(world.info.simulate({ ...tx }), () => simulations++)
  const wrapped = Dango.layerAccount({ secret: world.master }).pipe(
    Layer.provide(Layer.succeed(Info.Info, { ...world.info, simulate })),
  )
  const trade = Effect.flatMap(Exchange.Exchange, (exchange) => {
    const bid = exchange.submitLimitOrder({ ...order, limitPrice: "1950" }, { idempotencyKey: "k" })
    return Effect.map(Effect.all([bid, bid, exchange.cancelOrder("all")]), (sent) => sent.map(({ txHash }) => txHash))
  })
  const [first, ...rest] = yield* Effect.provide(trade, wrapped)
  expect([yield* world.ran, rest[0], simulations]).toEqual([rest, first, 1])
  expect(new Set(yield* Effect.provide(trade, Mock.exchange().layer)).size).toBe(2)
})

scenario("a repeat that the journal answers puts off no other send's deadline", {}, function* (world) {
  const { journal, start } = yield* sharing(world)
  let lateness = 0
  const client = yield* start({ get: (key) => Effect.delay(journal.get(key), lateness) })
  yield* drive(Effect.flatMap(buy(client), ({ txHash }) => client.exchange.waitForTx(txHash)))
  yield* world.sandbox.failNext({ type: "loseRequest" }, { times: 10_000 })
  lateness = 55_000
  const repeat = yield* Effect.fork(buy(client))
  const [took] = yield* drive(Effect.timed(Effect.flip(client.exchange.submitMarketOrder(order, gas))))
  yield* Fiber.join(repeat)
  expect(Duration.toSeconds(took)).toBe(60)
})
