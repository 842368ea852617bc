import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { Journal } from "../engine/rollback.js"
import { SortedSet } from "../engine/sorted.js"

interface Timer {
  readonly at: number
  readonly id: number
  readonly wake: () => void
}

/** A clock that moves only when it is set, in whole milliseconds. `TestClock` would cost a real timer at each step. */
export class SimulatedClock implements Clock.Clock {
  readonly [Clock.ClockTypeId]: Clock.ClockTypeId = Clock.ClockTypeId
  private readonly timers = new SortedSet<Timer>(new Journal(), (a, b) => a.at - b.at || a.id - b.id)
  private lastId = 0

  constructor(public millis: number) {}

  readonly unsafeCurrentTimeMillis = (): number => this.millis
  readonly unsafeCurrentTimeNanos = (): bigint => BigInt(this.millis) * 1_000_000n
  readonly currentTimeMillis = Effect.sync(this.unsafeCurrentTimeMillis)
  readonly currentTimeNanos = Effect.sync(this.unsafeCurrentTimeNanos)

  sleep(duration: Duration.Duration): Effect.Effect<void> {
    return Effect.suspend(() => this.sleepUntil(this.millis + Math.ceil(Duration.toMillis(duration))))
  }

  /** A time that has passed comes once the strategy is at rest, ahead of any event. */
  sleepUntil(at: number): Effect.Effect<void> {
    return Effect.async((resume) => {
      const timer = { at, id: ++this.lastId, wake: () => resume(Effect.void) }
      if (Number.isFinite(at)) this.timers.put(timer)
      return Effect.sync(() => this.timers.remove(timer))
    })
  }

  /** When the next sleep ends, or infinity. */
  get nextWake(): number {
    return this.timers.least?.at ?? Number.POSITIVE_INFINITY
  }

  /** Moves to the end of the next sleep, and ends it. Gives false if there is none. */
  wakeNext(): boolean {
    const timer = this.timers.least
    if (timer === undefined) return false
    this.timers.remove(timer)
    this.millis = Math.max(this.millis, timer.at)
    timer.wake()
    return true
  }
}
