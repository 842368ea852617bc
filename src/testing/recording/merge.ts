import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Event } from "./event.js"

interface Source<E, R> {
  readonly pull: Effect.Effect<Chunk.Chunk<Event>, Option.Option<E>, R>
  events: ReadonlyArray<Event>
  taken: number
}

const nextMillis = <E, R>({ events, taken }: Source<E, R>): number =>
  events[taken]?.time.epochMillis ?? Number.POSITIVE_INFINITY

/** Gives none at the stream's end, where `Stream.toPull` fails with none. */
export const pullOrEnd = <A, E, R>(
  pull: Effect.Effect<A, Option.Option<E>, R>,
): Effect.Effect<Option.Option<A>, E, R> =>
  Effect.catchAll(Effect.asSome(pull), Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail }))

/** Stream's own sorted merge takes a key to be unique, and events share their times. */
export const mergeByTime = <E, R>(streams: ReadonlyArray<Stream.Stream<Event, E, R>>): Stream.Stream<Event, E, R> =>
  Stream.unwrapScoped(
    Effect.map(
      Effect.forEach(streams, (stream) => Stream.toPull(stream)),
      (pulls) => {
        const sources = new Set(pulls.map((pull): Source<E, R> => ({ pull, events: [], taken: 0 })))
        const refill = Effect.gen(function* () {
          for (const source of sources) {
            while (sources.has(source) && source.taken === source.events.length) {
              const chunk = yield* pullOrEnd(source.pull)
              if (Option.isNone(chunk)) sources.delete(source)
              else Object.assign(source, { events: Chunk.toReadonlyArray(chunk.value), taken: 0 })
            }
          }
        })
        // Until a source runs dry, since its next event could be the earliest.
        const drain = (): Effect.Effect<Chunk.Chunk<Event>, Option.Option<never>> => {
          const live = [...sources]
          if (live.length === 0) return Effect.fail(Option.none())
          const merged: Array<Event> = []
          while (true) {
            const earliest = live.reduce((best, source) => (nextMillis(source) < nextMillis(best) ? source : best))
            merged.push(...earliest.events.slice(earliest.taken, ++earliest.taken))
            if (earliest.taken === earliest.events.length) return Effect.succeed(Chunk.unsafeFromArray(merged))
          }
        }
        return Stream.repeatEffectChunkOption(Effect.flatMap(Effect.asSomeError(refill), drain))
      },
    ),
  )
