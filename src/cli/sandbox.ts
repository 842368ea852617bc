#!/usr/bin/env node
import * as Cause from "effect/Cause"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { readFlags, usage } from "./sandboxFlags.js"
import { serveVenue } from "./serveSandbox.js"

const main = Effect.flatMap(readFlags(process.argv.slice(2)), (flags) =>
  flags.help ? Console.log(usage) : serveVenue(flags),
)

const stop = new AbortController()
process.once("SIGINT", () => stop.abort()).once("SIGTERM", () => stop.abort())

const exit = await Effect.runPromiseExit(main, { signal: stop.signal })
if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) {
  const error = Option.getOrUndefined(Cause.failureOption(exit.cause))
  const isUsage = error?._tag === "InvalidInput"
  console.error(`${error?.message ?? Cause.pretty(exit.cause)}${isUsage ? "\nSee effect-dango-sandbox --help" : ""}`)
  process.exitCode = isUsage ? 2 : 1
}
