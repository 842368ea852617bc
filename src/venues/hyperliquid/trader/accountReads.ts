/** Brings the copy of an account up to date by requests, from nodes that may lag behind its orders and each other. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { CurrentPriority, type Priority } from "../../../internal/priority.js"
import { singleFlight } from "../../../internal/shared.js"
import { makeSignal } from "../../../internal/signal.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import { lookUp } from "../../../transport/retry.js"
import type { Connection } from "../connection.js"
import { heavy, history, type InfoError } from "../info.js"
import { dexOf } from "../markets.js"
import { allOpenOrders } from "../reads/accountOrders.js"
import type { AccountCopy } from "./accountCopy.js"
import type { AccountMoney } from "./accountMoney.js"
import { fillsNeededFrom, onList, onOrders, onOrdersRead, onWholeRead } from "./copyOrders.js"
import { onFills } from "./copyPositions.js"
import type { DexSurvey } from "./dexSurvey.js"
import { isHalfShown, type Matters, type Pending, type Stamp } from "./pending.js"

export type Failure = InfoError | InvalidInput

export interface AccountReads {
  /** The states of the dexes that the account is known to use. It gives the time of the oldest. */
  readonly state: Effect.Effect<number, Failure>
  /** The same, with all else that its money depends on. */
  readonly money: Effect.Effect<unknown, Failure>
  /** Asks what became of some orders, by either id. It gives the ids of those that are open. */
  readonly lookUp: (ids: ReadonlyArray<string>) => Effect.Effect<ReadonlyArray<string>, Failure>
  /** By light reads, waits for a node that has what is pending now. It gives that node's time. */
  readonly catchUp: (coin: string | undefined, matters: Matters, notBefore?: number) => Effect.Effect<number, Failure>
  /** The same for the positions of one market, or of every dex. */
  readonly positions: (coin: string | undefined, matters: Matters) => Effect.Effect<unknown, Failure>
  /** The open orders, from a node that has what is pending now. */
  readonly orders: (coin: string | undefined, matters: Matters) => Effect.Effect<void, Failure>
  /** The orders, and the positions and money that agree with them. `everyDex`: of those not known to be used too. */
  readonly whole: (everyDex: boolean) => Effect.Effect<void, Failure>
}

/** What all reads of one account have in common. */
export interface ReadContext {
  readonly connection: Connection
  readonly copy: AccountCopy
  readonly notify: () => void
  readonly user: Effect.Effect<string, Failure>
  readonly money: AccountMoney
  readonly survey: DexSurvey
  /** Counts a weight against the pace of the reads that nobody asked for. */
  readonly charge: (weight: number) => void
  /** Hears of each list of orders, of each read of the money, and of a node that has to be asked again. */
  readonly onRead: (what: "list" | "money" | "lag", askedTurn: number) => Effect.Effect<void>
}

/** Together they weigh as much as a list. */
export const mostLookUps = 10
/** One order's time bounds that of the others, so a few are enough. */
const mostTimed = 4
const lookUpMillis = 2_000
/** How often a whole read goes on for what was heard of meanwhile. A market may never stand still. */
const mostLateRounds = 3

/** An order has shrunk or gone, and the position that it left is not shown. */
const isFill: Matters = ({ kind, isMissed = false }) => kind === "fill" || isMissed

/**
 * Callers share the first run that starts after they came. It starts when the run before it has ended, or has taken
 * `patienceMillis`.
 */
export const shareFresh = <A, E>(effect: Effect.Effect<A, E>, patienceMillis: number): Effect.Effect<A, E> => {
  const signal = makeSignal()
  let next: Effect.Effect<A, E> | undefined
  let running = 0
  const run = Effect.gen(function* () {
    yield* Effect.yieldNow()
    if (running > 0)
      yield* timeoutOption(
        signal.until(() => running === 0),
        patienceMillis,
      )
    next = undefined
    return yield* Effect.acquireUseRelease(
      Effect.sync(() => running++),
      () => effect,
      () =>
        Effect.sync(() => {
          running--
          signal.notify()
        }),
    )
  })
  return Effect.suspend(() => (next ??= singleFlight(run)))
}

/** Keeps reads that nobody asked for to a weight for each minute, of which half may go at once. */
export const makePace = (now: () => number, perMinute: number) => {
  let paidUntil = Number.NEGATIVE_INFINITY
  const pay = (weight: number): number => {
    paidUntil = Math.max(paidUntil, now() - 30_000) + (weight * 60_000) / perMinute
    return paidUntil - now()
  }
  return {
    pay,
    isSpent: (): boolean => paidUntil > now(),
    canSpend: (weight: number): boolean => {
      if (paidUntil > now()) return false
      pay(weight)
      return true
    },
    wait: (weight: () => number): Effect.Effect<void> =>
      Effect.suspend(() => {
        const millis = pay(weight())
        return millis > 0 ? Effect.sleep(millis) : Effect.void
      }),
  }
}

/** Each priority has reads of its own, so that an exit never shares a request that waits in another's queue. */
export const makeAccountReads = (context: ReadContext, priority: Priority): AccountReads => {
  const { connection, copy, notify, onRead, survey } = context
  const { info, policy } = connection
  const asUser = <A>(read: (user: string) => Effect.Effect<A, Failure>): Effect.Effect<A, Failure> =>
    Effect.provideService(Effect.flatMap(context.user, read), CurrentPriority, priority)
  const toTime = new Set<string>()
  /** Dexes that a reader has asked about, which the account may not use. */
  const toRead = new Set<string>()
  let nodeTime = 0

  const state = shareFresh(
    asUser((user) => {
      const dexes = new Set([...copy.dexes(), ...toRead])
      toRead.clear()
      return Effect.forEach(dexes, (dex) => survey.readDex(user, dex), { concurrency: "unbounded" })
    }).pipe(Effect.map((times) => (nodeTime = Math.min(...times)))),
    250,
  )

  const otherStates = shareFresh(asUser(survey.readOthers), 250)

  /** The known dexes come first in the queue, and are read to the end even if the others cannot be. */
  const onEveryDex = (read: Effect.Effect<unknown, Failure>): Effect.Effect<unknown, Failure> =>
    Effect.zipWith(Effect.either(read), Effect.either(otherStates), (...both) => Either.all(both), {
      concurrent: true,
    }).pipe(Effect.flatten)

  const money = asUser(
    Effect.fnUntraced(function* (user) {
      const { turn } = copy.stamp()
      yield* context.money.readWith(user, state)
      yield* context.money.readTerms(user)
      yield* onRead("money", turn)
    }),
  )

  const lookUpOrders: AccountReads["lookUp"] = (ids) =>
    asUser((user) =>
      Effect.forEach(ids, (id) => info.orderStatus({ user, oid: id.startsWith("0x") ? id : Number(id) }), {
        concurrency: "unbounded",
      }),
    ).pipe(
      Effect.map((answers) => {
        // `unknownOid` proves nothing, and `triggered` is said of a stop whether or not it still rests.
        const found = answers.flatMap(({ order }) => order ?? [])
        onOrders(copy, found, "read")
        notify()
        return found.flatMap(({ order, status }) => (status === "open" ? [String(order.oid)] : []))
      }),
    )

  // Without their times, the wait only lasts until the actions have expired.
  const timeOrders = shareFresh(
    Effect.suspend(() => {
      const ids = [...toTime].slice(-mostTimed)
      toTime.clear()
      return Effect.ignore(timeoutOption(lookUpOrders(ids), lookUpMillis))
    }),
    250,
  )

  const catchUp: AccountReads["catchUp"] = (coin, matters, notBefore = 0) =>
    Effect.suspend(() => {
      const { turn } = copy.stamp()
      const due = (after: number): ReadonlyArray<Pending> =>
        copy.pending(coin, (each) => each.heard.turn < turn && each.by > after && matters(each))
      const round = Effect.gen(function* () {
        const untimed = due(nodeTime).filter(({ sent, isTimed }) => sent !== undefined && !isTimed)
        // The end of an order that was replaced or missed tells nothing of when the other actions ran.
        const ranked = untimed.sort(
          (a, b) => Number(b.kind === "end") - Number(a.kind === "end") || a.heard.turn - b.heard.turn,
        )
        for (const { id } of ranked) toTime.add(id)
        if (coin !== undefined) toRead.add(dexOf(coin))
        const time = yield* ranked.length === 0 ? state : Effect.zipLeft(state, timeOrders, { concurrent: true })
        if (time >= notBefore && due(time).length === 0) return Either.right(time)
        return yield* Effect.as(onRead("lag", turn), undefined)
      })
      // An outage is for the caller to sit out, or to report.
      const answer = Effect.catchAll(round, (error) =>
        Effect.succeed<Either.Either<number, Failure>>(Either.left(error)),
      )
      return Effect.flatten(lookUp(policy, answer))
    })

  const list = shareFresh(
    asUser(
      Effect.fnUntraced(function* (user) {
        const [before, asked, time] = [copy.orders(), copy.stamp(), nodeTime]
        const lacking = onList(copy, yield* allOpenOrders(connection, user), before, asked, time)
        // The list does not tell its time, and may be from a node that is behind the one that told it.
        const open = lacking.length === 0 ? [] : yield* lookUpOrders(lacking.slice(0, mostLookUps))
        onOrdersRead(
          copy,
          undefined,
          lacking.filter((id) => !open.includes(id)),
          asked,
          time,
        )
        yield* onRead("list", asked.turn)
        notify()
      }),
    ),
    1_000,
  )

  const positions: AccountReads["positions"] = (coin, matters) =>
    coin === undefined ? onEveryDex(catchUp(coin, matters)) : catchUp(coin, matters)

  // A list needs the names of the dexes, so they are asked for while the node catches up.
  const dexNames = Effect.provideService(Effect.ignore(connection.markets.dexes), CurrentPriority, priority)
  const orders: AccountReads["orders"] = (coin, matters) =>
    Effect.suspend(() =>
      raceFirst(Effect.zipRight(catchUp(coin, matters, copy.time), list), Effect.zipRight(dexNames, Effect.never)),
    )

  /** Whether the positions are those that the last list goes with, once the fills since have been taken from it. */
  const agrees = Effect.fnUntraced(function* (began: Stamp) {
    const [listed, listedAt] = [new Set(copy.orders().map(({ orderId }) => orderId)), nodeTime]
    if (listed.size > 0 || copy.pending(undefined, isFill).length > 0) yield* catchUp(undefined, isFill)
    const startTime = fillsNeededFrom(copy, began)
    if (startTime !== undefined) {
      const fills = yield* asUser((user) => info.userFillsByTime({ user, startTime }))
      context.charge(history.base + fills.length / 20)
      onFills(copy, fills, true)
      // An order that the list lacks may have come with others, or have cancelled some by meeting them.
      if (fills.some(({ time, oid }) => time > listedAt && !listed.has(String(oid)))) return false
    }
    return copy.pending(undefined, ({ kind }) => kind === "moved").length === 0
  })

  const whole: AccountReads["whole"] = Effect.fnUntraced(function* (everyDex) {
    yield* context.user
    const began = copy.stamp()
    const isOwn: Matters = (each) => each.heard.turn < began.turn && (each.kind === "resting" || isHalfShown(each))
    const isUnlisted: Matters = (each) => isOwn(each) && (each.kind === "resting" || each.kind === "stop")
    // Most often the list itself shows our new orders, and only then need the node be asked about them.
    const listed = orders(undefined, (each) => isOwn(each) && !isUnlisted(each))
    yield* asUser((user) => context.money.readWith(user, everyDex ? onEveryDex(listed) : listed))
    if (copy.pending(undefined, isUnlisted).length > 0) yield* orders(undefined, isUnlisted)
    // One more try, and no third, since a market may never stand still.
    if (!(yield* agrees(began))) {
      context.charge(heavy.base)
      yield* Effect.zipRight(orders(undefined, isFill), agrees(began))
    }
    onWholeRead(copy, began)
    yield* asUser(context.money.readTerms)
    // Other calls have gone on meanwhile, and each may have left a market with half of a change.
    for (let round = 0; round < mostLateRounds; round++) {
      const met = copy.isLive() ? [] : copy.pending(undefined, ({ kind }) => kind === "unread")
      const reads = [
        ...(copy.pending(undefined, isFill).length > 0 ? [agrees(began)] : []),
        ...(copy.lacksTerms() ? [catchUp(undefined, ({ kind }) => kind === "opened")] : []),
        ...(met.length > 0 ? [lookUpOrders(met.slice(-mostLookUps).map(({ id }) => id))] : []),
      ]
      if (reads.length === 0) break
      yield* Effect.all(reads, { concurrency: "unbounded", discard: true })
    }
    yield* onRead("money", began.turn)
  })

  return { state, money, lookUp: lookUpOrders, catchUp, positions, orders, whole }
}
