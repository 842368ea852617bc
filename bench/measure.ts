/** Interleaved rounds, and the medians of their ratios. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { readFlags } from "./flags.js"
import type { Servers } from "./servers.js"

/** One line of the report. One with no `target` is there for comparison. */
export interface Row {
  readonly work: string
  readonly result: string
  readonly detail: string
  readonly target?: Target
}

interface Target {
  readonly text: string
  readonly holds: boolean
}

interface Setting {
  readonly servers: Servers
  /** The number of rounds to run, where a full run has this many. */
  readonly rounds: (usual: number) => number
}

export type Group = (setting: Setting) => Effect.Effect<ReadonlyArray<Row>, unknown, Scope.Scope>

/** Milliseconds, one for each round. */
export type Times = ReadonlyArray<number>

const processorMillis = (): number => {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

const { cpu } = readFlags()

interface Rounds {
  /** The rounds before those that count. Default 2. */
  readonly warmUps?: number
  /** It is not timed. */
  readonly afterEach?: Effect.Effect<unknown, unknown>
  /** The sides differ in how long they wait, so `--cpu` does not apply. */
  readonly isWaiting?: boolean
  /** The sides count processor time, as if with `--cpu`. */
  readonly isProcessorTime?: boolean
}

/**
 * Runs every side once in each round, and starts each round with another side, so that none always follows
 * the same one. Whatever else the machine is doing then weighs on all sides of a round alike.
 */
export const interleave = Effect.fnUntraced(function* <Name extends string>(
  rounds: number,
  sides: Readonly<Record<Name, Effect.Effect<unknown, unknown>>>,
  { warmUps = 2, afterEach = Effect.void, isWaiting = false, isProcessorTime = cpu }: Rounds = {},
) {
  const now = isProcessorTime && !isWaiting ? processorMillis : () => performance.now()
  const entries = Object.entries<Effect.Effect<unknown, unknown>>(sides)
  const times = new Map(entries.map(([name]) => [name, [] as number[]]))
  for (let round = 0; round < warmUps + rounds; round++) {
    const first = round % entries.length
    for (const [name, side] of [...entries.slice(first), ...entries.slice(0, first)]) {
      const start = now()
      yield* side
      if (round >= warmUps) times.get(name)?.push(now() - start)
      yield* afterEach
    }
  }
  return (name: Name): Times => times.get(name) ?? []
})

const quantile = (values: ReadonlyArray<number>, share: number): number =>
  values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * share)] ?? Number.NaN

const median = (values: ReadonlyArray<number>): number => quantile(values, 0.5)

const ratiosOf = (above: Times, below: Times): ReadonlyArray<number> =>
  above.map((time, round) => time / (below[round] ?? Number.NaN))

const spread = (ratios: ReadonlyArray<number>): string =>
  `${median(ratios).toFixed(2)}× (${quantile(ratios, 0.25).toFixed(2)}–${quantile(ratios, 0.75).toFixed(2)})`

export const whole = (value: number): string => Math.round(value).toLocaleString("en-US")

/** How many times as fast as `peer` a side is, when each did `count` things in a round. */
export const speed = (work: string, times: { side: Times; peer: Times; count: number }, least?: number): Row => {
  const ratios = ratiosOf(times.peer, times.side)
  const rate = (side: Times): string => `${whole((times.count * 1000) / median(side))}/s`
  return {
    work,
    result: spread(ratios),
    detail: `${rate(times.side)} against ${rate(times.peer)}`,
    ...(least !== undefined && { target: { text: `≥ ${least}×`, holds: median(ratios) >= least } }),
  }
}

/** How many times as long the large case takes as the small one. */
export const growth = (work: string, small: Times, large: Times, most?: number): Row => {
  const ratios = ratiosOf(large, small)
  return {
    work,
    result: spread(ratios),
    detail: `${whole(median(small))} ms, then ${whole(median(large))} ms`,
    ...(most !== undefined && { target: { text: `≤ ${most}×`, holds: median(ratios) <= most } }),
  }
}

/** Ends the run, since a side that did other work than it should has measured nothing. */
export const expectEqual = (what: string, actual: unknown, expected: unknown): void => {
  if (actual !== expected) throw new Error(`${what}: expected ${expected}, got ${actual}`)
}
