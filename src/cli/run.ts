/** How both commands run and end: their signals, their one sentence on failure, and their exit codes. */
import { readFileSync } from "node:fs"
import * as Cause from "effect/Cause"
import * as ConfigError from "effect/ConfigError"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Predicate from "effect/Predicate"
import { UsageError } from "./flags.js"
import { makeTerminal, Terminal } from "./terminal.js"

/** Whatever can be told in a sentence. */
export type Failure = { readonly message: string }

/** A failure in the command's own words. */
export class CommandError extends Data.TaggedError("CommandError")<Failure> {}

export const failWith = (message: string): CommandError => new CommandError({ message })

const configMessage = (error: ConfigError.ConfigError): string => {
  if (error._op === "And" || error._op === "Or") return configMessage(error.left)
  return error._op === "MissingData" ? `Set ${error.path.join("_")}.` : error.message
}

const textOf = (error: unknown): string => {
  if (ConfigError.isConfigError(error)) return configMessage(error)
  return String(Predicate.hasProperty(error, "message") ? error.message : error)
}

/** An error's message, with a question mark or else one full stop at its end. */
export const sentenceOf = (error: unknown): string =>
  textOf(error)
    .replace(/[\s.]*$/, ".")
    .replace(/\?\.$/, "?")
    .replace(/ It said:\.$/, "")

export const printLines = (text: string): Effect.Effect<void, never, Terminal> =>
  Effect.flatMap(Terminal, ({ print }) => print(...text.split("\n")))

export const printVersion: Effect.Effect<void, never, Terminal> = Effect.suspend(() =>
  printLines(JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")).version),
)

/** Tells how a command ended, and gives its exit code. An interruption is a clean end, unless it says otherwise. */
export const report = Effect.fnUntraced(function* (
  name: string,
  exit: Exit.Exit<void, Failure>,
): Effect.fn.Return<number, never, Terminal> {
  if (Exit.isSuccess(exit) || Cause.isInterruptedOnly(exit.cause)) return 0
  const error = Cause.squash(exit.cause)
  const isUsage = error instanceof UsageError
  yield* (yield* Terminal).warn(isUsage ? `${textOf(error)} (see ${name} --help).` : textOf(error))
  return isUsage ? 2 : 1
})

/** For work that must not pass for done when a signal cuts it short. */
export const failIfInterrupted =
  (message: string) =>
  <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.onInterrupt(work, () => Effect.die(failWith(message)))

/** Runs a command as this process. The first signal interrupts it, and a second ends the process at once. */
export const runMain = async (name: string, main: Effect.Effect<void, Failure, Terminal>): Promise<void> => {
  const stop = new AbortController()
  process.once("SIGINT", () => stop.abort()).once("SIGTERM", () => stop.abort())
  const onTerminal = Effect.provideService(Terminal, makeTerminal(process))
  // A reader that has left is no failure, but a full disk is.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code === "EPIPE" || process.exitCode) return
    process.exitCode = Effect.runSync(onTerminal(report(name, Exit.fail(failWith(`Cannot print: ${error.message}`)))))
  })
  const exit = await Effect.runPromiseExit(onTerminal(main), { signal: stop.signal })
  process.exitCode = Effect.runSync(onTerminal(report(name, exit))) || process.exitCode
}
