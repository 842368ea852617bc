/**
 * Each fill of an entry that has stops overwrites both stops of the position, and a resting order cannot be changed. So
 * while such an entry rests, those of `setStops` are put back after its fills. The chain fires stops only once a minute,
 * so the gap seldom matters. An entry that would do harm with nobody to put them back is cancelled.
 */
import * as Effect from "effect/Effect"
import * as FiberMap from "effect/FiberMap"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { timeoutOption } from "../../../internal/timeout.js"
import { format } from "../../../schema/market/Decimal.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Account, Service } from "../../../trading/Trader.js"
import { isIn, type StopChange, type StopKind, type Venue } from "../../../trading/trader/venue.js"
import { retryOutage } from "../../../transport/retry.js"
import type { KnownAccount } from "./dangoExits.js"
import { entryIdOf } from "./dangoOrders.js"
import type { TraderParts } from "./dangoVenue.js"

type Orders = ReadonlyArray<Market.Order>
type Step = ReturnType<Venue["cancel"]>
type Where = Pick<Market.Instrument, "asset">

/** Dango's `setStop` needs no rules of the market. */
export interface StopCalls extends Pick<Venue, "cancel"> {
  readonly setStop: (where: Where, change: StopChange) => Step
}

// How long a layer that closes waits for the cancel of its entries.
const closingMillis = 10_000

const kindOf = ({ type }: Market.Order): StopKind => (type === "STOP_MARKET" ? "stopLoss" : "takeProfit")
const keyOf = ({ assetId }: Market.Asset, kind: StopKind): string => `${assetId} ${kind}`
const isWaiting = ({ status }: Market.Order): boolean => status === "WAITING"

/** The entries that these stops wait for. */
const entriesOf = (stops: Orders, orders: Orders): Orders =>
  orders.filter(({ orderId }) => stops.some((stop) => entryIdOf(stop) === orderId))

export const keepingStops = Effect.fnUntraced(function* (
  { setStop, cancel }: StopCalls,
  { follower, sender, policy }: TraderParts,
  known: KnownAccount,
  changes: Service["changes"],
): Effect.fn.Return<StopCalls & Pick<Venue, "takeOver">, never, Scope.Scope> {
  const keepers = yield* FiberMap.make<string>()

  const keep = Effect.fnUntraced(function* (where: Where, change: StopChange) {
    const ordersOf = ({ openOrders }: Pick<Account, "openOrders">): Orders => openOrders.filter(isIn(where))
    /** Text that changes with each fill of such an entry. */
    const waitingIn = (account: Account): string =>
      ordersOf(account)
        .filter(isWaiting)
        .flatMap(({ orderId, remainingSize }) => [orderId, format(remainingSize)])
        .join()
    let waiting = waitingIn((yield* retryOutage(policy, follower.prove)).account)
    if (waiting === "") return
    yield* Stream.runForEachWhile(
      changes,
      Effect.fnUntraced(function* (account) {
        if (account.positions.find(isIn(where))?.side !== change.add?.position.side) return false
        const stands = ordersOf(account).some((order) => order.isPositionStop && kindOf(order) === change.kind)
        if (!stands && waitingIn(account) !== waiting) {
          const putBack = Effect.tapError(setStop(where, change), ({ message }) =>
            Effect.logWarning(`An entry's fill overwrote the ${change.kind}, which is not back yet: ${message}`),
          )
          if (yield* Effect.isFailure(putBack)) return true
        }
        waiting = waitingIn(account)
        return waiting !== ""
      }),
    )
  })

  const startKeeper = (where: Where, change: StopChange): Effect.Effect<unknown> =>
    FiberMap.run(
      keepers,
      keyOf(where.asset, change.kind),
      Effect.interruptible(Effect.ignoreLogged(keep(where, change))),
    )

  /** A stop that was being put back may still land, so the step ends only once it cannot. */
  const withoutKeepers = (keys: ReadonlyArray<string>, step: Step): Step =>
    Effect.suspend(() => {
      const kept = keys.filter((key) => FiberMap.unsafeHas(keepers, key))
      if (kept.length === 0) return step
      const end = Effect.forEach(kept, (key) => FiberMap.remove(keepers, key))
      return Effect.all([end, step, sender.settle(undefined, "own")], { discard: true })
    })

  const cancelEntries = (entries: Orders, why: string): Step =>
    entries.length === 0
      ? Effect.void
      : Effect.zipRight(
          Effect.logWarning(`The rest of order ${entries.map(({ orderId }) => orderId)} is being cancelled: ${why}.`),
          cancel(entries, false),
        )

  /** After a kill, an entry's own stop-loss takes the place of that of `setStops`. One that has none would leave none. */
  const cancelErasers = (where: Where): Step =>
    Effect.suspend(() => {
      const orders = known.get().openOrders.filter(isIn(where))
      const waitingAs = (kind: StopKind): Orders =>
        entriesOf(
          orders.filter((order) => isWaiting(order) && kindOf(order) === kind),
          orders,
        )
      const erasers = waitingAs("takeProfit").filter((entry) => !waitingAs("stopLoss").includes(entry))
      return cancelEntries(erasers, "it has a takeProfit alone, so on Dango its next fill would erase the stopLoss")
    })

  yield* Effect.addFinalizer(() => {
    const { openOrders } = known.get()
    const isKept = ({ asset }: Market.Order): boolean =>
      FiberMap.unsafeHas(keepers, keyOf(asset, "stopLoss")) || FiberMap.unsafeHas(keepers, keyOf(asset, "takeProfit"))
    const entries = entriesOf(openOrders.filter(isWaiting).filter(isKept), openOrders)
    if (entries.length === 0) return Effect.void
    const cancelled = cancelEntries(entries, "the Trader is closing, and its next fill would overwrite setStops' stops")
    return Effect.orElse(Effect.flatten(timeoutOption(cancelled, closingMillis)), () =>
      Effect.logError("An entry may still rest whose next fill overwrites the stops of setStops."),
    )
  })

  return {
    // Only `setStops` makes a stop with no size, so the account itself tells which an earlier process was keeping.
    takeOver: Effect.suspend(() => {
      const { positions, openOrders } = known.get()
      const waiting = openOrders.filter(isWaiting)
      return Effect.forEach(
        openOrders,
        (stop) => {
          const [position, price] = [positions.find(isIn(stop)), stop.triggerPrice]
          return stop.isPositionStop && position && price && waiting.some(isIn(stop))
            ? startKeeper(stop, { kind: kindOf(stop), add: { position, price }, remove: [] })
            : Effect.void
        },
        { discard: true },
      )
    }),
    setStop: Effect.fnUntraced(function* (where, change) {
      yield* withoutKeepers([keyOf(where.asset, change.kind)], setStop(where, change))
      if (change.add === undefined) return
      yield* startKeeper(where, change)
      if (change.kind === "stopLoss") yield* cancelErasers(where)
    }),
    cancel: (orders, isAll) =>
      withoutKeepers(
        orders.flatMap((order) => (order.isTrigger && !isWaiting(order) ? [keyOf(order.asset, kindOf(order))] : [])),
        cancel(orders, isAll),
      ),
  }
})
