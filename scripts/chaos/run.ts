/** One run: a faulty sandbox on a loopback port, and sender processes that share one key. */
import { type ChildProcess, fork } from "node:child_process"
import { randomBytes, randomUUID } from "node:crypto"
import { fileURLToPath } from "node:url"
import { Clock, Effect, Queue, Schema } from "effect"
import { Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { check, type Report, runsIn, type Verdict } from "./check.js"
import { FromSender, type Setup } from "./messages.js"
import { plan } from "./orders.js"
import { kill } from "./redisServer.js"

export interface Scenario {
  readonly orders: number
  readonly seed: number
  readonly api: "graphql" | "rest"
  /** Node restarts, spread evenly over the run. */
  readonly restarts: number
  /** Without it, one process keeps its nonces in memory. With it, one of the processes is killed midway. */
  readonly shared?: { readonly redisUrl: string; readonly processes: number } | undefined
}

export interface Result extends Verdict {
  readonly seconds: number
  readonly requests: number
  readonly faults: number
  /** How many failures had each reason. */
  readonly reasons: ReadonlyMap<string, number>
}

const ordersAtOnce = 200

// A 429 that asks for a wait stops every sender, so only one is sent with each restart.
const kinds: ReadonlyArray<Sandbox.Fault> = [
  { type: "loseRequest" },
  { type: "loseReply" },
  { type: "cutBody" },
  { type: "delayRequest", duration: "200 millis" },
  { type: "delayReply", duration: "200 millis" },
  { type: "rateLimit", retryAfter: 0 },
  { type: "serverError", status: 503 },
  { type: "serverError", status: 502, afterRunning: true },
]

interface Sender {
  readonly child: ChildProcess
  /** The orders that it was given and has not reported. */
  readonly open: Set<number>
}

type News = readonly [Sender, FromSender | "gone"]

const startSender = (setup: typeof Setup.Type, env: NodeJS.ProcessEnv, inbox: Queue.Queue<News>) =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const path = fileURLToPath(new URL("./sender.ts", import.meta.url))
      const child = fork(path, [JSON.stringify(setup)], { execArgv: ["--import", "tsx"], env })
      const sender: Sender = { child, open: new Set() }
      child.on("message", (message) => inbox.unsafeOffer([sender, Schema.decodeUnknownSync(FromSender)(message)]))
      // It fires after the last message has been read.
      child.on("disconnect", () => inbox.unsafeOffer([sender, "gone"]))
      child.on("error", () => inbox.unsafeOffer([sender, "gone"]))
      return sender
    }),
    ({ child }) => kill(child),
  )

const sum = (counts: Readonly<Record<string, number>>): number => Object.values(counts).reduce((a, b) => a + b, 0)

const perform = Effect.fnUntraced(function* ({ orders, seed, api, restarts, shared }: Scenario) {
  const sandbox = yield* Sandbox.Sandbox
  const key = randomBytes(32).toString("hex")
  yield* sandbox.createAccount({ ...(yield* Secret.secp256k1(key)), margin: "100000000" })
  const { url, archiveUrl } = yield* Sandbox.serve()

  const inbox = yield* Queue.unbounded<News>()
  const prefix = `effect-dango-chaos:${randomUUID()}:`
  const env = { ...process.env, CHAOS_REDIS_URL: shared?.redisUrl, CHAOS_REDIS_PREFIX: prefix }
  const senders = yield* Effect.replicateEffect(
    startSender({ url, archiveUrl, api, key }, env, inbox),
    shared?.processes ?? 1,
  )
  const died = new Error("A sender process ended by itself.")
  for (const _ of senders) if ((yield* inbox.take)[1] !== "ready") return yield* Effect.fail(died)

  const reports: Array<Report> = []
  const reasons = new Map<string, number>()
  let given = 0
  let restarted = 0
  let victim: Sender | undefined
  const give = (sender: Sender): void => {
    if (given === orders || sender === victim) return
    sender.open.add(given)
    sender.child.send(given++)
  }

  yield* sandbox.setFaults({ seed, rate: 0.1, kinds })
  const start = yield* Clock.currentTimeMillis
  for (let count = 0; count < Math.min(ordersAtOnce, orders / 4); count += senders.length) senders.forEach(give)

  while (reports.length < orders) {
    const [sender, message] = yield* inbox.take.pipe(
      Effect.timeoutFail({ duration: "2 minutes", onTimeout: () => new Error("The account is stuck.") }),
    )
    if (typeof message === "string") {
      if (sender !== victim) return yield* Effect.fail(died)
      for (const id of sender.open) reports.push({ label: plan(id).label, result: "cutOff" })
      sender.open.clear()
      senders.forEach(give)
      continue
    }
    sender.open.delete(message.id)
    reports.push({ ...message, label: plan(message.id).label })
    if (message.result === "failed") reasons.set(message.reason, (reasons.get(message.reason) ?? 0) + 1)
    give(sender)

    if (restarted < restarts && given >= (orders * (restarted + 1)) / (restarts + 1)) {
      restarted++
      yield* sandbox.failNext({ type: "restart" }, { route: "broadcast" })
      yield* sandbox.failNext({ type: "rateLimit" }, { route: "broadcast" })
    }
    if (senders.length > 1 && victim === undefined && given >= orders / 2) {
      victim = sender
      yield* kill(sender.child)
    }
  }
  const seconds = ((yield* Clock.currentTimeMillis) - start) / 1000

  // Whatever is still on its way gets its chance to land.
  yield* Effect.sleep("500 millis")
  yield* sandbox.makeBlock
  const ledger = yield* sandbox.ledger
  return {
    ...check(reports, runsIn(ledger)),
    seconds,
    requests: sum(ledger.requests),
    faults: sum(ledger.faults),
    reasons,
  }
})

/** Sends the orders, and checks the reports against the ledger. */
export const run = (scenario: Scenario): Effect.Effect<Result, Error> =>
  perform(scenario).pipe(
    Effect.scoped,
    Effect.provide(
      Sandbox.layer({
        blocks: { every: "100 millis" },
        indexerLag: "50 millis",
        perps: { param: { max_open_orders: scenario.orders } },
      }),
    ),
  )
