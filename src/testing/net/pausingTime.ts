/**
 * The time of an in-process socket under `TestClock`, where each sleep costs about a millisecond. Repeated frames,
 * pings and the client's watchdogs run on it. It stands still on both ends together while the venue is idle, so
 * neither takes the other for dead, and an idle week costs next to nothing.
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Cancel, Time } from "./time.js"

/** How long it runs on after something has happened. Every repeat, ping and idle limit falls due within this. */
const awakeMillis = 60_000

export class PausingTime implements Time {
  /** The same time, for the client. */
  readonly clock: Clock.Clock
  /** Each starts a timer that falls due after the next pause. */
  private readonly parked = new Set<() => void>()
  private pausedMillis = 0
  private awakeUntil: number
  private holders = 0

  constructor(private readonly time: Time) {
    this.awakeUntil = time.millis()
    const nanos = (): bigint => BigInt(this.millis()) * 1_000_000n
    this.clock = {
      [Clock.ClockTypeId]: Clock.ClockTypeId,
      unsafeCurrentTimeMillis: this.millis,
      unsafeCurrentTimeNanos: nanos,
      currentTimeMillis: Effect.sync(this.millis),
      currentTimeNanos: Effect.sync(nanos),
      sleep: (duration) =>
        Effect.async((resume) => Effect.sync(this.after(Duration.toMillis(duration), () => resume(Effect.void)))),
    }
  }

  readonly millis = (): number => Math.min(this.time.millis(), this.pausesAt) - this.pausedMillis

  readonly after = (millis: number, task: () => void): Cancel => {
    const due = this.millis() + millis
    let cancel: Cancel = () => {}
    // A timer that `keepAwake` let start may find, as it rings, that a pause has come between.
    const ring = (): void => (due - this.millis() < 1 ? task() : start())
    const start = (): void => {
      this.parked.delete(start)
      if (due + this.pausedMillis > this.pausesAt) this.parked.add(start)
      else cancel = this.time.after(due - this.millis(), ring)
    }
    start()
    return () => {
      cancel()
      this.parked.delete(start)
    }
  }

  readonly soon = (task: () => void): void => this.time.soon(task)

  /** Something has happened, so it runs for at least this long. */
  wake(millis = awakeMillis): void {
    const now = this.time.millis()
    this.pausedMillis += Math.max(0, now - this.pausesAt)
    this.awakeUntil = Math.max(this.awakeUntil, now + millis)
    for (const start of [...this.parked]) start()
  }

  /** Keeps it running for as long as a fault lasts that only a watchdog can find. */
  keepAwake(): Cancel {
    this.wake()
    this.holders++
    this.wake()
    return () => {
      this.wake()
      this.holders--
    }
  }

  private get pausesAt(): number {
    return this.holders > 0 ? Number.POSITIVE_INFINITY : this.awakeUntil
  }
}

/** There is none on the real clock, where a sleep costs nothing, or if the option `pauseWhenIdle` is false. */
export const pausingTime = (time: Time, isWanted = true): Effect.Effect<PausingTime | undefined> =>
  Effect.map(Effect.clock, (clock) => (isWanted && "adjust" in clock ? new PausingTime(time) : undefined))
