/** The one limiter: a sliding window of costs, shared out between priorities so that none starves another. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Record from "effect/Record"
import { StoreError } from "../errors/request.js"
import { type Gate, makeGate } from "../internal/gate.js"
import { monotonicMillis, unsafeMonotonicMillis } from "../internal/monotonic.js"
import { orDefault } from "../internal/orDefault.js"
import type { Priority } from "../internal/priority.js"
import { makeSignal } from "../internal/signal.js"
import { timeoutFail, timeoutOption } from "../internal/timeout.js"
import * as meters from "./meters.js"

export interface Limiter {
  /**
   * Waits until the whole cost, by default 1, can be paid at once. Callers of one priority go in order. A cost above
   * what the priority may use goes when the window is empty.
   */
  readonly acquire: (priority: Priority, cost?: number) => Effect.Effect<void, StoreError>
  /** Holds callers back for this long. A pause that is only our own guess holds no exit, and no other process. */
  readonly pause: (duration: Duration.Duration, isGuess?: boolean) => Effect.Effect<void, StoreError>
  /** Runs a request whose reply adds to its `cost`. Room for `mostExtra` is held until the reply tells. */
  readonly metered: <A, E>(
    priority: Priority,
    request: Effect.Effect<A, E>,
    price: { readonly cost: number; readonly mostExtra: number; readonly extraOf: (reply: A) => number },
  ) => Effect.Effect<A, E | StoreError>
}

/** Where processes count their recent requests together. Implement it to share a limit between them. */
export interface Store {
  /**
   * Counts `cost` and gives 0, if there is no pause and the last `windowMillis` have room for it within `limit`.
   * Otherwise counts nothing and gives the milliseconds to wait. It must be atomic. On Dango `cost` is always 1.
   */
  readonly take: (limit: number, windowMillis: number, cost: number) => Effect.Effect<number, StoreError>
  /** Starts a pause, unless a longer one is running. */
  readonly pause: (millis: number) => Effect.Effect<void, StoreError>
}

/** At most `limit` in any `window`. */
export interface Limit {
  readonly limit: number
  readonly window: Duration.DurationInput
  /** How full each priority may make the window, as a fraction. What lies above one is kept for the others. */
  readonly ceilings?: Readonly<Record<Priority, number>>
  /** Priorities that are spread over the window, so that a busy caller cannot spend in seconds what is kept for a minute. */
  readonly paced?: ReadonlyArray<Priority>
}

export const unlimited: Limit = { limit: Number.POSITIVE_INFINITY, window: 0 }

const defaultCeilings = { read: 0.9, write: 0.96, sync: 0.97, check: 0.98, cancel: 1 }

/** A priority that has had less than this fraction of the window goes before one that has had more than its own. */
const fairShares = { read: 0.1, write: 0.1, sync: 0.3, check: 0.2, cancel: 0.25 }

/** A paced priority may spend a fifth of the limit at once, and then a third of it in each window. */
const pace = { burst: 1 / 5, rate: 1 / 3 }

// Requests do not all take equally long to arrive, so the server's window can hold more than ours did.
const arrivalMargin = 1.02

/** An exit waits this long for the shared store. After a failure, exits leave it alone for `storeRestMillis`. */
const storeTimeoutMillis = 200
const storeRestMillis = 1_000

interface Queue {
  readonly priority: Priority
  readonly share: number
  readonly inTurn: Gate
  length: number
  /** What this priority has in the window. */
  spent: number
  /** When what it has spent is paid off, at its pace. */
  paidUntil: number
  /** The request at the front, once it has had to wait. `room` is its cost with what its reply may add. */
  first: { readonly room: number; readonly since: number } | undefined
}

interface Payment {
  readonly queue: Queue
  readonly at: number
  cost: number
}

interface Refusal {
  readonly wait: Effect.Effect<unknown>
}

/** It always counts in memory. With a `store`, a request must have room there too. Its `name` is `venue:limit`. */
export const makeLimiter = (name: string, options: Limit, store?: Store): Limiter => {
  const [venue = "", limitName = ""] = name.split(":")
  const { limit, ceilings = defaultCeilings, paced = [] } = options
  const windowMillis = Math.ceil(Duration.toMillis(options.window) * arrivalMargin)
  const past = Number.NEGATIVE_INFINITY
  const queues = Record.map(
    fairShares,
    (share, priority): Queue => ({
      priority,
      share: limit * share,
      inTurn: makeGate(1),
      length: 0,
      spent: 0,
      paidUntil: past,
      first: undefined,
    }),
  )
  const all = Object.values(queues)
  const payments = new Set<Payment>()
  const changed = makeSignal()
  let changes = 0
  const budget = meters.series(meters.requestBudget, { venue, limit: limitName })
  const storeInTime = timeoutFail(storeTimeoutMillis, () => new StoreError({ message: "The limiter's store is slow." }))
  let [total, pausedUntil, exitsPausedUntil, storeRestsUntil] = [0, past, past, past]

  const setCost = (payment: Payment, cost: number): void => {
    if (!payments.has(payment)) return
    total += cost - payment.cost
    payment.queue.spent += cost - payment.cost
    payment.cost = cost
    if (cost === 0) payments.delete(payment)
    if (windowMillis > 0) budget.unsafeUpdate(limit - total, [])
  }

  const addToPace = ({ queue, at }: Payment, cost: number): void => {
    if (!paced.includes(queue.priority)) return
    queue.paidUntil = Math.max(queue.paidUntil, at) + (cost / (limit * pace.rate)) * windowMillis
  }

  const hasHadShare = ({ share, spent }: Queue): boolean => spent >= share

  /**
   * A request that waits, and whose priority has not had its share, may go as far as an order. After a whole window
   * it may go as far as a catch-up, since another process cannot see it wait and would fill the window for ever.
   */
  const ceilingOf = (queue: Queue, room: number, now: number): number => {
    const { first, priority } = queue
    const isShort = first !== undefined && !hasHadShare(queue)
    const raised = isShort ? ceilings[now - first.since > windowMillis ? "sync" : "write"] : 0
    return Math.max(room, Math.floor(limit * Math.max(ceilings[priority], raised)))
  }

  /** How full a request may leave the window. One that has had its share leaves room for those that have not. */
  const allowance = (queue: Queue, room: number, now: number): number => {
    let most = ceilingOf(queue, room, now)
    if (!hasHadShare(queue)) return most
    for (const other of all) {
      if (other.first === undefined || hasHadShare(other)) continue
      most = Math.min(most, ceilingOf(other, other.first.room, now) - other.first.room)
    }
    return most
  }

  /** Lets old payments go, and gives the time until the next one does. */
  const expire = (now: number): number => {
    for (const payment of payments) {
      if (payment.at + windowMillis > now) return payment.at + windowMillis - now
      setCost(payment, 0)
    }
    return windowMillis
  }

  const heldUntil = ({ priority, paidUntil }: Queue): number =>
    priority === "cancel"
      ? exitsPausedUntil
      : Math.max(pausedUntil, paidUntil - (pace.burst / pace.rate) * windowMillis)

  /** All but reads and writes go by the count in memory while the store is down or silent. */
  const askStore = (
    shared: Store,
    { queue, at }: Payment,
    most: number,
    cost: number,
  ): Effect.Effect<number, StoreError> => {
    const take = Effect.suspend(() => shared.take(most, windowMillis, cost))
    if (queue === queues.read || queue === queues.write) return take
    if (at < storeRestsUntil) return Effect.succeed(0)
    return Effect.catchAll(storeInTime(take), () =>
      Effect.map(monotonicMillis, (now) => {
        storeRestsUntil = now + storeRestMillis
        return 0
      }),
    )
  }

  const notify = (): void => {
    changes++
    changed.notify()
  }

  /** Pays, or gives the wait after which to try again. */
  const tryToPay = (queue: Queue, cost: number, room: number): Effect.Effect<Payment | Refusal, StoreError> =>
    Effect.clockWith((clock): Effect.Effect<Payment | Refusal, StoreError> => {
      const now = unsafeMonotonicMillis(clock)
      const untilExpiry = expire(now)
      if (now < heldUntil(queue)) return Effect.succeed({ wait: Effect.sleep(Math.ceil(heldUntil(queue) - now)) })
      const most = allowance(queue, room, now)
      if (total + room > most) {
        const seen = changes
        const nextChange = changed.until(() => changes > seen)
        return Effect.succeed({ wait: timeoutOption(nextChange, untilExpiry) })
      }
      const payment: Payment = { queue, at: now, cost: 0 }
      payments.add(payment)
      setCost(payment, room)
      const confirm = (): Payment => {
        addToPace(payment, cost)
        return payment
      }
      if (store === undefined) return Effect.succeed(confirm())
      const refund = Effect.sync(() => {
        setCost(payment, 0)
        notify()
      })
      return askStore(store, payment, most - room + cost, cost).pipe(
        Effect.onExit((exit) => (Exit.isSuccess(exit) && exit.value <= 0 ? Effect.void : refund)),
        Effect.map((millis) => (millis > 0 ? { wait: Effect.sleep(millis) } : confirm())),
      )
    })

  const payAtFront = Effect.fnUntraced(function* (queue: Queue, cost: number, room: number) {
    while (true) {
      const answer = yield* tryToPay(queue, cost, room)
      if (!("wait" in answer)) return answer
      // To wait at the front can raise the ceiling, so it tries once more first.
      if (queue.first === undefined) queue.first = { room, since: yield* monotonicMillis }
      else yield* answer.wait
    }
  })

  const waitInLine = (queue: Queue, cost: number, room: number): Effect.Effect<Payment, StoreError> => {
    const leaveFront = Effect.sync(() => {
      queue.first = undefined
      notify()
    })
    return Effect.acquireUseRelease(
      Effect.tap(monotonicMillis, () => queue.length++),
      () =>
        Effect.zipRight(
          meters.record(meters.limiterWaits, { venue }),
          queue.inTurn(Effect.ensuring(payAtFront(queue, cost, room), leaveFront)),
        ),
      (since) => {
        queue.length--
        return Effect.flatMap(monotonicMillis, (now) => meters.record(meters.limiterWaitMillis, { venue }, now - since))
      },
    )
  }

  const pay = (queue: Queue, cost: number, room: number): Effect.Effect<Payment, StoreError> =>
    Effect.suspend(() =>
      queue.length > 0
        ? waitInLine(queue, cost, room)
        : Effect.flatMap(tryToPay(queue, cost, room), (answer) =>
            "wait" in answer ? waitInLine(queue, cost, room) : Effect.succeed(answer),
          ),
    )

  const settle = (payment: Payment, cost: number, extra: number): Effect.Effect<void> => {
    setCost(payment, cost + extra)
    addToPace(payment, extra)
    notify()
    if (store === undefined || extra === 0) return Effect.void
    return Effect.ignoreLogged(storeInTime(store.take(Number.MAX_SAFE_INTEGER, windowMillis, extra)))
  }

  return {
    acquire: (priority, cost = 1) => (cost > 0 ? Effect.asVoid(pay(queues[priority], cost, cost)) : Effect.void),
    metered: (priority, request, { cost, mostExtra, extraOf }) =>
      Effect.flatMap(pay(queues[priority], cost, cost + mostExtra), (payment) =>
        Effect.onExit(request, (exit) => settle(payment, cost, Exit.isSuccess(exit) ? extraOf(exit.value) : 0)),
      ),
    pause: (duration, isGuess = false) =>
      Effect.flatMap(monotonicMillis, (now) => {
        const millis = Duration.toMillis(duration)
        pausedUntil = Math.max(pausedUntil, now + millis)
        if (isGuess) return Effect.void
        exitsPausedUntil = Math.max(exitsPausedUntil, now + millis)
        return store === undefined ? Effect.void : storeInTime(store.pause(millis))
      }),
  }
}

/**
 * The limiters of a venue that has several limits, by name, such as `hyperliquid:weight`. Whoever uses one name spends
 * from one limit. `RedisRateLimiter.layer` provides ones that processes share, with the name in their keys.
 */
export class Limiters extends Context.Tag("effect-dango/Limiters")<
  Limiters,
  (name: string, limit: Limit) => Limiter
>() {}

export const makeLimiters = (storeOf?: (name: string) => Store): Limiters["Type"] => {
  const limiters = new Map<string, Limiter>()
  return (name, limit) => {
    const limiter = limiters.get(name) ?? makeLimiter(name, limit, storeOf?.(name))
    limiters.set(name, limiter)
    return limiter
  }
}

/** The limiters that were provided, or else those in memory, which all clients of an application share. */
export const layerLimiters: Layer.Layer<Limiters> = orDefault(Limiters, Layer.sync(Limiters, makeLimiters))
