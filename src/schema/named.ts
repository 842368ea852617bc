import type * as Schema from "effect/Schema"

/**
 * The same struct, which a type error calls by its alias in place of spelling it out. An interface would do that
 * too, but could not be passed as a `Record`, as to `Effect.annotateLogs`.
 */
export type Named<Struct> = Pick<Struct, keyof Struct>

/** The same for a union. */
export type NamedUnion<Union> = Union extends unknown ? Union : never

/** Keeps that name where the struct is a field of another. */
export const named =
  <A>() =>
  <I>(schema: Schema.Schema<A, I>): Schema.Schema<A, I> =>
    schema
