import { readFileSync } from "node:fs"
import { HttpClient } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { Dango, Exchange, OrderJournal, RateLimiter } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { traderTxsOf } from "../../../src/services/sending/traderTxs.js"
import { apis, broadcasts, drive, gas, order, pairId, scenarioOver } from "./harness.js"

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

/** A host on which no timer rings while it sleeps. Its monotonic clock misses that time, and unless `isSet` the other. */
const makeHost = Effect.fnUntraced(function* (isSet) {
  const clock = yield* Effect.clock
  let slept = 0
  const nanos = () => clock.unsafeCurrentTimeNanos() - BigInt(slept) * 1_000_000n
  const millis = () => clock.unsafeCurrentTimeMillis() - (isSet ? 0 : slept)
  const sleep = (duration) =>
    Effect.suspend(() => {
      const before = slept
      return Effect.flatMap(clock.sleep(duration), () => (slept > before ? sleep(slept - before) : Effect.void))
    })
  const host = Object.assign(Object.create(clock), {
    unsafeCurrentTimeNanos: nanos,
    currentTimeNanos: Effect.sync(nanos),
    unsafeCurrentTimeMillis: millis,
    currentTimeMillis: Effect.sync(millis),
    sleep,
  })
  const fallAsleep = (span) =>
    Effect.suspend(() => {
      slept += span
      return TestClock.adjust(span - 1)
    })
  return { on: Effect.withClock(host), fallAsleep }
})

for (const isSet of [true, false]) {
  for (const call of ["send", "run"]) {
    const name = `a ${call} is not signed afresh after the host slept, with its clock ${isSet ? "set" : "behind"}`
    scenario(name, { blocks: "manual" }, function* ({ sandbox, exchange, ran }) {
      const host = yield* makeHost(isSet)
      const messages = [yield* exchange.prepare.submitMarketOrder(order)]
      if (call === "send") yield* sandbox.failNext({ type: "loseRequest" }, broadcasts)
      const sending = (call === "send" ? exchange.send : traderTxsOf(exchange.sends).run)(messages, {
        ...gas,
        idempotencyKey: "k",
      })
      const fiber = yield* Effect.fork(host.on(Effect.either(sending)))
      yield* TestClock.adjust(100)
      yield* sandbox.restart
      yield* host.fallAsleep(8 * 3_600_000)
      yield* sandbox.makeBlock
      const result = yield* drive(Fiber.join(fiber))
      yield* sandbox.makeBlock
      expect([result.left?._tag, yield* ran]).toEqual([call === "send" ? "ServerError" : "TxFailed", []])
    })
  }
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
