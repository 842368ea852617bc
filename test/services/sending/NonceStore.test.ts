import { expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, TestClock } from "effect"
import { NonceStore } from "effect-dango"
import { stepsOf } from "../../../src/services/sending/txSteps.js"
import { drive } from "./harness.js"
import { scriptedWindow, storeSuite } from "./storeSuite.js"

storeSuite((name, effect) => it.effect(name, () => Effect.provide(effect, NonceStore.layer)))

const waitBehindAnotherProcess = Effect.fnUntraced(function* ({ diesAt }) {
  const states = new Map()
  const backend = (until) => ({
    modify: (id, step) =>
      Effect.map(Clock.currentTimeMillis, (now) => {
        const [result, state] = step(states.get(id), now)
        if (now < until) states.set(id, state)
        return result
      }),
  })
  // On an empty window, one order in flight holds all others back.
  const { window } = scriptedWindow([])
  const holder = yield* Effect.fork(NonceStore.make(backend(diesAt)).withLease(window, "other", () => Effect.never))
  yield* TestClock.adjust(0)
  const waiter = NonceStore.make(backend(Number.POSITIVE_INFINITY))
  const at = yield* drive(
    waiter.withLease(window, "other", () => Clock.currentTimeMillis),
    1_000,
  )
  yield* Fiber.interrupt(holder)
  return Math.floor(at / 1_000)
})

it.effect("a process that dies holds the others up for 3 s", () =>
  Effect.map(waitBehindAnotherProcess({ diesAt: 500 }), (seconds) => expect(seconds).toBe(3)),
)

it.effect("a process that is slow keeps its nonce for 15 s", () =>
  Effect.map(waitBehindAnotherProcess({ diesAt: 60_000 }), (seconds) => expect(seconds).toBe(15)),
)

it("transactions are classed as a block orders them", () => {
  const trade = (body) => ({ execute: { contract: "0x", msg: { trade: body }, funds: {} } })
  const limit = (time_in_force) => ({ kind: { limit: { time_in_force } } })
  const [post, resting] = [trade({ submit_order: limit("POST") }), trade({ submit_order: limit("GTC") })]
  const cancel = trade({ cancel_order: "all" })
  const batch = (...steps) => trade({ batch_update_orders: steps })
  for (const [messages, kind] of [
    [[post], "postOnly"],
    [[cancel, post], "postOnly"],
    [[batch({ cancel: "all" }, { submit: limit("POST") })], "postOnly"],
    [[cancel, trade({ cancel_conditional_order: "all" }), batch({ cancel: "all" })], "cancel"],
    [[post, resting], "other"],
    [[batch({ cancel: "all" }, { submit: limit("IOC") })], "other"],
    [[cancel, { transfer: {} }], "other"],
  ]) {
    expect(stepsOf(messages).kind).toBe(kind)
  }
})
