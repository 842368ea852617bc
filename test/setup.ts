import { afterAll, beforeEach, expect, it } from "@effect/vitest"
import { Context, DefaultServices, Random } from "effect"

// Files share their modules, and `it.layer` replaces `it.effect` for good: every later file would share one TestClock.
const { effect } = it
afterAll(() => {
  expect(it.effect === effect, "provide the layer inside each test, in place of it.layer").toBe(true)
})

// Retries' jitter and Hyperliquid's nonces draw on Effect's default `Random`, which `it.effect` leaves unseeded.
const random = Context.get(DefaultServices.liveServices, Random.Random)
beforeEach(() => {
  Object.assign(random, Random.make(process.env.TEST_SEED ?? "1"))
})
