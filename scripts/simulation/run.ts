/** One seed: a workload and faults on `TestClock`, then calm, then the check against the ledger. */
import { Effect, Logger, LogLevel, Random, Scheduler, TestClock } from "effect"
import { Sandbox } from "effect-dango/testing"
import { Dice } from "./dice.js"
import { endFaults, faultSteps, longestDelay } from "./faults.js"
import { makeTestClock } from "./testClock.js"
import { type Workload, World } from "./world.js"

export type Result = Pick<World, "api" | "breaches" | "tally" | "trace">

const stepCount = 30

/** A call that is open for this long is taken to hang. In milliseconds. */
const patience = 240_000

/** Moves the clock until no call is open, and gives up on those that hang. */
const waitForCalls = Effect.fnUntraced(function* (world: World) {
  const end = world.now + patience
  do yield* TestClock.adjust("1 second")
  while (world.open.size > 0 && world.now < end)
  for (const { name } of world.open) world.breach("hang", `${name} never ended`)
  world.open.clear()
})

const perform = Effect.fnUntraced(function* (workload: Workload, dice: Dice, api: World["api"]) {
  const sandbox = yield* Sandbox.Sandbox
  const world = new World(dice, api, sandbox, yield* Effect.clock)
  const { steps, afterwards = Effect.void, check } = yield* workload(world)
  const faults = faultSteps(world)
  for (let count = 0; count < stepCount; count++) {
    const step = (dice.chance(0.25) ? dice.among(faults) : undefined) ?? dice.among(steps)
    if (step !== undefined) yield* step()
    yield* TestClock.adjust(dice.pick(0, 0, 0, 30, 150, 600, 2_500))
  }
  // Only while the faults last is a missing deadline seen.
  if (dice.chance(0.3)) yield* waitForCalls(world)

  world.log("-- calm")
  yield* endFaults(sandbox)
  yield* waitForCalls(world)
  yield* TestClock.adjust(longestDelay)
  yield* Effect.forkScoped(world.call("the last steps", patience, Effect.orDie(afterwards)))
  yield* waitForCalls(world)
  // A request that was held back may have met a slow mempool.
  while ((yield* sandbox.ledger).pending > 0) yield* TestClock.adjust("1 second")
  check(yield* sandbox.ledger)
  return { api, breaches: new Map(world.breaches), tally: world.tally, trace: [...world.trace] }
})

/** Runs one seed. Odd seeds use GraphQL and even ones REST, and the same seed gives the same run. */
export const simulate = (workload: Workload, seed: number): Effect.Effect<Result> =>
  Effect.suspend(() => {
    const dice = new Dice(seed)
    const sandbox = Sandbox.layer({
      blocks: { every: dice.pick(500, 1_000) },
      perps: { param: { max_open_orders: 1_000 } },
    })
    return Effect.async<Result>((resume) => {
      perform(workload, dice, seed % 2 === 1 ? "graphql" : "rest").pipe(
        Effect.orDie,
        // The result does not wait for the scope, which a call that hangs would keep open.
        Effect.onExit((exit) => Effect.sync(() => resume(exit))),
        Effect.scoped,
        Effect.provide(sandbox),
        Effect.withRandom(Random.make(seed)),
        Effect.withClock(makeTestClock(Date.UTC(2026, 0, 5))),
        Effect.withTracerEnabled(false),
        Logger.withMinimumLogLevel(LogLevel.None),
        // The default one waits for a real timer now and then, which would let the clock move on too soon.
        Effect.withScheduler(new Scheduler.MixedScheduler(Number.POSITIVE_INFINITY)),
        Effect.runFork,
      )
    })
  })
