import * as Record from "effect/Record"
import * as Schema from "effect/Schema"
import * as Str from "effect/String"
import type * as Types from "effect/Types"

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
export const omittable = <S extends Schema.Schema.All>(
  schema: S,
): Schema.optionalWith<S, { nullable: true; exact: true }> =>
  Schema.optionalWith(schema, { nullable: true, exact: true })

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
