/** The state of several sockets as one: the worst of theirs. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { makeReader, type Reader } from "./reader.js"
import type { ConnectionState } from "./reconnecting.js"

export interface OverallState {
  readonly report: (socket: object, state: ConnectionState) => Effect.Effect<void>
  readonly isClosed: () => boolean
  readonly state: Effect.Effect<ConnectionState>
  readonly states: Stream.Stream<ConnectionState>
}

const worstFirst = ["Reconnecting", "Connecting", "Connected", "Idle"]

const worseOf = (a: ConnectionState, b: ConnectionState): ConnectionState =>
  worstFirst.indexOf(b._tag) < worstFirst.indexOf(a._tag) ? b : a

const isSame = (a: ConnectionState, b: ConnectionState): boolean =>
  a === b || (a._tag === b._tag && a._tag !== "Reconnecting")

/** It is `atRest` again once the scope closes. A `SubscriptionRef` would bring all of `PubSub` into every bundle. */
export const makeOverallState = Effect.fnUntraced(function* (
  atRest: ConnectionState,
): Effect.fn.Return<OverallState, never, Scope.Scope> {
  const stateOfEach = new Map<object, ConnectionState>()
  const readers = new Set<Reader<ConnectionState, never>>()
  let current = atRest
  let isClosed = false

  const set = (next: ConnectionState): void => {
    if (isSame(current, next)) return
    current = next
    for (const reader of readers) {
      reader.buffer.push(next)
      reader.wake()
    }
  }

  const join = Effect.sync(() => {
    const reader = makeReader<ConnectionState, never>()
    reader.buffer.push(current)
    readers.add(reader)
    if (isClosed) reader.end(Exit.void)
    return reader
  })
  const joined = Effect.acquireRelease(join, (reader) => Effect.sync(() => readers.delete(reader)))

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosed = true
      set(atRest)
      for (const reader of readers) reader.end(Exit.void)
    }),
  )

  return {
    report: (socket, state) =>
      Effect.sync(() => {
        if (state._tag === "Idle") stateOfEach.delete(socket)
        else stateOfEach.set(socket, state)
        if (!isClosed) set([...stateOfEach.values()].reduce(worseOf, atRest))
      }),
    isClosed: () => isClosed,
    state: Effect.sync(() => current),
    states: Stream.unwrapScoped(Effect.map(joined, ({ stream }) => stream)),
  }
})
