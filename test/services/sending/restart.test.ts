import { readFileSync } from "node:fs"
import { HttpClient } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { Dango, Exchange, OrderJournal, RateLimiter } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { traderTxsOf } from "../../../src/services/sending/traderTxs.js"
import { apis, drive, gas, order, pairId, scenarioOver } from "./harness.js"

const buy = ({ exchange }, idempotencyKey = "k", size = order.size) =>
  exchange.submitMarketOrder({ pairId, size }, { idempotencyKey })
const nodeFaults = ({ sandbox }, faults) =>
  Effect.provideService(Sandbox.setNodeFaults(faults), Sandbox.Sandbox, sandbox)
const scenario = scenarioOver("graphql")

describe.each(apis)("with the journal in memory, over %s, a key after a restart", (api) => {
  const scenario = scenarioOver(api)

  scenario("gives the first order, under a new session and behind many others", {}, function* (world) {
    const first = yield* buy(world)
    yield* Effect.replicateEffect(world.exchange.submitMarketOrder(order, gas), 110)
    yield* TestClock.adjust("23 hours")
    yield* world.sandbox.makeBlock
    const next = yield* world.connect({ session: true })
    expect(yield* traderTxsOf(next.exchange.sends).knowsKey("k")).toBe(true)
    expect(yield* buy(next)).toEqual(first)
    expect((yield* drive(next.exchange.waitForTx(first.txHash))).fills).toHaveLength(1)
    expect(yield* Effect.flip(buy(next, "k", "2"))).toMatchObject({ _tag: "InvalidInput", field: "idempotencyKey" })
    yield* buy(next, "other")
    expect(yield* world.ran).toHaveLength(112)
  })

  scenario("is found while the index lags", { indexerLag: 60_000 }, function* (world) {
    const first = yield* buy(world)
    yield* world.sandbox.makeBlocks(30)
    expect(yield* buy(yield* world.connect({ session: true }))).toEqual(first)
  })
})

scenario("a key is found in a block that the index has lost", {}, function* (world) {
  yield* nodeFaults(world, { lostBlocks: 1 })
  const first = yield* buy(world)
  yield* nodeFaults(world, {})
  yield* world.sandbox.makeBlocks(50)
  expect(yield* buy(yield* world.connect())).toEqual(first)
})

scenario("an index that trailed too far is asked again", { indexerLag: 600_000 }, function* (world) {
  const first = yield* buy(world)
  yield* world.sandbox.makeBlocks(2_010)
  const next = yield* world.connect()
  expect(yield* Effect.flip(buy(next))).toMatchObject({ _tag: "ServerError", reason: "Limit" })
  yield* TestClock.adjust("11 minutes")
  expect(yield* buy(next)).toEqual(first)
})

scenario("a key is free again once the journal would have dropped it", {}, function* (world) {
  const first = yield* buy(world)
  yield* TestClock.adjust("25 hours")
  yield* world.sandbox.makeBlock
  const again = yield* buy(yield* world.connect())
  expect(yield* world.ran).toEqual([first.txHash, again.txHash])
})

scenario("nothing is signed under a key while the node cannot tell", {}, function* (world) {
  yield* buy(world)
  const next = yield* world.connect()
  yield* world.sandbox.setFaults({
    seed: 1,
    rate: 1,
    routes: ["history", "transactions"],
    kinds: [{ type: "serverError" }],
  })
  expect((yield* drive(Effect.flip(buy(next))))._tag).toBe("ServerError")
  expect((yield* drive(Effect.flip(traderTxsOf(next.exchange.sends).knowsKey("k"))))._tag).toBe("StoreError")
  expect(yield* world.requests).toMatchObject({ broadcast: 1 })
})

scenario("a key that was made up for the call costs no request", {}, function* (world) {
  const { exchange, requests } = world
  const message = yield* exchange.prepare.submitMarketOrder(order)
  const before = yield* requests
  yield* traderTxsOf(exchange.sends).run([message], { ...gas, idempotencyKey: "k", isAutomaticKey: true }, () =>
    Effect.succeed(true),
  )
  expect(yield* requests).toEqual({ ...before, broadcast: 1 })
})

scenario("a key that was refused is signed as other bytes in the same moment", { gasFeeRate: "1" }, function* (world) {
  const refused = yield* Effect.flip(buy(world))
  yield* world.sandbox.fund(world.exchange.address, { balance: 9_000_000n })
  const { txHash } = yield* buy(world)
  expect([refused.reason, refused.txHash === txHash, yield* world.ran]).toEqual([
    "InsufficientBalance",
    false,
    [txHash],
  ])
})

for (const [refusal, options, meanwhile] of [
  ["its nonce", {}, () => Effect.void],
  ["its expiry", {}, (sandbox) => Effect.zipRight(Effect.sleep("31 seconds"), sandbox.makeBlock)],
  ["its fee", { gasFeeRate: "1" }, () => Effect.void],
]) {
  scenario(`an order that a proxy repeats, and that is refused for ${refusal}, is unknown`, options, function* (world) {
    const { sandbox, http, master, exchange } = world
    yield* sandbox.fund(exchange.address, { balance: 2_500_000n })
    let isBlind = false
    const twice = HttpClient.transform(http, (reply, { url }) =>
      Effect.gen(function* () {
        if (!url.endsWith("/broadcast")) return yield* isBlind ? Effect.never : reply
        isBlind = true
        yield* Effect.all([reply, meanwhile(sandbox), sandbox.restart])
        return yield* reply
      }),
    )
    const client = Dango.layerTrading({ url: Sandbox.url, api: "rest", secret: master, timeout: "40 seconds" }).pipe(
      Layer.provide([Layer.succeed(HttpClient.HttpClient, twice), RateLimiter.layerUnlimited]),
    )
    const send = Effect.flatMap(Exchange.Exchange, (own) =>
      own.submitMarketOrder(order, { ...gas, idempotencyKey: "k" }),
    )
    const error = yield* drive(Effect.provide(Effect.flip(send), client), 2_000)
    expect([error._tag, yield* world.ran]).toEqual(["TxOutcomeUnknown", [error.txHash]])
  })
}

// Written by the release, for this world's account: one order that has run, one that a node has, and one that it lost.
const released = JSON.parse(readFileSync(new URL("../../fixtures/dangoJournal.json", import.meta.url), "utf8"))

scenario("the journal's rows of the release open and settle", { blocks: "manual" }, function* (world) {
  const { sandbox, info } = world
  const journal = yield* Effect.provide(OrderJournal.OrderJournal, OrderJournal.layer)
  const [ran, landed, lost] = released
  yield* info.broadcastTxSync(ran.signed.tx)
  yield* sandbox.makeBlock
  yield* info.broadcastTxSync(landed.signed.tx)
  yield* sandbox.makeBlock
  yield* Effect.forEach(released, journal.record)
  yield* journal.settle(ran, ran)
  const next = yield* world.connect({ stores: Layer.succeed(OrderJournal.OrderJournal, journal) })
  expect((yield* buy(next, ran.key)).txHash).toBe(ran.id)
  const settling = yield* Effect.fork(Effect.provideService(Exchange.settleOpen, Exchange.Exchange, next.exchange))
  yield* TestClock.adjust(100)
  yield* sandbox.makeBlock
  const settled = (yield* drive(Fiber.join(settling))).map(({ idempotencyKey, result }) => [
    idempotencyKey,
    result.right?.txHash,
  ])
  expect(settled).toEqual([landed, lost].map(({ key, id }) => [key, id]))
  expect([yield* world.ran, yield* journal.unsettled(ran)]).toEqual([released.map(({ id }) => id), []])
})
