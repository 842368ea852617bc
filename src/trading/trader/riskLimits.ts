/** The limits on a position's value and on a day's loss. Neither ever refuses an exit, or an order that only reduces. */

import * as BigDecimal from "effect/BigDecimal"
import * as Clock from "effect/Clock"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { OrderRejected } from "../../errors/order.js"
import { CurrentPriority } from "../../internal/priority.js"
import { singleFlight } from "../../internal/shared.js"
import { raceFirst } from "../../internal/timeout.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { fillKey } from "../feed/fillCounts.js"
import type { Account, ReadError } from "../Trader.js"
import type { Call } from "./calls.js"
import { netOf } from "./pnl.js"
import { netSizeOf, type Venue } from "./venue.js"

type Amount = BigDecimal.BigDecimal

/** An order, as far as the limits care. With no price it trades at the market's. */
interface Exposure {
  readonly side: Market.Side
  readonly size: Amount
  readonly price?: Amount | undefined
  readonly reduceOnly?: boolean | undefined
}

const refusal = (venueMessage: string): OrderRejected => new OrderRejected({ reason: "RiskLimit", venueMessage })

/** Takes a call's orders in turn, and gives the refusal of each that does not fit beside those before it. */
type Judge = (order: Exposure) => OrderRejected | undefined

/** The limits as the account stands. `beside` are the market's open orders that could fill too. */
export type Limits = (beside: ReadonlyArray<Market.Order>) => Judge

/** Limits that could not be read refuse all that opens. */
export const unreadLimits =
  ({ message }: { readonly message: string }): Limits =>
  () =>
  ({ reduceOnly }) =>
    reduceOnly ? undefined : refusal(`The limits could not be read. ${message}`)

/**
 * Refuses an order that could take the position past `most` if it and all the others on its side filled. Each counts
 * at its own price or the market's, whichever is higher. List the open orders first: a fill between the two reads then
 * counts twice, and never not at all.
 */
export const positionLimit = Effect.fnUntraced(function* (
  venue: Venue,
  most: Amount,
  instrument: Market.Instrument,
): Effect.fn.Return<Limits, ReadError> {
  const mark = yield* venue.markPrice(instrument)
  // What is known will not do: a cancel's reply can come ahead of the fill that it was too late for.
  const held = BigDecimal.multiply(netSizeOf((yield* venue.account.positions(instrument))[0]), mark)
  const worthOf = ({ size, price = mark }: Exposure): Amount => BigDecimal.multiply(size, BigDecimal.max(price, mark))
  const symbol = instrument.asset.displaySymbol

  return (beside) => {
    const reach = { BUY: held, SELL: BigDecimal.negate(held) }
    for (const { side, remainingSize: size, reduceOnly, triggerPrice, price } of beside) {
      if (!reduceOnly) reach[side] = BigDecimal.sum(reach[side], worthOf({ side, size, price: triggerPrice ?? price }))
    }
    return (order) => {
      const worth = worthOf(order)
      if (BigDecimal.isZero(worth)) return refusal(`${symbol} has no price yet to hold against maxPositionValue.`)
      const value = BigDecimal.sum(reach[order.side], worth)
      if (BigDecimal.greaterThan(value, most)) {
        return refusal(`It could take ${symbol} to ${format(value)}, past the maxPositionValue of ${format(most)}.`)
      }
      reach[order.side] = value
      return undefined
    }
  }
})

const day = 86_400_000

const unrealizedOf = ({ positions }: Account): Amount => BigDecimal.sumAll(positions.map((each) => each.unrealizedPnl))
/** Fills, funding and transfers move it, and prices do not. */
const cashOf = (account: Account): Amount => BigDecimal.subtract(account.equity, unrealizedOf(account))

const warn =
  (what: string) =>
  <A, E extends { readonly message: string }>(step: Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Effect.tapError(step, ({ message }) => Effect.logWarning(`maxDailyLoss could not ${what}: ${message}`))

/** What a day's fills and funding have come to. */
interface Settled {
  readonly day: number
  /** By the history, and the fills since. It trails the account, and lacks the funding since. */
  net: Amount
  readonly fills: Set<string>
  /** The cash less `net` when the history was read. With it the cash tells the net at once, unless money was moved. */
  readonly base: Amount
}

/**
 * Watches the loss of the venue's UTC day for the life of the scope, and runs `flatten` once it is past `most`. It gives an Effect
 * that has the refusal of every new position from then until the next day.
 */
export const makeLossLimit = Effect.fnUntraced(function* (
  { account, sends }: Venue,
  most: Amount,
  flatten: Call<void>,
): Effect.fn.Return<Effect.Effect<OrderRejected | undefined, ReadError>, never, Scope.Scope> {
  const scope = yield* Effect.scope
  const policy = sends.network?.policy ?? (yield* RetryPolicy.capture)
  const time = sends.network?.time ?? Clock.currentTimeMillis
  let latestDay = 0
  // The venue's time is an estimate, which a late reply can set back across midnight.
  const today = Effect.map(time, (now) => (latestDay = Math.max(latestDay, now - (now % day))))
  let settled: Settled | undefined
  /** The fills that the stream has given and the history has not. */
  let newFills: Array<Market.Fill> = []
  let reached: { readonly day: number; readonly error: OrderRejected } | undefined
  let isFollowing = false

  const count = (fill: Market.Fill): void => {
    if (settled === undefined || settled.fills.has(fillKey(fill)) || fill.createdAt.epochMillis < settled.day) return
    settled.fills.add(fillKey(fill))
    settled.net = BigDecimal.sum(settled.net, netOf({ fills: [fill], funding: [] }))
  }

  const readDay = singleFlight(
    Effect.gen(function* () {
      const start = yield* today
      const cash = cashOf(yield* account.account)
      const history = yield* account.history(DateTime.unsafeMake(start))
      const fills = new Set(history.fills.map(fillKey))
      newFills = newFills.filter((fill) => !fills.has(fillKey(fill)) && fill.createdAt.epochMillis >= start)
      for (const fill of newFills) fills.add(fillKey(fill))
      const net = netOf({ ...history, fills: [...history.fills, ...newFills] })
      settled = { day: start, net, fills, base: BigDecimal.subtract(cash, net) }
      return settled
    }).pipe(Effect.provideService(CurrentPriority, "sync")),
  )

  // A policy that gives up must not switch the limit off.
  const withoutEnd = Effect.map(policy, ({ lookups }) => Schedule.andThen(lookups, RetryPolicy.defaults.lookups))

  /** A bot may end on the refusal, so the layer waits for the flatten under way. The next day's positions are left. */
  const reach = (start: number, error: OrderRejected): Effect.Effect<unknown> => {
    const once = flatten.pipe(warn("flatten the account"))
    const again = Effect.flatMap(today, (now) => (now === start ? Effect.uninterruptible(once) : Effect.void))
    const retried = Effect.flatMap(withoutEnd, (schedule) => Effect.retry(again, schedule))
    const begin = Effect.suspend(() => {
      if (reached?.day === start) return Effect.void
      reached = { day: start, error }
      return Effect.forkIn(
        Effect.orElse(once, () => Effect.interruptible(retried)),
        scope,
      )
    })
    return Effect.uninterruptible(begin)
  }

  const lossWith = (net: Amount, unrealized: Amount): Amount => BigDecimal.negate(BigDecimal.sum(net, unrealized))

  /** A profit is neither unrealized nor settled while its fill is on its way. So a loss must hold on both sides of a read. */
  const check = Effect.fnUntraced(function* (now: Account) {
    const start = yield* today
    if (reached?.day === start) return reached.error
    const { net, base } = settled?.day === start ? settled : yield* readDay
    const byCash = BigDecimal.subtract(cashOf(now), base)
    const estimate = BigDecimal.min(net, byCash)
    if (BigDecimal.lessThanOrEqualTo(lossWith(estimate, unrealizedOf(now)), most)) return undefined
    // A busy day can outgrow the venue's history. Without it, a loss holds if the fills and the cash both show it.
    const confirmed = yield* Effect.catchAll(
      Effect.map(readDay, (read) => read.net),
      (failure) => {
        const best = BigDecimal.max(net, byCash)
        return BigDecimal.greaterThan(lossWith(best, unrealizedOf(now)), most)
          ? Effect.succeed(best)
          : Effect.fail(failure)
      },
    )
    const loss = lossWith(confirmed, BigDecimal.max(unrealizedOf(now), unrealizedOf(yield* account.account)))
    if (reached?.day === start) return reached.error
    if (BigDecimal.lessThanOrEqualTo(loss, most)) return undefined
    const error = refusal(`The day's loss reached ${format(loss)}, past the maxDailyLoss of ${format(most)}.`)
    yield* reach(start, error)
    yield* Effect.logError(`${error.venueMessage} All is being closed, and nothing opens until midnight UTC.`)
    return error
  })

  const checkNow = Effect.flatMap(account.account, check)
  const onFill = (fill: Market.Fill): Effect.Effect<unknown, ReadError> => {
    newFills.push(fill)
    count(fill)
    return checkNow
  }
  // Yesterday's profit no longer offsets an open loss.
  const atMidnight = Effect.flatMap(time, (now) => Effect.delay(checkNow, day - (now % day)))

  const follow = Effect.suspend(() => {
    isFollowing = true
    settled = undefined
    const streams = raceFirst(Stream.runForEach(account.fills, onFill), Stream.runForEach(account.changes, check))
    return raceFirst(streams, Effect.forever(atMidnight))
  }).pipe(
    Effect.ensuring(
      Effect.sync(() => {
        isFollowing = false
      }),
    ),
  )
  yield* follow.pipe(
    warn("follow the account"),
    Effect.retry(yield* withoutEnd),
    Effect.interruptible,
    Effect.forkScoped,
  )

  return Effect.flatMap(today, (start) => {
    if (reached?.day === start) return Effect.succeed(reached.error)
    return isFollowing ? checkNow : Effect.zipRight(readDay, checkNow)
  })
})
