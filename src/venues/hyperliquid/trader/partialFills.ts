/**
 * Stops for the filled part of an entry. The venue arms an entry's own stops only once it has filled whole, and drops
 * them if it is cancelled. So the part gets a *cover*: stops of its own size at the same prices, replaced as it grows.
 * A cover's client id tells whose it is, so a later process needs nothing but the open orders to carry on.
 */

import { sha256 } from "@noble/hashes/sha2.js"
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js"
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import { format } from "../../../schema/market/Decimal.js"
import * as Market from "../../../schema/market/Market.js"
import type { TradeError } from "../../../trading/Trader.js"
import { mayPass } from "../../../trading/trader/pursue.js"
import { isIn, type Venue } from "../../../trading/trader/venue.js"
import { lookUp } from "../../../transport/retry.js"
import type { Connection } from "../connection.js"
import { freshId, type IdOf, type Protected } from "../orders/prepare.js"
import type { AccountFollower } from "./account.js"
import { type Bracket, hasEnded, idOf, type WaitingStop } from "./brackets.js"

type Orders = ReadonlyArray<Market.Order>
type Purpose = "cover" | "provisional"
type Step = Effect.Effect<void, TradeError>

interface Parts extends Pick<Venue, "instrument"> {
  readonly policy: Connection["policy"]
  readonly account: AccountFollower
  readonly placeStops: (stops: Protected, idOf: IdOf) => Step
  readonly cancel: (orders: Orders) => Step
}

interface PartialFills {
  /** Whether stops wait for an order. */
  readonly hasStops: (order: Market.Order) => boolean
  /** Gives what a new entry has filled a moment to be covered. */
  readonly afterPlacing: (order: Market.Order) => Effect.Effect<void>
  /** Cancels orders, and ends once what they filled is covered. A stop that is among the orders is not replaced. */
  readonly cancelling: (orders: Orders, cancel: (orders: Orders) => Step) => Step
}

const zero = BigDecimal.make(0n, 0)
const { greaterThan, max, min, subtract, sum } = BigDecimal

/** How long a call waits for a cover before it goes on beside it. */
const patienceMillis = 2_000
/** How long after a cancel the entry's last size may stay unknown. */
const unconfirmedMillis = 500
/** How long the venue is asked how an entry ended, before its last known size counts. */
const lookUpMillis = 120_000
/** The venue values a stop at its worst price, which is up to a tenth below its trigger. */
const worstShare = BigDecimal.make(89n, 2)

/** Standing covers bear it, so it must never change. The last 8 digits of their ids are random. */
const prefixOf = ({ id }: WaitingStop, purpose: Purpose): string =>
  `0x${bytesToHex(sha256(utf8ToBytes(`${purpose} ${id}`))).slice(0, 24)}`

/** The largest first, and of those the newest, so that two processes agree on which stays. */
const coversOf = (stop: WaitingStop, orders: Orders, purpose: Purpose = "cover"): Orders => {
  const prefix = prefixOf(stop, purpose)
  return orders
    .filter(({ clientOrderId }) => clientOrderId?.startsWith(prefix))
    .sort((a, b) => BigDecimal.Order(b.originalSize, a.originalSize) || Number(b.orderId) - Number(a.orderId))
}

const wantedOf = ({ stops }: Bracket): ReadonlyArray<WaitingStop> => stops.filter(({ isUnwanted }) => !isUnwanted)

const isUncovered = (bracket: Bracket): boolean =>
  bracket.entry.status !== "FILLED" &&
  greaterThan(bracket.entry.filledSize, bracket.covered ?? zero) &&
  wantedOf(bracket).length > 0

export const makePartialFills = Effect.fnUntraced(function* (
  parts: Parts,
): Effect.fn.Return<PartialFills, never, Scope.Scope> {
  const { account, policy } = parts
  const { brackets, signal } = account
  const scope = yield* Effect.scope
  const inBackground = <A, E>(work: Effect.Effect<A, E>): Effect.Effect<Fiber.RuntimeFiber<A, E>> =>
    Effect.forkIn(Effect.interruptible(work), scope)

  const place = Effect.fnUntraced(function* (
    { asset, side, orderId }: Market.Order,
    stops: ReadonlyArray<WaitingStop>,
    size: BigDecimal.BigDecimal,
    purpose: Purpose,
  ) {
    const instrument = yield* parts.instrument(asset.assetId)
    const lowest = stops.map(({ price, triggerPrice }) => price ?? BigDecimal.multiply(triggerPrice, worstShare))
    const least = BigDecimal.unsafeDivide(instrument.minOrderValue ?? zero, lowest.reduce(min))
    const allowed = max(size, yield* Market.roundSize(instrument, least, "ceil"))
    const prices = stops.map(({ kind, triggerPrice, price }) => ({
      [kind]: { triggerPrice: format(triggerPrice), price: price && format(price) },
    }))
    const terms: Protected = Object.assign({ symbol: asset.assetId, side, size: format(allowed) }, ...prices)
    const idFor: IdOf = (role) => {
      const stop = stops.find(({ kind }) => kind === role)
      return stop === undefined ? freshId() : prefixOf(stop, purpose) + freshId().slice(-8)
    }
    yield* Effect.catchTag(parts.placeStops(terms, idFor), "OrderRejected", (error) => {
      // The entry has only reduced a position on the other side.
      if (error.reason === "ReduceOnly") return Effect.void
      return mayPass(error) ? error : Effect.logError(`The filled part of ${orderId} has no stop. ${error.message}`)
    })
  })

  /** Only new fills add to a cover, so one that has fired or was removed does not come back. It needs no read. */
  const placeCover = Effect.fnUntraced(function* (bracket: Bracket) {
    if (!isUncovered(bracket)) return
    const [{ entry }, stops, { openOrders }] = [bracket, wantedOf(bracket), account.known()]
    const listed = stops.map((stop) => coversOf(stop, openOrders)[0]?.originalSize ?? zero).reduce(max)
    // The new cover replaces the last, also if that is not listed yet.
    const isUnlisted = stops.some((stop) => account.awaitsStop(entry.asset.assetId, prefixOf(stop, "cover")))
    const standing = isUnlisted ? max(listed, bracket.lastCover ?? zero) : listed
    const added = subtract(entry.filledSize, bracket.covered ?? standing)
    if (BigDecimal.isPositive(added)) {
      const size = min(sum(standing, added), entry.filledSize)
      yield* place(entry, stops, size, "cover")
      bracket.lastCover = size
    }
    bracket.covered = entry.filledSize
  })

  /** While no read tells how much a cancelled entry filled, a stop-loss stands for all that it may have. */
  const placeProvisional = (bracket: Bracket): Step =>
    Effect.suspend(() => {
      const { entry, covered = zero, hasProvisional } = bracket
      const stops = wantedOf(bracket).filter(({ kind }) => kind === "stopLoss")
      if (hasProvisional || hasEnded(entry) || stops.length === 0) return Effect.void
      bracket.hasProvisional = true
      return place(entry, stops, subtract(entry.originalSize, covered), "provisional")
    }).pipe(bracket.turn.withPermits(1))

  const cover = (bracket: Bracket): Step => bracket.turn.withPermits(1)(placeCover(bracket))

  /** Leaves one stop of each kind. The position is read last: the venue itself removes the stops of one that closes. */
  const removeSpares = Effect.fnUntraced(function* (bracket: Bracket) {
    const { entry, stops } = bracket
    const isCovered = stops.some((stop) => coversOf(stop, account.known().openOrders).length > 0)
    if (!isCovered && bracket.covered === undefined && !bracket.hasProvisional) return
    const instrument = yield* parts.instrument(entry.asset.assetId)
    const orders = yield* account.orders(instrument)
    const position = (yield* account.positions(instrument)).find(isIn(instrument))
    const isHeld = position?.side === (entry.side === "BUY" ? "LONG" : "SHORT")
    const spares = stops.flatMap((stop) => {
      const [covers, own] = [coversOf(stop, orders), orders.filter((order) => idOf(order) === stop.id)]
      if (!isHeld || (entry.status === "FILLED" && own.length > 0)) return covers
      // The stops of an IOC that filled in part may be armed, for all of its size.
      return [...covers.slice(1), ...(hasEnded(entry) && covers.length > 0 ? own : [])]
    })
    const provisional = hasEnded(entry) ? stops.flatMap((stop) => coversOf(stop, orders, "provisional")) : []
    yield* parts.cancel([...spares, ...provisional])
  })

  /** An order can fill until it has gone, and a cancel's reply does not say how much it had. */
  const awaitEnd = (bracket: Bracket): Effect.Effect<unknown, TradeError> => {
    // A list from a node that lags may only have lacked it.
    const isKnown = (): boolean => hasEnded(bracket.entry) || account.isOpen(bracket.entry.orderId)
    const ask = Effect.map(account.lookUp(bracket.entry.orderId), () => isKnown() || undefined)
    return isKnown() ? Effect.void : timeoutOption(raceFirst(signal.until(isKnown), lookUp(policy, ask)), lookUpMillis)
  }

  const finish = Effect.fnUntraced(function* (bracket: Bracket) {
    if (wantedOf(bracket).length === 0) return
    if (bracket.isCancelled) {
      yield* Effect.ignore(timeoutOption(awaitEnd(bracket), unconfirmedMillis))
      yield* Effect.flatMap(inBackground(placeProvisional(bracket)), Fiber.await)
    }
    yield* awaitEnd(bracket)
    yield* cover(bracket)
    yield* removeSpares(bracket)
  })

  const keepTrying = (step: Step, { entry }: Bracket): Effect.Effect<boolean> =>
    Effect.flatMap(policy, ({ exits }) => Effect.retry(step, { schedule: exits, while: mayPass })).pipe(
      Effect.tapError(({ message }) =>
        Effect.logError(`The filled part of ${entry.orderId} may lack a stop. ${message}`),
      ),
      Effect.isSuccess,
    )

  /** An entry from the venue's app has no client id. It is its owner's to manage, until a call here cancels it. */
  const isOurs = ({ entry }: Bracket): boolean => entry.clientOrderId !== undefined

  const follow = Effect.fnUntraced(function* (bracket: Bracket) {
    const isGone = (): boolean => !account.isOpen(bracket.entry.orderId)
    let givenUpAt = zero
    const isDue = (): boolean =>
      isOurs(bracket) && isUncovered(bracket) && greaterThan(bracket.entry.filledSize, givenUpAt)
    while (true) {
      yield* signal.until(() => isGone() || isDue())
      if (isGone()) {
        if (isOurs(bracket) || bracket.isCancelled) yield* keepTrying(finish(bracket), bracket)
        if (isGone()) break
        continue
      }
      const { filledSize } = bracket.entry
      if (!(yield* keepTrying(cover(bracket), bracket))) givenUpAt = filledSize
      // Reads that are down must not hold up the next cover.
      else
        yield* raceFirst(
          keepTrying(removeSpares(bracket), bracket),
          signal.until(() => isGone() || isDue()),
        )
    }
    brackets.all.delete(bracket.entry.orderId)
    signal.notify()
  })

  const followed = new WeakSet<Bracket>()
  const newBracket = (): Bracket | undefined => [...brackets.all.values()].find((each) => !followed.has(each))
  yield* signal.until(newBracket).pipe(
    Effect.tap((bracket) => void followed.add(bracket)),
    Effect.flatMap((bracket) => inBackground(follow(bracket))),
    Effect.forever,
    inBackground,
  )

  // `changes` keeps the account's socket open, and reads while there is none.
  const isNeeded = (): boolean => [...brackets.all.values()].some(isOurs)
  const watch = Effect.catchAll(Stream.runDrain(account.changes), ({ message }) =>
    Effect.zipRight(Effect.logError(`Entries that fill in part are not being followed. ${message}`), Effect.never),
  )
  yield* signal.until(isNeeded).pipe(
    Effect.zipRight(
      raceFirst(
        watch,
        signal.until(() => !isNeeded()),
      ),
    ),
    Effect.forever,
    inBackground,
  )

  const coverSoon = (bracket: Bracket): Effect.Effect<void> =>
    Effect.flatMap(inBackground(Effect.ignore(cover(bracket))), (fiber) =>
      Effect.asVoid(timeoutOption(Fiber.await(fiber), patienceMillis)),
    )

  return {
    hasStops: ({ orderId }) => brackets.all.has(orderId),

    afterPlacing: (order) =>
      Effect.suspend(() => {
        const bracket = brackets.all.get(order.orderId)
        if (bracket === undefined || BigDecimal.isZero(order.filledSize)) return Effect.void
        const isDone = (): boolean => !brackets.all.has(order.orderId)
        return hasEnded(order) ? Effect.asVoid(timeoutOption(signal.until(isDone), patienceMillis)) : coverSoon(bracket)
      }),

    cancelling: (orders, cancel) =>
      Effect.suspend(() => {
        if (brackets.all.size === 0) return cancel(orders)
        const ids = new Set(orders.map(idOf))
        for (const { stops } of brackets.all.values()) for (const stop of stops) stop.isUnwanted ||= ids.has(stop.id)
        const entries = orders.flatMap(({ orderId }) => brackets.all.get(orderId) ?? [])
        for (const bracket of entries) bracket.isCancelled = true
        // The cover stands before the entry's stops go, in case the process is killed. No other order waits for it.
        const uncovered = entries.filter(isUncovered)
        const isHeldUp = ({ orderId }: Market.Order): boolean =>
          uncovered.some(({ entry }) => entry.orderId === orderId)
        const together = { concurrency: "unbounded", discard: true } as const
        const heldUp = Effect.zipRight(Effect.forEach(uncovered, coverSoon, together), cancel(orders.filter(isHeldUp)))
        const cancels = [cancel(orders.filter((order) => !isHeldUp(order))), heldUp]
        return Effect.flatMap(Effect.forEach(cancels, Effect.either, { concurrency: 2 }), Effect.all).pipe(
          Effect.zipRight(Effect.forEach(entries, finish, together)),
        )
      }),
  }
})
