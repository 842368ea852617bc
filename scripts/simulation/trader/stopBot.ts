/**
 * A bot whose every entry has a stop-loss. Its bids fill a piece at a time, while it moves its stop, cancels, requotes,
 * is interrupted and is started again. No price reaches a stop, and nothing closes, so all that it holds must stay
 * protected.
 */
import { BigDecimal, Effect, Fiber, Schedule, type Scope } from "effect"
import { Decimal, type Trader } from "effect-dango"
import { whileTimeMoves } from "../testClock.js"
import type { Observer, Step } from "../world.js"
import type { Change } from "./holdings.js"
import { callOn, type Process, startPrice, type TraderVenue } from "./traderVenue.js"

/** A market after a block. */
interface Protection {
  readonly height: number
  readonly held: BigDecimal.BigDecimal
  /** The part of the position that no armed stop would close. */
  readonly bare: BigDecimal.BigDecimal
  readonly stopPrices: ReadonlyArray<number>
}

const zero = BigDecimal.make(0n, 0)
const symbol = "ETH"
/** Inside the spread, so that a taker meets it first. */
const bidPrice = startPrice - 0.1
const pause = Schedule.spaced("2 seconds")

/** Each entry has a stop price of its own. A spare stop, or one that is too large, protects no other entry's fill. */
const protectionOf = (changes: ReadonlyArray<Change>): ReadonlyArray<Protection> => {
  const [stops, resting] = [new Map<string, NonNullable<Change["stop"]>>(), new Set<string | undefined>()]
  const entryAt = new Map(changes.flatMap(({ stop }) => (stop?.entryId ? [[stop.price, stop.entryId] as const] : [])))
  const filled = new Map<string | undefined, BigDecimal.BigDecimal>()
  let held = zero
  return changes.flatMap(({ height, orderId, isStop, stop, size, position }, at) => {
    if (stop !== undefined) stops.set(orderId, stop)
    else if (isStop) stops.delete(orderId)
    else if (size !== undefined) resting[size === "0" ? "delete" : "add"](orderId)
    if (position !== undefined) {
      const added = BigDecimal.subtract(BigDecimal.unsafeFromString(position), held)
      filled.set(orderId, BigDecimal.sum(filled.get(orderId) ?? zero, added))
      held = BigDecimal.sum(held, added)
    }
    if (changes[at + 1]?.height === height) return []
    const armed = [...stops.values()].filter(({ entryId }) => !resting.has(entryId))
    const byPrice = new Map<string, BigDecimal.BigDecimal>()
    for (const { price, size } of armed) {
      const most = entryAt.has(price) ? (filled.get(entryAt.get(price)) ?? zero) : held
      const closes = size === undefined ? held : BigDecimal.min(most, BigDecimal.abs(BigDecimal.unsafeFromString(size)))
      byPrice.set(price, BigDecimal.max(closes, byPrice.get(price) ?? zero))
    }
    const bare = BigDecimal.max(zero, BigDecimal.subtract(held, BigDecimal.sumAll(byPrice.values())))
    return { height, held, bare, stopPrices: armed.map(({ price }) => Number(price)) }
  })
}

export const runStops = Effect.fnUntraced(function* <R>(world: Observer, venue: TraderVenue<R>) {
  const { dice } = world
  const call = callOn(world)
  const past = Effect.map(venue.records, ({ changes }) =>
    protectionOf(changes.filter((each) => each.symbol === symbol)),
  )
  const asked = new Set<number>()
  const nextStop = (): number => {
    const price = 1800 + asked.size
    asked.add(price)
    return price
  }
  const orderIds: Array<string> = []
  let tasks: Array<Fiber.RuntimeFiber<unknown>> = []
  let bot: Process | undefined = yield* whileTimeMoves(venue.start(), 10)
  let restarting: Fiber.Fiber<void, unknown> = Fiber.void
  /** Cancels that have not succeeded. A process that dies in one may not have heard of the entry's last fill. */
  let unfinishedCancels = 0

  const task =
    (work: (by: Process) => Effect.Effect<unknown, unknown>): Step<never> =>
    () => {
      const by = bot
      return by ? Effect.map(Effect.forkDaemon(Effect.ignore(work(by))), (fiber) => tasks.push(fiber)) : Effect.void
    }

  const enter = task((by) => {
    const terms = dice.pick({}, { price: bidPrice }, { price: bidPrice }, { price: bidPrice })
    const order = by.trader.place({ symbol, side: "BUY", size: "1", stopLoss: nextStop(), ...terms })
    return Effect.map(call(by, "place", order, ` ${JSON.stringify(terms)}`), ({ orderId }) => orderIds.push(orderId))
  })

  const moveStop = (by: Process, stopLoss = nextStop()) =>
    call(by, "setStops", by.trader.setStops(symbol, { stopLoss }), ` ${stopLoss}`)

  const cancel = task((by) => {
    const orderId = dice.among(orderIds.slice(-3)) ?? "1"
    const [kind, effect] = dice.pick<readonly [string, Effect.Effect<unknown, Trader.TradeError>]>(
      ["cancel", by.trader.cancel({ symbol, orderId })],
      ["cancelAll", by.trader.cancelAll({ keepStops: true })],
      ["setOrders", by.trader.setOrders(symbol, [{ side: "BUY", size: "1", price: 1900 - orderIds.length }])],
    )
    unfinishedCancels++
    return Effect.map(call(by, kind, effect), () => unfinishedCancels--)
  })

  const fillPart: Step<R> = () => {
    const size = dice.pick("-0.1", "-0.25", "-0.5")
    world.log(`-- a taker trades ${size}`)
    return venue.tradeTo(symbol, startPrice, size)
  }
  const interruptOne: Step<never> = () => Fiber.interruptFork(dice.among(tasks.slice(-4)) ?? Fiber.void)

  const restart: Step<R | Scope.Scope> = () => {
    const [old, ended] = [bot, tasks]
    if (old === undefined) return Effect.void
    ;[bot, tasks] = [undefined, []]
    const handOver = Effect.gen(function* () {
      yield* Effect.forEach(ended, Fiber.interruptFork)
      yield* old.close
      const next = yield* Effect.retry(venue.start(), pause)
      if (unfinishedCancels > 0) {
        const moved = Effect.suspend(() => moveStop(next))
        const isFlat = (error: Trader.TradeError): boolean =>
          error._tag === "OrderRejected" && error.reason === "ReduceOnly"
        yield* Effect.retry(
          Effect.catchIf(moved, isFlat, () => Effect.void),
          pause,
        )
      }
      bot = next
    })
    return Effect.map(Effect.forkScoped(handOver), (fiber) => {
      restarting = fiber
    })
  }

  const steps: ReadonlyArray<Step<R | Scope.Scope>> = [
    ...[enter, enter, fillPart, fillPart, fillPart, cancel],
    // A stop on the whole position would hide a part that has none.
    ...[task(moveStop), interruptOne, restart].filter(() => dice.chance(0.4)),
  ]

  const afterwards = Effect.gen(function* () {
    yield* Fiber.join(restarting)
    if (bot === undefined) return world.breach("stuck", "the bot did not start again")
    yield* call(bot, "account", bot.trader.account)
    yield* Effect.sleep("90 seconds")
    const { held = zero, bare = zero } = (yield* past).at(-1) ?? {}
    if (!BigDecimal.isZero(bare)) world.breach("noStop", `on ${Decimal.format(bare)} of ${Decimal.format(held)}`)
    if (BigDecimal.isZero(held)) return
    const last = nextStop()
    yield* moveStop(bot, last)
    const left = (yield* past).at(-1)?.stopPrices
    if (`${left}` !== `${last}`) world.breach("stopsLeft", `${left}, after setStops ${last}`)
  })

  const check = Effect.map(past, (states) => {
    for (const [at, { height, held, bare, stopPrices }] of states.entries()) {
      const before = states[at - 1] ?? { held: zero, bare: zero }
      // A fill can be ahead of its stop. What has had a stop never loses it.
      const protectedBefore = BigDecimal.subtract(before.held, before.bare)
      if (BigDecimal.lessThan(BigDecimal.subtract(held, bare), protectedBefore)) {
        world.breach("stopLost", `in block ${height}, ${Decimal.format(bare)} of ${Decimal.format(held)} has none`)
      }
      if (BigDecimal.greaterThan(bare, before.bare)) world.count("a fill ahead of its stop")
      for (const price of stopPrices) if (!asked.has(price)) world.breach("wrongStop", `at ${price} in block ${height}`)
    }
  })

  return { steps, afterwards, check }
})
