/**
 * Each fill of an entry that has stops overwrites both stops of the position. So while such an entry rests, those of
 * `setStops` are put back after its fills. The chain fires stops only once a minute, so the gap seldom matters.
 */
import * as Effect from "effect/Effect"
import * as FiberMap from "effect/FiberMap"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { format } from "../../../schema/market/Decimal.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Account, Service } from "../../../trading/Trader.js"
import { isIn, type StopChange, type StopKind, type Venue } from "../../../trading/trader/venue.js"
import { retryOutage } from "../../../transport/retry.js"
import type { TraderParts } from "./dangoVenue.js"

type StopCalls = Pick<Venue, "setStop" | "cancel">

const kindOf = ({ type }: Market.Order): StopKind => (type === "STOP_MARKET" ? "stopLoss" : "takeProfit")
const keyOf = ({ assetId }: Market.Asset, kind: StopKind): string => `${assetId} ${kind}`

export const keepingStops = Effect.fnUntraced(function* (
  { setStop, cancel }: StopCalls,
  { follower, sender, policy }: TraderParts,
  changes: Service["changes"],
): Effect.fn.Return<StopCalls, never, Scope.Scope> {
  const keepers = yield* FiberMap.make<string>()

  const keep = Effect.fnUntraced(function* (instrument: Market.Instrument, change: StopChange) {
    const ordersOf = ({ openOrders }: Account): ReadonlyArray<Market.Order> => openOrders.filter(isIn(instrument))
    /** Text that changes with each fill of such an entry. */
    const waitingIn = (account: Account): string =>
      ordersOf(account)
        .flatMap(({ status, orderId, remainingSize }) => (status === "WAITING" ? [orderId, format(remainingSize)] : []))
        .join()
    let waiting = waitingIn((yield* retryOutage(policy, follower.prove)).account)
    if (waiting === "") return
    yield* Stream.runForEachWhile(
      changes,
      Effect.fnUntraced(function* (account) {
        if (account.positions.find(isIn(instrument))?.side !== change.add?.position.side) return false
        const stands = ordersOf(account).some((order) => order.isPositionStop && kindOf(order) === change.kind)
        if (!stands && waitingIn(account) !== waiting) {
          const putBack = Effect.tapError(setStop(instrument, change), ({ message }) =>
            Effect.logWarning(`An entry's fill overwrote the ${change.kind}, which is not back yet: ${message}`),
          )
          if (yield* Effect.isFailure(putBack)) return true
        }
        waiting = waitingIn(account)
        return waiting !== ""
      }),
    )
  })

  /** A stop that was being put back may still land, so the step ends only once it cannot. */
  const withoutKeepers = (
    keys: ReadonlyArray<string>,
    step: ReturnType<Venue["cancel"]>,
  ): ReturnType<Venue["cancel"]> =>
    Effect.suspend(() => {
      const kept = keys.filter((key) => FiberMap.unsafeHas(keepers, key))
      if (kept.length === 0) return step
      const end = Effect.forEach(kept, (key) => FiberMap.remove(keepers, key))
      return Effect.all([end, step, sender.settle(undefined, "own")], { discard: true })
    })

  return {
    setStop: (instrument, change) => {
      const key = keyOf(instrument.asset, change.kind)
      const keeper = Effect.interruptible(Effect.ignoreLogged(keep(instrument, change)))
      return Effect.zipLeft(
        withoutKeepers([key], setStop(instrument, change)),
        change.add === undefined ? Effect.void : FiberMap.run(keepers, key, keeper),
      )
    },
    cancel: (orders, isAll) =>
      withoutKeepers(
        orders.flatMap((order) =>
          order.isTrigger && order.status !== "WAITING" ? [keyOf(order.asset, kindOf(order))] : [],
        ),
        cancel(orders, isAll),
      ),
  }
})
