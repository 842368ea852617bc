import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { decoder } from "./decoder.js"
import { describe } from "./input.js"

type Variants = Readonly<Record<string, Schema.Schema.AnyNoContext>>

type OneOf<V extends Variants, Side extends "Type" | "Encoded"> = {
  [Name in keyof V]: { readonly [Key in Name]: V[Name][Side] }
}[keyof V]

/** An object with exactly one key, which names its variant. Unlike a union, a failure is about that variant alone. */
export const oneOf = <V extends Variants>(variants: V): Schema.Schema<OneOf<V, "Type">, OneOf<V, "Encoded">> => {
  const names = Object.keys(variants)
  const hasOneName = Schema.Unknown.pipe(
    Schema.filter(
      (value) =>
        (Predicate.isRecord(value) && names.filter((name) => value[name] !== undefined).length === 1) ||
        `expected an object with exactly one of the keys ${names.join(", ")}`,
    ),
  )
  const bodies = Object.entries(variants).map(([name, body]) => [name, Schema.optionalWith(body, { exact: true })])
  return Schema.make(Schema.compose(hasOneName, Schema.Struct(Object.fromEntries(bodies)), { strict: false }).ast)
}

/** A map whose keys are checked and respelt. `Schema.Record` cannot respell keys, and drops those it refuses. */
export const mapWithKeys = <Key extends string, A, I>(
  key: Schema.Schema<Key, string>,
  value: Schema.Schema<A, I>,
): Schema.Schema<Readonly<Record<string, A>>, Readonly<Record<string, I>>> => {
  const decodeKey = decoder(key)
  const map = Schema.Record({ key: Schema.String, value })
  return Schema.transformOrFail(map, Schema.typeSchema(map), {
    strict: true,
    decode: (entries, _, ast) => {
      if (Object.keys(entries).length === 0) return Either.right(entries)
      const respelt = new Map<string, A>()
      for (const [written, item] of Object.entries(entries)) {
        const name = decodeKey(written)
        if (Either.isLeft(name)) return Either.left(new ParseResult.Pointer(written, entries, name.left))
        if (respelt.has(name.right)) {
          return Either.left(new ParseResult.Type(ast, entries, `${describe(name.right)} is given twice`))
        }
        respelt.set(name.right, item)
      }
      return Either.right(Object.fromEntries(respelt))
    },
    encode: ParseResult.succeed,
  })
}
