/** The command as a process, against sandboxes on loopback. `check-package.sh` runs the packed one. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { onTestFinished } from "vitest"
import { temporaryFolder } from "../../scripts/temporaryFolder.js"
import { HyperliquidSandbox, Recording, Sandbox } from "../../src/testing/index.js"
import { compiled } from "../compiled.js"
import { venues } from "./harness.js"

const main = compiled("src/cli/main.ts")

/** It gets no variable but these. */
const launch = (args, env) => {
  const child = spawn(process.execPath, [main.path, ...args.split(" ")], { env })
  onTestFinished(() => void child.kill("SIGKILL"))
  const text = { out: "", err: "" }
  child.stdout.on("data", (chunk) => (text.out += chunk))
  child.stderr.on("data", (chunk) => (text.err += chunk))
  const closed = once(child, "close")
  return { child, ended: Effect.promise(async () => ({ code: (await closed)[0], ...text })) }
}

const served = (venue, options, test) =>
  venues[venue](
    options,
    Effect.fnUntraced(function* (stage) {
      const { url } = yield* (venue === "dango" ? Sandbox : HyperliquidSandbox).serve()
      yield* Effect.fnUntraced(test)(stage, { ...stage.keyed, [`${venue.toUpperCase()}_URL`]: url })
    }, Effect.scoped),
  )

it.live.each(["hyperliquid", "dango"])("checks, shows and flattens an account on %s", (venue) =>
  served(venue, {}, function* (stage, env) {
    const trader = yield* stage.trader
    yield* trader.place({ symbol: "ETH", side: "BUY", size: "1" })
    const unheard = launch("status --watch", env)
    unheard.child.stdout.destroy()
    const [check, status, unasked] = ["check", "status", "flatten"].map((args) => launch(args, env))
    expect(yield* check.ended).toEqual({ code: 0, out: expect.stringContaining("can trade"), err: "" })
    expect(yield* status.ended).toEqual({ code: 0, out: expect.stringMatching(/^ETH +LONG .* NO STOP /m), err: "" })
    expect(yield* unasked.ended).toMatchObject({ code: 2, out: "" })
    expect(yield* unheard.ended).toEqual({ code: 0, out: "", err: "" })

    expect(yield* launch("flatten --yes", env).ended).toMatchObject({
      code: 0,
      out: expect.stringContaining("No positions"),
    })
    expect((yield* trader.account).positions).toEqual([])
  }),
)

it.live("leaves a file that opens after Ctrl-C, and finishes it on the next run", () =>
  served("hyperliquid", { history: true }, function* ({ sandbox }, env) {
    const folder = yield* temporaryFolder()
    const path = join(folder, "eth.jsonl")
    const args = `download ETH --interval 1h --since 2d --out ${path}`
    const count = Stream.runCount(Stream.filter(Recording.fromFile(path), ({ channel }) => channel === "candle"))
    yield* sandbox.setLatency("200 millis")
    const { child, ended } = launch(args, env)
    yield* Effect.promise(
      async () => await expect.poll(() => readdirSync(folder), { interval: 5 }).toContain("eth.jsonl"),
    )
    yield* sandbox.setLatency(0)
    child.kill("SIGINT")
    const { code, err } = yield* ended
    // On a busy machine it may have ended first.
    expect(err).toMatch(code === 0 ? /^$/ : /^The download was interrupted/)
    expect(readdirSync(folder)).toEqual(["eth.jsonl"])
    yield* count
    expect((yield* launch(args, env).ended).code).toBe(0)
    expect(yield* count).toBeGreaterThanOrEqual(47)
  }),
)
