/**
 * A bot on a `Trader` in moving markets. It is interrupted, cleans up, and is started again with no journal. The
 * account has positions in other markets too, in one of which fills keep coming.
 */
import { Effect, Fiber, Schedule, type Scope, Stream, TestClock } from "effect"
import { Decimal, type Market, type Trader } from "effect-dango"
import { whileTimeMoves } from "../testClock.js"
import type { Observer, Step } from "../world.js"
import { describe, historyOf, holdingsOf, isExact } from "./holdings.js"
import { callOn, historiesOf, type Process, type StartOptions, startPrice, type TraderVenue } from "./traderVenue.js"

interface Bot extends Process {
  readonly tasks: Array<Fiber.RuntimeFiber<unknown>>
  /** The orders that its ended calls have placed. */
  readonly placed: Set<string>
}

/** Long enough for the run to see that no call is open. */
const pause = Schedule.spaced("2 seconds")

export const runBot = Effect.fnUntraced(function* <R>(world: Observer, venue: TraderVenue<R>) {
  const { dice } = world
  const onHost = Effect.withClock(world.hostClock)
  const call = callOn(world)
  const histories = historiesOf(venue)
  const [busy = "", ...others] = venue.symbols
  const traded = others.slice(0, dice.pick(1, 1, 3, 5))
  const anyTraded = (): string => dice.among(traded) ?? ""
  const prices = new Map<string, number>()
  const priceOf = (symbol: string): number => prices.get(symbol) ?? startPrice
  const streamed: Array<Market.Fill> = []
  const refusedSizes = new Set<string>()
  let orders = 0

  const startBot = (options?: StartOptions) =>
    Effect.map(venue.start(options), (process): Bot => ({ ...process, tasks: [], placed: new Set() }))

  /** The parts of an account must agree within each market. */
  const checkAccount = Effect.fnUntraced(function* (
    read: Trader.Account,
    own: ReadonlyArray<string>,
    fits = venue.fits,
  ) {
    const historyIn = yield* histories
    for (const symbol of venue.symbols) {
      const [past, shown] = [historyIn(symbol), holdingsOf(read, symbol)]
      if (fits(past, shown, own)) continue
      for (const { text, until } of past.states.slice(-8)) world.log(`-- until block ${until}, the ledger has ${text}`)
      world.breach(fits(past, shown, []) ? "stale" : "neverSo", `${symbol}: ${describe(shown)}, by ${fits.name}`)
    }
  })

  const checkFlat = (symbols: ReadonlyArray<string>, when: string) =>
    Effect.map(histories, (historyIn) => {
      for (const symbol of symbols) {
        const left = historyIn(symbol).states.at(-1)?.text
        if (left !== "flat") world.breach("leftOpen", `${symbol}: ${left} ${when}`)
      }
    })

  for (const symbol of others.slice(traded.length)) yield* venue.tradeElsewhere(symbol, "1")
  const fillsBefore = (yield* venue.records).fillIds.length
  // Those fills are in the past before any stream starts.
  yield* TestClock.adjust("1 minute")

  // Another process follows the account from start to end.
  const watcher = yield* whileTimeMoves(startBot(), 10)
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
  const keyLife = dice.chance(0.2) ? dice.pick(3_000, 10_000, 40_000) : undefined
  world.log(`the bot trades ${traded}${keyLife === undefined ? "" : `, on a key that lasts ${keyLife} ms`}`)
  let bot: Bot | undefined = yield* whileTimeMoves(startBot({ keyLife }), 10)
  let restarting: Fiber.Fiber<void, unknown> = Fiber.void

  const readAccount = Effect.fnUntraced(function* (by: Bot) {
    const own = [...by.placed]
    yield* checkAccount(yield* call(by, "account", by.trader.account), own)
  })

  // Each order of `place` has a size of its own, by which the ledger knows it.
  const place = (by: Bot) => {
    const size = `0.${100 + ++orders}1`
    const symbol = anyTraded()
    const price = priceOf(symbol)
    const terms = dice.pick({}, { price: price - 5 }, { price: price + 5, timeInForce: "IOC" as const })
    return Effect.tapBoth(
      call(by, "place", by.trader.place({ symbol, side: "BUY", size, ...terms }), ` ${symbol} ${size}`),
      {
        onSuccess: ({ orderId }) =>
          Effect.zipRight(
            Effect.sync(() => by.placed.add(orderId)),
            readAccount(by),
          ),
        onFailure: ({ _tag }) => Effect.sync(() => _tag !== "OrderOutcomeUnknown" && refusedSizes.add(size)),
      },
    )
  }

  const requote = (by: Bot) => {
    const symbol = anyTraded()
    const price = priceOf(symbol)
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
    return Effect.flatMap(
      call(by, "setOrders", by.trader.setOrders(symbol, quotes), ` ${symbol}`),
      ({ kept, placed, rejected }) => {
        if (kept.length + placed.length + rejected.length !== quotes.length) world.breach("quoteLost", "in setOrders")
        for (const { orderId } of placed) by.placed.add(orderId)
        return readAccount(by)
      },
    )
  }

  const cleanUp = (by: Bot): Effect.Effect<unknown, Trader.TradeError> => {
    if (dice.chance(0.5)) return call(by, "flatten", by.trader.flatten({ symbols: traded }))
    const close = (symbol: string) => call(by, "closePosition", by.trader.closePosition(symbol), ` ${symbol}`)
    return Effect.zipRight(
      call(by, "cancelAll", by.trader.cancelAll({ keepStops: dice.chance(0.5) })),
      Effect.forEach(traded, close, { concurrency: "unbounded" }),
    )
  }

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
    const symbol = anyTraded()
    prices.set(symbol, priceOf(symbol) + dice.pick(-9, -5, 5, 9))
    world.log(`-- ${symbol} trades to ${priceOf(symbol)}`)
    return venue.tradeTo(symbol, priceOf(symbol))
  }
  const fill = Effect.suspend(() =>
    Effect.delay(venue.tradeElsewhere(busy, dice.pick("0.01", "-0.01")), dice.below(660)),
  )
  const steadyFills = yield* Effect.forkScoped(Effect.replicateEffect(fill, dice.pick(0, 30, 120)))

  /** The old process dies at once. Nothing of it may run after the new one has cleaned up. */
  const restart: Step<R | Scope.Scope> = () => {
    const old = bot
    if (old === undefined) return Effect.void
    bot = undefined
    const handOver = Effect.gen(function* () {
      yield* Effect.forEach(old.tasks, Fiber.interruptFork)
      yield* old.close
      const next = yield* Effect.retry(startBot({ outwaitRestart: true }), pause)
      yield* Effect.retry(cleanUp(next), pause)
      yield* Effect.sleep(dice.pick(0, 0, 25_000))
      yield* checkFlat(traded, "after a restart")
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
    const historyIn = yield* histories
    const truth = `${venue.symbols.map((symbol) => historyIn(symbol).states.at(-1)?.text)} with ${Decimal.format(yield* venue.equity)}`
    for (const view of views) {
      const shown =
        view &&
        `${venue.symbols.map((symbol) => describe(holdingsOf(view, symbol)))} with ${Decimal.format(view.equity)}`
      if (shown !== truth) world.breach("behind", `${shown}, and not ${truth}`)
    }
  })

  const afterwards = Effect.gen(function* () {
    yield* Fiber.interrupt(steadyFills)
    yield* Fiber.join(restarting)
    if (keyLife !== undefined)
      yield* Effect.zipRight(
        restart(),
        Effect.suspend(() => Fiber.join(restarting)),
      )
    if (bot === undefined) return world.breach("stuck", "the bot did not start again")
    // What an interrupted call left may still be on its way.
    for (const symbol of traded) {
      yield* call(
        bot,
        "setOrders",
        bot.trader.setOrders(symbol, [{ side: "BUY", size: "1", price: priceOf(symbol) - 12 }]),
      )
    }
    yield* checkCaughtUp(bot)
    yield* call(bot, "flatten", bot.trader.flatten())
    yield* Effect.sleep("25 seconds")
    yield* checkFlat(venue.symbols, "at the end")
  })

  const check = Effect.map(venue.records, (records) => {
    const made = records.fillIds.slice(fillsBefore)
    const fillIds = hasGap ? made.slice(0, streamed.length) : made
    const given = streamed.map(({ id }) => id)
    if (given.join() !== fillIds.join()) world.breach("fills", `are ${given}, and the ledger's are ${fillIds}`)
    const own = records.sizes.filter((size) => /^0\.\d{3}1$/.test(size))
    if (new Set(own).size < own.length) world.breach("doubled", own.join())
    for (const size of own) if (refusedSizes.has(size)) world.breach("failureRan", size)
    for (const symbol of traded) {
      const { states } = historyOf({ ...records, changes: records.changes.filter((each) => each.symbol === symbol) })
      for (const { text, hasTwins } of states) if (hasTwins) world.breach("doubled", text)
    }
  })

  return { steps, afterwards, check }
})
