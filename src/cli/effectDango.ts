/** The command `effect-dango`. It reads the arguments, and then loads only the subcommand and the venue that they name. */
import { parseArgs } from "node:util"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import type * as Scope from "effect/Scope"
import { optional, variable } from "../internal/config.js"
import { helpFlags, oneOf, parseFlags, UsageError, wrongUsage } from "./flags.js"
import { help } from "./help.js"
import { type Failure, failWith, printLines, printVersion, sentenceOf } from "./run.js"
import type { Terminal } from "./terminal.js"
import type { Platform, Venue } from "./venues/commandVenue.js"

const parse = (args: Array<string>) =>
  parseArgs({
    args,
    allowPositionals: true,
    options: {
      ...helpFlags,
      venue: { type: "string" },
      address: { type: "string" },
      watch: { type: "boolean" },
      json: { type: "boolean" },
      yes: { type: "boolean", short: "y" },
      wait: { type: "boolean" },
      "keep-stops": { type: "boolean" },
      "max-slippage": { type: "string" },
      interval: { type: "string" },
      since: { type: "string" },
      out: { type: "string" },
    },
  })

export type Flags = ReturnType<typeof parse>["values"] & { readonly symbols: ReadonlyArray<string> }

export type Command = (flags: Flags, venue: Venue) => Effect.Effect<void, Failure, Terminal | Platform | Scope.Scope>

interface Subcommand {
  readonly flags: ReadonlyArray<keyof Flags>
  readonly mostSymbols: number
  readonly load: () => Promise<Command>
}

const subcommands = {
  check: { flags: [], mostSymbols: 0, load: async () => (await import("./commands/check.js")).check },
  status: {
    flags: ["address", "watch", "json"],
    mostSymbols: 0,
    load: async () => (await import("./commands/status.js")).status,
  },
  "cancel-all": {
    flags: ["yes", "wait", "keep-stops"],
    mostSymbols: 1,
    load: async () => (await import("./commands/exits.js")).cancelAll,
  },
  flatten: {
    flags: ["yes", "wait", "max-slippage"],
    mostSymbols: Number.POSITIVE_INFINITY,
    load: async () => (await import("./commands/exits.js")).flatten,
  },
  download: {
    flags: ["interval", "since", "out"],
    mostSymbols: 1,
    load: async () => (await import("./commands/download.js")).download,
  },
} satisfies Record<string, Subcommand>

const isName = (word: string | undefined): word is keyof typeof subcommands => Object.hasOwn(subcommands, word ?? "")

const checkFlags = (name: keyof typeof subcommands, { symbols, ...given }: Flags): Either.Either<void, UsageError> => {
  const { flags, mostSymbols }: Subcommand = subcommands[name]
  const allowed: ReadonlyArray<string> = [...flags, "venue", ...Object.keys(helpFlags)]
  const stray = Object.keys(given).find((flag) => !allowed.includes(flag))
  if (stray !== undefined) return wrongUsage(`--${stray}`, `${name} has no such flag`)
  if (symbols.length <= mostSymbols) return Either.void
  return wrongUsage("arguments", `${name} takes ${mostSymbols === 0 ? "only flags" : "one symbol"}`)
}

const venues = {
  dango: {
    variables: ["URL", "PRIVATE_KEY", "SESSION", "ADDRESS"].map((name) => `DANGO_${name}`),
    load: async (): Promise<Venue> => (await import("./venues/dango.js")).dango,
  },
  hyperliquid: {
    variables: ["NETWORK", "URL", "PRIVATE_KEY", "ADDRESS", "VAULT_ADDRESS"].map((name) => `HYPERLIQUID_${name}`),
    load: async (): Promise<Venue> => (await import("./venues/hyperliquid.js")).hyperliquid,
  },
}

const isSet = (name: string): Effect.Effect<boolean, Failure> => Effect.map(optional(variable(name)), Boolean)

const loadVenue = Effect.fnUntraced(function* (
  chosen: Venue["provider"] | undefined,
): Effect.fn.Return<Venue, Failure> {
  const [venue, other] = chosen
    ? [venues[chosen]]
    : yield* Effect.filter(Object.values(venues), ({ variables }) => Effect.exists(variables, isSet))
  if (venue === undefined) return yield* wrongUsage("venue", "none is named, so set HYPERLIQUID_NETWORK or DANGO_URL")
  if (other !== undefined) return yield* wrongUsage("venue", "the variables of both are set, so choose with --venue")
  return yield* Effect.promise(venue.load)
})

const asSentence = (error: Failure): Failure => (error instanceof UsageError ? error : failWith(sentenceOf(error)))

export const effectDango = Effect.fnUntraced(function* (
  args: ReadonlyArray<string>,
  platform: Layer.Layer<Platform>,
): Effect.fn.Return<void, Failure, Terminal> {
  const { values, positionals } = yield* parseFlags(args, parse)
  const [name, ...symbols] = positionals
  if (values.version) return yield* printVersion
  if (values.help || name === "help") return yield* printLines(help[positionals.find(isName) ?? "overview"])
  if (!isName(name)) return yield* wrongUsage("command", `expected one of ${Object.keys(subcommands).join(", ")}`)
  const flags = { ...values, symbols }
  yield* checkFlags(name, flags)
  const chosen = flags.venue === undefined ? undefined : yield* oneOf("venue", flags.venue, "dango", "hyperliquid")

  yield* Effect.all([Effect.promise(subcommands[name].load), loadVenue(chosen), Layer.build(platform)], {
    concurrency: "unbounded",
  }).pipe(
    Effect.flatMap(([command, venue, services]) => Effect.provide(Effect.scoped(command(flags, venue)), services)),
    Effect.scoped,
    // The library logs for a bot's author, and on standard output. A command says what matters itself.
    Effect.provide(Logger.remove(Logger.defaultLogger)),
  )
}, Effect.mapError(asSentence))
