import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import * as Stream from "effect/Stream"

/** One run of a member of `S`. A member that is an Effect or a Stream has no arguments. */
export type Call<S> = {
  [Name in keyof S]: {
    readonly method: Name
    readonly args: S[Name] extends (...args: infer Args) => unknown ? Args : []
  }
}[keyof S]

/** A stand-in for a service. */
export interface Mock<I, S> {
  readonly layer: Layer.Layer<I>
  /** What has run so far, oldest first. An Effect that was made and never run is not here. */
  readonly calls: ReadonlyArray<Call<S>>
}

const isStream = (value: unknown): value is Stream.Stream<unknown, unknown, unknown> =>
  Predicate.hasProperty(value, Stream.StreamTypeId)

const noting = (value: unknown, note: () => void): unknown => {
  if (Effect.isEffect(value)) return Effect.zipRight(Effect.sync(note), value)
  return isStream(value) ? Stream.concat(Stream.execute(Effect.sync(note)), value) : value
}

/** A mock of `answers` over `defaults`. `Layer.mock` makes any other member die with its name. */
export const recording = <I, S extends object>(
  tag: Context.Tag<I, S>,
  answers: Partial<S>,
  defaults: Effect.Effect<Partial<S>> = Effect.succeed({}),
): Mock<I, S> => {
  const calls: Array<{ readonly method: string; readonly args: ReadonlyArray<unknown> }> = []
  const watch = (member: unknown, method: string): unknown =>
    Predicate.isFunction(member)
      ? (...args: ReadonlyArray<unknown>) => noting(member(...args), () => calls.push({ method, args }))
      : noting(member, () => calls.push({ method, args: [] }))
  const layer = Effect.map(defaults, (base) =>
    Layer.mock(tag, Record.map<string, unknown, unknown>({ ...base, ...answers }, watch) as Layer.PartialEffectful<S>),
  )
  // Each member keeps its type, which the compiler cannot follow through a map over the keys.
  return { layer: Layer.unwrapEffect(layer), calls: calls as unknown as ReadonlyArray<Call<S>> }
}
