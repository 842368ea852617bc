/** A run from start to end: the strategy's fiber, the data, and the winding up. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { type Installed, providerTag } from "../../trading/feed/provider.js"
import { Trader } from "../../trading/Trader.js"
import { makeTrader } from "../../trading/trader/make.js"
import type { CheckedAccount } from "../paper/options.js"
import type { Event } from "../recording/events.js"
import { Replay } from "./replay.js"
import { provider } from "./replayFeed.js"
import { makeTurns } from "./scheduler.js"
import { makeUpcoming } from "./upcoming.js"

/** How far a run has come. */
export interface Progress {
  /** On the simulated clock. */
  readonly time: DateTime.Utc
  /** How many have been replayed. */
  readonly events: number
}

interface RunOptions<E, R> extends CheckedAccount {
  readonly data: Stream.Stream<Event, E, R>
  readonly from?: DateTime.Utc | undefined
  readonly until?: DateTime.Utc | undefined
  readonly seed: number
  readonly patience: Duration.Duration
  readonly onProgress?: ((progress: Progress) => Effect.Effect<unknown>) | undefined
}

/** What a backtest gives its strategy. */
export type Given = Trader | Installed<typeof provider> | Scope.Scope

const progressEvery = 1_000
// A finalizer that sleeps in a loop would otherwise never end.
const maxLastSleeps = 10_000

const never = Number.POSITIVE_INFINITY

/** Reads the first of the data, and plays what comes before `from` as history. */
const prepare = Effect.fnUntraced(function* <E, R>(options: RunOptions<E, R>) {
  const { from, until } = options
  const upcoming = yield* makeUpcoming(options.data, until?.epochMillis ?? never)
  yield* upcoming.refill
  const replay = upcoming.nextMillis() === never ? undefined : new Replay(upcoming, options)
  const fromMillis = from?.epochMillis ?? -never
  while (replay !== undefined && upcoming.nextMillis() < never && replay.nextMoment <= fromMillis) {
    replay.step()
    if (upcoming.isLow()) yield* upcoming.refill
  }
  if (replay === undefined || upcoming.nextMillis() === never) {
    const after = from === undefined ? "" : ` after ${DateTime.formatIso(from)}`
    const upTo = until === undefined ? "" : ` up to ${DateTime.formatIso(until)}`
    return yield* new InvalidInput({ field: "data", reason: `has no events${after}${upTo}` })
  }
  replay.begin(fromMillis)
  return { upcoming, replay }
})

export const runBacktest = Effect.fnUntraced(function* <E, R, E2, R2>(
  strategy: Effect.Effect<unknown, E, R>,
  options: RunOptions<E2, R2>,
) {
  const { upcoming, replay } = yield* prepare(options)
  const { clock } = replay
  const now = (): DateTime.Utc => DateTime.unsafeMake(clock.millis)
  const position = (): string => `event ${replay.played} (${DateTime.formatIso(now())})`
  const turns = yield* makeTurns(Duration.toMillis(options.patience), position)
  const stop = Effect.unsafeMakeLatch()
  let hasEnded = false
  // Known before the finalizers of the strategy's scope have run, since those may wait for the data.
  let failure: Cause.Cause<E> | undefined
  // A live feed never ends, so a strategy need not expect to pull from one that has.
  const isEndOfData = (error: E): boolean =>
    hasEnded && (Cause.isNoSuchElementException(error) || (Option.isOption(error) && Option.isNone(error)))

  // The account outlives a strategy that returns, and so does what that forked into its scope.
  const program = Effect.gen(function* () {
    // A paper venue can refuse only an option.
    const trader = yield* Effect.catchAll(makeTrader(replay.venue, options), (error) =>
      error._tag === "InvalidInput" ? error : Effect.die(error),
    )
    const given: Context.Context<Given> = Context.make(Trader, trader).pipe(
      Context.add(providerTag(provider), replay.feed),
      Context.add(Scope.Scope, yield* Effect.scope),
    )
    yield* Effect.provide(strategy, given).pipe(
      Effect.catchIf(isEndOfData, () => Effect.void),
      Effect.onError((cause) =>
        Effect.sync(() => {
          failure = cause
        }),
      ),
    )
    yield* stop.await
  }).pipe(Effect.scoped, Effect.withClock(clock), Effect.withRandom(Random.make(options.seed)), Effect.interruptible)

  const start = turns.fork(program)
  type Running = Effect.Effect.Success<typeof start>

  const playAll = Effect.fnUntraced(function* (fiber: Running) {
    const isOn = (): boolean => failure === undefined && fiber.unsafePoll() === null && upcoming.nextMillis() < never
    let reportAt = progressEvery
    const step = (): boolean => {
      const goesOn = isOn() && !upcoming.isLow() && replay.played < reportAt
      if (goesOn) replay.step()
      return goesOn
    }
    do {
      yield* upcoming.refill
      yield* turns.run(step, () => !replay.hasWaitingOrders)
      if (replay.played < reportAt && isOn()) continue
      reportAt = (Math.floor(replay.played / progressEvery) + 1) * progressEvery
      const reporting = options.onProgress?.({ time: now(), events: replay.played })
      if (Effect.isEffect(reporting)) yield* reporting
    } while (isOn())
    // It has failed, or interrupted itself.
    yield* fiber.unsafePoll() ?? (failure === undefined ? Effect.void : Effect.failCause(failure))
    // First the sleeps that end with the last event, and then what follows from the streams' end.
    yield* turns.run(() => clock.nextWake <= clock.millis && clock.wakeNext())
    hasEnded = true
    replay.end(false)
    stop.unsafeOpen()
    yield* turns.run(() => clock.nextWake < clock.millis && clock.wakeNext())
  })

  const windUp = Effect.fnUntraced(function* (fiber: Running) {
    fiber.unsafeInterruptAsFork(FiberId.none)
    replay.end(true)
    let sleeps = 0
    while (true) {
      yield* turns.run(() => fiber.unsafePoll() === null && ++sleeps < maxLastSleeps && clock.wakeNext())
      const exit = fiber.unsafePoll()
      if (exit !== null) return exit
      if (sleeps >= maxLastSleeps || !(yield* turns.awaitWaking)) {
        const reason = "did not stop when the data ended: a finalizer or an uninterruptible part waits for ever"
        return yield* new InvalidInput({ field: "strategy", reason })
      }
    }
  })

  return yield* Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const fiber = yield* start
      const played = yield* Effect.exit(restore(playAll(fiber)))
      const stopped = yield* Effect.exit(windUp(fiber))
      yield* played
      const exit = yield* stopped
      if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) yield* exit
      return yield* replay.result()
    }),
  )
}, Effect.scoped)
