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
  /** Waits for the earlier calls that have one of the tags, or for all, and gives what they left unreleased. */
  readonly earlier: (tags: ReadonlyArray<string> | "all") => Effect.Effect<ReadonlyArray<Out>>
}

interface Holder<Out> {
  readonly place: number
  readonly tagged: Effect.Latch
  readonly ended: Effect.Latch
  tags: ReadonlyArray<string>
  out: Out | undefined
}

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

    const ahead = (others: Iterable<Holder<Out>>): ReadonlyArray<Holder<Out>> =>
      [...others].filter(({ place }) => place < holder.place)

    const tag = (tags: ReadonlyArray<string>): void => {
      if (!untagged.delete(holder)) return
      holder.tags = tags
      for (const name of tags) byTag.set(name, (byTag.get(name) ?? new Set()).add(holder))
      tagged.unsafeOpen()
    }

    const end = (out: Out | undefined): void => {
      tag([])
      holder.out = out
      ended.unsafeOpen()
    }

    return {
      tag,
      leave: end,
      isAlone: () => all.size === 1,
      release: () => {
        end(undefined)
        all.delete(holder)
        for (const name of holder.tags) {
          if (byTag.get(name)?.delete(holder) && byTag.get(name)?.size === 0) byTag.delete(name)
        }
      },
      earlier: Effect.fnUntraced(function* (tags) {
        if (tags.length === 0) return []
        for (const other of ahead(untagged)) yield* other.tagged.await
        const concerned = ahead(tags === "all" ? all : new Set(tags.flatMap((name) => [...(byTag.get(name) ?? [])])))
        for (const other of concerned) yield* other.ended.await
        return concerned.flatMap(({ out }) => (out === undefined ? [] : [out]))
      }),
    }
  }
}
