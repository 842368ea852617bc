import * as Effect from "effect/Effect"
import { monotonicMillis } from "../../internal/monotonic.js"
import type { Reading, Window } from "./types.js"

export interface WatchedWindow extends Window {
  readonly lastRead: () => Reading | undefined
}

/** The same window, which also keeps its reading of the newest block. That spares a send a request of its own. */
export const watched = ({ id, read, lastRead }: Window): WatchedWindow => {
  if (lastRead !== undefined) return { id, read, lastRead }
  let last: Reading | undefined
  return {
    id,
    read: Effect.tap(read, (chain) =>
      Effect.map(monotonicMillis, (at) => {
        const { blockMillis = -1, height = 0 } = last?.chain ?? {}
        if (chain.blockMillis > blockMillis) last = { chain, at }
        else if (chain.blockMillis === blockMillis && (chain.height ?? 0) > height) last = { chain, at: last?.at ?? at }
      }),
    ),
    lastRead: () => last,
  }
}
