/** How far a feed of events has been delivered. It moves only over blocks that were seen whole. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { WsError } from "../../errors/WsError.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { awaitIndexed, type FeedContext, type FetchError, orGap } from "./feedContext.js"

/** All of a feed's events in one block, in order. There may be none. */
export interface BlockEvents<A> {
  readonly height: number
  readonly events: ReadonlyArray<A>
}

/** Reads consecutive blocks over HTTP, up to `to` or to the first that the server lacks. */
export type History<A> = (from: number, to?: number) => Stream.Stream<BlockEvents<A>, FetchError>

export interface Cursor<A> {
  /** The first block that has not been delivered. */
  readonly next: () => number
  /** The last block that has been, or 0 while the feed is at its start. */
  readonly delivered: () => number
  /** Emits a block's events, unless they are old. The blocks skipped before it must be known to have none. */
  readonly deliver: (block: BlockEvents<A>) => void
  /** Delivers what the history has, and says whether that was any block at all. */
  readonly catchUp: (to?: number) => Effect.Effect<boolean, WsError>
  /** The same, where blocks are known to be missing. It fails with `Gap` if the next one does not come. */
  readonly fillHole: (to?: number) => Effect.Effect<void, WsError>
}

export const makeCursor = <A>(context: FeedContext, start: number, history: History<A>, sink: Sink<A>): Cursor<A> => {
  let delivered = 0
  const next = (): number => Math.max(start, delivered + 1)

  const deliver = ({ height, events }: BlockEvents<A>): void => {
    if (height < next()) return
    delivered = height
    sink.emit(events)
  }

  const catchUp = (to?: number): Effect.Effect<boolean, WsError> =>
    Effect.suspend(() => {
      const before = delivered
      const blocks = Stream.suspend(() => history(next(), to))
      const read = Stream.runForEach(blocks, (block) => Effect.map(sink.room, () => deliver(block)))
      return Effect.map(orGap(context, read), () => delivered > before)
    })

  return {
    next,
    delivered: () => delivered,
    deliver,
    catchUp,
    fillHole: (to) => Effect.asVoid(awaitIndexed(catchUp(to), Boolean, () => `block ${next()}`)),
  }
}
