/** Builds the Schemas of what servers send and take: snake_case structs, maps, variants and read-only replies. */
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import type * as Order from "effect/Order"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import * as Schema from "effect/Schema"
import * as Str from "effect/String"
import type * as Types from "effect/Types"
import { decoder } from "./decoder.js"
import { describe, unchecked } from "./input.js"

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

type SnakeCase<Key> = Key extends `${infer Head}${infer Tail}`
  ? `${Head extends Lowercase<Head> ? Head : `_${Lowercase<Head>}`}${SnakeCase<Tail>}`
  : Key

type SnakeKeys<T> = { [Key in keyof T as SnakeCase<Key> & string]: T[Key] }

type Fields = { readonly [key: string]: Schema.Schema.AnyNoContext | Schema.PropertySignature.All }

/** A struct whose declared fields are camelCase in TypeScript and snake_case on the wire. Nothing else is re-cased. */
export const snakeStruct = <const F extends Fields>(
  fields: F,
): Schema.Schema<Types.Simplify<Schema.Struct.Type<F>>, SnakeKeys<Schema.Struct.Encoded<F>>> => {
  const renamed = Record.map<string, Fields[string], Schema.Struct.Field>(fields, (field, key) => {
    const wireKey = Str.camelToSnake(key)
    if (wireKey === key) return field
    const signature = Schema.isPropertySignature(field) ? field : Schema.propertySignature(field)
    return Schema.fromKey(signature as Schema.PropertySignature.Any, wireKey)
  })
  // The compiler cannot follow a rename of computed keys, so the result is typed by hand above.
  return Schema.make(Schema.Struct(renamed).ast)
}

/** A field of a reply that may be omitted or `null`. Either way it is absent after decoding. */
export const omittable = <A, I>(
  schema: Schema.Schema<A, I>,
): Schema.PropertySignature<"?:", A, never, "?:", I | null> =>
  Schema.optionalToOptional(Schema.NullOr(schema), Schema.typeSchema(schema), {
    decode: Option.filter(Predicate.isNotNull),
    encode: identity,
  })

/** A field that may be left out, and is never `undefined`. `Schema.optionalWith` would bring all its forms into a bundle. */
export const absentOr = <A, I>(schema: Schema.Schema<A, I>): Schema.PropertySignature<"?:", A, never, "?:", I> =>
  Schema.makePropertySignature(new Schema.PropertySignatureDeclaration(schema.ast, true, true, {}, undefined))

/** A field with a default. */
export const orElse = <A, I>(
  schema: Schema.Schema<A, I>,
  fallback: A,
): Schema.PropertySignature<":", A, never, "?:", I | undefined> =>
  Schema.optionalToRequired(Schema.UndefinedOr(schema), Schema.typeSchema(schema), {
    decode: (given) => Option.getOrUndefined(given) ?? fallback,
    encode: Option.some,
  })

/** One of the known values, or any other text that a newer server sends. */
export const openEnum = <const Known extends string>(
  ...known: ReadonlyArray<Known>
): Schema.Schema<Known | (string & {}), string> =>
  Schema.String.annotations({ examples: [known[0] ?? "", ...known.slice(1)] })

/** A map whose keys stay as the server wrote them. */
export const mapOf = <A, I>(
  value: Schema.Schema<A, I>,
): Schema.Schema<Readonly<Record<string, A>>, Readonly<Record<string, I>>> =>
  Schema.Record({ key: Schema.String, value })

/** A reply that is only ever read. Encoding it fails. */
export const readOnly = <From, I, A>(
  from: Schema.Schema<From, I>,
  decode: (value: From) => Either.Either<A, ParseResult.ParseIssue>,
): Schema.Schema<A, I> =>
  Schema.transformOrFail(from, unchecked<A>(), {
    strict: true,
    decode,
    encode: (value, _, ast) => Either.left(new ParseResult.Forbidden(ast, value, "is read, never written")),
  })

/** A map with numbers or times for keys, as a sorted array. The node sends it in text order: "100" before "99". */
export const sortedEntries = <K, V, I, A>(
  key: Schema.Schema<K, string>,
  value: Schema.Schema<V, I>,
  order: Order.Order<K>,
  entry: (key: K, value: V) => A,
): Schema.Schema<ReadonlyArray<A>, Readonly<Record<string, I>>> => {
  const decodeKey = decoder(key)
  return readOnly(
    mapOf(value),
    (map): Either.Either<ReadonlyArray<A>, ParseResult.ParseIssue> =>
      Either.map(
        Either.all(Object.entries(map).map(([text, item]) => Either.map(decodeKey(text), (key) => ({ key, item })))),
        (entries) => entries.sort((a, b) => order(a.key, b.key)).map(({ key, item }) => entry(key, item)),
      ),
  )
}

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
  const bodies = Object.entries(variants).map(([name, body]) => [name, absentOr(body)])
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
