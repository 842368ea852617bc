/** Flags, Ctrl-C and exit codes, for the scripts that check promises. */
import { parseArgs } from "node:util"
import { Cause, Console, Data, Effect, Either, Exit, type Scope } from "effect"

export class BadFlag extends Data.TaggedError("BadFlag")<{ readonly message: string }> {}

export type Flags<Name extends string> = { readonly [Flag in Name]?: string }

/** A flag's value as a whole number, if it was given. */
export const whole = <Name extends string>(
  flags: Flags<Name>,
  name: NoInfer<Name>,
  least: number,
  most: number,
): Either.Either<number | undefined, BadFlag> => {
  const given = flags[name]
  if (given === undefined) return Either.right(undefined)
  return /^\d+$/.test(given) && Number(given) >= least && Number(given) <= most
    ? Either.right(Number(given))
    : Either.left(new BadFlag({ message: `--${name} must be a whole number from ${least} to ${most}` }))
}

/** The choice that a flag names, or all of them for `all` or `both`. */
export const choice = <Name extends string, Choice extends string>(
  flags: Flags<Name>,
  name: NoInfer<Name>,
  choices: ReadonlyArray<Choice>,
  byDefault: NoInfer<Choice> | "all",
): Either.Either<ReadonlyArray<Choice>, BadFlag> => {
  const given = flags[name] ?? byDefault
  const chosen = choices.filter((each) => [each, "all", "both"].includes(given))
  return chosen.length > 0
    ? Either.right(chosen)
    : Either.left(new BadFlag({ message: `--${name} must be ${choices.join(", ")} or all` }))
}

/** Runs a script that gives whether its checks passed. It exits with 1 if not, and with 2 for a bad flag. */
export const runScript = async <const Name extends string>(
  usage: string,
  names: ReadonlyArray<Name>,
  main: (flags: Flags<Name>) => Effect.Effect<boolean, unknown, Scope.Scope>,
): Promise<void> => {
  const options = Object.fromEntries(names.map((name) => [name, { type: "string" } as const]))
  const script = Effect.gen(function* () {
    const { values } = yield* Effect.try({
      try: () => parseArgs({ options: { ...options, help: { type: "boolean" } } }),
      catch: (error) => new BadFlag({ message: error instanceof Error ? error.message : `${error}` }),
    })
    const { help, ...flags } = values
    return help ? yield* Effect.as(Console.log(usage), true) : yield* main(flags)
  })
  const stop = new AbortController()
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => stop.abort())
  process.exitCode = Exit.match(await Effect.runPromiseExit(Effect.scoped(script), { signal: stop.signal }), {
    onSuccess: (passed) => (passed ? 0 : 1),
    onFailure: (cause) => {
      const error = Cause.squash(cause)
      console.error(error instanceof BadFlag ? `${error.message}\n\n${usage}` : Cause.pretty(cause))
      return error instanceof BadFlag ? 2 : 1
    },
  })
}
