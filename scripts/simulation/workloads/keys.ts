/** A bot that sends under idempotency keys, repeats them at any time, and is started again on the same journal. */
import { Effect, Fiber, Layer, Schedule } from "effect"
import { Exchange, OrderJournal } from "effect-dango"
import { check, perKey, type Report } from "../../chaos/check.js"
import { type Action, isRefusal, market, runsIn, twin } from "../../chaos/dango/orders.js"
import { type Client, deadline, openAccount } from "../client.js"
import { randomOptions, randomOrder } from "../orders.js"
import type { Step, Workload } from "../world.js"

interface Order extends Action {
  readonly idempotencyKey: string
  /** The results that are meant to be final. */
  readonly reports: Array<Report>
}

export const keys: Workload = Effect.fnUntraced(function* (world) {
  const { dice, sandbox } = world
  const account = yield* openAccount(world, yield* Layer.build(OrderJournal.layer))
  const orders: Array<Order> = []
  /** The hashes of which it was said that they did not run and will not. */
  const failedHashes = new Set<string>()
  let client = yield* account.connect
  let tasks: Array<Fiber.RuntimeFiber<unknown>> = []

  const hasRun = ({ label }: Order): Effect.Effect<boolean> =>
    Effect.map(sandbox.ledger, (ledger) => label !== twin.label && runsIn(ledger).some((run) => run.label === label))

  const submit = Effect.fnUntraced(function* (order: Order, by: Client) {
    const { label, idempotencyKey, reports } = order
    const name = `${idempotencyKey} (${label}) of ${by.name}`
    const hadRun = yield* hasRun(order)
    const options = { ...randomOptions(dice), idempotencyKey }
    yield* by.use(world.call(`send ${name}`, deadline, order.send(by.exchange, options))).pipe(
      Effect.flatMap(({ txHash }) => by.use(world.call(`wait for ${name}`, deadline, by.exchange.waitForTx(txHash)))),
      Effect.tapBoth({
        onSuccess: ({ txHash }) => Effect.sync(() => reports.push({ label, result: "succeeded", txHash })),
        onFailure: (error) =>
          Effect.sync(() => {
            world.count(`a try ended in ${error._tag === "TxFailed" ? error.reason : error._tag}`)
            if (error._tag === "TxOutcomeUnknown") return
            if (hadRun) world.breach("failureRan", `${name} had run, and yet failed with ${error._tag}`)
            if (error._tag === "TxFailed" && error.txHash !== undefined) failedHashes.add(error.txHash)
            if (isRefusal(error)) reports.push({ label, result: "failed" })
          }),
      }),
    )
  })

  const start = (task: Effect.Effect<unknown, unknown>) =>
    Effect.map(Effect.forkDaemon(Effect.ignore(task)), (fiber) => tasks.push(fiber))
  const newOrder = (): Order => {
    const order = { ...randomOrder(dice, orders.length + 1), idempotencyKey: `key ${orders.length + 1}`, reports: [] }
    orders.push(order)
    return order
  }
  const oldOrder = (): Order => dice.among(orders.slice(-dice.pick(1, 3, 30))) ?? newOrder()
  const settleOpen = (by: Client) =>
    by.use(world.call(`${by.name} settles what is open`, deadline, Exchange.settleOpen))

  const place: Step = () => start(submit(newOrder(), client))
  const repeat: Step = () => start(submit(oldOrder(), client))
  const repeatUninterruptibly: Step = () => start(Effect.uninterruptible(submit(oldOrder(), client)))
  const placeAndRetry: Step = () => {
    const impatient = Effect.timeout(submit(newOrder(), client), dice.pick(200, 3_000, 20_000))
    return start(Effect.retry(impatient, Schedule.recurs(3)))
  }
  const interruptOne: Step = () => Fiber.interruptFork(dice.among(tasks.slice(-4)) ?? Fiber.void)
  const misuse: Step = () => {
    const order = orders.find(({ reports }) => reports.some(({ result }) => result === "succeeded"))
    if (order === undefined) return Effect.void
    const other = market("0.7").send(client.exchange, { idempotencyKey: order.idempotencyKey })
    const wasAccepted = Effect.sync(() => world.breach("keyReused", `${order.idempotencyKey} took other messages`))
    return start(
      Effect.zipRight(client.use(world.call("other messages under a used key", deadline, other)), wasAccepted),
    )
  }
  const restart: Step = () => {
    const [oldOneStays, recovers] = [dice.chance(0.3), dice.chance(0.5)]
    const handOver = Effect.gen(function* () {
      const next = yield* account.connect
      const [old, itsTasks] = [client, tasks]
      client = next
      tasks = []
      if (recovers) yield* start(settleOpen(next))
      else for (const order of orders.slice(-3)) yield* start(submit(order, next))
      if (!oldOneStays) yield* Effect.zipRight(Fiber.interruptAll(itsTasks), old.close)
    })
    return Effect.forkScoped(Effect.ignore(handOver))
  }

  return {
    steps: [place, place, place, repeat, repeat, repeatUninterruptibly, placeAndRetry, interruptOne, misuse, restart],
    afterwards: Effect.gen(function* () {
      for (const { idempotencyKey, result } of yield* settleOpen(client)) {
        if (result._tag === "Left" && result.left._tag === "TxOutcomeUnknown")
          world.breach("leftUnknown", idempotencyKey)
      }
      // A try that is proved never to run frees its key, and the next one goes through.
      const finish = (order: Order) =>
        Effect.ignore(Effect.retry(submit(order, client), { times: 1, until: isRefusal }))
      yield* Effect.forEach(orders, finish, { concurrency: "unbounded" })
    }),
    check: (ledger) => {
      const runs = runsIn(ledger)
      const { reports, contradicted } = perKey(orders.map((order) => order.reports))
      for (const { result } of reports) world.count(result)
      for (const [kind, labels] of Object.entries({ ...check(reports, runs).breaches, contradicted })) {
        for (const label of labels) world.breach(kind, label)
      }
      for (const { label, txHash } of runs) if (failedHashes.has(txHash)) world.breach("failureRan", label)
      for (const { idempotencyKey, reports } of orders)
        if (reports.length === 0) world.breach("leftUnknown", idempotencyKey)
    },
  }
})
