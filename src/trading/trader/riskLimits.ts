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
import type { Account, ReadError } from "../Trader.js"
import type { Call } from "./calls.js"
import { netOf } from "./pnl.js"
import { isIn, netSizeOf, type Venue } from "./venue.js"

type Amount = BigDecimal.BigDecimal

/** An order, as far as the limits care. With no price it trades at the market's. */
export interface Exposure {
  readonly side: Market.Side
  readonly size: Amount
  readonly price?: Amount | undefined
  readonly reduceOnly?: boolean | undefined
}

const refusal = (venueMessage: string): OrderRejected => new OrderRejected({ reason: "RiskLimit", venueMessage })

/**
 * Takes orders in turn, and refuses each that could take the position past `most` if it and all the others on its side
 * filled. An order counts at its own price or the market's, whichever is higher. With `replacesResting`, as in a
 * requote, only the market's trigger orders stand beside them.
 */
export const positionLimit = Effect.fnUntraced(function* (
  venue: Venue,
  most: Amount,
  instrument: Market.Instrument,
  replacesResting: boolean,
): Effect.fn.Return<(order: Exposure) => OrderRejected | undefined, ReadError> {
  const mark = yield* venue.markPrice(instrument)
  const open = yield* venue.account.recentOrders(instrument)
  // The position is as new as those orders, so a fill is counted in one of the two.
  const held = BigDecimal.multiply(netSizeOf(venue.account.known().positions.find(isIn(instrument))), mark)
  const reach = { BUY: held, SELL: BigDecimal.negate(held) }
  const worthOf = ({ size, price = mark }: Exposure): Amount => BigDecimal.multiply(size, BigDecimal.max(price, mark))

  for (const { side, remainingSize: size, reduceOnly, isTrigger, triggerPrice, price } of open) {
    if (reduceOnly || (replacesResting && !isTrigger)) continue
    reach[side] = BigDecimal.sum(reach[side], worthOf({ side, size, price: triggerPrice ?? price }))
  }
  return (order) => {
    if (order.reduceOnly) return undefined
    const value = BigDecimal.sum(reach[order.side], worthOf(order))
    if (BigDecimal.greaterThan(value, most)) {
      const { displaySymbol } = instrument.asset
      return refusal(
        `It could take ${displaySymbol} to ${format(value)}, past the maxPositionValue of ${format(most)}.`,
      )
    }
    reach[order.side] = value
    return undefined
  }
})

// In milliseconds. Funding is paid on the hour, and reaches the venue's history a little later.
const day = 86_400_000
const hour = 3_600_000
const fundingLag = 10_000

const today = Effect.map(Clock.currentTimeMillis, (now) => now - (now % day))
const unrealizedOf = ({ positions }: Account): Amount => BigDecimal.sumAll(positions.map((each) => each.unrealizedPnl))
const keyOf = ({ asset, id, orderId }: Market.Fill): string => `${asset.assetId} ${id} ${orderId}`

/**
 * Watches the UTC day's loss for the life of the scope, and runs `flatten` once it is past `most`. It gives an Effect
 * that has the refusal of every new position from then until the next day.
 */
export const makeLossLimit = Effect.fnUntraced(function* (
  { account, sends }: Venue,
  most: Amount,
  flatten: Call<void>,
): Effect.fn.Return<Effect.Effect<OrderRejected | undefined, ReadError>, never, Scope.Scope> {
  const scope = yield* Effect.scope
  const policy = sends.network?.policy ?? (yield* RetryPolicy.capture)
  /** What the day's fills and funding have come to. */
  let settled: { readonly day: number; net: Amount; readonly fills: Set<string> } | undefined
  /** The fills that the stream has given and the history has not. */
  let newFills: Array<Market.Fill> = []
  let reached: { readonly day: number; readonly error: OrderRejected } | undefined
  let isFollowing = false

  const count = (fill: Market.Fill): void => {
    if (settled === undefined || settled.fills.has(keyOf(fill)) || fill.createdAt.epochMillis < settled.day) return
    settled.fills.add(keyOf(fill))
    settled.net = BigDecimal.sum(settled.net, netOf({ fills: [fill], funding: [] }))
  }

  const readDay = singleFlight(
    Effect.gen(function* () {
      const start = yield* today
      const history = yield* account.history(DateTime.unsafeMake(start))
      const fresh = { day: start, net: netOf(history), fills: new Set(history.fills.map(keyOf)) }
      settled = fresh
      newFills = newFills.filter((fill) => !fresh.fills.has(keyOf(fill)) && fill.createdAt.epochMillis >= start)
      newFills.forEach(count)
      return fresh
    }).pipe(Effect.provideService(CurrentPriority, "sync")),
  )

  const keepTrying = <A, E extends { readonly message: string }>(what: string, step: Effect.Effect<A, E>) =>
    Effect.flatMap(policy, ({ lookups }) =>
      Effect.retry(
        Effect.tapError(step, ({ message }) => Effect.logWarning(`maxDailyLoss could not ${what}: ${message}`)),
        Schedule.andThen(lookups, RetryPolicy.defaults.lookups),
      ),
    )

  const lossWith = (net: Amount, unrealized: Amount): Amount => BigDecimal.negate(BigDecimal.sum(net, unrealized))

  /** A profit is neither unrealized nor settled while its fill is on its way. So a loss must hold on both sides of a read. */
  const check = Effect.fnUntraced(function* (now: Account) {
    const start = yield* today
    if (reached?.day === start) return reached.error
    const { net } = settled?.day === start ? settled : yield* readDay
    if (BigDecimal.lessThanOrEqualTo(lossWith(net, unrealizedOf(now)), most)) return undefined
    const confirmed = (yield* readDay).net
    const loss = lossWith(confirmed, BigDecimal.max(unrealizedOf(now), unrealizedOf(yield* account.account)))
    if (reached?.day === start) return reached.error
    if (BigDecimal.lessThanOrEqualTo(loss, most)) return undefined
    const error = refusal(`The day's loss reached ${format(loss)}, past the maxDailyLoss of ${format(most)}.`)
    reached = { day: start, error }
    yield* Effect.logError(`${error.venueMessage} All is being closed, and nothing opens until midnight UTC.`)
    yield* Effect.forkIn(Effect.interruptible(keepTrying("flatten the account", flatten)), scope)
    return error
  })

  const checkNow = Effect.flatMap(account.account, check)
  const onFill = (fill: Market.Fill): Effect.Effect<unknown, ReadError> => {
    newFills.push(fill)
    count(fill)
    return checkNow
  }
  const eachHour = Effect.flatMap(Clock.currentTimeMillis, (now) =>
    Effect.delay(Effect.zipRight(readDay, checkNow), hour - ((now - fundingLag) % hour)),
  )

  const follow = Effect.suspend(() => {
    isFollowing = true
    settled = undefined
    const streams = raceFirst(Stream.runForEach(account.fills, onFill), Stream.runForEach(account.changes, check))
    return raceFirst(streams, Effect.forever(eachHour))
  }).pipe(
    Effect.ensuring(
      Effect.sync(() => {
        isFollowing = false
      }),
    ),
  )
  yield* Effect.forkScoped(Effect.interruptible(keepTrying("follow the account", follow)))

  return Effect.flatMap(today, (start) => {
    if (reached?.day === start) return Effect.succeed(reached.error)
    return isFollowing ? checkNow : Effect.zipRight(readDay, checkNow)
  })
})
