/**
 * Each fill of an entry that has stops overwrites both stops of the position, and a resting order cannot be changed. So
 * while such an entry rests, those of `setStops` are put back after its fills. The chain fires stops only once a minute,
 * so the gap seldom matters. An entry that would do harm with nobody to put them back is cancelled.
 *
 * Only `setStops` makes a stop with no size, so the account itself tells which to keep, whichever process set them.
 */
import * as Effect from "effect/Effect"
import * as FiberMap from "effect/FiberMap"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { timeoutOption } from "../../../internal/timeout.js"
import type { RestingOrder } from "../../../schema/dango/Perps.js"
import { format } from "../../../schema/market/Decimal.js"
import type * as Market from "../../../schema/market/Market.js"
import type { Service } from "../../../trading/Trader.js"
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

interface StopKeeper extends StopCalls {
  /** Notes the market of a call that trades. In any other, a `Trader` that closes leaves the entries as it found them. */
  readonly asTrade: <Args extends [Where | undefined, ...Array<unknown>], A, E>(
    call: (...args: Args) => Effect.Effect<A, E>,
  ) => (...args: Args) => Effect.Effect<A, E>
}

// How long a `Trader` that has not traded a market leaves it to a bot that may run beside it to put a stop back.
const standByMillis = 3_000
// How long a layer that closes waits for the cancel of its entries.
const closingMillis = 10_000

const kindOf = ({ type }: Market.Order): StopKind => (type === "STOP_MARKET" ? "stopLoss" : "takeProfit")
const keyOf = ({ assetId }: Market.Asset, kind: StopKind): string => `${assetId} ${kind}`
const isWaiting = ({ status }: Market.Order): boolean => status === "WAITING"
const isFromEntry = (order: Market.Order): boolean =>
  order.isTrigger === true && !order.isPositionStop && !isWaiting(order)
const hasStops = ({ sl, tp }: RestingOrder): boolean => (sl ?? tp) !== undefined

/** Text that changes with each fill of an entry that has stops. */
const waitingIn = (orders: Orders): string =>
  orders
    .filter(isWaiting)
    .flatMap(({ orderId, remainingSize }) => [orderId, format(remainingSize)])
    .join()

/** The entries that these stops wait for. */
const entriesOf = (stops: Orders, orders: Orders): Orders =>
  orders.filter(({ orderId }) => stops.some((stop) => entryIdOf(stop) === orderId))

export const keepingStops = Effect.fnUntraced(function* (
  { setStop, cancel }: StopCalls,
  { follower, sender, policy, info, signer }: TraderParts,
  known: KnownAccount,
  changes: Service["changes"],
): Effect.fn.Return<StopKeeper, never, Scope.Scope> {
  const keepers = yield* FiberMap.make<string>()
  // In the layer's context, or a keeper would have the deadline of the call that started it.
  const runKeeper = yield* FiberMap.runtime(keepers)()
  /** How many calls are changing or removing a stop. */
  let changing = 0
  const traded = new Set<string>()

  /** Lasts while the stop and such an entry do. It follows a price that another process moves. */
  const keep = Effect.fnUntraced(function* (stop: Market.Order, position: Market.Position, orders: Orders) {
    const kind = kindOf(stop)
    const isKept = (order: Market.Order): boolean => order.isPositionStop === true && kindOf(order) === kind
    const isOverwritten = (here: Orders): boolean => !here.some(isKept) && here.some(isFromEntry)
    let [price, waiting] = [stop.triggerPrice, waitingIn(orders)]
    const putBack = Effect.gen(function* () {
      if (!traded.has(stop.asset.assetId)) yield* Effect.sleep(standByMillis)
      if (price === undefined || !isOverwritten(known.get().openOrders.filter(isIn(stop)))) return
      yield* setStop(stop, { kind, add: { position, price }, remove: [] })
    }).pipe(
      Effect.tapError(({ message }) =>
        Effect.logWarning(`An entry's fill overwrote the ${kind}, which is not back yet: ${message}`),
      ),
    )
    yield* Stream.runForEachWhile(
      changes,
      Effect.fnUntraced(function* ({ positions, openOrders }) {
        if (positions.find(isIn(stop))?.side !== position.side) return false
        const here = openOrders.filter(isIn(stop))
        const standing = here.find(isKept)
        if (standing === undefined) {
          // If no fill has armed an entry's stops, it has fired or was removed.
          if (waitingIn(here) === waiting || !isOverwritten(here)) return false
          if (yield* Effect.isFailure(putBack)) return true
        }
        ;[price, waiting] = [standing?.triggerPrice ?? price, waitingIn(here)]
        return waiting !== ""
      }),
    )
  })

  const startKeepers = (): void => {
    if (changing > 0) return
    const { positions, openOrders } = known.get()
    for (const stop of openOrders.filter(({ isPositionStop }) => isPositionStop)) {
      const [position, orders] = [positions.find(isIn(stop)), openOrders.filter(isIn(stop))]
      const key = keyOf(stop.asset, kindOf(stop))
      if (position === undefined || !orders.some(isWaiting) || FiberMap.unsafeHas(keepers, key)) continue
      runKeeper(key, Effect.interruptible(Effect.ignoreLogged(keep(stop, position, orders))))
    }
  }

  /** A stop that was being put back may still land, so the step ends only once it cannot. */
  const withoutKeepers = (keys: ReadonlyArray<string>, step: Step): Step =>
    keys.length === 0
      ? step
      : Effect.acquireUseRelease(
          Effect.sync(() => changing++),
          () => {
            const kept = keys.filter((key) => FiberMap.unsafeHas(keepers, key))
            if (kept.length === 0) return step
            const end = Effect.forEach(kept, (key) => FiberMap.remove(keepers, key))
            return Effect.all([end, step, sender.settle(undefined, "own")], { discard: true })
          },
          () =>
            Effect.sync(() => {
              changing--
              startKeepers()
            }),
        )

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
    const isKept = (waiting: Market.Order): boolean =>
      traded.has(waiting.asset.assetId) && openOrders.some((stop) => stop.isPositionStop && isIn(waiting)(stop))
    const entries = entriesOf(openOrders.filter(isWaiting).filter(isKept), openOrders)
    if (entries.length === 0) return Effect.void
    const cancelled = cancelEntries(entries, "the Trader is closing, and its next fill would overwrite setStops' stops")
    return Effect.orElse(Effect.flatten(timeoutOption(cancelled, closingMillis)), () =>
      Effect.logError("An entry may still rest whose next fill overwrites the stops of setStops."),
    )
  })

  let seen: ReturnType<typeof follower.heard>
  const nextState = follower.copy.signal.until(() => {
    const heard = follower.heard()
    return heard !== seen && heard?.value.resting.some(hasStops) && heard
  })
  const watch = Effect.forever(
    Effect.map(nextState, (state) => {
      seen = state
      startKeepers()
    }),
  )
  // A bot that was started again may wait for hours before it reads or trades.
  const lookOnce = Effect.flatMap(info.ordersByUser(signer.address), (resting) =>
    resting.some(hasStops) ? follower.read : Effect.void,
  )
  for (const task of [watch, Effect.ignoreLogged(retryOutage(policy, lookOnce))]) {
    yield* Effect.forkScoped(Effect.interruptible(task))
  }

  return {
    asTrade:
      (call) =>
      (...args) =>
        Effect.suspend(() => {
          if (args[0] !== undefined) traded.add(args[0].asset.assetId)
          return call(...args)
        }),
    setStop: Effect.fnUntraced(function* (where, change) {
      yield* withoutKeepers([keyOf(where.asset, change.kind)], setStop(where, change))
      if (change.add !== undefined && change.kind === "stopLoss") yield* cancelErasers(where)
    }),
    cancel: (orders, isAll) =>
      withoutKeepers(
        orders.flatMap((order) => (order.isTrigger && !isWaiting(order) ? [keyOf(order.asset, kindOf(order))] : [])),
        cancel(orders, isAll),
      ),
  }
})
