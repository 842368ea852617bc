/**
 * Runs a Schema as plain functions. Effect's interpreter makes several objects for each value, in case an error needs
 * them. So this only decides: Effect still says why a value was refused, and decodes each kind of node not named here.
 */
import type * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"

const refused = Symbol("refused")

/** Gives the decoded value, or `refused`. */
type Step = (input: unknown) => unknown

type Options = { readonly onExcessProperty?: "error" }

const interpreted = (ast: AST.AST, options: Options): Step => {
  const decode = ParseResult.decodeUnknownEither(Schema.make(ast), options)
  return (input) => Either.getOrElse(decode(input), () => refused)
}

/** Several times faster than `Either.isEither`, whose test every data type shares. */
const isEither = (result: Effect.Effect<unknown, unknown, unknown>): result is Either.Either<unknown, unknown> =>
  Either.TypeId in result

const hasSymbols = (input: object): boolean => Object.getOwnPropertySymbols(input).length > 0

const struct = ({ propertySignatures }: AST.TypeLiteral, options: Options): Step => {
  const fields = propertySignatures.map(({ name, type, isOptional }) => ({
    name,
    isOptional,
    step: compile(type, options),
  }))
  const names = new Set(fields.map(({ name }) => name))
  const isStrict = options.onExcessProperty === "error"
  return (input) => {
    if (!Predicate.isRecord(input)) return refused
    // `Reflect.ownKeys` takes three times as long as these two.
    if (isStrict && (hasSymbols(input) || !Object.getOwnPropertyNames(input).every((key) => names.has(key)))) {
      return refused
    }
    const output: Record<PropertyKey, unknown> = {}
    for (const { name, isOptional, step } of fields) {
      if (isOptional && !Object.hasOwn(input, name)) continue
      const value = step(input[name])
      if (value === refused) return refused
      output[name] = value
    }
    return output
  }
}

const record =
  (step: Step, { onExcessProperty }: Options): Step =>
  (input) => {
    if (!Predicate.isRecord(input)) return refused
    if (onExcessProperty === "error" && hasSymbols(input)) return refused
    const output: Record<string, unknown> = {}
    for (const key of Object.keys(input)) {
      const value = step(input[key])
      if (value === refused) return refused
      output[key] = value
    }
    return output
  }

const array =
  (step: Step): Step =>
  (input) => {
    if (!Array.isArray(input)) return refused
    const output: Array<unknown> = []
    for (let at = 0; at < input.length; at++) {
      const value = step(input[at])
      if (value === refused) return refused
      output.push(value)
    }
    return output
  }

const firstOf =
  (steps: ReadonlyArray<Step>): Step =>
  (input) => {
    for (const step of steps) {
      const value = step(input)
      if (value !== refused) return value
    }
    return refused
  }

/** Renames fields, and fills in or drops optional ones. */
const reshape = ({ propertySignatureTransformations: changes }: AST.TypeLiteralTransformation): Step => {
  const changed = new Set(changes.map(({ from }) => from))
  return (input) => {
    if (!Predicate.isRecord(input)) return refused
    const output: Record<PropertyKey, unknown> = {}
    for (const key of Object.keys(input)) if (!changed.has(key)) output[key] = input[key]
    for (const { from, to, decode } of changes) {
      const value = decode(Object.hasOwn(input, from) ? Option.some(input[from]) : Option.none())
      if (value._tag === "Some") output[to] = value.value
    }
    return output
  }
}

const transformation = (ast: AST.Transformation, options: Options): Step => {
  const [from, to] = [compile(ast.from, options), compile(ast.to, options)]
  const change = ast.transformation
  const reshaped = change._tag === "TypeLiteralTransformation" ? reshape(change) : identity
  return (input) => {
    const value = from(input)
    if (value === refused) return refused
    if (change._tag !== "FinalTransformation") return to(reshaped(value))
    const result = change.decode(value, options, ast, input)
    if (!isEither(result)) return interpreted(ast, options)(input)
    return result._tag === "Right" ? to(result.right) : refused
  }
}

const declaration = (ast: AST.Declaration, options: Options): Step => {
  const decode = ast.decodeUnknown(...ast.typeParameters)
  return (input) => {
    const result = decode(input, options, ast)
    if (!isEither(result)) return interpreted(ast, options)(input)
    return result._tag === "Right" ? result.right : refused
  }
}

const refinement = (ast: AST.Refinement, options: Options): Step => {
  const from = compile(ast.from, options)
  return (input) => {
    const value = from(input)
    return value !== refused && ast.filter(value, options, ast)._tag === "None" ? value : refused
  }
}

const knownTransformations = ["FinalTransformation", "ComposeTransformation", "TypeLiteralTransformation"]

const isConstant = ({ _tag }: AST.AST): boolean => _tag === "Literal" || _tag === "UndefinedKeyword"

const compile = (ast: AST.AST, options: Options): Step => {
  if (AST.ParseOptionsAnnotationId in ast.annotations || AST.DecodingFallbackAnnotationId in ast.annotations) {
    return interpreted(ast, options)
  }
  switch (ast._tag) {
    case "UnknownKeyword":
      return identity
    case "StringKeyword":
      return (input) => (typeof input === "string" ? input : refused)
    case "NumberKeyword":
      return (input) => (typeof input === "number" ? input : refused)
    case "BooleanKeyword":
      return (input) => (typeof input === "boolean" ? input : refused)
    case "UndefinedKeyword":
      return (input) => (input === undefined ? input : refused)
    case "Literal":
      return (input) => (input === ast.literal ? input : refused)
    case "Declaration":
      return declaration(ast, options)
    case "Refinement":
      return refinement(ast, options)
    case "Transformation":
      if (!knownTransformations.includes(ast.transformation._tag)) break
      return transformation(ast, options)
    case "Union":
      // Effect picks among several structs by their tags, and not in the order in which they were written.
      if (ast.types.filter((member) => !isConstant(member)).length > 1) break
      return firstOf(ast.types.map((member) => compile(member, options)))
    case "TupleType": {
      const [item, ...after] = ast.rest
      if (item === undefined || after.length > 0 || ast.elements.length > 0) break
      return array(compile(item.type, options))
    }
    case "TypeLiteral": {
      const [index, ...others] = ast.indexSignatures
      const hasFields = ast.propertySignatures.length > 0
      if (index === undefined && hasFields) return struct(ast, options)
      if (index?.parameter._tag !== "StringKeyword" || others.length > 0 || hasFields) break
      return record(compile(index.type, options), options)
    }
  }
  return interpreted(ast, options)
}

/** As `ParseResult.decodeUnknownEither`. It is put together at the first call, so an import pays nothing for it. */
export const decoder = <A, I>(
  schema: Schema.Schema<A, I>,
  options: Options = {},
): ((input: unknown) => Either.Either<A, ParseResult.ParseIssue>) => {
  let step: Step | undefined
  return (input) => {
    step ??= compile(schema.ast, options)
    const value = step(input)
    // The steps follow the Schema's tree, which carries no types.
    return value === refused ? ParseResult.decodeUnknownEither(schema, options)(input) : Either.right(value as A)
  }
}
