/** Takes chance and real time out of what every test stands on. It runs before each file. */
import { createHash } from "node:crypto"
import * as timers from "node:timers"
import { afterAll, beforeEach, expect, it } from "@effect/vitest"
import { Context, DefaultServices, FastCheck, Random } from "effect"

// Files share their modules, and `it.layer` replaces `it.effect` for good: every later file would share one TestClock.
const { effect } = it
afterAll(() => {
  expect(it.effect === effect, "provide the layer inside each test, in place of it.layer").toBe(true)
})

const seed = process.env.TEST_SEED ?? "1"
const random = Context.get(DefaultServices.liveServices, Random.Random)

/**
 * A stand-in for `crypto.getRandomValues`. The source keeps some draws for later, so no two tests get the same bytes,
 * and each length is counted apart: what an earlier test left over then changes no key of this one.
 */
const seededValues = (test) => {
  const counts = new Map()
  return (array) => {
    const { buffer, byteOffset, byteLength } = array
    counts.set(byteLength, (counts.get(byteLength) ?? 0) + 1)
    const hash = createHash("shake256", { outputLength: byteLength })
    hash.update(`${seed} ${test} ${byteLength} ${counts.get(byteLength)}`)
    new Uint8Array(buffer, byteOffset, byteLength).set(hash.digest())
    return array
  }
}

beforeEach(({ task }) => {
  // Retries' jitter and Hyperliquid's nonces draw on Effect's default `Random`, which `it.effect` leaves unseeded.
  Object.assign(random, Random.make(seed))
  crypto.getRandomValues = seededValues(task.id)
})

FastCheck.configureGlobal({ seed: Number(seed) })

// `TestClock` waits for three timers of 0 ms before each sleep that it ends, and Node gives each a real millisecond.
// Here such a timer takes one turn of the event loop, so the same work fits between two sleeps on every machine.
const Immediate = timers.setImmediate(() => {}).constructor
globalThis.setTimeout = (run, millis, ...args) =>
  millis === 0 ? timers.setImmediate(run, ...args) : timers.setTimeout(run, millis, ...args)
globalThis.clearTimeout = (timer) =>
  timer instanceof Immediate ? timers.clearImmediate(timer) : timers.clearTimeout(timer)
