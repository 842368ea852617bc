/** What goes wrong around a workload. Each seed has only some of it, since one fault can hide another. */
import { Effect } from "effect"
import { Sandbox } from "effect-dango/testing"
import type { NetworkControls } from "../../src/testing/net/networkControls.js"
import type { Observer, Step, World } from "./world.js"

/** The longest that a fault holds back a request that will run, a transaction or a block, in milliseconds. */
export const longestDelay = 20_000

const hour = 3_600_000

/** How a fault is drawn, and told in the trace. */
export const faultTools = (world: Observer) => {
  const { dice } = world
  const step =
    <A, R>(name: string, draw: () => A, act: (drawn: A) => Effect.Effect<unknown, unknown, R>): Step<R> =>
    () => {
      const drawn = draw()
      world.log(`-- ${name} ${JSON.stringify(drawn) ?? ""}`)
      return act(drawn)
    }
  return {
    step,
    plain: (name: string, effect: Effect.Effect<unknown, unknown>): Step<never> =>
      step(
        name,
        () => undefined,
        () => effect,
      ),
    seed: (): number => dice.below(2 ** 31),
    lag: (): number => dice.pick(200, 700, 2_000, 6_000, longestDelay),
    sometimes: <A>(value: A): A | undefined => (dice.chance(0.4) ? value : undefined),
  }
}

/** Faults of the network and the host, and a venue's `own`. `route` is the one that orders take. */
export const withNetworkFaults = <Route extends string, R>(
  world: Observer,
  sandbox: NetworkControls<Route>,
  {
    route,
    own,
    end,
  }: { route: Route; own: ReadonlyArray<ReadonlyArray<Step<R>>>; end: Effect.Effect<unknown, unknown> },
): ReadonlyArray<Step<R>> => {
  const { dice } = world
  const { step, plain, seed, lag, sometimes } = faultTools(world)

  const requestFault = (): Sandbox.Fault =>
    dice.pick<Sandbox.Fault>(
      { type: dice.pick("loseRequest", "loseReply", "cutBody") },
      { type: "delayRequest", duration: lag() },
      { type: "delayReply", duration: dice.pick(lag(), hour) },
      { type: "rateLimit", retryAfter: sometimes(2_000) },
      { type: "serverError", status: dice.pick(502, 503), afterRunning: dice.chance(0.5) },
    )

  const kinds: ReadonlyArray<ReadonlyArray<Step<R>>> = [
    [
      step(
        "the next broadcast meets",
        () => dice.pick<Sandbox.Fault>(requestFault(), requestFault(), { type: "restart" }),
        (fault) => sandbox.failNext(fault, { route }),
      ),
    ],
    [
      step(
        "requests fail",
        () => ({ seed: seed(), rate: dice.pick(0, 0.1, 0.3), kinds: [requestFault(), requestFault(), requestFault()] }),
        sandbox.setFaults,
      ),
    ],
    ...own,
    [
      step(
        "sockets drop, and handshakes are refused:",
        () => dice.pick(0, 0, 5),
        (count) => Effect.zipRight(sandbox.refuseSockets(count), sandbox.dropSockets),
      ),
      plain("sockets stall", sandbox.stallSockets),
      plain("sockets resume", sandbox.resumeSockets),
    ],
    [
      step(
        "the host's clock steps by",
        () => dice.pick(-1, 1) * dice.pick(2_000, 90_000, 2 * hour),
        (millis) =>
          Effect.sync(() => {
            world.clockError += millis
          }),
      ),
    ],
    [
      step(
        "the node is down:",
        () => dice.pick<Sandbox.Fault>({ type: "loseRequest" }, { type: "delayReply", duration: hour }),
        (fault) => sandbox.setFaults({ seed: 0, rate: 1, kinds: [fault] }),
      ),
    ],
  ]
  const chosen = kinds.filter(() => dice.chance(0.4)).flat()
  return chosen.length === 0 ? [] : [...chosen, plain("faults end", end)]
}

export const faultSteps = (world: World): ReadonlyArray<Step> => {
  const { dice, sandbox } = world
  const { step, plain, seed, lag, sometimes } = faultTools(world)
  const lateness = () => sometimes({ rate: dice.pick(0.1, 0.5, 1), lag: lag() })
  const own: ReadonlyArray<ReadonlyArray<Step>> = [
    [
      step(
        "the node misleads",
        () => ({
          seed: seed(),
          replica: lateness(),
          lateBlocks: lateness(),
          lostBlocks: sometimes(dice.pick(0.05, 0.5)),
          lateTransactions: lateness(),
          lostTransactions: sometimes(dice.pick(0.1, 0.5)),
        }),
        Sandbox.setNodeFaults,
      ),
    ],
    [step("the indexer lags", () => dice.pick(0, lag()), sandbox.setIndexerLag)],
    [plain("the node restarts", sandbox.restart)],
  ]
  return withNetworkFaults(world, sandbox, { route: "broadcast", own, end: endFaults(sandbox) })
}

export const endFaults = (sandbox: Sandbox.Controls): Effect.Effect<unknown, unknown> =>
  Effect.all([sandbox.clearFaults, sandbox.setIndexerLag(0), sandbox.acceptSockets, sandbox.resumeSockets])
