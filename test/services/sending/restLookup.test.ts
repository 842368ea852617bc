import { expect, it } from "@effect/vitest"
import { Effect, Option, TestClock } from "effect"
import { makeBlockScanner } from "../../../src/services/nodeApi/blockScanner.js"
import { drive, gas, order, scenarioOver } from "./harness.js"

const scenario = scenarioOver("rest")
const paths = (sandbox) => Effect.map(sandbox.ledger, ({ requestsByPath }) => Object.keys(requestsByPath).join())

for (const archive of [false, true]) {
  const options = { archive, blocks: { every: 500 }, indexerLag: "1 minute" }
  scenario(`waiters share the blocks that they read, archive: ${archive}`, options, function* (world) {
    const { sandbox, exchange, requests } = world
    const sent = yield* Effect.replicateEffect(exchange.submitMarketOrder(order, gas), 20)
    const wait = ({ txHash }, at) => Effect.delay(exchange.waitForTx(txHash), at * 5)
    const receipts = yield* drive(Effect.forEach(sent, wait, { concurrency: 20 }))
    expect(receipts.map(({ txHash, fills }) => [txHash, fills.length])).toEqual(sent.map(({ txHash }) => [txHash, 1]))
    expect(yield* paths(sandbox)).not.toMatch(/graphql|archive/)
    expect((yield* requests).blocks).toBeLessThan(20 + 10)
  })
}

scenario("without the archive, a hash is found in the last 400 blocks, but not far beyond", {}, function* (world) {
  const { txHash } = yield* world.exchange.submitMarketOrder(order)
  yield* TestClock.adjust("1 minute")
  yield* world.sandbox.makeBlocks(399)
  const search = Effect.flatMap(world.connect(), ({ info }) => info.searchTx(txHash))
  expect(Option.getOrThrow(yield* search).txHash).toBe(txHash)
  yield* world.sandbox.makeBlocks(20)
  expect(Option.isNone(yield* search)).toBe(true)
})

scenario("with the archive, an old hash takes few requests", { archive: true }, function* (world) {
  const { txHash } = yield* world.exchange.submitMarketOrder(order)
  yield* world.sandbox.makeBlocks(450)
  yield* TestClock.adjust("1 minute")
  yield* world.sandbox.makeBlock
  const { exchange } = yield* world.connect()
  expect((yield* exchange.waitForTx(txHash)).fills).toHaveLength(1)
  expect((yield* world.requests).blocks).toBeLessThanOrEqual(3)
  expect(yield* paths(world.sandbox)).toMatch(/archive/)
})

scenario("a transaction is found by a host whose clock is a minute ahead", {}, function* ({ sandbox, exchange }) {
  const clock = yield* Effect.clock
  const ahead = Effect.withClock(
    Object.create(clock, { currentTimeMillis: { value: Effect.map(clock.currentTimeMillis, (now) => now + 60_000) } }),
  )
  const { txHash } = yield* ahead(exchange.submitMarketOrder(order))
  yield* sandbox.makeBlocks(50)
  expect((yield* drive(ahead(exchange.waitForTx(txHash)), 1_000)).txHash).toBe(txHash)
})

it.effect("a run that failed on its nonce does not hide the first run, however far the clocks differ", () =>
  Effect.gen(function* () {
    const hash = "AB".repeat(32)
    const results = { 10: { Ok: null }, 100: { Err: { error: "nonce is already seen: 0", backtrace: "" } } }
    const tx = { sender: `0x${"11".repeat(20)}`, gas_limit: 1, msgs: [], data: null, credential: null }
    const block = (height) => {
      const runs = height in results ? [results[height]] : []
      const outcomes = runs.map((result) => ({ gas_limit: 1, gas_used: 1, result, events: {} }))
      return {
        block: { info: { height, timestamp: `${height}`, hash }, txs: runs.map(() => [tx, hash]) },
        outcome: { height, app_hash: hash, cron_outcomes: [], tx_outcomes: outcomes },
      }
    }
    const request = ({ params }) =>
      Effect.succeed(
        params ? Array.from({ length: params.to - params.from + 1 }, (_, at) => block(params.from + at)) : block(100),
      )
    const records = yield* makeBlockScanner({ request })(hash, 1_000_000)
    expect(records.map(({ height }) => height).toSorted((a, b) => a - b)).toEqual([10, 100])
  }),
)
