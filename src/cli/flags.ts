/** How both commands read their arguments. No flag takes a secret, and one that is given by mistake is never printed. */
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import { InvalidInput } from "../errors/InvalidInput.js"
import { isKeyOrPhrase } from "../schema/codec/input.js"

/** A mistake on the command line, which ends the process with the code 2. */
export class UsageError extends InvalidInput {}

export const wrongUsage = (field: string, reason: string): Either.Either<never, UsageError> =>
  Either.left(new UsageError({ field, reason }))

// Node's message quotes the argument, which may be a password, or the first word of a phrase that had no quotes.
const reasonOf = (error: unknown): string =>
  Predicate.hasProperty(error, "code") && error.code === "ERR_PARSE_ARGS_UNEXPECTED_POSITIONAL"
    ? "one of them is a value with no flag before it"
    : String(Predicate.hasProperty(error, "message") ? error.message : error).replace(/\.\s.*/s, "")

/** Runs a call of Node's `parseArgs`. */
export const parseFlags = <A>(
  args: ReadonlyArray<string>,
  parse: (args: Array<string>) => A,
): Either.Either<A, UsageError> => {
  const at = args.findIndex((arg, at) => [...arg.split("="), args.slice(at, at + 12).join(" ")].some(isKeyOrPhrase))
  if (at === -1) {
    return Either.orElse(
      Either.try(() => parse([...args])),
      (error) => wrongUsage("arguments", reasonOf(error)),
    )
  }
  const [flag = "arguments"] = [args[at], args[at - 1]].flatMap((arg) => /^--[a-z-]{2,20}(?==|$)/.exec(arg ?? "") ?? [])
  return wrongUsage(flag, "a value looks like a private key or a phrase, which no flag takes")
}

export const matching = (
  flag: string,
  text: string,
  pattern: RegExp,
  expected: string,
): Either.Either<string, UsageError> =>
  pattern.test(text) ? Either.right(text) : wrongUsage(`--${flag}`, `expected ${expected}`)

export const oneOf = <const Word extends string>(
  flag: string,
  text: string,
  ...words: ReadonlyArray<Word>
): Either.Either<Word, UsageError> => {
  const word = words.find((each) => each === text)
  const expected = words.length > 2 ? `one of ${words.join(", ")}` : words.join(" or ")
  return word === undefined ? wrongUsage(`--${flag}`, `expected ${expected}`) : Either.right(word)
}

/** The flags that both commands answer by themselves. */
export const helpFlags = {
  help: { type: "boolean", short: "h", default: false },
  version: { type: "boolean", default: false },
} as const
