/** What a workload is given, and what it gives back. */
import { Cause, type Clock, Duration, Effect, Exit, type Layer, type Scope } from "effect"
import type { Dango } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import type { Dice } from "./dice.js"

export type Environment = Sandbox.Sandbox | Dango.Platform | Scope.Scope

/** One thing that a run can do. It forks whatever takes time. */
export type Step<R = Environment> = () => Effect.Effect<unknown, unknown, R>

/** A kind of user, started afresh for each seed. */
export type Workload = (world: World) => Effect.Effect<Running, unknown, Environment>

export interface Running {
  /** The run draws from these. Repeat one to make it likelier. */
  readonly steps: ReadonlyArray<Step>
  /** In place of the usual faults. */
  readonly faults?: ReadonlyArray<Step>
  /** Runs to its end after the steps, for a workload that orders its own calls and faults. */
  readonly story?: Effect.Effect<unknown, unknown, Environment>
  /** Runs once the faults and all calls have ended. It may take time, and so may wait for the client. */
  readonly afterwards?: Effect.Effect<unknown, unknown, Environment>
  /** Holds what the workload was told against what really ran, and calls `world.breach`. */
  readonly check: (ledger: Sandbox.Ledger) => void
}

/** The record of one run, on any venue. */
export class Observer {
  /** The first breach of each kind of promise. */
  readonly breaches = new Map<string, string>()
  readonly trace: Array<string> = []
  /** How often each result came up, to show that a run tried what it was meant to. */
  readonly tally = new Map<string, number>()
  /** The calls that have not ended. */
  readonly open = new Set<{ readonly name: string }>()
  /** How far the wall clock of the clients' host is off, in milliseconds. */
  clockError = 0
  /** The clients' clock. Its wall time is wrong and steps; its timers and monotonic time are true. */
  readonly hostClock: Clock.Clock
  private readonly start: number
  private readonly delivered: Array<{ readonly began: number; readonly at: number }> = []

  constructor(
    readonly dice: Dice,
    private readonly clock: Clock.Clock,
  ) {
    this.start = this.now
    const wallTime = (): number => this.now + this.clockError
    this.hostClock = Object.create(clock, {
      unsafeCurrentTimeMillis: { value: wallTime },
      currentTimeMillis: { value: Effect.sync(wallTime) },
    })
  }

  /** The true time, in milliseconds. */
  get now(): number {
    return this.clock.unsafeCurrentTimeMillis()
  }

  log(text: string): void {
    this.trace.push(`${((this.now - this.start) / 1000).toFixed(3).padStart(8)}  ${text}`)
  }

  count(result: string): void {
    this.tally.set(result, (this.tally.get(result) ?? 0) + 1)
  }

  breach(kind: string, detail: string): void {
    if (!this.breaches.has(kind)) this.breaches.set(kind, detail)
    this.log(`BREACH ${kind}: ${detail}`)
  }

  /** Watches one call of the SDK. It must end within `limit`, and not in a defect. */
  call<A, E, R>(name: string, limit: Duration.DurationInput, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return this.watch(name, limit, effect, (began) => began)
  }

  /** The same for a send. Its time counts from when one ahead of it, or of its own second, last got through. */
  send<A, E, R>(name: string, limit: Duration.DurationInput, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return this.watch(name, limit, effect, (began, isSuccess) => {
      const ahead = this.delivered.findLast((other) => other.began <= began + 1_000)
      if (isSuccess) this.delivered.push({ began, at: this.now })
      return Math.max(began, ahead?.at ?? began)
    })
  }

  private watch<A, E, R>(
    name: string,
    limit: Duration.DurationInput,
    effect: Effect.Effect<A, E, R>,
    countsFrom: (began: number, isSuccess: boolean) => number,
  ): Effect.Effect<A, E, R> {
    return Effect.suspend(() => {
      const [call, began] = [{ name }, this.now]
      this.open.add(call)
      this.log(name)
      return Effect.onExit(effect, (exit) =>
        Effect.sync(() => {
          this.open.delete(call)
          this.log(`${name}: ${Exit.isSuccess(exit) ? "ok" : describe(exit.cause)}`)
          const took = this.now - countsFrom(began, Exit.isSuccess(exit))
          if (took > Duration.toMillis(limit)) this.breach("overdue", `${name} took ${Math.round(took / 1000)} s`)
          if (Exit.isFailure(exit) && Cause.isDie(exit.cause)) this.breach("defect", Cause.pretty(exit.cause))
        }),
      )
    })
  }
}

/** A run on Dango's sandbox. */
export class World extends Observer {
  constructor(
    dice: Dice,
    readonly api: "graphql" | "rest",
    readonly sandbox: Sandbox.Controls,
    clock: Clock.Clock,
  ) {
    super(dice, clock)
  }
}

/** A workload that brings its own venue. `R` is what that venue's sandbox gives. */
export interface Stage<R> {
  readonly sandbox: (dice: Dice) => Layer.Layer<R, unknown>
  readonly setUp: (dice: Dice, seed: number) => Effect.Effect<Scene<R | Scope.Scope>, unknown, R | Scope.Scope>
}

export interface Scene<R> {
  readonly world: Observer
  /** How the client reaches the venue. */
  readonly api: string
  readonly steps: ReadonlyArray<Step<R>>
  readonly faults: ReadonlyArray<Step<R>>
  readonly endFaults: Effect.Effect<unknown, unknown>
  readonly story?: Effect.Effect<unknown, unknown, R> | undefined
  readonly afterwards?: Effect.Effect<unknown, unknown, R> | undefined
  /** How much still waits for a block. */
  readonly pending: Effect.Effect<number>
  readonly check: Effect.Effect<void>
}

const describe = (cause: Cause.Cause<unknown>): string =>
  Cause.isInterruptedOnly(cause) ? "interrupted" : `${Cause.squash(cause)}`.replace(/\s+/g, " ").slice(0, 240)
