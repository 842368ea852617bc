import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Schedule, TestClock } from "effect"
import { RetryPolicy } from "effect-dango"
import { apis, broadcasts, drive, gas, order, scenarioOver } from "./harness.js"

const briefly = RetryPolicy.locally({ inclusion: Schedule.intersect(Schedule.spaced(250), Schedule.recurs(3)) })

describe.each(apis)("a broadcast over %s", (api) => {
  const scenario = scenarioOver(api)

  scenario("is the only request of a warm order with a gasLimit", {}, function* ({ exchange, requests }) {
    yield* exchange.submitMarketOrder(order)
    const before = yield* requests
    yield* exchange.submitMarketOrder(order, gas)
    expect(yield* requests).toEqual({ ...before, broadcast: before.broadcast + 1 })
  })

  for (const fault of [
    { type: "loseRequest" },
    { type: "loseReply" },
    { type: "cutBody" },
    { type: "restart" },
    { type: "delayRequest", duration: "2 seconds" },
    { type: "delayReply", duration: "2 seconds" },
    { type: "rateLimit" },
    { type: "rateLimit", retryAfter: "1 second" },
    { type: "serverError", status: 503 },
    { type: "serverError", status: 504, afterRunning: true },
  ]) {
    const options = { blocks: { every: 400 }, client: { timeout: "1 second" } }
    scenario(`runs once after ${JSON.stringify(fault)}`, options, function* ({ sandbox, exchange, ran, requests }) {
      yield* sandbox.failNext(fault, broadcasts)
      const { txHash, tx } = yield* drive(exchange.submitMarketOrder(order))
      expect((yield* drive(exchange.waitForTx(txHash))).fills).toHaveLength(1)
      yield* TestClock.adjust("3 seconds")
      expect(yield* ran).toEqual([txHash])
      expect(tx.data.nonce).toBe(0)
      expect(yield* requests).toMatchObject({ broadcast: 2, simulate: 1 })
    })
  }

  scenario("is accepted when the node says that it has it", { blocks: "manual" }, function* (world) {
    yield* world.sandbox.failNext({ type: "loseReply" }, broadcasts)
    const before = yield* world.requests
    const { txHash } = yield* drive(world.exchange.submitMarketOrder(order, gas))
    expect(yield* world.requests).toMatchObject({ broadcast: 2, transactions: 0, blocks: before.blocks })
    yield* world.sandbox.makeBlock
    expect(yield* world.ran).toEqual([txHash])
  })

  scenario("is looked up when a restarted node has seen its nonce", { indexerLag: 3_000 }, function* (world) {
    yield* world.sandbox.failNext({ type: "restart" }, broadcasts)
    const { txHash } = yield* drive(world.exchange.submitMarketOrder(order))
    expect(yield* world.ran).toEqual([txHash])
    expect(yield* world.requests).toMatchObject({ broadcast: 2 })
  })

  scenario("that failed in its block keeps that reason on a resend", { indexerLag: 3_000 }, function* (world) {
    yield* world.sandbox.failNext({ type: "loseReply" }, broadcasts)
    const { txHash } = yield* drive(world.exchange.cancelOrder({ orderId: 999 }, gas))
    const error = yield* drive(Effect.flip(world.exchange.waitForTx(txHash)))
    expect(error).toMatchObject({ _tag: "TxFailed", stage: "block", reason: "OrderNotFound" })
    expect((yield* world.sandbox.ledger).transactions).toHaveLength(1)
  })

  scenario("is never signed again while a seen nonce may be its own", {}, function* (world) {
    yield* world.sandbox.failNext({ type: "restart" }, broadcasts)
    for (const route of ["transactions", "blocks"]) {
      yield* world.sandbox.failNext({ type: "serverError" }, { route, times: 1_000 })
    }
    const sending = world.exchange.submitMarketOrder(order).pipe(briefly, RetryPolicy.locally({ reads: Schedule.stop }))
    const error = yield* drive(Effect.flip(sending))
    expect(error).toMatchObject({ _tag: "TxOutcomeUnknown", cause: { reason: "Nonce" } })
    expect(yield* world.ran).toEqual([error.txHash])
  })

  scenario("is unknown, with its hash, when the policy runs out", { blocks: "manual" }, function* (world) {
    yield* world.sandbox.failNext({ type: "loseReply" }, { ...broadcasts, times: 7 })
    const sending = RetryPolicy.locally(world.exchange.submitMarketOrder(order), { broadcasts: Schedule.recurs(6) })
    const error = yield* drive(Effect.flip(sending), 2_000)
    expect(error).toMatchObject({ _tag: "TxOutcomeUnknown", cause: { _tag: "ServerError" } })
    expect(yield* world.requests).toMatchObject({ broadcast: 7 })
    const next = yield* world.exchange.submitMarketOrder(order)
    yield* world.sandbox.makeBlock
    expect(yield* world.ran).toEqual([error.txHash, next.txHash])
  })

  scenario("is found by its hash when the policy allows no resend", {}, function* ({ sandbox, exchange, ran }) {
    yield* sandbox.failNext({ type: "cutBody" }, broadcasts)
    const { txHash } = yield* RetryPolicy.locally(exchange.submitMarketOrder(order), RetryPolicy.none)
    expect(yield* ran).toEqual([txHash])
  })

  scenario("is a plain failure if every try got a 429, and unknown if one was in doubt", {}, function* (world) {
    const send = Effect.flip(
      RetryPolicy.locally(world.exchange.submitMarketOrder(order), { broadcasts: Schedule.once }),
    )
    yield* world.sandbox.failNext({ type: "rateLimit" }, { ...broadcasts, times: 2 })
    expect(yield* drive(send)).toMatchObject({ _tag: "ClientError", status: 429 })
    expect(yield* world.nonces.peek(world.signer.window)).toBe(0)
    yield* world.sandbox.failNext({ type: "loseRequest" }, broadcasts)
    yield* world.sandbox.failNext({ type: "rateLimit" }, broadcasts)
    expect(yield* drive(send)).toMatchObject({ _tag: "TxOutcomeUnknown" })
  })

  scenario("that the mempool refuses fails at once and frees its nonce", {}, function* ({ exchange, requests }) {
    const error = yield* Effect.flip(exchange.submitMarketOrder(order, { gasLimit: 1_000 }))
    expect(error).toMatchObject({ _tag: "TxFailed", stage: "check", reason: "OutOfGas" })
    expect(yield* requests).toMatchObject({ broadcast: 1, transactions: 0, blocks: 0 })
    const { tx } = yield* exchange.submitMarketOrder(order)
    expect(tx.data.nonce).toBe(0)
  })

  scenario("is signed afresh when another sender used its nonce", {}, function* ({ exchange, connect, ran }) {
    const other = yield* connect()
    for (const size of ["1", "2", "3"]) yield* other.exchange.submitMarketOrder({ ...order, size })
    const { tx } = yield* drive(exchange.submitMarketOrder(order))
    expect(tx.data.nonce).toBe(3)
    expect(yield* ran).toHaveLength(4)
  })

  scenario("is signed afresh when its nonce is too far ahead", { client: { nonce: 500 } }, function* (world) {
    const sent = yield* drive(Effect.all(Array(5).fill(world.exchange.submitMarketOrder(order)), { concurrency: 5 }))
    expect((yield* world.ran).toSorted()).toEqual(sent.map(({ txHash }) => txHash).toSorted())
  })

  scenario("reports a nonce refusal when the policy allows no retry", { client: { nonce: 500 } }, function* (world) {
    const send = RetryPolicy.locally(world.exchange.submitMarketOrder(order), RetryPolicy.none)
    expect(yield* Effect.flip(send)).toMatchObject({ _tag: "TxFailed", stage: "check", reason: "Nonce" })
    expect((yield* send).tx.data.nonce).toBe(0)
  })

  scenario("by the caller, of bytes that have run, is no failure", {}, function* ({ sandbox, exchange, signer, ran }) {
    const sent = yield* exchange.submitMarketOrder(order)
    yield* sandbox.restart
    expect(yield* exchange.broadcast(sent.tx)).toEqual(sent)
    const stale = yield* signer.signTx(sent.tx.msgs, { ...gas, nonce: 0 })
    expect(yield* Effect.flip(exchange.broadcast(stale.tx))).toMatchObject({ _tag: "TxFailed", reason: "Nonce" })
    expect(yield* ran).toEqual([sent.txHash])
  })

  describe("of an order identical to an earlier one", () => {
    scenario("has its own hash when a lost order's nonce is used again", { blocks: "manual" }, function* (world) {
      const { sandbox, exchange, nonces, signer } = world
      const lost = yield* exchange.submitMarketOrder(order, gas)
      yield* sandbox.restart
      expect(yield* nonces.resync(signer.window)).toBe(1)
      yield* TestClock.adjust("5 seconds")
      yield* sandbox.makeBlock
      expect(yield* nonces.resync(signer.window)).toBe(0)
      const twin = yield* exchange.submitMarketOrder(order, gas)
      yield* sandbox.makeBlock
      expect(twin.tx.data.nonce).toBe(lost.tx.data.nonce)
      expect(yield* world.ran).toEqual([twin.txHash])
      const { _tag, reason } = yield* drive(Effect.flip(exchange.waitForTx(lost.txHash)))
      expect([_tag, reason]).toEqual(["TxFailed", "Nonce"])
    })

    scenario("runs too after the nonce is set back, and keeps its expiry", { blocks: "manual" }, function* (world) {
      const { sandbox, exchange, nonces, signer } = world
      const options = { ...gas, expiry: "60" }
      const first = yield* exchange.submitMarketOrder(order, options)
      yield* nonces.set(signer.window, 0)
      const twin = yield* exchange.submitMarketOrder(order, options)
      for (const { tx } of [first, twin]) expect(tx.data.expiry).toMatch(/^59\.999/)
      yield* sandbox.makeBlock
      expect(yield* Effect.flip(exchange.waitForTx(twin.txHash))).toMatchObject({ stage: "block", reason: "Nonce" })
      yield* nonces.set(signer.window, 0)
      const third = yield* drive(exchange.submitMarketOrder(order, options))
      yield* sandbox.makeBlock
      expect(yield* world.ran).toEqual([first.txHash, third.txHash])
    })

    scenario(
      "from a client that shares no store has its own hash and receipt",
      { blocks: "manual" },
      function* (world) {
        const other = yield* world.connect()
        const first = yield* other.exchange.submitMarketOrder(order)
        const twin = yield* world.exchange.submitMarketOrder(order)
        yield* world.sandbox.makeBlock
        expect(yield* world.ran).toEqual([first.txHash])
        const { exchange } = yield* world.connect()
        expect(yield* Effect.flip(exchange.waitForTx(twin.txHash))).toMatchObject({ stage: "block", reason: "Nonce" })
      },
    )
  })

  describe("that is interrupted", () => {
    const interrupt = Effect.fnUntraced(function* (effect) {
      const fiber = yield* Effect.fork(effect)
      yield* TestClock.adjust(100)
      expect((yield* Fiber.interrupt(fiber))._tag).toBe("Failure")
    })
    const late = { type: "delayRequest", duration: "1 second" }

    for (const [step, fault, route, nextNonce, runs] of [
      ["in its simulation", late, "simulate", 0, 1],
      ["on the way to the node", late, "broadcast", 1, 1],
      ["while it waits for the reply", { ...late, type: "delayReply" }, "broadcast", 1, 2],
      ["between two tries", { type: "loseReply" }, "broadcast", 1, 2],
    ]) {
      scenario(`${step} lets the next order go at once`, {}, function* ({ sandbox, exchange, ran }) {
        yield* sandbox.failNext(fault, { route })
        yield* interrupt(exchange.submitMarketOrder(order))
        const { tx, txHash } = yield* exchange.submitMarketOrder(order)
        expect(tx.data.nonce).toBe(nextNonce)
        yield* TestClock.adjust("2 seconds")
        expect(yield* ran).toHaveLength(runs)
        expect(yield* ran).toContain(txHash)
      })
    }

    scenario("while it is signed gives its nonce back", {}, function* ({ connect }) {
      const delays = [Effect.never]
      const wrap = (secret) => ({
        ...secret,
        signTx: (doc) => Effect.zipRight(delays.pop() ?? Effect.void, secret.signTx(doc)),
      })
      const { exchange } = yield* connect({ wrap })
      yield* interrupt(exchange.submitMarketOrder(order))
      expect((yield* exchange.submitMarketOrder(order)).tx.data.nonce).toBe(0)
    })

    scenario("while it waits for a nonce is never sent", { blocks: "manual" }, function* ({ sandbox, exchange, ran }) {
      const first = yield* exchange.submitMarketOrder(order)
      yield* interrupt(exchange.submitLimitOrder({ ...order, limitPrice: "1950", timeInForce: "POST" }))
      yield* sandbox.makeBlock
      const cancel = yield* exchange.cancelOrder("all")
      yield* sandbox.makeBlock
      expect(cancel.tx.data.nonce).toBe(1)
      expect(yield* ran).toEqual([first.txHash, cancel.txHash])
    })
  })
})
