import { HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Clock, Effect, Exit, Fiber, Layer, Schema, Scope, TestClock } from "effect"
import { Dango, Exchange, Info, Outcome, RateLimiter, RetryPolicy } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { broadcasts, drive, gas, order, scenarioOver } from "./harness.js"

const scenario = scenarioOver("graphql")
const manual = { blocks: "manual" }
const verdict = (effect) => Effect.map(drive(Effect.flip(effect), 1_000), ({ _tag, reason }) => `${_tag} ${reason}`)

scenario("a wait sends again what the node has lost", { blocks: { every: 1_000 } }, function* (world) {
  const { txHash } = yield* world.exchange.submitMarketOrder(order)
  yield* world.sandbox.restart
  expect((yield* drive(world.info.waitForTx(txHash), 1_000)).fills).toHaveLength(1)
  expect(yield* world.ran).toEqual([txHash])
})

scenario("a wait finds a run that the indexer never gets", {}, function* ({ sandbox, exchange }) {
  yield* Effect.provideService(Sandbox.setNodeFaults({ lostBlocks: 1 }), Sandbox.Sandbox, sandbox)
  const { txHash } = yield* exchange.submitMarketOrder(order)
  const receipt = yield* drive(exchange.waitForTx(txHash), 1_000)
  expect(receipt.fills).toHaveLength(1)
  expect(yield* exchange.waitForTx(txHash)).toEqual(receipt)
})

scenario("a wait goes on to the chain while the indexer is silent", {}, function* ({ sandbox, exchange }) {
  const { txHash } = yield* exchange.submitMarketOrder(order)
  yield* sandbox.failNext({ type: "delayReply", duration: "1 hour" }, { route: "transactions", times: 100 })
  expect((yield* drive(exchange.waitForTx(txHash), 5_000)).fills).toHaveLength(1)
})

scenario("a lost order has expired only once the chain says so", manual, function* ({ sandbox, exchange }) {
  const { txHash, tx } = yield* exchange.submitMarketOrder(order, { expiry: "5 seconds" })
  expect(tx.data.expiry).toMatch(/^4\.999/)
  yield* TestClock.adjust("1 minute")
  const briefly = RetryPolicy.locally(exchange.waitForTx(txHash), { deadline: "1 second" })
  expect(yield* verdict(briefly)).toBe("TxOutcomeUnknown undefined")
  yield* sandbox.restart
  yield* sandbox.makeBlock
  expect(yield* verdict(exchange.waitForTx(txHash))).toBe("TxFailed Expired")
})

scenario("a lost order that 20 overtook is proved by the blocks", manual, function* ({ sandbox, exchange }) {
  const lost = yield* exchange.submitMarketOrder(order, gas)
  yield* sandbox.restart
  yield* Effect.replicateEffect(exchange.submitMarketOrder(order, gas), 20)
  yield* sandbox.makeBlock
  expect(yield* verdict(exchange.waitForTx(lost.txHash))).toBe("TxFailed Nonce")
})

scenarioOver("rest")("recorded bytes that ran long ago are no failure after a restart", {}, function* (world) {
  const sent = yield* world.exchange.submitMarketOrder(order)
  yield* TestClock.adjust("1 minute")
  yield* world.sandbox.makeBlocks(30)
  yield* world.sandbox.restart
  expect(yield* (yield* world.connect()).exchange.broadcast(sent.tx)).toEqual(sent)
})

scenario("a refusal that may pass stands only for bytes that were never sent", {}, function* ({ exchange, signer }) {
  const { tx } = yield* signer.signTx([yield* exchange.prepare.submitMarketOrder(order)], { ...gas, nonce: 500 })
  const send = (tx) => verdict(RetryPolicy.locally(exchange.broadcast(tx), { deadline: "1 second" }))
  expect([yield* send(tx), yield* send(structuredClone(tx))]).toEqual(["TxFailed Nonce", "TxOutcomeUnknown undefined"])
})

scenario("past the deadline, what left is unknown and the rest is never sent", {}, function* (world) {
  yield* world.exchange.prepare.submitMarketOrder(order)
  yield* world.sandbox.failNext({ type: "delayRequest", duration: "1 hour" }, broadcasts)
  const send = (deadline) => Effect.flip(world.exchange.submitMarketOrder(order, { ...gas, deadline }))
  const errors = yield* drive(Effect.uninterruptible(Effect.forEach([2_000, 1_000], send, { concurrency: 2 })), 1_000)
  expect(errors).toMatchObject([{ _tag: "TxOutcomeUnknown" }, { _tag: "ServerError", reason: "Timeout", unsent: true }])
  expect(yield* Clock.currentTimeMillis).toBe(2_000)
  expect(yield* world.requests).toMatchObject({ broadcast: 1 })
})

scenario("an order that never left the limiter is not unknown", {}, function* ({ connect, ran }) {
  const limiter = {
    acquire: (priority) => (priority === "write" ? Effect.never : Effect.void),
    pause: () => Effect.void,
  }
  const { exchange, info } = yield* connect({ stores: Layer.succeed(RateLimiter.RateLimiter, limiter) })
  yield* info.appConfig
  const fiber = yield* Effect.fork(Effect.flip(exchange.submitMarketOrder(order, gas)))
  yield* TestClock.adjust("1 minute")
  expect(yield* Fiber.join(fiber)).toMatchObject({ _tag: "ServerError", unsent: true })
  expect(yield* ran).toEqual([])
})

scenario("a burst that only waits its turn goes on past the deadline", {}, function* ({ connect, ran }) {
  const stores = RateLimiter.layerWith({ limit: 6, window: "1 second" })
  const { exchange } = yield* connect({ stores, retry: { deadline: "2 seconds" } })
  yield* drive(Effect.replicateEffect(exchange.submitMarketOrder(order, gas), 20, { concurrency: 20 }), 1_000)
  expect(yield* Clock.currentTimeMillis).toBeGreaterThan(3_000)
  expect(yield* ran).toHaveLength(20)
})

scenario("an overdue send is spared though its own simulation was the last to move", {}, function* (world) {
  const { exchange } = yield* world.connect({ retry: { deadline: "2 seconds" } })
  yield* exchange.submitMarketOrder(order)
  const late = (duration, route) => world.sandbox.failNext({ type: "delayRequest", duration }, { route })
  yield* Effect.all([late(1_000, "simulate"), late(1_900, "simulate"), late(1, "broadcast"), late(500, "broadcast")])
  yield* drive(Effect.replicateEffect(exchange.submitMarketOrder(order), 2, { concurrency: 2 }))
  expect(yield* world.ran).toHaveLength(3)
})

scenario("a closed client fails at once, though an earlier send still holds the queue", {}, function* (world) {
  const scope = yield* Scope.make()
  const { exchange } = yield* Scope.extend(world.connect(), scope)
  yield* world.sandbox.failNext({ type: "delayReply", duration: "5 seconds" }, { route: "query" })
  yield* Effect.fork(exchange.submitMarketOrder(order))
  yield* TestClock.adjust(100)
  yield* Scope.close(scope, Exit.void)
  expect(yield* drive(Effect.flip(exchange.submitMarketOrder(order)))).toMatchObject({ unsent: true })
  expect(yield* Clock.currentTimeMillis).toBe(100)
})

it("a stranger's gas limit above 2^53 does not spoil a block", () => {
  const [hash, gas_limit] = ["AB".repeat(32), 2 ** 64]
  const tx = { sender: `0x${"11".repeat(20)}`, gas_limit, msgs: [], data: 5, credential: "" }
  const outcome = { gas_limit, gas_used: 1, result: { Ok: null }, events: {} }
  const { block } = Schema.decodeUnknownSync(Outcome.FullBlock)({
    block: { info: { height: 1, timestamp: "1", hash }, txs: [[tx, hash]] },
    outcome: { height: 1, app_hash: hash, cron_outcomes: [], tx_outcomes: [outcome] },
  })
  expect(block.txs).toMatchObject([{ hash, gasLimit: gas_limit }])
})

scenario("layerTrading trades over HTTP alone", {}, function* ({ http, master, ran }) {
  const client = Layer.provide(
    Dango.layerTrading({ url: Sandbox.url, secret: master }),
    Layer.succeed(HttpClient.HttpClient, http),
  )
  const { txHash } = yield* Effect.provide(
    Effect.flatMap(Exchange.Exchange, (exchange) => exchange.submitMarketOrder(order)),
    client,
  )
  expect(yield* ran).toEqual([txHash])
})

scenario("layerTrading gives the whole of Info", {}, function* ({ http, master }) {
  const client = Layer.provide(
    Dango.layerTrading({ url: Sandbox.url, secret: master }),
    Layer.succeed(HttpClient.HttpClient, http),
  )
  const read = Effect.flatMap(Info.Info, (info) => info.pairParams)
  expect(yield* Effect.provide(read, client)).toHaveProperty(["perp/ethusd"])
})

scenario("an order is not signed again when a proxy has repeated it", {}, function* ({ sandbox, http, master, ran }) {
  const twice = HttpClient.transform(http, (reply, { url }) =>
    url.endsWith("/broadcast") ? Effect.zipRight(Effect.zipRight(reply, sandbox.restart), reply) : reply,
  )
  const client = Dango.layerTrading({ url: Sandbox.url, api: "rest", secret: master })
  const buy = Effect.flatMap(Exchange.Exchange, (exchange) => exchange.submitMarketOrder(order))
  const { txHash } = yield* Effect.provide(buy, Layer.provide(client, Layer.succeed(HttpClient.HttpClient, twice)))
  expect(yield* ran).toEqual([txHash])
})
