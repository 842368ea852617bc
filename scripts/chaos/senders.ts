/** The run's handle on one sender process, and on the list of orders that it works through. */
import { type ChildProcess, fork } from "node:child_process"
import { Effect, type Queue, Schema, type Scope } from "effect"
import { FromSender, type Setup } from "./messages.js"
import { kill } from "./redisServer.js"

/** A process that is started again goes back this many orders, to the top of its list. */
const listLength = 1_000

const decode = Schema.decodeUnknownSync(FromSender)

export type News = readonly [SenderProcess, Exclude<FromSender, "listening"> | "gone"]

class SenderProcess {
  /** The orders that it was given and has not reported. */
  readonly open = new Set<number>()
  state: "starting" | "ready" | "killed" = "starting"
  private readonly given: Array<number> = []

  /** It gets the orders of `backlog` before any new one. */
  constructor(
    private readonly child: ChildProcess,
    private readonly backlog: Array<number>,
  ) {}

  get isDone(): boolean {
    return this.open.size === 0 && this.backlog.length === 0
  }

  /** What a successor must send: the whole list, whether it was reported or not. */
  get list(): Array<number> {
    const ids = new Set([...this.open, ...this.given.slice(-listLength), ...this.backlog])
    return [...ids].sort((a, b) => a - b)
  }

  /** Gives it orders until `most` are open. */
  topUp(most: number, nextNew: () => number | undefined): void {
    while (this.state === "ready" && this.open.size < most) {
      const id = this.backlog.shift() ?? nextNew()
      if (id === undefined) return
      this.open.add(id)
      this.given.push(id)
      this.child.send(id)
    }
  }

  /** With SIGKILL, so that no finalizer runs. */
  kill(): Effect.Effect<void> {
    this.state = "killed"
    return kill(this.child)
  }
}

/** Starts the compiled script at `path`, until the scope closes. */
export const startSender = (
  path: string,
  setup: Setup,
  inbox: Queue.Queue<News>,
  backlog: Array<number> = [],
): Effect.Effect<SenderProcess, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const child = fork(path, { execArgv: [] })
      const sender = new SenderProcess(child, backlog)
      child.on("message", (json) => {
        const message = decode(json)
        if (message === "listening") child.send(setup)
        else inbox.unsafeOffer([sender, message])
      })
      // It fires after the last message has been read.
      child.once("disconnect", () => inbox.unsafeOffer([sender, "gone"]))
      // A message to a process that has just died fails, and `disconnect` tells of that.
      child.on("error", () => child.pid === undefined && inbox.unsafeOffer([sender, "gone"]))
      return sender
    }),
    (sender) => sender.kill(),
  )
