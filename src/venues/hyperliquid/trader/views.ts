/** Decides for each read of the account whether the mirror will do, or the venue must be asked. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { monotonicMillis } from "../../../internal/monotonic.js"
import type { Signal } from "../../../internal/signal.js"
import { timeoutOption } from "../../../internal/timeout.js"
import type * as Market from "../../../schema/Market.js"
import { type Copy, type Following, makeFollowing } from "../../../trading/following.js"
import type { Account, ReadError } from "../../../trading/Trader.js"
import { isIn, type VenueAccount } from "../../../trading/trader/venue.js"
import { asInvalidSymbol } from "../arguments.js"
import type { Follower } from "./follower.js"
import type { Mirror } from "./mirror.js"
import type { Reads } from "./reads.js"
import { toAccount } from "./state.js"

export type AccountViews = Omit<VenueAccount, "fills">

/** A whole read weighs 24 or more. One who makes this many in a minute is better served by the socket. */
const readsPerMinute = 10
/** How long frames may trail a reply before the venue is asked. */
const framesMillis = 5_000

export const makeAccountViews = Effect.fnUntraced(function* (
  mirror: Mirror,
  signal: Signal,
  reads: Reads,
  { follow, isCutOff }: Follower,
): Effect.fn.Return<AccountViews, never, Scope.Scope> {
  let readTimes: ReadonlyArray<number> = []

  const countRead: Effect.Effect<void> = Effect.flatMap(monotonicMillis, (now) => {
    readTimes = [...readTimes.filter((time) => time > now - 60_000), now].slice(-readsPerMinute)
    return readTimes.length < readsPerMinute ? Effect.void : following.keepWarm
  })

  /** Whether the mirror is up to date. A light read shows any trade that it lacks, and gives frames time to arrive. */
  const confirm = Effect.gen(function* () {
    yield* countRead
    if (!mirror.isInSync) return false
    mirror.onState(yield* reads.state)
    if (mirror.unread.size > 0) yield* reads.lookUp([...mirror.unread.keys()])
    signal.notify()
    return mirror.unread.size === 0 && mirror.isWhole
  }).pipe(Effect.mapError(asInvalidSymbol))

  const readAccount: Effect.Effect<Account, ReadError> = Effect.mapBoth(reads.snapshot, {
    onSuccess: ({ state }) => toAccount(state, mirror.all),
    onFailure: asInvalidSymbol,
  })

  const held = (instrument: Market.Instrument | undefined): Effect.Effect<ReadonlyArray<Market.Order>> =>
    Effect.sync(() => [...mirror.open.values()].filter(isIn(instrument)))

  const listed: VenueAccount["orders"] = (instrument) =>
    Effect.zipRight(Effect.mapError(reads.orders, asInvalidSymbol), held(instrument))

  const areShown = (ids: ReadonlyArray<string>): boolean => ids.every((id) => !mirror.unshown.has(id))

  // It waits only for the calls that it first found, or a caller who quotes faster than frames come would silence it.
  const makeView: Copy["makeView"] = () => {
    let awaited: ReadonlyArray<string> | undefined
    return () => {
      awaited ??= mirror.due
      if (!areShown(awaited)) return undefined
      awaited = undefined
      return mirror.view()
    }
  }

  const following: Following = yield* makeFollowing({
    signal,
    follow: Effect.mapError(follow, asInvalidSymbol),
    makeView,
    isCutOff,
    read: Effect.flatMap(confirm, (isCurrent) => {
      const view = isCurrent ? mirror.view() : undefined
      return view === undefined ? readAccount : Effect.succeed(view)
    }),
  })

  // A light read cannot show a replaced order's end, so this waits for frames even while `changes` does not run.
  const account = Effect.suspend(() => {
    const { due } = mirror
    if (areShown(due)) return following.account
    const framesCame = signal.until(() => areShown(due) || !mirror.isInSync)
    return Effect.flatMap(timeoutOption(framesCame, framesMillis), () =>
      areShown(due) ? following.account : readAccount,
    )
  })

  const readOrders: VenueAccount["orders"] = (instrument) =>
    Effect.flatMap(confirm, (isCurrent) => (isCurrent ? held : listed)(instrument))

  const recentOrders: VenueAccount["recentOrders"] = (instrument) =>
    Effect.flatMap(following.keepWarm, () => {
      if (!mirror.isInSync) return listed(instrument)
      // An order that was placed elsewhere is to go, unless it turns out to be a stop.
      const hasUnread = [...mirror.unread.values()].some((order) => order !== undefined && isIn(instrument)(order))
      return (hasUnread ? readOrders : held)(instrument)
    })

  return {
    account,
    changes: following.changes,
    isWatched: following.isWatched,
    known: () => ({ positions: [], openOrders: [...mirror.open.values()] }),
    positions: (where) => Effect.map(readAccount, ({ positions }) => positions.filter(isIn(where))),
    recentOrders,
    orders: readOrders,
  }
})
