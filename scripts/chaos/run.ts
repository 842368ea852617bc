/** One run: a faulty sandbox on a loopback port, and sender processes that share one account. */
import { Clock, Effect, Queue } from "effect"
import type { Sandbox } from "effect-dango/testing"
import { compile } from "../compile.js"
import { check, perKey, type Report, type Verdict } from "./check.js"
import type { Stores } from "./messages.js"
import { type News, startSender } from "./senders.js"
import type { Venue } from "./venue.js"

interface Scenario {
  readonly venue: Venue
  readonly orders: number
  readonly seed: number
  readonly processes: number
  readonly stores: Stores
  /** Restarts of the venue, spread evenly over the run. */
  readonly restarts: number
  /** Processes that are killed, likewise. With a journal, each is run again from the top of its list. */
  readonly kills: number
}

export interface Result extends Omit<Verdict, "breaches"> {
  /** The labels of the orders that broke each promise. */
  readonly breaches: Readonly<Record<string, ReadonlyArray<string>>>
  /** How many results were given again, by a process that was run again. */
  readonly repeated: number
  /** How many calls ended as unknown, and were repeated under their key. */
  readonly doubts: number
  readonly seconds: number
  readonly requests: number
  readonly faults: number
  /** How many failures had each reason. */
  readonly reasons: ReadonlyMap<string, number>
}

const ordersAtOnce = 400

// A 429 that asks for a wait stops every sender, so only one is sent with each restart.
const kinds: ReadonlyArray<Sandbox.Fault> = [
  { type: "loseRequest" },
  { type: "loseReply" },
  { type: "cutBody" },
  { type: "delayRequest", duration: "50 millis" },
  { type: "delayReply", duration: "50 millis" },
  { type: "rateLimit", retryAfter: 0 },
  { type: "serverError", status: 503 },
  { type: "serverError", status: 502, afterRunning: true },
]

const sum = (counts: Readonly<Record<string, number>>): number => Object.values(counts).reduce((a, b) => a + b, 0)

/** Says yes once as the progress passes each of `times` evenly spread marks. */
const spread = (times: number, total: number): ((progress: number) => boolean) => {
  let passed = 0
  return (progress) => passed < times && progress >= (total * (passed + 1)) / (times + 1) && ++passed > 0
}

/** Sends the orders, and checks the reports against the ledger. */
export const run = Effect.fnUntraced(function* (scenario: Scenario) {
  const { venue, orders, seed, processes, stores } = scenario
  const isKeyed = stores.journal !== undefined
  const path = yield* compile(venue.sender)
  const server = yield* venue.start(orders)
  const inbox = yield* Queue.unbounded<News>()
  const start = (recovers: boolean, backlog?: Array<number>) =>
    startSender(path, { connection: server.connection, stores, recovers }, inbox, backlog)
  const senders = new Set(yield* Effect.replicateEffect(start(false), processes))

  const made = Array.from({ length: orders }, (): Array<Report> => [])
  const reasons = new Map<string, number>()
  const [isRestartDue, isKillDue] = [spread(scenario.restarts, orders), spread(scenario.kills, orders)]
  const share = Math.ceil(Math.min(ordersAtOnce, orders / 4) / processes)
  let [given, reported, killed, doubts] = [0, 0, 0, 0]
  const nextNew = (): number | undefined => (given < orders ? given++ : undefined)

  yield* server.startFaults({ seed, rate: 0.1, kinds })
  const began = yield* Clock.currentTimeMillis
  while (given < orders || [...senders].some((sender) => !sender.isDone || sender.state === "killed")) {
    const stuck = { duration: "2 minutes", onTimeout: () => new Error("The account is stuck.") } as const
    const [sender, message] = yield* inbox.isEmpty.pipe(
      Effect.flatMap((isEmpty) => (isEmpty ? Effect.timeoutFail(inbox.take, stuck) : inbox.take)),
    )
    if (message === "gone") {
      if (sender.state !== "killed") return yield* Effect.fail(new Error("A sender process ended by itself."))
      senders.delete(sender)
      // Every other successor first settles what was left open. The rest find it under their keys.
      if (isKeyed) senders.add(yield* start(++killed % 2 === 0, sender.list))
      else for (const id of sender.open) made[id]?.push({ label: venue.labelOf(id), result: "cutOff" })
      continue
    }
    if (message === "ready") sender.state = "ready"
    else {
      const { id, outcome } = message
      sender.open.delete(id)
      reported++
      doubts += message.doubts
      const isFirst = made[id]?.push({ ...outcome, label: venue.labelOf(id) }) === 1
      if (isFirst && outcome.result === "failed") reasons.set(outcome.reason, (reasons.get(outcome.reason) ?? 0) + 1)
    }
    sender.topUp(share, nextNew)
    if (isRestartDue(given))
      yield* Effect.forEach(["restart", "rateLimit"] as const, (type) => server.failNextOrder({ type }))
    if (sender.state === "ready" && message !== "ready" && isKillDue(given)) yield* sender.kill()
  }
  const seconds = ((yield* Clock.currentTimeMillis) - began) / 1000

  const { runs, requests, faults } = yield* server.finish
  const { reports, contradicted } = perKey(made)
  const { breaches, ...counts } = check(reports, runs)
  const labelsOf = (isAmiss: (results: ReadonlyArray<string>, id: number) => boolean): Array<string> =>
    made.flatMap((each, id) =>
      isAmiss(
        each.map(({ result }) => result),
        id,
      )
        ? [venue.labelOf(id)]
        : [],
    )
  const keyed = {
    contradicted,
    lost: labelsOf((results, id) => venue.mustRun(id) && !results.includes("succeeded")),
    leftUnknown: labelsOf((results) => results.includes("unknown")),
  }
  return {
    ...counts,
    breaches: isKeyed ? { ...breaches, ...keyed } : breaches,
    repeated: reported + counts.cutOff - orders,
    doubts,
    seconds,
    requests: sum(requests),
    faults: sum(faults),
    reasons,
  } satisfies Result
}, Effect.scoped)
