import * as Effect from "effect/Effect"

/** Lets fibers wait for a condition on state that a socket's callback changes. */
export interface Signal {
  /** Call it after each change. Conditions are tested at once, so one that holds only briefly is not missed. */
  readonly notify: () => void
  /** The first thing that `look` finds, now or after a change. */
  readonly until: <A>(look: () => A | false | undefined) => Effect.Effect<A>
}

export const makeSignal = (): Signal => {
  const waiting = new Set<() => void>()
  return {
    notify: () => {
      for (const test of [...waiting]) test()
    },
    until: <A>(look: () => A | false | undefined) =>
      Effect.async<A>((resume) => {
        const test = (): void => {
          const found = look()
          if (found === undefined || found === false || !waiting.delete(test)) return
          resume(Effect.succeed(found))
        }
        waiting.add(test)
        test()
        return Effect.sync(() => waiting.delete(test))
      }),
  }
}
