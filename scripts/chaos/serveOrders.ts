/** The part of a sender process that is the same for every venue. */
import { Effect, FiberSet, Layer, Queue, Schedule, Schema, type Scope } from "effect"
import { RateLimiter } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { RedisNonceStore, RedisRateLimiter } from "effect-dango/redis"
import { SqlJournal } from "effect-dango/sql"
import { connectDatabase } from "./database.js"
import { type FromSender, OrderId, type Outcome, Setup, type Stores } from "./messages.js"

/** A client that is ready to trade. */
export interface Sender {
  /** Sends one order, and waits for its result. With a key, it tries again until the venue takes or refuses it. */
  readonly send: (id: number, keyOf: ((id: number) => string) | undefined) => Effect.Effect<Outcome>
  readonly settleOpen: Effect.Effect<unknown, unknown>
}

// At the real limit, a run would take hours.
const limit = 200_000

// Blocks come far faster than on a venue, and so do the retries.
const backOff = Schedule.jittered(Schedule.union(Schedule.exponential("25 millis"), Schedule.spaced("500 millis")))
export const retry = { reads: Schedule.intersect(backOff, Schedule.recurs(8)), broadcasts: backOff }

// With more processes than cores, one of them can go without a turn for seconds.
const timeout = "30 seconds"

// A key that is still unknown after this many repeats is left so.
const mostDoubts = 2

const layerStores = ({ redis, journal }: Stores): Layer.Layer<never, unknown> =>
  Layer.merge(
    redis === undefined
      ? RateLimiter.layerWith({ limit })
      : Layer.merge(RedisNonceStore.layer({ ...redis, timeout }), RedisRateLimiter.layer({ ...redis, timeout, limit })),
    journal === undefined
      ? Layer.empty
      : Layer.provide(SqlJournal.layer({ table: journal.table, timeout }), connectDatabase(journal.url)),
  )

const say = (message: FromSender): Effect.Effect<void> => Effect.sync(() => void process.send?.(message))

/** Sends each order that the run asks for, and says what became of it. `connect` gets the run's stores. */
export const serveOrders = <A, I>(
  Connection: Schema.Schema<A, I>,
  connect: (connection: A) => Effect.Effect<Sender, unknown, NodeTransport.Services | Scope.Scope>,
): Promise<void> =>
  Effect.gen(function* () {
    const inbox = yield* Queue.unbounded<unknown>()
    process.on("message", (message) => inbox.unsafeOffer(message))
    // It must not outlive the run.
    process.once("disconnect", () => process.exit())
    yield* say("listening")

    const { connection, stores, recovers } = yield* Schema.decodeUnknown(Setup)(yield* inbox.take)
    const services = yield* Layer.build(Layer.merge(layerStores(stores), NodeTransport.layer))
    const sender = yield* Effect.provide(
      Effect.flatMap(Schema.decodeUnknown(Connection)(connection), connect),
      services,
    )
    if (recovers) yield* sender.settleOpen
    yield* say("ready")

    const keyOf = stores.journal === undefined ? undefined : (id: number) => `order-${id}`
    const settle = (id: number, doubts: number): Effect.Effect<void> =>
      Effect.flatMap(sender.send(id, keyOf), (outcome) =>
        keyOf !== undefined && outcome.result === "unknown" && doubts < mostDoubts
          ? settle(id, doubts + 1)
          : say({ id, outcome, doubts }),
      )
    const orders = yield* FiberSet.make()
    const serveNext = Effect.gen(function* () {
      const id = yield* Schema.decodeUnknown(OrderId)(yield* inbox.take)
      yield* FiberSet.run(orders, settle(id, 0))
    })
    yield* Effect.raceFirst(Effect.forever(serveNext), FiberSet.join(orders))
  }).pipe(Effect.scoped, Effect.runPromise)
