/** The sends of one client that may still run, so that a cancel can wait for the earlier ones that it concerns. */
import * as Effect from "effect/Effect"

/** One send's place among the others. `Out` is what a venue needs to settle signed bytes. */
export interface Ticket<Out> {
  /** Says what the send could leave for a cancel to remove. Until then it may concern any cancel. */
  readonly tag: (tags: ReadonlyArray<string>) => void
  /** The call has ended, with bytes that may still run. */
  readonly leave: (out: Out) => void
  /** Nothing of it can run any more. */
  readonly release: () => void
  /** Whether no other call is in flight, so that there is nothing to wait for. */
  readonly isAlone: () => boolean
  /** Whether an earlier call in flight has one of the tags, or may yet. */
  readonly isBehind: (tags: ReadonlyArray<string>) => boolean
  /** Waits for the earlier calls that are in flight now and have one of the tags, or for all. Gives what they left. */
  readonly earlier: (tags: ReadonlyArray<string> | "all") => Effect.Effect<ReadonlyArray<Out>>
}

interface Holder<Out> {
  readonly place: number
  readonly tagged: Effect.Latch
  readonly ended: Effect.Latch
  tags: ReadonlyArray<string>
  out: Out | undefined
}

const awaitEach = Effect.fnUntraced(function* <Out>(
  others: Iterable<Holder<Out>>,
  tags: ReadonlyArray<string> | "all",
) {
  const outs: Array<Out> = []
  for (const other of others) {
    yield* other.tagged.await
    if (tags !== "all" && !other.tags.some((tag) => tags.includes(tag))) continue
    yield* other.ended.await
    if (other.out !== undefined) outs.push(other.out)
  }
  return outs
})

/** Gives tickets in the order of the calls. Take one before the send's first wait, and always leave or release it. */
export const makeInFlight = <Out>(): (() => Ticket<Out>) => {
  const all = new Set<Holder<Out>>()
  const untagged = new Set<Holder<Out>>()
  const byTag = new Map<string, Set<Holder<Out>>>()
  let places = 0

  return () => {
    const [tagged, ended] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
    const holder: Holder<Out> = { place: places++, tagged, ended, tags: [], out: undefined }
    all.add(holder)
    untagged.add(holder)

    const ahead = (others: Iterable<Holder<Out>> = []): ReadonlyArray<Holder<Out>> =>
      [...others].filter(({ place }) => place < holder.place)

    const untaggedAhead = (): ReadonlyArray<Holder<Out>> => {
      const found: Array<Holder<Out>> = []
      for (const other of untagged) {
        if (other.place >= holder.place) break
        found.push(other)
      }
      return found
    }

    const concerned = (tags: ReadonlyArray<string>): ReadonlyArray<Holder<Out>> => [
      ...untaggedAhead(),
      ...tags.flatMap((tag) => ahead(byTag.get(tag))),
    ]

    const tag = (tags: ReadonlyArray<string>): void => {
      if (!untagged.delete(holder)) return
      holder.tags = tags
      for (const name of tags) byTag.set(name, (byTag.get(name) ?? new Set()).add(holder))
      tagged.unsafeOpen()
    }

    const end = (out = holder.out): void => {
      tag([])
      holder.out = out
      ended.unsafeOpen()
    }

    return {
      tag,
      leave: end,
      isAlone: () => all.size === 1,
      isBehind: (tags) => tags.length > 0 && concerned(tags).length > 0,
      release: () => {
        end()
        all.delete(holder)
        for (const name of holder.tags) {
          if (byTag.get(name)?.delete(holder) && byTag.get(name)?.size === 0) byTag.delete(name)
        }
      },
      earlier: (tags) => {
        if (tags.length === 0) return Effect.succeed([])
        const others = tags === "all" ? ahead(all) : concerned(tags)
        return others.length === 0 ? Effect.succeed([]) : awaitEach(new Set(others), tags)
      },
    }
  }
}
