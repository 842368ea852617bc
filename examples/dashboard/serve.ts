/** A trading page on both sandboxes. Run `npm run dashboard`, with `PORT` set if you want a fixed port. */
import { Cause, Config, Console, Effect, Exit } from "effect"
import { startDashboard } from "./server/start.js"

const main = Effect.gen(function* () {
  yield* Console.error("Trading an hour of history on each sandbox…")
  const { url, running } = yield* startDashboard(yield* Config.withDefault(Config.integer("PORT"), 0))
  yield* Console.log(`Open ${url} (local sandboxes; Ctrl+C stops them)`)
  return yield* running
})

const stop = new AbortController()
process.on("SIGINT", () => stop.abort()).on("SIGTERM", () => stop.abort())

const exit = await Effect.runPromiseExit(Effect.scoped(main), { signal: stop.signal })
if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) {
  console.error(Cause.prettyErrors(exit.cause).join("\n"))
  process.exitCode = 1
}
