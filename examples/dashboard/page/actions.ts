/** What the trader has set going. An action runs once, and to its end, whichever venue is shown meanwhile. */
import { type Duration, Effect, FiberMap, Stream, SubscriptionRef } from "effect"
import type { Venue } from "../shared.js"
import { type Notice, showNotice } from "./notices.js"

export interface Action {
  readonly venue: Venue
  readonly name: "place" | "switch key" | `cancel ${string}`
}

interface State {
  readonly running: ReadonlyArray<Action>
  readonly isPaused: boolean
}

/**
 * How long the buttons stay off after a press. A venue can answer between the two halves of a double tap, and by then
 * the next order's Cancel has moved under the finger.
 */
const pause: Duration.DurationInput = "500 millis"

/** A change of key replaces the venue's connection, so it runs alone. */
const clash = (one: Action, other: Action): boolean =>
  one.venue === other.venue && (one.name === other.name || [one.name, other.name].includes("switch key"))

const allows = ({ running, isPaused }: State, action: Action): boolean =>
  !isPaused && !running.some((other) => clash(action, other))

export class Actions extends Effect.Service<Actions>()("dashboard/Actions", {
  scoped: Effect.gen(function* () {
    const page = yield* Effect.scope
    const state = yield* SubscriptionRef.make<State>({ running: [], isPaused: false })
    const notices = yield* FiberMap.make<Venue>()

    /** Whether an action may start, now and after each change. Its button is off while it may not. */
    const allowed = Stream.map(state.changes, (now) => (action: Action) => allows(now, action))

    /** Does nothing if the action may not start. */
    const start = Effect.fnUntraced(function* <R>(action: Action, work: Effect.Effect<void, never, R>) {
      const isStarted = yield* SubscriptionRef.modify(state, (now): [boolean, State] =>
        allows(now, action) ? [true, { running: [...now.running, action], isPaused: true }] : [false, now],
      )
      if (!isStarted) return
      const resume = SubscriptionRef.update(state, (now) => ({ ...now, isPaused: false }))
      const end = SubscriptionRef.update(state, (now) => ({
        ...now,
        running: now.running.filter((other) => other !== action),
      }))
      yield* Effect.forkIn(Effect.delay(resume, pause), page)
      yield* Effect.forkIn(Effect.ensuring(work, end), page)
    })

    /** Keeps a venue's notice up to date from a stream, until the next notice replaces it. */
    const report = <R>(venue: Venue, updates: Stream.Stream<Notice, never, R>): Effect.Effect<void, never, R> =>
      Stream.runForEach(updates, (notice) => showNotice(`notice-${venue}`, notice, venue)).pipe(
        FiberMap.run(notices, venue),
        Effect.asVoid,
      )

    const notify = (venue: Venue, notice: Notice): Effect.Effect<void> =>
      Effect.zipRight(FiberMap.remove(notices, venue), showNotice(`notice-${venue}`, notice, venue))

    return { allowed, start, report, notify }
  }),
}) {}
