/** Variables as `.env` files leave them. No error quotes a value, since it may be a secret in the wrong place. */
import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as Either from "effect/Either"
import { InvalidInput } from "../errors/InvalidInput.js"

/** A variable's text. A blank one counts as unset. Docker's `--env-file` keeps quotes and Windows' line ends. */
export const variable = (name: string): Config.Config<string> =>
  Config.mapOrFail(Config.string(name), (value) => {
    const text = value.trim().replace(/^(["'])(.*)\1$/s, "$2")
    return text.trim() === ""
      ? Either.left(ConfigError.MissingData([name], `Expected ${name} to have a value, but it is blank`))
      : Either.right(text)
  })

/** A variable that is one of some lower-case words, in either case. */
export const choice = <const Word extends string>(name: string, words: ReadonlyArray<Word>): Config.Config<Word> =>
  Config.mapOrFail(variable(name), (text) =>
    Either.fromNullable(
      words.find((word) => word === text.toLowerCase()),
      () => ConfigError.InvalidData([name], `Expected ${name} to be ${words.join(" or ")}`),
    ),
  )

export const optional = <A>(config: Config.Config<A>): Config.Config<A | undefined> =>
  Config.withDefault(config, undefined)

/** Makes the refusal of an option name the variable that it was read from. */
export const nameVariable =
  (variables: Readonly<Record<string, string>>) =>
  <E>(error: E): E | InvalidInput =>
    error instanceof InvalidInput && Object.hasOwn(variables, error.field)
      ? new InvalidInput({ field: error.field, reason: `${error.reason} (from ${variables[error.field]})` })
      : error
