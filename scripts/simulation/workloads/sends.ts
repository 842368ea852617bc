/** A bot that sends and cancels, is interrupted, cleans up in finalizers, and is started again. */
import { Effect, Either, Fiber } from "effect"
import type { Exchange } from "effect-dango"
import { check, type Report, sizeOf } from "../../chaos/check.js"
import { type Action, cancel, gasLimit, market, pairId, runsIn, twin } from "../../chaos/dango/orders.js"
import { type Client, deadline, openAccount } from "../client.js"
import { randomOptions, randomOrder } from "../orders.js"
import type { Step, Workload, World } from "../world.js"

interface Send extends Action {
  readonly client: Client
  report: Report
  /** How its call ended, if it gave a hash. A cancel that is unknown has not swept. */
  ended?: "sent" | "unknown"
  /** Why its outcome is unknown, if it is. */
  doubt?: string
}

/** A cancel must run after each earlier order of its client that it concerns, and before each later one. */
const checkCancels = (world: World, sends: ReadonlyArray<Send>, runs: ReturnType<typeof runsIn>): void => {
  for (const [at, { client, cancels, report, ended }] of sends.entries()) {
    if (cancels === undefined || report.result !== "succeeded") continue
    const place = runs.findIndex(({ txHash }) => txHash === report.txHash)
    for (const [other, { label, rests, client: by }] of sends.entries()) {
      const isConcerned = by === client && rests !== undefined && (cancels === "all" || cancels === rests)
      const ranAt = isConcerned ? runs.findIndex((run) => run.label === label) : -1
      if (other < at && ranAt > place && ended === "sent") {
        world.breach("overtaken", `${label} ran after the later ${report.label} of send ${at}`)
      }
      if (other > at && ranAt >= 0 && ranAt < place) {
        world.breach("lateExit", `${label} ran before the earlier ${report.label} of send ${at}`)
      }
    }
  }
}

/**
 * A cancel may go again once after a try with no proof, and once after an earlier order, and gives only its last hash.
 * Those tries must run before that one, which `checkCancels` holds to its place. One that failed gave none, and never ran.
 */
const withoutFirstTries = (sends: ReadonlyArray<Send>, runs: ReturnType<typeof runsIn>): ReturnType<typeof runsIn> => {
  const given = new Set(sends.flatMap(({ report }) => ("txHash" in report ? report.txHash : [])))
  const lastTries = sends.flatMap(({ label, cancels, ended, report }) => {
    if (cancels === undefined || (ended === undefined && report.result === "failed")) return []
    const at = runs.findIndex(({ txHash }) => "txHash" in report && txHash === report.txHash)
    return { label, at: at < 0 ? runs.length : at, spares: 2 }
  })
  lastTries.sort((a, b) => a.at - b.at)
  return runs.filter(({ label, txHash }, at) => {
    const last = given.has(txHash)
      ? undefined
      : lastTries.find((it) => it.label === label && at < it.at && it.spares > 0)
    if (last !== undefined) last.spares--
    return last === undefined
  })
}

export const sends: Workload = Effect.fnUntraced(function* (world) {
  const { dice } = world
  const account = yield* openAccount(world)
  const made: Array<Send> = []
  const hashes = new Set<string>()
  let client = yield* account.connect
  let tasks: Array<Fiber.RuntimeFiber<unknown>> = []
  let orders = 0

  const begin = (action: Action, by: Client): readonly [Send, string] => {
    const send: Send = { ...action, client: by, report: { label: action.label, result: "cutOff" } }
    return [send, `send ${made.push(send) - 1} (${action.label}) of ${by.name}`]
  }
  const noteHash = (send: Send, txHash: string): void => {
    if (hashes.has(txHash)) world.breach("sharedHash", `two sends of ${send.label} have one hash`)
    hashes.add(txHash)
    send.ended ??= "sent"
    send.report = { label: send.label, result: "unknown", txHash }
  }
  const noteFailure = (send: Send, error: Exchange.SendError): void => {
    world.count(`failed: ${error._tag === "TxFailed" ? `${error.reason} (${error.stage})` : error._tag}`)
    send.report = { label: send.label, result: "failed" }
  }
  /** The wait goes to the newest client, which may know nothing of the send. */
  const wait = (send: Send, name: string, txHash: string): Effect.Effect<void> =>
    Effect.suspend(() => {
      const by = client
      send.doubt = "the wait was interrupted"
      return Effect.match(by.use(world.call(`wait for ${name}`, deadline, by.exchange.waitForTx(txHash))), {
        onSuccess: () => {
          send.report = { label: send.label, result: "succeeded", txHash }
        },
        onFailure: (error) => {
          if (error._tag !== "TxOutcomeUnknown") return noteFailure(send, error)
          if (by !== client) send.doubt = "its client was replaced during the wait"
          else if (error.cause !== undefined) send.doubt = "the node did not answer"
          else send.doubt = by === send.client ? "the deadline passed" : "another client had only its hash"
        },
      })
    })

  const submit = (action: Action, by = client, options = randomOptions(dice)): Effect.Effect<void> =>
    Effect.suspend(() => {
      const [send, name] = begin(action, by)
      return by.use(world.send(name, deadline, action.send(by.exchange, options))).pipe(
        Effect.catchTag("TxOutcomeUnknown", (error) => {
          send.ended = "unknown"
          return Effect.succeed(error)
        }),
        Effect.matchEffect({
          onFailure: (error) => Effect.sync(() => noteFailure(send, error)),
          onSuccess: ({ txHash }) => {
            noteHash(send, txHash)
            return wait(send, name, txHash)
          },
        }),
      )
    })

  /** Signs and broadcasts by hand. Later, the newest client broadcasts the recorded bytes again. */
  const recordAndResend = Effect.fnUntraced(function* (size: string, pause: number) {
    const by = client
    const [send, name] = begin(market(size), by)
    const signing = Effect.flatMap(by.exchange.prepare.submitMarketOrder({ pairId, size }), (message) =>
      by.exchange.sign([message]),
    )
    const { tx, txHash } = yield* by.use(world.call(`sign ${name}`, deadline, signing))
    noteHash(send, txHash)
    yield* Effect.ignore(by.use(world.call(`broadcast ${name}`, deadline, by.exchange.broadcast(tx))))
    yield* Effect.sleep(pause)
    yield* client.use(world.call(`resend ${name}`, deadline, client.exchange.broadcast(tx))).pipe(
      Effect.matchEffect({
        onSuccess: () => wait(send, name, txHash),
        // Any other error speaks only of this call, and not of the one before it.
        onFailure: (error) => Effect.sync(() => error._tag === "TxFailed" && noteFailure(send, error)),
      }),
    )
  }, Effect.ignore)

  const start = (task: Effect.Effect<unknown>) => Effect.map(Effect.forkDaemon(task), (fiber) => tasks.push(fiber))
  const nextOrder = (): Action => randomOrder(dice, ++orders)
  const nextCancel = (): Action => cancel(dice.chance(0.6) ? "all" : Math.max(1, orders - dice.below(3)))

  const place: Step = () => start(submit(nextOrder()))
  const cancelSome: Step = () => start(submit(nextCancel()))
  const placeUninterruptibly: Step = () => start(Effect.uninterruptible(submit(nextOrder())))
  const burst: Step = () => Effect.forEach(Array.from({ length: dice.pick(3, 3, 3, 3, 8, 36) }), place)
  const withCleanUp: Step = () => {
    const work = Effect.all([submit(nextOrder()), submit(nextOrder())], { concurrency: 2 })
    const interrupted = Effect.timeoutOption(work, dice.pick(1, 100, 1_000, 5_000))
    return start(Effect.ensuring(interrupted, submit(cancel("all"))))
  }
  const interruptOne: Step = () => Fiber.interruptFork(dice.among(tasks.slice(-4)) ?? Fiber.void)
  const resend: Step = () => start(recordAndResend(sizeOf(++orders), dice.pick(0, 1_000, 25_000)))
  const restart: Step = () => {
    const [repeatsItself, stopsWell] = [dice.chance(0.5), dice.chance(0.7)]
    const sameOrder = Effect.suspend(() => (repeatsItself ? start(submit(twin, client, { gasLimit })) : Effect.void))
    const handOver = Effect.gen(function* () {
      const next = yield* account.connect
      const [old, itsTasks] = [client, tasks]
      client = next
      tasks = []
      yield* sameOrder
      // A bot that stops well ends its calls first. One that does not leaves them on a closed client.
      if (stopsWell) yield* Fiber.interruptAll(itsTasks)
      yield* old.close
      const late = yield* Effect.either(
        old.use(world.call("a send on a closed client", 0, twin.send(old.exchange, {}))),
      )
      if (Either.isRight(late) || late.left._tag === "TxOutcomeUnknown") world.breach("closed", "it may have sent")
    })
    return Effect.zipRight(sameOrder, Effect.forkScoped(Effect.ignore(handOver)))
  }

  return {
    steps: [place, place, place, place, cancelSome, cancelSome, placeUninterruptibly, withCleanUp, interruptOne].concat(
      [burst, resend, restart].filter(() => dice.chance(0.6)),
    ),
    afterwards: Effect.gen(function* () {
      yield* submit(market(sizeOf(++orders)))
      // Now that the node answers, a client can settle whatever it sent itself.
      const own = made.flatMap((send) =>
        send.client === client && send.report.result === "unknown" && "txHash" in send.report
          ? [{ send, txHash: send.report.txHash }]
          : [],
      )
      yield* Effect.forEach(own, ({ send, txHash }) => wait(send, send.label, txHash), { concurrency: "unbounded" })
      for (const { send } of own) if (send.report.result === "unknown") world.breach("leftUnknown", send.label)
    }),
    check: (ledger) => {
      const runs = runsIn(ledger)
      const reports = made.map(({ report }) => report)
      for (const { report, doubt = "nobody waited for it" } of made) {
        world.count(report.result === "unknown" ? `unknown: ${doubt}` : report.result)
      }
      for (const [kind, labels] of Object.entries(check(reports, withoutFirstTries(made, runs)).breaches)) {
        for (const label of labels) world.breach(kind, label)
      }
      checkCancels(world, made, runs)
      if (reports.at(-1)?.result !== "succeeded") world.breach("stuck", "an order failed after the faults had ended")
    },
  }
})
