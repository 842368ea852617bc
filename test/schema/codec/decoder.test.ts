import { expect, it } from "@effect/vitest"
import { Arbitrary, Effect, Either, FastCheck as fc, ParseResult, Schema } from "effect"
import { Account, Chain, Indexed, Outcome, Perps, Scalar, Tx } from "effect-dango"
import { omittable, oneOf, snakeStruct } from "../../../src/schema/codec/combinators.js"
import { decoder } from "../../../src/schema/codec/decoder.js"
import { WireMessages } from "../../../src/schema/dango/wireMessage.js"
import * as Wire from "../../../src/venues/hyperliquid/wire.js"

const slowly = (decode) => Schema.transformOrFail(Schema.String, Schema.Number, { decode, encode: String })
const Tagged = Schema.Struct({ kind: Schema.Literal("a"), size: Schema.Number })

// One of each kind of node, with those that the interpreter must keep.
const kinds = {
  renamed: snakeStruct({ openOrders: Schema.Number, lastFill: omittable(Schema.NumberFromString) }),
  defaulted: Schema.Struct({ a: Schema.optionalWith(Schema.Number, { default: () => 1 }), b: Schema.optional(Tagged) }),
  mayBeMissing: Schema.Struct({ a: Schema.Unknown, b: Schema.UndefinedOr(Schema.Boolean) }),
  empty: Schema.Struct({}),
  map: Schema.Record({ key: Schema.String, value: Schema.NullOr(Tagged) }),
  mapOfShortKeys: Schema.Record({ key: Schema.String.pipe(Schema.maxLength(2)), value: Schema.Number }),
  structAndMap: Schema.Struct({ a: Schema.Number }, { key: Schema.String, value: Schema.Unknown }),
  taggedLast: Schema.Union(Schema.Struct({ size: Schema.Number }), Tagged),
  constantLast: Schema.Union(Schema.Trim, Schema.Literal(" a ", 1, null)),
  variants: oneOf({ one: Tagged, many: Schema.Array(Tagged) }),
  tuple: Schema.Tuple([Schema.String], Schema.Number, Schema.Boolean),
  nonEmpty: Schema.NonEmptyArray(Schema.Number),
  option: Schema.OptionFromNullOr(Tagged),
  effectful: slowly((text) => Effect.succeed(text.length)),
  fallback: Schema.Number.annotations({ decodingFallback: () => Either.right(0) }),
  ownOptions: Tagged.annotations({ parseOptions: { onExcessProperty: "preserve" } }),
  WireMessages,
}
const ours = Object.entries({ Account, Chain, Indexed, Outcome, Perps, Scalar, Tx, Wire }).flatMap(
  ([module, members]) =>
    Object.entries(members).flatMap(([name, value]) => (Schema.isSchema(value) ? [[`${module}.${name}`, value]] : [])),
)

const texts = [
  "1",
  "-0.5",
  "perp/ethusd",
  `0x${"Ab".repeat(20)}`,
  "ab".repeat(32),
  "2026-01-02T03:04:05Z",
  "AA==",
  " a ",
]
const junk = fc.oneof(fc.constantFrom(undefined, null, 1, true, [], {}, ...texts), fc.jsonValue({ maxDepth: 1 }))

/** Mostly a value that fits, since random text would stop at the first amount. */
const fitting = (ast, depth = 0) => {
  const inner = (part) => (depth > 8 ? junk : fitting(part, depth + 1))
  const accepts = (value) => Either.isRight(ParseResult.decodeUnknownEither(Schema.make(ast))(value))
  const known = [...texts, 1].filter(accepts)
  if (known.length > 0) return fc.constantFrom(...known)
  switch (ast._tag) {
    case "Transformation":
      return inner(ast.transformation._tag === "ComposeTransformation" ? ast.to : ast.from)
    case "Refinement":
      return inner(ast.from)
    case "Union":
      return fc.oneof(...ast.types.map(inner))
    case "TupleType":
      return fc
        .tuple(...[...ast.elements, ...ast.rest].map(({ type }) => inner(type)))
        .map((items) => (ast.elements.length === 0 ? [...items, ...items] : items))
    case "TypeLiteral": {
      const fields = Object.fromEntries(ast.propertySignatures.map(({ name, type }) => [name, inner(type)]))
      for (const { type } of ast.indexSignatures) fields["1"] = inner(type)
      const requiredKeys = ast.propertySignatures.filter(({ isOptional }) => !isOptional).map(({ name }) => name)
      return fc.record(fields, { requiredKeys, noNullPrototype: true })
    }
    case "Declaration":
    case "Suspend":
      return junk
    default:
      return Arbitrary.make(Schema.make(ast))
  }
}

/** Follows `path` into the value, and there replaces a member, drops it, or adds one. */
const spoil = (value, [turn, ...path], key, put) => {
  if (typeof value !== "object" || value === null || turn === undefined) return put
  const entries = Object.entries(value)
  const at = turn % (entries.length + 1)
  const entry = at === entries.length ? [key, put] : [entries[at][0], spoil(entries[at][1], path, key, put)]
  entries.splice(at, 1, ...(entry[1] === undefined && turn % 2 === 0 ? [] : [entry]))
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries)
}

it.each([...Object.entries(kinds), ...ours])("decodes and refuses %s as Effect does", (name, schema) => {
  const good = fitting(schema.ast)
  const key = fc.constantFrom("extra", "__proto__", "openOrders", Symbol.for("extra"))
  const spoilt = fc.tuple(good, fc.array(fc.nat(), { maxLength: 4 }), key, junk).map((parts) => spoil(...parts))
  const inputs = fc.sample(fc.oneof(good, spoilt), { seed: 18, numRuns: name in kinds ? 300 : 40 })
  for (const options of [{}, { onExcessProperty: "error" }]) {
    const [actual, expected] = [decoder(schema, options), ParseResult.decodeUnknownEither(schema, options)]
    for (const input of inputs) {
      const [got, wanted] = [actual(input), expected(input)]
      expect(got._tag).toBe(wanted._tag)
      expect(got.right).toStrictEqual(wanted.right)
      expect(Object.keys(got.right ?? {})).toEqual(Object.keys(wanted.right ?? {}))
    }
  }
})

it("runs a transformation once for a value that fits", () => {
  let runs = 0
  const counted = Schema.Array(snakeStruct({ fillSize: slowly(() => Either.right(++runs)) }))
  expect(decoder(counted)([{ fill_size: "a" }, { fill_size: "b" }])).toEqual(
    Either.right([{ fillSize: 1 }, { fillSize: 2 }]),
  )
})
