/** Checks what callers pass, and words a refusal so that it shows no secret. */
import * as BigDecimal from "effect/BigDecimal"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { decoder } from "./decoder.js"

const secretShapes = new RegExp(
  [
    // A key or a good part of one: in hex or decimal, in base64, or as a list of bytes.
    /[\da-f]{32,}|[\w+/-]{43}=|(?:\b[\da-f]{1,3}[\s,:]+){15,}[\da-f]{1,3}/.source,
    // Half a phrase or more, however its words are parted.
    /\b(?:[a-z]{3,8}[^a-z/\\]{1,8}){5,}[a-z]{3,8}\b/.source,
    // The password in a URL.
    /(?<=:\/\/)[^/@]+(?=@)/.source,
  ].join("|"),
  "i",
)

/** Whether text has the shape of a private key, a phrase, or a URL with a password. An address is none of them. */
export const mayHoldSecret = (text: string): boolean => secretShapes.test(text.replace(/\b0x[\da-f]{40}\b/gi, "0x"))

/** Whether text is a whole private key or phrase, which no name of a chain, host or token is. */
export const isKeyOrPhrase = (text: string): boolean =>
  text.length >= 47 && /^\W*((0x)?[\da-f]{64}|([a-z]{3,8}[\s,]+){11,24}[a-z]{3,8})\W*$/i.test(text.slice(0, 500))

const maxEcho = 48

/** Shortens text for a message. */
export const clip = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}…` : text

const canEcho = (text: string): boolean => text.length <= maxEcho && !mayHoldSecret(text)

/** Names a refused value. What could be a secret in the wrong place is only measured. */
export const describe = (value: unknown): string => {
  if (typeof value === "string") return canEcho(value) ? JSON.stringify(value) : `${value.length} characters`
  if (typeof value === "bigint" || BigDecimal.isBigDecimal(value)) {
    const digits = typeof value === "bigint" ? String(value) : BigDecimal.format(value)
    if (digits.length > maxEcho) return `a number of ${digits.length} digits`
    return typeof value === "bigint" ? `the bigint ${digits}` : digits
  }
  if (Array.isArray(value)) return "an array"
  if (typeof value === "function") return "a function"
  if (Redacted.isRedacted(value)) return "a Redacted value"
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

/** One end of a transformation whose own code does the checking. */
export const unchecked = <A>(): Schema.Schema<A> => Schema.declare((_): _ is A => true)

export const refuse = (field: string, reason: string): Either.Either<never, InvalidInput> =>
  Either.left(new InvalidInput({ field, reason }))

/** A Schema for a caller's value of static type `I`, which `decode` checks whatever it really is. */
export const accept = <A, I>(
  decode: (value: I) => Either.Either<A, string>,
  encode: (value: A) => I,
): Schema.Schema<A, I> =>
  Schema.transformOrFail(unchecked<I>(), unchecked<A>(), {
    strict: true,
    decode: (value, _, ast) => Either.mapLeft(decode(value), (why) => new ParseResult.Type(ast, value, why)),
    encode: (value) => Either.right(encode(value)),
  })

/** A caller's function. Only its type can tell what it takes and gives. */
export const functionArg = <F extends (...args: never) => unknown>(): Schema.Schema<F> =>
  Schema.declare((input): input is F => typeof input === "function", { description: "a function" })

interface Leaf {
  readonly path: ReadonlyArray<PropertyKey>
  readonly issue: ParseResult.Type | ParseResult.Missing | ParseResult.Unexpected | ParseResult.Forbidden
}

const leavesOf = (issue: ParseResult.ParseIssue, path: ReadonlyArray<PropertyKey>): ReadonlyArray<Leaf> => {
  switch (issue._tag) {
    case "Pointer":
      return leavesOf(issue.issue, path.concat(issue.path))
    case "Composite":
      return [issue.issues].flat().flatMap((inner) => leavesOf(inner, path))
    case "Refinement":
    case "Transformation":
      return leavesOf(issue.issue, path)
    default:
      return [{ path, issue }]
  }
}

const ownWords = ({ issue }: Leaf): string | undefined => {
  if (issue._tag === "Missing") return "is missing"
  if (issue._tag !== "Type") return issue.message ?? "is unexpected"
  const annotated = Option.getOrUndefined(AST.getMessageAnnotation(issue.ast))?.(issue)
  return typeof annotated === "string" ? annotated : issue.message
}

const expectation = (ast: AST.AST): string => {
  if (ast._tag === "TypeLiteral") return "an object"
  if (ast._tag === "TupleType") return "an array"
  if (ast._tag === "Transformation") return expectation(ast.from._tag === "UnknownKeyword" ? ast.to : ast.from)
  if (ast._tag === "Refinement" && expectation(ast.from) === "an object") return "an object"
  if (ast._tag === "Union") return ast.types.map(expectation).join(" or ")
  return Option.getOrElse(AST.getDescriptionAnnotation(ast), () => String(ast))
}

/**
 * The issue that reaches deepest, which in a union is the member that the value was meant to be.
 * Schema's own formatters print the whole value, which may be a secret or megabytes long.
 */
export const mainIssue = (
  error: Pick<ParseResult.ParseError, "issue">,
): { readonly path: string; readonly message: string } => {
  const weight = ({ path, issue }: Leaf): number => path.length * 2 + (issue._tag === "Type" ? 1 : 0)
  const leaves = leavesOf(error.issue, [])
  const main = leaves.reduce((best, leaf) => (weight(leaf) > weight(best) ? leaf : best))
  const path = main.path.map((key) => (canEcho(String(key)) ? String(key) : `(${describe(key)})`)).join(".")
  const alike = leaves.filter((leaf) => weight(leaf) === weight(main) && leaf.path.at(-1) === main.path.at(-1))
  const expected = alike.flatMap(({ issue }) =>
    issue._tag === "Type" && issue.ast._tag !== "UndefinedKeyword" ? [expectation(issue.ast)] : [],
  )
  // Text in the place of options is most often a password or a passphrase, and those have no shape to know them by.
  const { actual } = main.issue
  const got = typeof actual === "string" && expected.includes("an object") && path === "" ? "text" : describe(actual)
  const message =
    alike.map(ownWords).find(Predicate.isString) ??
    `expected ${[...new Set(expected)].join(" or ") || "nothing"}, got ${got}`
  return { path: clip(path, 200), message: clip(message, 300) }
}

/** A `Date`, a `Map`, a `Promise` or a `Redacted` has no keys, so it would pass for options with nothing set. */
const isOpaque = (input: unknown): boolean =>
  Predicate.isRecord(input) &&
  Object.getPrototypeOf(input) !== Object.prototype &&
  (Redacted.isRedacted(input) || Object.prototype.toString.call(input) !== "[object Object]") &&
  Object.keys(input).length === 0

/** Options whose keys are checked by the code that they are handed to. */
export const plainObject: Schema.Schema<object> = Schema.declare(
  (input): input is object => Predicate.isRecord(input) && !isOpaque(input),
  { description: "an object" },
)

/** Fields for options whose values are checked by the code that they are handed to. */
export const passedOn = (...keys: ReadonlyArray<string>): Record<never, never> =>
  Object.fromEntries(keys.map((key) => [key, Schema.optional(Schema.Unknown)]))

/**
 * Checks a caller's argument. Unknown keys are refused, since the chain would ignore a misspelt option.
 * The error names the key inside an options object, or else `name`.
 */
export const checkInput = <A, I>(
  schema: Schema.Schema<A, I>,
  name: string,
): ((input: I) => Either.Either<A, InvalidInput>) => {
  const decode = decoder(schema, { onExcessProperty: "error" })
  return (input) =>
    isOpaque(input) && expectation(schema.ast) === "an object"
      ? Either.left(new InvalidInput({ field: name, reason: "expected a plain object" }))
      : Either.mapLeft(decode(input), (issue) => {
          const { path, message } = mainIssue({ issue })
          const field = path === "" ? name : Array.isArray(input) ? `${name}.${path}` : path
          return new InvalidInput({ field, reason: message })
        })
}

/** Checks only that an argument is an object with no other keys than these. */
export const checkKeys = (
  keys: ReadonlyArray<string>,
  name: string,
): ((input: object) => Either.Either<unknown, InvalidInput>) => checkInput(Schema.Struct(passedOn(...keys)), name)
