import { expect } from "@effect/vitest"
import { Deferred, Effect, Fiber } from "effect"
import { NonceStore, ServerError } from "effect-dango"

/** A window whose chain the test sets. */
export const scriptedWindow = (seen, id = "chain:account") => {
  const chain = { seen, reads: 0, isDown: false }
  const read = Effect.suspend(() => {
    chain.reads++
    return chain.isDown
      ? new ServerError({ reason: "Network", message: "down" })
      : Effect.succeed({ seen: chain.seen, next: Math.max(-1, ...chain.seen) + 1, blockMillis: 0 })
  })
  return { chain, window: { id, read: Effect.zipRight(Effect.yieldNow(), read) } }
}

/** What holds for a `NonceStore` wherever it keeps its state. `run(name, effect)` provides a fresh one. */
export const storeSuite = (run) => {
  const test = (name, body) =>
    run(
      name,
      Effect.flatMap(NonceStore.NonceStore, (store) => Effect.gen(() => body(store))),
    )

  test("next goes on from the chain's highest nonce, and peek takes none", function* (store) {
    const { window } = scriptedWindow([3, 7])
    const taken = yield* Effect.all([store.peek(window), store.next(window), store.next(window), store.peek(window)])
    expect(taken).toEqual([8, 8, 9, 10])
    expect(yield* store.next(scriptedWindow([], "another").window)).toBe(0)
  })

  test("500 fibers get 500 nonces from one read of the chain", function* (store) {
    const { window, chain } = scriptedWindow([])
    const nonces = yield* Effect.replicateEffect(store.next(window), 500, { concurrency: "unbounded" })
    expect(nonces.toSorted((a, b) => a - b)).toEqual([...Array(500).keys()])
    expect(chain.reads).toBe(1)
  })

  test("set needs no read, and refuses what is no nonce", function* (store) {
    const { window, chain } = scriptedWindow([3])
    yield* store.set(window, 42)
    for (const bad of [-1, 1.5, 2 ** 32, Number.NaN]) {
      expect(yield* Effect.flip(store.set(window, bad))).toMatchObject({ _tag: "InvalidInput", field: "nonce" })
    }
    expect([yield* store.next(window), chain.reads]).toEqual([42, 0])
  })

  test("resync goes forward and back, but not back over a nonce in flight", function* (store) {
    const { window, chain } = scriptedWindow([3])
    yield* store.set(window, 42)
    expect(yield* store.resync(window)).toBe(4)
    yield* store.withLease(window, "other", () => Effect.void)
    expect(yield* store.resync(window)).toBe(5)
    chain.seen = [3, 9]
    expect(yield* store.resync(window)).toBe(10)
  })

  test("a failed read of the chain is reported and not remembered", function* (store) {
    const { window, chain } = scriptedWindow([3])
    chain.isDown = true
    expect(yield* Effect.flip(store.next(window))).toMatchObject({ _tag: "ServerError" })
    chain.isDown = false
    expect(yield* store.next(window)).toBe(4)
  })

  test("only a nonce that is known to be unused is given out again", function* (store) {
    const { window } = scriptedWindow([3])
    yield* store.withLease(window, "other", ({ settle }) => settle("unused"))
    expect(yield* store.peek(window)).toBe(4)
    yield* Effect.exit(store.withLease(window, "other", () => Effect.die("bug")))
    const started = yield* Deferred.make()
    const fiber = yield* Effect.fork(
      store.withLease(window, "other", () => Effect.zipRight(Deferred.succeed(started, true), Effect.never)),
    )
    yield* started
    yield* Fiber.interrupt(fiber)
    expect(yield* store.peek(window)).toBe(6)
  })
}
