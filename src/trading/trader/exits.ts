/** Getting out: cancels and closes. An exit acts, and then proves. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { raceFirst, timeoutOption } from "../../internal/timeout.js"
import type * as Market from "../../schema/market/Market.js"
import type { TradeError } from "../Trader.js"
import type { Deadline } from "./deadline.js"
import { defaultSlippage } from "./inputs.js"
import { cancelTask, type Progress, pursue, type Task } from "./pursue.js"
import { isIn, type RunningTwap, type Venue, type VenueTwaps } from "./venue.js"

type Orders = ReadonlyArray<Market.Order>
type Earlier = Fiber.RuntimeFiber<void, TradeError>

/** What an exit is to make true. */
export interface Goal {
  /** With `undefined`, every market. */
  readonly markets: ReadonlyArray<Market.Instrument> | undefined
  /** Which orders go. */
  readonly orders: "none" | "all" | "allButStops"
  /** Spares the orders for which it is false. */
  readonly only?: (order: Market.Order) => boolean
  /** With it, positions are closed. */
  readonly maxSlippage?: BigDecimal.BigDecimal | undefined
}

/** One call's state. */
export interface Run {
  readonly deadline: Deadline
  readonly progress: Progress
}

// The stops of the positions that have closed do not wait longer than this for a position that will not.
const stopsPatienceMillis = 5_000
// How long a cancel of an order that is not known waits for a read.
const blindAfterMillis = 1_000

export const isStop = ({ isTrigger, reduceOnly }: Market.Order): boolean => isTrigger === true && reduceOnly !== false

export const isAmong =
  (markets: Goal["markets"]) =>
  (held: { readonly asset: Market.Asset }): boolean =>
    markets === undefined || markets.some((market) => isIn(market)(held))

/** It doubles after each miss, from 1%. */
const slippageAt = (tries: number, most: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  BigDecimal.min(BigDecimal.multiply(defaultSlippage, BigDecimal.fromBigInt(2n ** BigInt(Math.min(tries, 7)))), most)

interface Exits {
  /** `earlier` ends once no earlier send can take effect in the goal's markets. */
  readonly reach: (goal: Goal, earlier: Effect.Effect<void, TradeError>, run: Run) => Effect.Effect<void, TradeError>
  readonly cancel: (instrument: Market.Instrument, orderId: string, run: Run) => Effect.Effect<void, TradeError>
}

export const makeExits = (venue: Venue): Exits => {
  const { account } = venue
  const work = <A>(task: Task<A>, { deadline, progress }: Run): Effect.Effect<void, TradeError> =>
    pursue(task, deadline, progress, venue.sends.network !== undefined)

  const cancelling = (
    parts: Omit<Parameters<typeof cancelTask<Market.Order, TradeError>>[0], "idOf" | "cancel">,
    isAll = false,
  ): Task<Market.Order> =>
    cancelTask({ ...parts, idOf: ({ orderId }) => orderId, cancel: (orders) => venue.cancel(orders, isAll) })

  const reach: Exits["reach"] = Effect.fnUntraced(function* (goal, earlierSends, run) {
    const { markets, orders, only, maxSlippage } = goal
    const isHere = isAmong(markets)
    const where = markets?.length === 1 ? markets[0] : undefined
    const positions = Effect.map(account.positions(where), (all) => all.filter(isHere))
    const isMeant = (order: Market.Order): boolean => isHere(order) && (only?.(order) ?? true)
    const goesFirst = (order: Market.Order): boolean => isMeant(order) && (orders === "all" || !isStop(order))
    let stops: Orders = []

    const cancelOrders = (earlier: Earlier): Effect.Effect<void, TradeError> => {
      const list = Effect.map(account.orders(where), (open) => {
        stops = open.filter((order) => isMeant(order) && !goesFirst(order))
        return open.filter(goesFirst)
      })
      const known = (): Orders => account.known().openOrders.filter(goesFirst)
      return work(cancelling({ known, list, earlier }, markets === undefined && only === undefined), run)
    }

    const stopTwaps = Effect.fnUntraced(function* (twaps: VenueTwaps, settled: Earlier) {
      const task = cancelTask<RunningTwap, TradeError>({
        idOf: ({ twapId }) => String(twapId),
        known: () => twaps.known().filter(isHere),
        list: Effect.map(Effect.zipRight(Fiber.await(settled), twaps.list), (all) => all.filter(isHere)),
        earlier: yield* Effect.fork(Effect.void),
        cancel: twaps.stop,
      })
      yield* work(task, run)
    })

    const closePositions = (
      earlier: Earlier,
      most: BigDecimal.BigDecimal,
      read = positions,
    ): Effect.Effect<void, TradeError> =>
      work<Market.Position>(
        {
          idOf: ({ asset }) => asset.assetId,
          known: () => account.known().positions.filter(isHere),
          read: () => read,
          earlier,
          patienceMillis: 0,
          isBatched: false,
          act: ([position], tries) => venue.close(position, slippageAt(tries, most)),
          goesOnAtOnce: (failure, tries) =>
            failure._tag === "OrderRejected" &&
            failure.reason === "NoLiquidity" &&
            BigDecimal.lessThan(slippageAt(tries - 1, most), most),
        },
        run,
      )

    // An order can fill until it is cancelled, and a TWAP until it is stopped. No close waits for a slow list of those.
    const closeAfter = Effect.fnUntraced(function* (cancelled: Earlier, stopped: Earlier, most: BigDecimal.BigDecimal) {
      let hasLastSlices = false
      const read = Effect.suspend(() => {
        hasLastSlices = stopped.unsafePoll() !== null
        return positions
      })
      yield* closePositions(cancelled, most, read)
      if (!hasLastSlices) yield* closePositions(stopped, most)
    })

    // Only a read from after the entries have gone can show that a stop has nothing to protect.
    const cancelSpareStops = Effect.fnUntraced(function* (cancelled: Earlier, closed: Earlier) {
      yield* Effect.flatten(Fiber.await(cancelled))
      if (stops.length === 0) return
      if (closed.unsafePoll() === null) yield* timeoutOption(Fiber.await(closed), stopsPatienceMillis)
      const list = Effect.map(positions, (held) =>
        stops.filter(({ asset }) => !held.some((position) => position.asset.assetId === asset.assetId)),
      )
      yield* work(cancelling({ known: () => [], list, earlier: closed }), run)
    })

    run.progress.pending++
    const settled = yield* Effect.fork(Effect.tap(earlierSends, () => void run.progress.pending--))
    const cancelled = orders === "none" ? settled : yield* Effect.fork(cancelOrders(settled))
    // A call that keeps the stops keeps the TWAPs: both are meant to work while the bot is away.
    const keepsTwaps =
      orders === "none" || only !== undefined || (orders === "allButStops" && maxSlippage === undefined)
    const twaps = keepsTwaps ? undefined : venue.twaps
    const stopped = twaps === undefined ? cancelled : yield* Effect.fork(stopTwaps(twaps, settled))
    const closed =
      maxSlippage === undefined ? cancelled : yield* Effect.fork(closeAfter(cancelled, stopped, maxSlippage))
    const stopsResult = yield* Effect.exit(cancelSpareStops(cancelled, closed))
    // No step that fails cuts another short.
    const results = yield* Effect.forEach([closed, stopped], Fiber.await)
    yield* Effect.all([...results, stopsResult], { discard: true })
  })

  const cancel: Exits["cancel"] = Effect.fnUntraced(function* (instrument, orderId, run) {
    const pick = (orders: Orders): Effect.Effect<Orders, InvalidInput> => {
      const order = orders.find((each) => each.orderId === orderId)
      return order === undefined || isIn(instrument)(order)
        ? Effect.succeed(order === undefined ? [] : [order])
        : new InvalidInput({ field: "symbol", reason: `that order is in ${order.asset.displaySymbol}` })
    }
    const known = yield* pick(account.known().openOrders)
    const list = Effect.flatMap(account.orders(undefined), pick)
    const earlier = yield* Effect.fork(Effect.void)
    const task = cancelling({ known: () => known, list, listed: known.length > 0 ? known : undefined, earlier })
    const { cancelById } = venue
    if (known.length > 0 || cancelById === undefined) return yield* work(task, run)

    const blind = Effect.gen(function* () {
      run.progress.pending++
      const result = yield* Effect.either(cancelById(instrument, orderId))
      if (result._tag === "Right" || result.left._tag !== "OrderOutcomeUnknown") run.progress.pending--
      if (result._tag === "Left" || !result.right) yield* Effect.never
    })
    yield* raceFirst(work(task, run), Effect.delay(blind, blindAfterMillis))
  })

  return { reach, cancel }
}
