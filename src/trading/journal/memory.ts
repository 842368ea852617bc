import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { StoreError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { type Entry, givesWay, nameOf, opened } from "./entry.js"
import { amendments, type Service } from "./service.js"

export const inMemory = (capacity: number, retentionMillis: number): Service => {
  const open = new Map<string, Entry>()
  // In the order of settling, so the first is the next to go.
  const settled = new Map<string, { readonly entry: Entry; readonly at: number }>()

  const find = (name: string): Entry | undefined => open.get(name) ?? settled.get(name)?.entry

  // A Map steps over its deleted slots on the way to its first entry, so old entries go in batches.
  let settledSincePruning = 0
  const prune = (now: number): void => {
    if (++settledSincePruning < capacity / 100) return
    settledSincePruning = 0
    for (const [name, { at }] of settled) {
      if (settled.size <= capacity && now - at <= retentionMillis) return
      settled.delete(name)
    }
  }

  const full = (): StoreError =>
    new StoreError({
      message: `The journal holds ${capacity} unsettled sends, so nothing was sent. Settle them, or raise its capacity.`,
    })

  return {
    lookBackMillis: retentionMillis,
    get: (key) => Effect.sync(() => Option.fromNullable(find(nameOf(key)))),
    record: (attempt) =>
      Effect.suspend(() => {
        const name = nameOf(attempt)
        const standing = find(name)
        if (standing !== undefined && !givesWay(standing, attempt)) return Effect.succeed(standing)
        if (open.size >= capacity) return full()
        const entry = opened(attempt)
        settled.delete(name)
        open.set(name, entry)
        return Effect.succeed(entry)
      }),
    ...amendments((attempt, change) =>
      Effect.map(monotonicMillis, (at) => {
        const name = nameOf(attempt)
        const standing = open.get(name)
        const entry = standing?.id === attempt.id ? change(standing) : undefined
        if (entry === undefined) return false
        if (entry.status === "open") open.set(name, entry)
        else {
          open.delete(name)
          settled.set(name, { entry, at })
          prune(at)
        }
        return true
      }),
    ),
    forget: (key) => Effect.sync(() => void settled.delete(nameOf(key))),
    unsettled: ({ venue, account }) =>
      Effect.sync(() => [...open.values()].filter((entry) => entry.venue === venue && entry.account === account)),
  }
}
