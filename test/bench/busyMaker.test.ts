import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { targets, timeToFirstCancel, timeToFlat, timeToRecover, timeToShowFill } from "../../bench/busyMaker.js"

// Reads spend two thirds of the limit, so that the maker fills it within seconds.
const load = { reads: 36, after: 2_000 }

const measures = {
  flatten: timeToFlat(load),
  firstCancel: timeToFirstCancel(load),
  recovery: timeToRecover(45_000),
  fillShown: timeToShowFill(30, load),
}

for (const [name, measure] of Object.entries(measures)) {
  it.live(`a busy maker's ${name} takes at most ${targets[name]} ms of simulated time`, () =>
    Effect.map(measure, (millis) => expect(millis).toBeLessThanOrEqual(targets[name])),
  )
}
