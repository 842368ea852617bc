import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { isKeyOrPhrase } from "../../schema/secretShapes.js"

const refusal = (reason: string, field = "arguments"): InvalidInput => new InvalidInput({ field, reason })

// Node's message quotes the argument, which may be a password, or the first word of a phrase that had no quotes.
const reasonOf = (error: unknown): string =>
  Predicate.hasProperty(error, "code") && error.code === "ERR_PARSE_ARGS_UNEXPECTED_POSITIONAL"
    ? "one of them is a value with no flag before it"
    : String(Predicate.hasProperty(error, "message") ? error.message : error)

/** Runs a call of Node's `parseArgs`. No flag takes a secret, and one that is given by mistake is never printed. */
export const parseFlags = <A>(
  args: ReadonlyArray<string>,
  parse: (args: ReadonlyArray<string>) => A,
): Either.Either<A, InvalidInput> => {
  const at = args.findIndex((arg) => arg.split("=").some(isKeyOrPhrase))
  if (at === -1) return Either.try({ try: () => parse(args), catch: (error) => refusal(reasonOf(error)) })
  const [flag] = [args[at], args[at - 1]].flatMap((arg) => /^--[a-z-]{2,20}(?==|$)/.exec(arg ?? "") ?? [])
  return Either.left(refusal("a value looks like a private key or a phrase, which no flag takes", flag))
}
