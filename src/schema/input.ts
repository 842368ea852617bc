import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"

const maxEcho = 48

/** Shortens text for a message. */
export const clip = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}…` : text

/** Names a refused value. Text that could be a private key in the wrong place is only measured. */
export const describe = (value: unknown): string => {
  if (typeof value === "string") return value.length > maxEcho ? `${value.length} characters` : JSON.stringify(value)
  if (typeof value === "bigint") return `the bigint ${clip(String(value), maxEcho)}`
  if (BigDecimal.isBigDecimal(value)) return clip(BigDecimal.format(value), maxEcho)
  if (Array.isArray(value)) return "an array"
  return Predicate.isObject(value) ? "an object" : String(value)
}

/** A Schema from a conversion that gives `undefined` for what it refuses. */
export const refine = <From extends Schema.Schema.Any, To extends Schema.Schema.Any>(
  from: From,
  to: To,
  options: {
    readonly expected: string
    readonly decode: (value: From["Type"]) => To["Encoded"] | undefined
    readonly encode: (value: To["Encoded"]) => From["Type"]
  },
): Schema.transformOrFail<From, To> =>
  Schema.transformOrFail(from, to, {
    strict: true,
    decode: (value, _, ast) =>
      Either.fromNullable(
        options.decode(value),
        () => new ParseResult.Type(ast, value, `expected ${options.expected}, got ${describe(value)}`),
      ),
    encode: (value) => Either.right(options.encode(value)),
  })

/** A Schema for a caller's value of static type `I`, which `decode` checks whatever it really is. */
export const accept = <A, I>(
  decode: (value: I) => Either.Either<A, string>,
  encode: (value: A) => I,
): Schema.Schema<A, I> =>
  Schema.declare([], {
    decode: () => (value, _, ast) => Either.mapLeft(decode(value as I), (why) => new ParseResult.Type(ast, value, why)),
    encode: () => (value) => Either.right(encode(value as A)),
  })

/** The issue that reaches deepest, which in a union is the member that the value was meant to be. */
export const mainIssue = (error: ParseResult.ParseError): { readonly path: string; readonly message: string } => {
  const issues = ParseResult.ArrayFormatter.formatErrorSync(error)
  const weight = (issue: ParseResult.ArrayFormatterIssue) =>
    issue.path.length * 2 + (issue._tag === "Missing" || issue._tag === "Unexpected" ? 0 : 1)
  const { path, message } = issues.reduce((best, issue) => (weight(issue) > weight(best) ? issue : best))
  return { path: clip(path.map(String).join("."), 200), message: clip(message, 300) }
}

/**
 * Checks a caller's argument. Unknown keys are refused, since the chain would ignore a misspelt option.
 * The error names the key inside an options object, or else `name`.
 */
export const checkInput = <A, I>(
  schema: Schema.Schema<A, I>,
  name: string,
): ((input: I) => Either.Either<A, InvalidInput>) => {
  const decode = Schema.decodeUnknownEither(schema, { onExcessProperty: "error" })
  return (input) =>
    Either.mapLeft(decode(input), (error) => {
      const { path, message } = mainIssue(error)
      const field = path === "" ? name : Array.isArray(input) ? `${name}.${path}` : path
      return new InvalidInput({ field, reason: message })
    })
}
