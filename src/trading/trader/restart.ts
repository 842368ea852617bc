/** What a dead process left on its way. No venue shows that, so an exit stands until it must have expired. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutOption } from "../../internal/timeout.js"
import type * as Market from "../../schema/market/Market.js"
import type { TradeError } from "../Trader.js"
import { type Goal, isAmong } from "./exits.js"
import type { Venue } from "./venue.js"

interface RestartWatch {
  /** Ends once every order of a process that died before this one began has expired. */
  readonly outwait: Effect.Effect<void>
  /** Runs an exit, and until then holds its goal against such orders, in the background. */
  readonly hold: (goal: Goal, exit: Effect.Effect<void, TradeError>) => Effect.Effect<void, TradeError>
  /** Notes an entry, after which the market's position may be the bot's own. */
  readonly entered: (instrument: Market.Instrument) => void
  /** Whether a watch may yet cancel an order, so that a requote must not count on it. */
  readonly mayCancel: (order: Market.Order) => boolean
}

// How far the venue's frames and reads may trail an order that ran just before it expired.
const lagMillis = 5_000
const headStartMillis = 2_000

/** `reach` runs an exit that waits for no earlier send. */
export const makeRestartWatch = Effect.fnUntraced(function* (
  venue: Venue,
  reach: (goal: Goal) => Effect.Effect<void, TradeError>,
): Effect.fn.Return<RestartWatch, never, Scope.Scope> {
  const { network } = venue.sends
  if (network === undefined)
    return { outwait: Effect.void, hold: (_, exit) => exit, entered: () => {}, mayCancel: () => false }
  const { isForeign, lifeMillis } = network
  const scope = yield* Effect.scope
  const expiredAt = (yield* monotonicMillis) + lifeMillis
  /** By kind and markets, so that a bot which repeats an exit has one watch. Each has the markets entered since. */
  const watches = new Map<string, Set<string>>()

  const sweeping = new Set<Goal>()

  const orLog = Effect.catchAll(({ message }: { readonly message: string }) =>
    Effect.logError(`An order from before the restart may still be open: ${message}`),
  )

  const cancelArrivals = ({ markets, orders }: Goal, millis: number): Effect.Effect<void> => {
    const sweep = orLog(reach({ markets, orders, only: isForeign }))
    const seen = new Set<string>()
    const isNew = (order: Market.Order): boolean =>
      isAmong(markets)(order) && isForeign(order) && !seen.has(order.orderId) && Boolean(seen.add(order.orderId))
    const watch = Stream.runForEach(venue.account.changes, ({ openOrders }) =>
      openOrders.filter(isNew).length > 0 ? sweep : Effect.void,
    )
    // The last sweep goes by a read, in case the socket was down.
    return Effect.zipRight(timeoutOption(Effect.zipRight(orLog(watch), Effect.never), millis), sweep)
  }

  const closeArrivals = (
    { markets, orders, maxSlippage }: Goal,
    entered: Set<string>,
    millis: number,
  ): Effect.Effect<void> => {
    const isStray = (fill: Market.Fill): boolean =>
      isAmong(markets)(fill) &&
      // A close alone leaves resting orders, which may fill.
      (orders !== "none" || fill.liquidity === "taker") &&
      isForeign(fill) &&
      !entered.has(fill.asset.assetId)
    const close = ({ asset }: Market.Fill): Effect.Effect<void, TradeError> =>
      Effect.flatMap(venue.instrument(asset.assetId), (market) =>
        reach({ markets: [market], orders: "none", maxSlippage }),
      )
    const watch = Stream.runForEach(venue.account.fills, (fill) => (isStray(fill) ? orLog(close(fill)) : Effect.void))
    return Effect.asVoid(timeoutOption(orLog(watch), millis))
  }

  const left = Effect.map(monotonicMillis, (now) => expiredAt + lagMillis - now)
  const start = (
    watch: (millis: number) => Effect.Effect<void>,
    first: Effect.Effect<unknown> = Effect.void,
  ): Effect.Effect<unknown> =>
    Effect.zipRight(first, left).pipe(
      Effect.flatMap((millis) => watch(Math.max(0, millis))),
      Effect.interruptible,
      Effect.forkIn(scope),
    )

  const hold: RestartWatch["hold"] = Effect.fnUntraced(function* (goal, exit) {
    const name = [goal.orders, goal.maxSlippage === undefined, goal.markets?.map(({ asset }) => asset.assetId)].join()
    watches.get(name)?.clear()
    if (watches.has(name) || (yield* left) <= 0) return yield* exit
    const entered = new Set<string>()
    watches.set(name, entered)
    // It begins first, or a fill just after the exit's last read would slip between the two.
    if (goal.maxSlippage !== undefined) yield* start((millis) => closeArrivals(goal, entered, millis))
    if (goal.orders === "none") return yield* exit
    // The exit itself takes the orders that are there now, unless it is slow to end.
    const ended = Effect.unsafeMakeLatch()
    const done = Effect.sync(() => sweeping.delete(goal))
    sweeping.add(goal)
    yield* start(
      (millis) => Effect.ensuring(cancelArrivals(goal, millis), done),
      timeoutOption(ended.await, headStartMillis),
    )
    yield* Effect.ensuring(exit, ended.open)
  })

  return {
    outwait: Effect.flatMap(monotonicMillis, (now) => (now < expiredAt ? Effect.sleep(expiredAt - now) : Effect.void)),
    hold,
    mayCancel: (order) =>
      sweeping.size > 0 && isForeign(order) && [...sweeping].some(({ markets }) => isAmong(markets)(order)),
    entered: ({ asset }) => {
      for (const entered of watches.values()) entered.add(asset.assetId)
    },
  }
})
