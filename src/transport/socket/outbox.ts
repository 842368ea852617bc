/** Writes a connection's frames in order, within the server's limit on messages. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Json } from "../../schema/Json.js"
import type { Limiter } from "../limiter.js"

export interface Outbox {
  readonly send: (frame: Json) => void
  /** Waits until no frame is queued. */
  readonly flushed: Effect.Effect<void>
}

export const makeOutbox = Effect.fnUntraced(function* (
  write: (frame: Json) => void,
  limiter: Limiter | undefined,
): Effect.fn.Return<Outbox, never, Scope.Scope> {
  if (limiter === undefined) return { send: write, flushed: Effect.void }
  const queue: Array<Json> = []
  const filled = Effect.unsafeMakeLatch(false)
  const emptied = Effect.unsafeMakeLatch(true)
  // A subscription resynchronises, so it also goes while a shared store is down.
  const turn = Effect.ignore(limiter.acquire("sync"))

  const writeNext = Effect.map(Effect.zipRight(filled.await, turn), () => {
    for (const frame of queue.splice(0, 1)) write(frame)
    if (queue.length > 0) return
    filled.unsafeClose()
    emptied.unsafeOpen()
  })
  yield* Effect.forever(writeNext).pipe(Effect.interruptible, Effect.ensuring(emptied.open), Effect.forkScoped)

  return {
    send: (frame) => {
      queue.push(frame)
      emptied.unsafeClose()
      filled.unsafeOpen()
    },
    flushed: emptied.await,
  }
})
