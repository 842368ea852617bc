import { expect, it } from "@effect/vitest"
import { Effect, Logger, LogLevel, Schedule, TestClock } from "effect"
import { ClientError, RetryPolicy, ServerError, StoreError } from "effect-dango"
import { lookUp, retryOutage } from "../../src/transport/retry.js"
import { withTime } from "../services/support.js"

const down = new ServerError({ reason: "Network", message: "down" })
const storeDown = new StoreError({ message: "down" })
const refused = new ClientError({ status: 400, body: "" })

/** Runs `loop` on a read that gives each of `answers` in turn. Gives how it ended, and when. */
const run = (loop, policy, answers) => {
  const read = Effect.suspend(() => answers.shift())
  const ended = Effect.merge(loop(Effect.succeed({ ...RetryPolicy.defaults, ...policy }), read))
  return withTime(Effect.zip(ended, TestClock.currentTimeMillis), "1 second").pipe(
    Logger.withMinimumLogLevel(LogLevel.None),
  )
}
const everySecond = (times) => Schedule.intersect(Schedule.spaced("1 second"), Schedule.recurs(times))
const [found, notYet] = [Effect.succeed("found"), Effect.void]

it.effect.each([
  ["waits for a venue and a store", { outages: everySecond(5) }, [down, storeDown, found], ["found", 2_000]],
  ["does not repeat a refusal", { outages: everySecond(5) }, [down, refused, found], [refused, 1_000]],
  ["ends with its schedule", { outages: everySecond(1) }, [down, down, found], [down, 1_000]],
  ["follows `reconnects` by default", { reconnects: everySecond(2) }, [down, down, down, found], [down, 2_000]],
])("a stream's read %s", ([, policy, answers, expected]) =>
  Effect.map(run(retryOutage, policy, answers), (ended) => expect(ended).toEqual(expected)),
)

it.effect.each([
  ["goes on through an outage", [notYet, down, found], ["found", 2_000]],
  ["does not repeat a refusal", [refused, found], [refused, 0]],
  ["times out with its schedule", [notYet, notYet, notYet, found], [{ reason: "Timeout" }, 2_000]],
])("a look-up %s", ([, answers, expected]) =>
  Effect.map(run(lookUp, { lookups: everySecond(2) }, answers), (ended) => expect(ended).toMatchObject(expected)),
)

it.effect("a bad policy is a typed error", () =>
  Effect.gen(function* () {
    const bad = { exits: "1 second" }
    for (const use of [RetryPolicy.locally(bad), Effect.provide(RetryPolicy.layer(bad))]) {
      expect(yield* Effect.flip(use(Effect.void))).toMatchObject({ _tag: "InvalidInput", field: "exits" })
    }
  }),
)
