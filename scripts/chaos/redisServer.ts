/** A throwaway `redis-server` from PATH, on a free loopback port, that keeps nothing on disk. */
import { type ChildProcess, spawn } from "node:child_process"
import { createServer } from "node:net"
import { Effect, type Scope } from "effect"
import { temporaryFolder } from "../temporaryFolder.js"

interface RedisServer {
  readonly url: string
  /** Kills it. */
  readonly stop: Effect.Effect<void>
  /** Starts it again, empty, on the same port. */
  readonly start: Effect.Effect<void, Error>
  /** Keeps its connections open and answers nothing, until `thaw`. */
  readonly freeze: Effect.Effect<void>
  readonly thaw: Effect.Effect<void>
}

/** Kills a child process, and waits until it is gone. */
export const kill = (child: ChildProcess): Effect.Effect<void> =>
  Effect.async((resume) => {
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return resume(Effect.void)
    child.once("exit", () => resume(Effect.void))
    child.kill("SIGKILL")
  })

const freePort = Effect.async<number, Error>((resume) => {
  const probe = createServer().once("error", (error) => resume(Effect.fail(error)))
  probe.listen(0, "127.0.0.1", () => {
    const address = probe.address()
    const port = typeof address === "object" ? address?.port : undefined
    probe.close(() => resume(port === undefined ? Effect.fail(new Error("No free port")) : Effect.succeed(port)))
  })
})

/** Runs one until the scope closes. `settings` are further arguments. */
export const redisServer = Effect.fnUntraced(function* (
  settings: ReadonlyArray<string> = [],
): Effect.fn.Return<RedisServer, Error, Scope.Scope> {
  const port = yield* freePort
  const dir = yield* temporaryFolder()
  let child: ChildProcess | undefined
  const start = Effect.async<void, Error>((resume) => {
    const args = ["--bind", "127.0.0.1", "--port", `${port}`, "--dir", dir, "--save", "", ...settings]
    const fail = (why: string): void => resume(Effect.fail(new Error(`Cannot start redis-server: ${why}`)))
    let log = ""
    child = spawn("redis-server", args, { stdio: ["ignore", "pipe", "inherit"] })
    child.once("error", ({ message }) => fail(`${message}. Install it, or pass --redis-url.`))
    child.once("exit", () => fail(log))
    child.stdout?.on("data", (part) => {
      log += part
      if (/ready to accept connections/i.test(log)) resume(Effect.void)
    })
  })
  const stop = Effect.suspend(() => (child === undefined ? Effect.void : kill(child)))
  const signal = (name: NodeJS.Signals): Effect.Effect<void> => Effect.sync(() => void child?.kill(name))
  yield* Effect.addFinalizer(() => stop)
  yield* start
  return { url: `redis://127.0.0.1:${port}`, stop, start, freeze: signal("SIGSTOP"), thaw: signal("SIGCONT") }
})
