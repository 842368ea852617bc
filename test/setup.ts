import { afterAll, expect, it } from "@effect/vitest"

// Files share their modules, and `it.layer` replaces `it.effect` for good: every later file would share one TestClock.
const { effect } = it
afterAll(() => {
  expect(it.effect === effect, "provide the layer inside each test, in place of it.layer").toBe(true)
})
