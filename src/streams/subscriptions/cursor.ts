/** How far a feed that comes in whole blocks has been delivered. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { WsError } from "../../errors/WsError.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { type Fault, type FeedContext, gap, persist } from "./context.js"

/** Every event of some consecutive blocks, in order, and the last of those blocks. */
export interface Stretch<A> {
  readonly through: number
  readonly events: ReadonlyArray<A>
}

/** Reads from a block on over HTTP, without a hole, as far as the server has or up to `to`. */
export type History<A> = (from: number, to?: number) => Stream.Stream<Stretch<A>, Fault>

export interface Cursor<A> {
  /** The first block that has not been delivered. */
  readonly next: () => number
  /** Emits those of the events that are new. */
  readonly deliver: (stretch: Stretch<A>) => void
  /** Delivers what the history has, and says whether that was any block at all. */
  readonly catchUp: (to?: number) => Effect.Effect<boolean, WsError>
  /** The same, where blocks are known to be missing. It gives an indexer that lags time, then fails with `Gap`. */
  readonly fillHole: (to?: number) => Effect.Effect<void, WsError>
}

/** Runs `attempt` once a second until it makes progress, for half a minute. */
export const untilProgress = (attempt: Effect.Effect<boolean, WsError>): Effect.Effect<void, WsError> =>
  Effect.gen(function* () {
    for (let tries = 1; !(yield* attempt); tries++) {
      if (tries === 30) return yield* gap("the server does not have their blocks.")
      yield* Effect.sleep("1 second")
    }
  })

/** Work over HTTP without which events would be missed. */
export const orGap = <A>(context: FeedContext, work: Effect.Effect<A, Fault>): Effect.Effect<A, WsError> =>
  Effect.mapError(persist(context, work), (fault) =>
    fault._tag === "WsError" ? fault : gap(`they could not be fetched: ${fault.message}`, fault),
  )

export const makeCursor = <A>(
  context: FeedContext,
  start: number,
  feed: { readonly heightOf: (event: A) => number; readonly history: History<A>; readonly sink: Sink<A> },
): Cursor<A> => {
  const { heightOf, history, sink } = feed
  // The first block is 1.
  let next = Math.max(1, start)

  const deliver = ({ through, events }: Stretch<A>): void => {
    sink.emit(events.filter((event) => heightOf(event) >= next))
    next = Math.max(next, through + 1)
  }

  const catchUp = (to?: number): Effect.Effect<boolean, WsError> =>
    Effect.suspend(() => {
      const before = next
      const read = Stream.runForEach(
        Stream.suspend(() => history(next, to)),
        (stretch) => Effect.map(sink.room, () => deliver(stretch)),
      )
      return Effect.map(orGap(context, read), () => next > before)
    })

  return { next: () => next, deliver, catchUp, fillHole: (to) => untilProgress(catchUp(to)) }
}
