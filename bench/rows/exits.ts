import * as Effect from "effect/Effect"
import { targets, timeToFirstCancel, timeToFlat, timeToRecover, timeToShowFill } from "../busyMaker.js"
import type { Group, Row } from "../measure.js"

const seconds = (millis: number): string => (Number.isFinite(millis) ? `${(millis / 1000).toFixed(2)} s` : "never")

/** The worst of some runs. One that fails misses the target, and the other rows are still measured. */
const row = (work: string, most: number, detail: string, runs: ReadonlyArray<Effect.Effect<number, unknown>>) =>
  Effect.match(Effect.all(runs), {
    onFailure: (error) => ({ worst: Number.POSITIVE_INFINITY, detail: `${error}` }),
    onSuccess: (times) => ({ worst: Math.max(...times), detail }),
  }).pipe(
    Effect.map(
      ({ worst, detail }): Row => ({
        work,
        result: seconds(worst),
        detail,
        target: { text: `≤ ${most / 1000} s`, holds: worst <= most },
      }),
    ),
  )

/** The limiter's window is a minute, so what an exit meets depends on when in it the exit comes. */
const moments = [0, 7_000, 23_000, 41_000, 65_000].map((after) => ({ after }))
const worstMoment = `the worst of ${moments.length} moments after the limit has filled`

export const exits: Group = () =>
  Effect.all([
    row("flatten until no position is left", targets.flatten, worstMoment, moments.map(timeToFlat)),
    row("cancelAll until the first cancel leaves", targets.firstCancel, worstMoment, moments.map(timeToFirstCancel)),
    row("Back to pace after a socket outage", targets.recovery, "watched for 10 minutes", [timeToRecover(600_000)]),
    row("A fill until changes shows it", targets.fillShown, "the worst of 300 fills", [timeToShowFill(300)]),
  ])
