/** Reads an account from nodes that may lag behind its own orders, and behind each other. */
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { ServerError } from "../../../errors/request.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { once } from "../../../internal/shared.js"
import type { Signal } from "../../../internal/signal.js"
import { timeoutFail } from "../../../internal/timeout.js"
import { openOrders } from "../history.js"
import { history, type InfoError, light, onDex } from "../info.js"
import { assetOf, toOrder } from "../neutral.js"
import { dexOf } from "../orders/instrument.js"
import { makeRequests } from "../reads/requests.js"
import { makeUnifiedBalances } from "../reads/state.js"
import type { SendContext } from "../sending/context.js"
import type * as Wire from "../wire.js"
import type { Mirror, Snapshot } from "./mirror.js"
import { DexState, type State, sameSizes, sizesOf, timeOf } from "./state.js"
import { makeUser, type User } from "./user.js"

export type Failure = InfoError | InvalidInput

export interface Reads extends Omit<User, "isKnown"> {
  /** The layer's dexes, and any other that has been traded on since. */
  readonly dexes: Effect.Effect<ReadonlyArray<string>, Failure>
  readonly addDex: (dex: string) => Effect.Effect<void, Failure>
  /** Ends once there are more than this many. */
  readonly moreDexes: (count: number) => Effect.Effect<unknown>
  /** Whether a market is a perpetual of those dexes. */
  readonly covers: (coin: string) => boolean
  readonly report: (updates: ReadonlyArray<Wire.OrderUpdate>) => void
  readonly state: Effect.Effect<State, Failure>
  /** Asks what became of some orders, by either id. It gives those that it found nothing on. */
  readonly lookUp: (ids: ReadonlyArray<string>) => Effect.Effect<ReadonlyArray<string>, InfoError>
  /** Brings the mirror's orders up to date. */
  readonly orders: Effect.Effect<void, Failure>
  /** The same, with the state that they agree with. */
  readonly snapshot: Effect.Effect<Snapshot, Failure>
}

/** The reads that nobody asked for keep to a quarter of the limit of 1200 a minute. */
export const millisPerWeight = 200
/** Together they weigh as much as a list. */
export const mostLookUps = 10

const noNames = new Map<string, string>()
const patienceSeconds = 60

const inTime = timeoutFail(patienceSeconds * 1000, () => {
  const message = `For ${patienceSeconds} s, Hyperliquid's reads lagged behind this account's orders, or kept changing.`
  return new ServerError({ reason: "Timeout", message })
})

const untilFound = <A, E>(round: Effect.Effect<A | false, E>, pause = 100): Effect.Effect<A, E> =>
  Effect.flatMap(round, (found) =>
    found === false ? Effect.delay(untilFound(round, Math.min(pause * 2, 2_000)), pause) : Effect.succeed(found),
  )

export const makeReads = (context: SendContext, mirror: Mirror, signal: Signal): Reads => {
  const { connection } = context
  const { info } = connection
  const dexState = info.method("clearinghouseState", DexState, light)
  const unifiedBalances = makeUnifiedBalances(info, makeRequests(info))
  const known = new Set([""])
  const addListed = once(Effect.map(connection.dexes, (listed) => listed.map((dex) => known.add(dex))))
  const dexes = Effect.map(addListed, () => [...known])
  /** The latest time that a read has shown. */
  let nodeTime = 0
  const { user, knownUser, isKnown } = makeUser(context, mirror, signal, () => nodeTime)
  let nextHistoryAt = Number.NEGATIVE_INFINITY

  const covers: Reads["covers"] = (coin) => assetOf(coin, noNames).market === "perp" && known.has(dexOf(coin))

  const report: Reads["report"] = (updates) => {
    for (const update of updates) if (covers(update.order.coin)) mirror.report(toOrder(update, noNames))
  }

  const stateOn = Effect.fnUntraced(function* (dex: string) {
    const state = yield* dexState({ user: yield* user, ...onDex(dex) })
    nodeTime = Math.max(nodeTime, state.time)
    mirror.passed(state.time)
    return [dex, state] as const
  })

  const perps = Effect.flatMap(dexes, (all) => Effect.forEach(all, stateOn, { concurrency: "unbounded" })).pipe(
    Effect.map((all): State => ({ dexes: new Map(all), balances: undefined })),
  )
  const state = Effect.zipWith(perps, Effect.flatMap(user, unifiedBalances), (read, balances) => ({
    ...read,
    balances,
  }))

  const lookUp: Reads["lookUp"] = Effect.fnUntraced(function* (ids) {
    const account = yield* user
    const answers = yield* Effect.forEach(
      ids.slice(0, mostLookUps),
      (id) => info.orderStatus({ user: account, oid: id.startsWith("0x") ? id : Number(id) }),
      { concurrency: "unbounded" },
    )
    const found = answers.flatMap(({ order }) => order ?? [])
    // `unknownOid` proves nothing. The history is heavy, so it is asked only as often as its length allows.
    const now = yield* monotonicMillis
    if (found.length < ids.length && now >= nextHistoryAt) {
      const [wanted, newestFirst] = [new Set(ids), yield* info.historicalOrders({ user: account })]
      nextHistoryAt = now + (history.base + newestFirst.length / 20) * millisPerWeight
      found.push(...newestFirst.filter(({ order }) => idsOf(order).some((id) => wanted.has(id))).reverse())
    }
    report(found)
    signal.notify()
    const answered = new Set(found.flatMap(({ order }) => idsOf(order)))
    return ids.filter((id) => !answered.has(id))
  })

  /** Waits until the node has these calls of ours, and all that frames and other nodes have told. */
  const catchUp = (ids: ReadonlyArray<string>): Effect.Effect<unknown, Failure> => {
    const left = (): ReadonlyArray<string> => ids.filter((id) => mirror.unshown.has(id))
    const { notBefore } = mirror
    return untilFound(
      Effect.gen(function* () {
        if (left().length > 0) yield* lookUp(left())
        if (left().length === 0 && (nodeTime > notBefore || notBefore === 0)) return true
        const [, { time }] = yield* stateOn("")
        return left().length === 0 && time >= notBefore
      }),
    )
  }

  const list = Effect.gen(function* () {
    const held = [...mirror.open.keys(), ...mirror.unread.keys()].filter((id) => !mirror.awaited.has(id))
    const unshown = new Set(mirror.unshown.keys())
    const listed = yield* openOrders(info, yield* user, yield* dexes)
    report(listed)
    const ids = new Set(listed.flatMap(({ order }) => idsOf(order)))
    // The list does not tell its time, so an order that it lacks may be newer than it.
    const lacking = held.filter((id) => !ids.has(id) && (mirror.open.has(id) || mirror.unread.has(id)))
    for (const id of lacking.length > 0 ? yield* lookUp(lacking) : []) if (!unshown.has(id)) mirror.drop(id)
    signal.notify()
  })

  const orders = Effect.gen(function* () {
    yield* user
    // A node that does not know the key is behind any order that the venue took from it.
    yield* catchUp(isKnown() ? [...mirror.awaited].filter((id) => mirror.unread.has(id)) : [...mirror.unshown.keys()])
    const { doubts } = mirror
    yield* list
    return doubts === mirror.doubts
  })

  // Orders that are read between two states with the same positions agree with both.
  const snapshot = Effect.fnUntraced(function* (placedSoFar: () => ReadonlyArray<string>) {
    const { notBefore } = mirror
    const before = yield* perps
    const [{ doubts }, placed] = [mirror, placedSoFar()]
    if (timeOf(before) < notBefore) return false
    yield* list
    // An order of ours that no read has shown may be newer than the state, or may have filled and be in its position.
    const unseen = placed.filter((id) => mirror.open.has(id) && mirror.unshown.has(id))
    if (unseen.length > 0) return yield* Effect.as(catchUp(unseen), false as const)
    const after = yield* state
    const agrees = sameSizes(sizesOf(before), sizesOf(after)) && timeOf(after) >= mirror.notBefore
    return agrees && doubts === mirror.doubts && { state: after, doubts, listedAt: timeOf(before) }
  })

  return {
    user,
    knownUser,
    dexes,
    addDex: (dex) =>
      Effect.map(addListed, () => {
        if (known.has(dex)) return
        known.add(dex)
        mirror.doubt()
        signal.notify()
      }),
    moreDexes: (count) => signal.until(() => known.size > count),
    covers,
    report,
    state,
    lookUp,
    orders: inTime(Effect.asVoid(untilFound(orders))),
    snapshot: Effect.suspend(() => {
      const { due } = mirror
      let [rounds, placed]: [number, ReadonlyArray<string>] = [0, []]
      // A caller who quotes faster than the node follows must not hold it up for good.
      const placedSoFar = (): ReadonlyArray<string> => {
        if (rounds++ < 3) placed = [...mirror.unshown.keys()]
        return placed
      }
      return inTime(Effect.zipRight(due.length > 0 ? catchUp(due) : Effect.void, untilFound(snapshot(placedSoFar))))
    }),
  }
}

const idsOf = ({ oid, cloid }: Wire.Order): ReadonlyArray<string> => [
  String(oid),
  ...(cloid === undefined ? [] : [cloid]),
]
