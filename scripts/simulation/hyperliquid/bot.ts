/** A bot that places and cancels, with and without keys, is interrupted, cleans up in finalizers, and starts again. */
import { type Context, Effect, ExecutionStrategy, Exit, Fiber, Layer, Scope } from "effect"
import type { OrderJournal } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { bid, labelOf, symbol, taker, twin } from "../../chaos/hyperliquid/orders.js"
import { deadline } from "../client.js"
import type { Observer, Step } from "../world.js"
import type { Claims, Send } from "./claims.js"

type Environment = Hyperliquid.Platform | Scope.Scope

interface Client {
  readonly name: string
  readonly service: Hyperliquid.Service
  readonly close: Effect.Effect<void>
}

export const startBot = Effect.fnUntraced(function* (
  world: Observer,
  claims: Claims,
  options: Hyperliquid.Options,
  journal: Context.Context<OrderJournal.OrderJournal>,
) {
  const { dice } = world
  const onHost = Effect.withClock(world.hostClock)
  let [built, orders] = [0, 0]

  /** A new client, which shares only the journal with those before it. */
  const connect = Effect.gen(function* () {
    const name = `client ${++built}`
    const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
    const layer = Layer.provide(Hyperliquid.layer(options), Layer.succeedContext(journal))
    const service = yield* Effect.provide(Hyperliquid.Hyperliquid, yield* Layer.buildWithScope(layer, scope))
    return { name, service, close: world.call(`${name} closes`, "5 seconds", Scope.close(scope, Exit.void)) }
  }).pipe(onHost)

  let client: Client = yield* connect
  let tasks: Array<Fiber.RuntimeFiber<unknown>> = []
  const keyed: Array<Hyperliquid.NewOrder> = []

  const place = (order: Hyperliquid.NewOrder, by = client): Effect.Effect<void> =>
    Effect.suspend(() => {
      const send = claims.begin(order, by.name)
      return world
        .send(`${labelOf(order)} ${order.idempotencyKey ?? ""} by ${by.name}`, deadline, by.service.placeOrder(order))
        .pipe(
          Effect.either,
          Effect.map((result) => claims.end(send, result)),
        )
    })

  const cancel = (which: string | undefined, by = client): Effect.Effect<void> =>
    Effect.suspend(() => {
      const concerned: ReadonlyArray<Send> = claims.sentBy(by.name, which)
      const cancelling: Effect.Effect<unknown, Hyperliquid.SendError> =
        which === undefined ? by.service.cancelAll() : by.service.cancelOrder({ symbol, clientOrderId: which })
      return world.call(`cancel ${which ?? "all"} by ${by.name}`, deadline, cancelling).pipe(
        Effect.catchIf(
          (error) => error._tag === "OrderRejected" && error.reason === "OrderNotFound",
          () => Effect.void,
        ),
        Effect.flatMap(() => claims.cancelled(concerned)),
        Effect.ignore,
      )
    })

  const clientOrderId = (id: number): string => `0x${id.toString(16).padStart(32, "0")}`

  const nextOrder = (): Hyperliquid.NewOrder => {
    const id = ++orders
    const resting = bid(id, dice.pick("GTC", "GTC", "POST", "POST", "crossing", "absurd"))
    const order = dice.pick(
      resting,
      { ...resting, clientOrderId: clientOrderId(id) },
      taker(id, dice.pick("BUY", "SELL")),
      twin,
    )
    if (dice.chance(0.6)) return dice.chance(0.2) ? { ...order, deadline: dice.pick(300, 4_000) } : order
    const withKey = { ...order, idempotencyKey: `key-${id}` }
    keyed.push(withKey)
    return withKey
  }

  const start = (task: Effect.Effect<unknown>) =>
    Effect.map(Effect.forkDaemon(onHost(task)), (fiber) => tasks.push(fiber))

  const placeOne = () => start(place(nextOrder()))
  const burst = () => Effect.forEach(Array.from({ length: dice.pick(3, 8, 45) }), placeOne)
  const cancelSome = () =>
    start(cancel(dice.chance(0.5) ? undefined : clientOrderId(Math.max(1, orders - dice.below(3)))))
  const placeUninterruptibly = () => start(Effect.uninterruptible(place(nextOrder())))
  const repeatKey = () =>
    start(Effect.forEach(keyed.slice(-dice.pick(1, 4)), (order) => place(order), { concurrency: 4 }))
  const interruptOne = () => Fiber.interruptFork(dice.among(tasks.slice(-4)) ?? Fiber.void)
  const withCleanUp = () => {
    const work = Effect.all([place(nextOrder()), place(nextOrder())], { concurrency: 2 })
    return start(Effect.ensuring(Effect.timeoutOption(work, dice.pick(1, 100, 1_000, 5_000)), cancel(undefined)))
  }
  const restart = Effect.fnUntraced(function* () {
    const [old, itsTasks] = [client, tasks]
    client = yield* connect
    tasks = []
    // A bot that stops well ends its calls first. One that does not leaves them on a closed client, or lives on.
    const stop = dice.pick(Effect.zipRight(Fiber.interruptAll(itsTasks), old.close), old.close, Effect.void)
    yield* Effect.forkScoped(onHost(stop))
    if (dice.chance(0.5)) yield* start(Effect.ignore(world.call("settleOpen", deadline, client.service.settleOpen())))
    yield* repeatKey()
  })

  const always = [placeOne, placeOne, placeOne, cancelSome, placeUninterruptibly, withCleanUp, interruptOne, repeatKey]
  const steps: ReadonlyArray<Step<Environment>> = [...always, ...[burst, restart].filter(() => dice.chance(0.6))]

  /** With the faults over, every key can be settled and a new order runs. */
  const afterwards = Effect.gen(function* () {
    yield* Effect.forEach(keyed, (order) => place(order), { concurrency: "unbounded" })
    yield* place(taker(++orders, "BUY"))
  }).pipe(onHost)

  return { steps, afterwards }
})
