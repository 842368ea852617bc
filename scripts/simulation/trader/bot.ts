/** A bot on a `Trader` in a moving market. It is interrupted, cleans up, and is started again with no journal. */
import { type BigDecimal, Effect, Fiber, Schedule, type Scope, Stream } from "effect"
import { Decimal, type Market, type Trader } from "effect-dango"
import type { Observer, Step } from "../world.js"
import { describe, historyOf, holdingsOf, isExact, type Records } from "./holdings.js"

/** One run of the bot's program. */
export interface Process {
  readonly name: string
  readonly trader: Trader.Service
  readonly close: Effect.Effect<void>
}

export interface Venue<R> {
  /** Starts a process that knows nothing of those before it. */
  readonly start: Effect.Effect<Process, unknown, R | Scope.Scope>
  readonly tradeTo: (price: number) => Effect.Effect<unknown, unknown, R>
  readonly records: Effect.Effect<Records>
  /** How closely the account of a process that trades must match the ledger. */
  readonly fits: typeof isExact
  /** The account's equity, read past the `Trader`. */
  readonly equity: Effect.Effect<BigDecimal.BigDecimal, unknown, R | Scope.Scope>
}

interface Bot extends Process {
  readonly tasks: Array<Fiber.RuntimeFiber<unknown>>
  /** The orders that its ended calls have placed. */
  readonly placed: Set<string>
}

/** A call may wait for those before it, and each of its steps has a minute. */
const limit = "8 minutes"
/** Long enough for the run to see that no call is open. */
const pause = Schedule.spaced("2 seconds")

export const runBot = Effect.fnUntraced(function* <R>(world: Observer, venue: Venue<R>) {
  const { dice } = world
  const onHost = Effect.withClock(world.hostClock)
  // A block's frames reach a client in this process a moment before the ledger.
  const history = Effect.zipRight(Effect.yieldNow(), Effect.map(venue.records, historyOf))
  const streamed: Array<Market.Fill> = []
  const refusedSizes = new Set<string>()
  let price = 2000
  let orders = 0

  const startBot = Effect.map(venue.start, (process): Bot => ({ ...process, tasks: [], placed: new Set() }))

  const call = <A>(by: Bot, kind: string, effect: Effect.Effect<A, Trader.TradeError>) =>
    Effect.tapBoth(onHost(world.call(`${kind} of ${by.name}`, limit, effect)), {
      onSuccess: () => Effect.sync(() => world.count(`${kind}: ok`)),
      onFailure: (error) =>
        Effect.sync(() => world.count(`${kind}: ${error._tag === "OrderRejected" ? error.reason : error._tag}`)),
    })

  const checkAccount = Effect.fnUntraced(function* (
    read: Trader.Account,
    own: ReadonlyArray<string>,
    fits = venue.fits,
  ) {
    const [past, shown] = [yield* history, holdingsOf(read)]
    if (fits(past, shown, own)) return
    for (const { text, until } of past.states.slice(-8)) world.log(`-- until block ${until}, the ledger has ${text}`)
    world.breach(fits(past, shown, []) ? "stale" : "neverSo", `${describe(shown)}, by ${fits.name}`)
  })

  // Another process follows the account from start to end.
  const watcher = yield* startBot
  let hasGap = false
  let watched: Trader.Account | undefined
  const follow = <A>(
    name: string,
    stream: Stream.Stream<A, Trader.StreamError>,
    see: (each: A) => Effect.Effect<unknown>,
  ) =>
    Stream.runForEach(stream, see).pipe(
      Effect.catchAll((error) =>
        Effect.sync(() => {
          hasGap ||= name === "fills" && error._tag === "WsError" && error.reason === "Gap"
          if (name === "fills" && hasGap) world.count("fills: Gap")
          else world.breach(name, error.message)
        }),
      ),
      onHost,
      Effect.forkScoped,
    )
  yield* follow("fills", watcher.trader.fills, (fill) => Effect.sync(() => streamed.push(fill)))
  yield* follow("changes", watcher.trader.changes, (read) => {
    watched = read
    return checkAccount(read, [], isExact)
  })
  yield* Effect.yieldNow()
  let bot: Bot | undefined = yield* startBot
  let restarting: Fiber.Fiber<void, unknown> = Fiber.void

  const readAccount = Effect.fnUntraced(function* (by: Bot) {
    const own = [...by.placed]
    yield* checkAccount(yield* call(by, "account", by.trader.account), own)
  })

  // Each order of `place` has a size of its own, by which the ledger knows it.
  const place = (by: Bot) => {
    const size = `0.${100 + ++orders}1`
    const terms = dice.pick({}, { price: price - 5 }, { price: price + 5, timeInForce: "IOC" as const })
    return Effect.tapBoth(call(by, "place", by.trader.place({ symbol: "ETH", side: "BUY", size, ...terms })), {
      onSuccess: ({ orderId }) =>
        Effect.zipRight(
          Effect.sync(() => by.placed.add(orderId)),
          readAccount(by),
        ),
      onFailure: ({ _tag }) => Effect.sync(() => _tag !== "OrderOutcomeUnknown" && refusedSizes.add(size)),
    })
  }

  const requote = (by: Bot) => {
    const quotes = [-12, -8, -4, 4, 8, dice.pick(12, 12, -20)]
      .map(
        (away, at): Trader.Quote => ({
          side: at < 3 ? "BUY" : "SELL",
          size: "1",
          price: price + away,
          timeInForce: "POST",
        }),
      )
      .filter(() => dice.chance(0.8))
    return Effect.flatMap(call(by, "setOrders", by.trader.setOrders("ETH", quotes)), ({ kept, placed, rejected }) => {
      if (kept.length + placed.length + rejected.length !== quotes.length) world.breach("quoteLost", "in setOrders")
      for (const { orderId } of placed) by.placed.add(orderId)
      return readAccount(by)
    })
  }

  const cleanUp = (by: Bot) =>
    Effect.zipRight(
      call(by, "cancelAll", by.trader.cancelAll()),
      call(by, "closePosition", by.trader.closePosition("ETH")),
    )

  const task =
    (work: (by: Bot) => Effect.Effect<unknown, unknown>): Step<never> =>
    () => {
      const by = bot
      return by ? Effect.map(Effect.forkDaemon(Effect.ignore(work(by))), (fiber) => by.tasks.push(fiber)) : Effect.void
    }
  const watch = task((by) => onHost(Stream.runForEach(by.trader.changes, (read) => checkAccount(read, []))))
  const withCleanUp = task((by) =>
    Effect.ensuring(Effect.timeoutOption(place(by), dice.pick(1, 300, 5_000)), Effect.ignore(cleanUp(by))),
  )
  const interruptOne: Step<never> = () => Fiber.interruptFork(dice.among(bot?.tasks.slice(-4) ?? []) ?? Fiber.void)
  const moveMarket: Step<R> = () => {
    price += dice.pick(-9, -5, 5, 9)
    world.log(`-- the market trades to ${price}`)
    return venue.tradeTo(price)
  }

  /** The old process dies at once. Nothing of it may run after the new one has cleaned up. */
  const restart: Step<R | Scope.Scope> = () => {
    const old = bot
    if (old === undefined) return Effect.void
    bot = undefined
    const handOver = Effect.gen(function* () {
      yield* Effect.forEach(old.tasks, Fiber.interruptFork)
      yield* old.close
      const next = yield* Effect.retry(startBot, pause)
      yield* Effect.retry(cleanUp(next), pause)
      yield* Effect.sleep(dice.pick(0, 0, 25_000))
      const left = (yield* history).states.at(-1)?.text
      if (left !== "flat") world.breach("leftOpen", `${left} after a restart`)
      bot = next
    })
    // It lasts as long as an outage does, so only its calls are timed.
    return Effect.map(Effect.forkScoped(handOver), (fiber) => {
      restarting = fiber
    })
  }

  const always = [task(place), task(place), task(requote), task(requote), task(requote), task(readAccount), moveMarket]
  const steps: ReadonlyArray<Step<R | Scope.Scope>> = [
    ...always,
    ...[moveMarket, watch, withCleanUp, interruptOne, restart].filter(() => dice.chance(0.6)),
  ]

  /** With the faults over, every view comes to the ledger's last state, and to the venue's own equity. */
  const checkCaughtUp = Effect.fnUntraced(function* ({ trader }: Bot) {
    // Long enough for a stream to have noticed a dead socket.
    yield* Effect.sleep("90 seconds")
    const views = [yield* onHost(trader.account), watched]
    const truth = `${(yield* history).states.at(-1)?.text} with ${Decimal.format(yield* venue.equity)}`
    for (const view of views) {
      const shown = view && `${describe(holdingsOf(view))} with ${Decimal.format(view.equity)}`
      if (shown !== truth) world.breach("behind", `${shown}, and not ${truth}`)
    }
  })

  const afterwards = Effect.gen(function* () {
    yield* Fiber.join(restarting)
    if (bot === undefined) return world.breach("stuck", "the bot did not start again")
    // What an interrupted call left may still be on its way.
    yield* call(bot, "setOrders", bot.trader.setOrders("ETH", [{ side: "BUY", size: "1", price: price - 12 }]))
    yield* checkCaughtUp(bot)
    yield* cleanUp(bot)
    yield* Effect.sleep("25 seconds")
  })

  const check = Effect.map(venue.records, (records) => {
    const { states } = historyOf(records)
    if (states.at(-1)?.text !== "flat") world.breach("leftOpen", `${states.at(-1)?.text} in the ledger`)
    const fillIds = hasGap ? records.fillIds.slice(0, streamed.length) : records.fillIds
    if (streamed.map(({ id }) => id).join() !== fillIds.join()) world.breach("fills", "are not those of the ledger")
    const own = records.sizes.filter((size) => /^0\.\d{3}1$/.test(size))
    if (new Set(own).size < own.length) world.breach("doubled", own.join())
    for (const size of own) if (refusedSizes.has(size)) world.breach("failureRan", size)
    for (const { text, hasTwins } of states) if (hasTwins) world.breach("doubled", text)
  })

  return { steps, afterwards, check }
})
