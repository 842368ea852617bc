/** One reader's bounded buffer. Filling it is synchronous, and the reader takes all that is there as one chunk. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"

export interface Reader<A, E> {
  /** What has not been taken yet. Change it in place, then call `wake`. */
  buffer: Array<A>
  readonly wake: () => void
  /** Ends the stream, after what is in the buffer. */
  readonly end: (exit: Exit.Exit<void, E>) => void
  readonly stream: Stream.Stream<A, E>
}

/** A `Mailbox` would do, but for its buffer being out of reach: a newer value must replace an older one there. */
export const makeReader = <A, E>(onTake?: () => void): Reader<A, E> => {
  const filled = Effect.unsafeMakeLatch()
  let ending: Exit.Exit<never, Option.Option<E>> | undefined
  let waiting = false

  const take: Effect.Effect<Chunk.Chunk<A>, Option.Option<E>> = Effect.suspend(() => {
    const taken = reader.buffer
    if (taken.length > 0) {
      reader.buffer = []
      onTake?.()
      return Effect.succeed(Chunk.unsafeFromArray(taken))
    }
    if (ending !== undefined) return ending
    waiting = true
    filled.unsafeClose()
    return Effect.zipRight(filled.await, take)
  })

  const reader: Reader<A, E> = {
    buffer: [],
    wake: () => {
      if (!waiting) return
      waiting = false
      filled.unsafeOpen()
    },
    end: (exit) => {
      ending ??= Exit.flatMap(Exit.mapError(exit, Option.some), () => Exit.fail(Option.none()))
      reader.wake()
    },
    stream: Stream.repeatEffectChunkOption(take),
  }
  return reader
}
