#!/usr/bin/env node
import * as Effect from "effect/Effect"
import { UsageError } from "./flags.js"
import { printLines, printVersion, runMain } from "./run.js"
import { readFlags, usage } from "./sandboxFlags.js"

const main = Effect.gen(function* () {
  const flags = yield* readFlags(process.argv.slice(2))
  if (flags.help) return yield* printLines(usage)
  if (flags.version) return yield* printVersion
  const { serveVenue } = yield* Effect.promise(() => import("./serveSandbox.js"))
  // Every option of the sandbox comes from a flag.
  yield* Effect.catchTag(serveVenue(flags), "InvalidInput", ({ field, reason }) => new UsageError({ field, reason }))
})

await runMain("effect-dango-sandbox", main)
