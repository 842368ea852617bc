/** One seed: a workload and faults on `TestClock`, then calm, then the check against the ledger. */
import { Effect, TestClock } from "effect"
import type { Dango } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { Dice } from "./dice.js"
import { endFaults, faultSteps, longestDelay } from "./faults.js"
import { onTestClock } from "./testClock.js"
import { type Observer, type Stage, type Workload, World } from "./world.js"

type Result = Pick<Observer, "breaches" | "tally" | "trace"> & { readonly api: string }

const stepCount = 30

/** A call that is open for this long is taken to hang. In milliseconds. */
const patience = 600_000

/** Moves the clock until no call is open, and gives up on those that hang. */
const waitForCalls = Effect.fnUntraced(function* (world: Observer, most = patience) {
  const end = world.now + most
  do yield* TestClock.adjust("1 second")
  while (world.open.size > 0 && world.now < end)
  for (const { name } of world.open) world.breach("hang", `${name} never ended`)
  world.open.clear()
})

/** Odd seeds use GraphQL and even ones REST. */
export const onDango = (
  workload: Workload,
  options: Sandbox.Options = {},
): Stage<Sandbox.Sandbox | Dango.Platform> => ({
  sandbox: (dice) =>
    Sandbox.layer({
      ...options,
      blocks: { every: dice.pick(500, 1_000) },
      perps: { ...options.perps, param: { max_open_orders: 1_000 } },
    }),
  setUp: Effect.fnUntraced(function* (dice, seed) {
    const sandbox = yield* Sandbox.Sandbox
    const world = new World(dice, seed % 2 === 1 ? "graphql" : "rest", sandbox, yield* Effect.clock)
    const { check, ...running } = yield* workload(world)
    return {
      ...running,
      world,
      api: world.api,
      faults: running.faults ?? faultSteps(world),
      endFaults: endFaults(sandbox),
      pending: Effect.map(sandbox.ledger, ({ pending }) => pending),
      check: Effect.map(sandbox.ledger, check),
    }
  }),
})

const perform = Effect.fnUntraced(function* <R>(stage: Stage<R>, dice: Dice, seed: number) {
  const { world, api, steps, faults, story, afterwards = Effect.void, ...scene } = yield* stage.setUp(dice, seed)
  for (let count = 0; count < stepCount; count++) {
    const step = (dice.chance(0.25) ? dice.among(faults) : undefined) ?? dice.among(steps)
    if (step !== undefined) yield* step()
    yield* TestClock.adjust(dice.pick(0, 0, 0, 30, 150, 600, 2_500))
  }
  if (story !== undefined) {
    yield* Effect.forkScoped(world.call("the story", patience * 2, Effect.orDie(story)))
    yield* waitForCalls(world, patience * 2)
  }
  // Only while the faults last is a missing deadline seen.
  if (dice.chance(0.3)) yield* waitForCalls(world)

  world.log("-- calm")
  yield* scene.endFaults
  yield* waitForCalls(world)
  yield* TestClock.adjust(longestDelay)
  yield* Effect.forkScoped(world.call("the last steps", "4 minutes", Effect.orDie(afterwards)))
  yield* waitForCalls(world)
  // A request that was held back may have met a slow mempool.
  while ((yield* scene.pending) > 0) yield* TestClock.adjust("1 second")
  yield* scene.check
  return { api, breaches: new Map(world.breaches), tally: world.tally, trace: [...world.trace] }
})

const play = <R>(stage: Stage<R>, seed: number): Effect.Effect<Result> =>
  Effect.suspend(() => {
    const dice = new Dice(seed)
    const sandbox = stage.sandbox(dice)
    return Effect.async<Result>((resume) => {
      perform(stage, dice, seed).pipe(
        Effect.orDie,
        // The result does not wait for the scope, which a call that hangs would keep open.
        Effect.onExit((exit) => Effect.sync(() => resume(exit))),
        Effect.scoped,
        Effect.provide(sandbox),
        onTestClock(seed),
        Effect.runFork,
      )
    })
  })

/** Runs one seed. The same seed gives the same run. */
export const simulate = <R>(workload: Workload | Stage<R>, seed: number): Effect.Effect<Result> =>
  typeof workload === "function" ? play(onDango(workload), seed) : play(workload, seed)
