/** Shares one upstream among the readers of the same thing, so that none of them can hold up another. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Hash from "effect/Hash"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { WsError } from "../../errors/WsError.js"
import { raceFirst } from "../../internal/timeout.js"
import type { Policy } from "../RetryPolicy.js"
import { makeReader, type Reader } from "./reader.js"
import { closedError } from "./reconnecting.js"

/** Where an upstream puts what it has decoded. */
export interface Sink<A> {
  /** Gives values to every reader, synchronously. An event feed's reader gets all of them or overflows. */
  readonly emit: (values: ReadonlyArray<A>) => void
  /** Waits until the fastest reader has room. It paces a source that can wait, such as a backfill. */
  readonly room: Effect.Effect<void>
  /** Drops what a late reader would start with. Call it when the source is cut off, and that has gone stale. */
  readonly forget: () => void
}

/** What a reader that falls behind gets, and what one that joins late starts with. */
export type Delivery<A> =
  | {
      /** A feed of state. A slow reader and a late one get the newest value. */
      readonly kind: "latest"
      /** Whether a value makes the one before it worthless, as it does within one candle. Default: always. */
      readonly replaces?: (newer: A, older: A) => boolean
    }
  | {
      /** A feed of events. A slow reader gets all that its buffer holds, then `Overflow`. */
      readonly kind: "events"
      /** With this, `Overflow` falls between blocks and carries `lastHeight`. */
      readonly heightOf?: (event: A) => number
      /** A late reader starts with this many of the newest events. Default none. */
      readonly recent?: number
    }

/**
 * A stream of what `run` emits. Readers with the same `key` share one `run`, which starts with the first of
 * them and is interrupted after the last. With `fromStart`, a reader joins only one that has emitted nothing.
 */
export type Share<A, E> = (
  key: string,
  run: (sink: Sink<A>) => Effect.Effect<void, E | WsError, Scope.Scope>,
  options?: { readonly fromStart?: boolean },
) => Stream.Stream<A, E | WsError>

interface Upstream<A, E> {
  readonly readers: Set<Reader<A, E | WsError>>
  readonly drained: Effect.Latch
  readonly abandoned: Effect.Latch
  recent: Array<A>
  emitted: boolean
  fiber?: Fiber.RuntimeFiber<void, E | WsError>
}

const overflow = (size: number, lastHeight: number | undefined): WsError => {
  const resume = lastHeight === undefined ? "" : ` Resume with since: ${lastHeight + 1}.`
  const message = `The reader fell ${size} events behind. Read faster, or raise bufferSize.${resume}`
  return new WsError({ reason: "Overflow", message, lastHeight })
}

export const makeShare = <A, E>(
  delivery: Delivery<A>,
  context: { readonly scope: Scope.Scope; readonly policy: Effect.Effect<Policy>; readonly bufferSize: number },
): Share<A, E> => {
  const { bufferSize } = context
  const joinable = new Map<string, Upstream<A, E>>()
  const kept = delivery.kind === "latest" ? 1 : (delivery.recent ?? 0)

  const leave = (upstream: Upstream<A, E>, reader: Reader<A, E | WsError>): void => {
    upstream.readers.delete(reader)
    if (upstream.readers.size === 0) upstream.abandoned.unsafeOpen()
  }

  const offer = (upstream: Upstream<A, E>, reader: Reader<A, E | WsError>, values: ReadonlyArray<A>): void => {
    const { buffer } = reader
    if (delivery.kind === "latest") {
      for (const value of values) {
        const older = buffer.at(-1)
        if (older === undefined || (delivery.replaces?.(value, older) ?? true)) buffer.pop()
        if (buffer.push(value) > bufferSize) buffer.shift()
      }
    } else if (buffer.length < bufferSize) {
      for (const value of values) buffer.push(value)
    } else {
      const { heightOf } = delivery
      const [height] = heightOf === undefined ? [] : values.map(heightOf)
      if (heightOf !== undefined) buffer.length = buffer.findLastIndex((event) => heightOf(event) !== height) + 1
      reader.end(Exit.fail(overflow(bufferSize, height === undefined ? undefined : height - 1)))
      leave(upstream, reader)
    }
    reader.wake()
  }

  const sinkOf = (upstream: Upstream<A, E>): Sink<A> => {
    const room: Effect.Effect<void> = Effect.suspend(() => {
      for (const { buffer } of upstream.readers) if (buffer.length * 2 < bufferSize) return Effect.void
      upstream.drained.unsafeClose()
      return Effect.zipRight(upstream.drained.await, room)
    })
    const emit = (values: ReadonlyArray<A>): void => {
      if (values.length === 0) return
      upstream.emitted = true
      for (const reader of upstream.readers) offer(upstream, reader, values)
      if (kept === 0) return
      for (const value of values) upstream.recent.push(value)
      if (upstream.recent.length > 2 * kept) upstream.recent = upstream.recent.slice(-kept)
    }
    const forget = (): void => {
      upstream.recent = []
    }
    return { emit, room, forget }
  }

  return (name, run, { fromStart = false } = {}) => {
    const join = Effect.gen(function* () {
      // A reader with a `reconnects` schedule of its own must not end the others' streams, or keep them going.
      const key = `${Hash.random((yield* context.policy).reconnects)} ${name}`
      const found = joinable.get(key)
      const joins = found !== undefined && found.readers.size > 0 && !(fromStart && found.emitted)
      const upstream: Upstream<A, E> = joins
        ? found
        : {
            readers: new Set(),
            drained: Effect.unsafeMakeLatch(),
            abandoned: Effect.unsafeMakeLatch(),
            recent: [],
            emitted: false,
          }
      const reader = makeReader<A, E | WsError>(() => upstream.drained.unsafeOpen())
      reader.buffer = upstream.recent.slice(-Math.min(kept, Math.ceil(bufferSize / 2)))
      upstream.readers.add(reader)
      upstream.drained.unsafeOpen()
      if (joins) return { upstream, reader }

      joinable.set(key, upstream)
      // One that is on its way out unsubscribes first: a server that routes by content has only one of them.
      const before = found?.readers.size === 0 && found.fiber !== undefined ? Fiber.await(found.fiber) : Effect.void
      const source = Effect.zipRight(before, Effect.scoped(Effect.suspend(() => run(sinkOf(upstream)))))
      upstream.fiber = yield* Effect.forkIn(
        Effect.interruptible(raceFirst(source, upstream.abandoned.await)),
        context.scope,
      )
      upstream.fiber.addObserver((exit) => {
        if (joinable.get(key) === upstream) joinable.delete(key)
        const ending = Exit.isInterrupted(exit) ? Exit.fail(closedError()) : exit
        for (const each of upstream.readers) each.end(ending)
        upstream.readers.clear()
      })
      return { upstream, reader }
    })

    return Stream.unwrapScoped(
      Effect.map(
        Effect.acquireRelease(join, ({ upstream, reader }) => {
          leave(upstream, reader)
          return upstream.readers.size === 0 && upstream.fiber !== undefined ? Fiber.await(upstream.fiber) : Effect.void
        }),
        ({ reader }) => reader.stream,
      ),
    )
  }
}
