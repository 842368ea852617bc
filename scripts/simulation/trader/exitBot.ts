/**
 * A bot that holds positions, stops and quotes in many markets, gets out while something is broken, and at once trades
 * again. Fills keep coming in one market throughout.
 */
import { Effect, Either, Fiber, Option, Schedule, Stream } from "effect"
import type { Market, Trader } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import { longestDelay } from "../faults.js"
import { whileTimeMoves } from "../testClock.js"
import type { Observer } from "../world.js"
import type { State } from "./holdings.js"
import { callOn, historiesOf, type Process, startPrice, type TraderVenue } from "./traderVenue.js"

/** A way out, and what it must make true in its markets. */
interface Exit {
  readonly kind: string
  readonly symbols: ReadonlyArray<string>
  readonly cancels: boolean
  readonly closes: boolean
  readonly keepsStops: boolean
  readonly calls: (trader: Trader.Service) => ReadonlyArray<Effect.Effect<void, Trader.TradeError>>
}

const hour = 3_600_000
const keyLife = 150_000
/** With the order endpoint well, what was known is gone by then: a few tries, at up to two seconds each. */
const promptMillis = 10_000

const flat: Pick<State, "position" | "orders" | "stops" | "text"> = {
  position: "0",
  orders: new Map(),
  stops: 0,
  text: "flat",
}
type Held = typeof flat

const isDone = ({ cancels, closes, keepsStops }: Exit, { position, orders, stops }: Held): boolean =>
  (!cancels || orders.size === 0) &&
  (!closes || position === "0") &&
  (!cancels || stops === 0 || (keepsStops && position !== "0"))

const show = (symbol: string, { text, stops }: Held): string => `${symbol} has ${text}, and ${stops} stops`

export const runExits = Effect.fnUntraced(function* <R>(world: Observer, venue: TraderVenue<R>) {
  const { dice } = world
  const call = callOn(world)
  const histories = historiesOf(venue)
  const truth = Effect.map(
    histories,
    (of) =>
      (symbol: string): Held =>
        of(symbol).states.at(-1) ?? flat,
  )
  const [busy = "", ...quiet] = venue.symbols
  const sides = new Map(quiet.map((symbol) => [symbol, dice.pick<Market.Side>("BUY", "SELL")]))
  const each = <A, E, R2>(symbols: ReadonlyArray<string>, work: (symbol: string) => Effect.Effect<A, E, R2>) =>
    Effect.forEach(symbols, work, { concurrency: "unbounded" })
  const inCalm = <A>(by: Process, kind: string, effect: Effect.Effect<A, Trader.TradeError>, symbol = "") =>
    Effect.option(
      Effect.tapError(call(by, kind, effect, ` ${symbol}`), ({ message }) =>
        Effect.sync(() => world.breach("stuck", `${kind} ${symbol} failed with nothing broken: ${message}`)),
      ),
    )

  /** A position of 1, and a bid that is far enough off for the market's moves to leave it. */
  const enter = Effect.fnUntraced(function* (by: Process, symbol: string, hasStop: boolean) {
    const side = sides.get(symbol) ?? "BUY"
    const stopLoss = hasStop ? startPrice + (side === "BUY" ? -150 : 150) : undefined
    const quote = { side: "BUY", size: "2", price: startPrice - 50 } as const
    const resting: Effect.Effect<Market.Order | undefined, Trader.TradeError> = dice.chance(0.5)
      ? by.trader.place({ symbol, ...quote })
      : Effect.map(by.trader.setOrders(symbol, [quote]), ({ kept, placed }) => placed[0] ?? kept[0])
    const [bought, order] = yield* Effect.all(
      [
        inCalm(by, "entry", by.trader.place({ symbol, side, size: "1", stopLoss }), symbol),
        inCalm(by, "quote", resting, symbol),
      ],
      { concurrency: 2 },
    )
    return { symbol, hasStop, isHeld: Option.isSome(bought), orderId: Option.getOrUndefined(order)?.orderId }
  })

  const drawExit = (held: ReadonlyArray<string>): Exit => {
    const some = held.slice(0, 1 + dice.below(held.length))
    const everywhere = { symbols: venue.symbols, cancels: true, closes: false, keepsStops: true }
    const inSome = { ...everywhere, symbols: some }
    return dice.pick<Exit>(
      { ...everywhere, kind: "cancelAll", keepsStops: false, calls: (trader) => [trader.cancelAll()] },
      { ...everywhere, kind: "keepStops", calls: (trader) => [trader.cancelAll({ keepStops: true })] },
      { ...everywhere, kind: "flatten", closes: true, calls: (trader) => [trader.flatten()] },
      { ...inSome, kind: "flatten", closes: true, calls: (trader) => [trader.flatten({ symbols: some })] },
      {
        ...inSome,
        kind: "cancelAll",
        keepsStops: false,
        calls: (trader) => some.map((symbol) => trader.cancelAll({ symbol })),
      },
      {
        ...inSome,
        kind: "closePosition",
        cancels: false,
        closes: true,
        calls: (trader) => some.map((symbol) => trader.closePosition(symbol)),
      },
    )
  }

  const runExit = (by: Process, exit: Exit) =>
    Effect.forEach(exit.calls(by.trader), (one) => Effect.either(call(by, exit.kind, one, ` ${exit.symbols}`)), {
      concurrency: "unbounded",
    })

  const checkDone = (kind: string, exit: Exit, symbols: ReadonlyArray<string>) =>
    Effect.map(truth, (now) => {
      for (const symbol of symbols) if (!isDone(exit, now(symbol))) world.breach(kind, show(symbol, now(symbol)))
    })

  const breaks = <E, R2>(rate: number, what: string, effect: Effect.Effect<unknown, E, R2>) =>
    dice.chance(rate)
      ? Effect.as(
          Effect.zipRight(
            Effect.sync(() => world.log(`-- ${what}`)),
            effect,
          ),
          true,
        )
      : Effect.succeed(false)

  const breakSomething = Effect.fnUntraced(function* (held: ReadonlyArray<string>, mayBlind: boolean) {
    const readFault = dice.pick<Sandbox.Fault>(
      { type: "serverError" },
      { type: "loseRequest" },
      { type: "delayReply", duration: hour },
    )
    const isBlind = yield* breaks(mayBlind ? 0.3 : 0, `reads meet ${readFault.type}`, venue.failReads(readFault))
    const { refuseSockets, dropSockets, stallSockets } = venue.network
    const isDeaf = yield* breaks(0.15, "sockets are down", Effect.zipRight(refuseSockets(), dropSockets))
    yield* breaks(isDeaf ? 0 : 0.15, "sockets stall", stallSockets)
    const [journal, stores] = [dice.pick(0, 2_000, hour), dice.pick(0, 2_000)]
    const journalFails = Effect.sync(() => Object.assign(venue.journal, { failsAfter: journal }))
    const storesFail = Effect.sync(() => Object.assign(venue.stores, { failsAfter: stores }))
    yield* breaks(0.25, `the journal fails after ${journal} ms`, journalFails)
    yield* breaks(0.2, `the stores fail after ${stores} ms`, storesFail)
    const price = startPrice + dice.pick(-40, 40)
    yield* breaks(
      isBlind ? 0.7 : 0.25,
      `the markets jump to ${price}`,
      Effect.forEach(held, (symbol) => venue.tradeTo(symbol, price)),
    )
    const [times, fault] = [
      dice.pick(1, 1, 2, 3),
      dice.pick<Sandbox.Fault>(
        { type: "delayRequest", duration: dice.pick(3_000, 6_000, 12_000, longestDelay) },
        { type: "delayRequest", duration: dice.pick(3_000, 6_000) },
        { type: dice.pick("loseRequest", "loseReply", "serverError") },
        { type: "delayReply", duration: hour },
      ),
    ]
    const isFlaky = yield* breaks(0.45, `${times} exits meet ${JSON.stringify(fault)}`, venue.failOrders(fault, times))
    return { isBlind, isFlaky }
  })

  const mendAll = Effect.suspend(() => {
    world.log("-- all is well")
    venue.journal.failsAfter = venue.stores.failsAfter = undefined
    return Effect.zipRight(
      venue.endFaults,
      Effect.forEach(quiet, (symbol) => venue.tradeTo(symbol, startPrice)),
    )
  })

  /** Leaves an entry in the network, with nobody waiting for it. */
  const strandOrder = Effect.fnUntraced(function* (by: Process, symbol: string) {
    const duration = dice.pick(800, 5_000, 12_000)
    world.log(`-- an order in ${symbol} is held for ${duration} ms`)
    yield* venue.failOrders({ type: "delayRequest", duration }, 1)
    const terms = dice.pick({ side: sides.get(symbol) ?? "BUY" }, { side: "BUY" as const, price: startPrice - 60 })
    const placing = call(by, "stranded", by.trader.place({ symbol, size: "0.5", ...terms }))
    yield* Effect.timeoutOption(Effect.ignore(placing), 700)
  })

  /** No exit may report success, and no read may show an account, on a key that the venue no longer knows. */
  const outliveKey = Effect.fnUntraced(function* (by: Process, exit: Exit) {
    yield* Effect.sleep(keyLife)
    world.log("-- the key has expired")
    if ((yield* runExit(by, exit)).every(Either.isRight)) yield* checkDone("falseExit", exit, exit.symbols)
    if (venue.isKeyNeededToRead && Either.isRight(yield* Effect.either(call(by, "account", by.trader.account)))) {
      world.breach("expiredRead", "account succeeded on an expired key")
    }
  })

  let expires = dice.chance(0.2)
  let bot = yield* whileTimeMoves(venue.start({ keyLife: expires ? keyLife : undefined }), 10)

  const round = Effect.gen(function* () {
    const held = quiet.slice(0, dice.pick(1, 3, quiet.length))
    const exit = drawExit(held)
    const { trader } = bot
    if (dice.chance(0.5)) yield* Effect.fork(Effect.withClock(Stream.runDrain(trader.changes), world.hostClock))
    const lags = yield* breaks(0.25, "reads lag", venue.lagReads(dice.pick(700, 6_000)))
    yield* each(held, (symbol) => enter(bot, symbol, dice.chance(0.6)))
    yield* inCalm(bot, "quote", trader.place({ symbol: busy, side: "BUY", size: "20", price: startPrice }), busy)
    const hasRead = dice.chance(0.6) && Option.isSome(yield* inCalm(bot, "account", trader.account))
    yield* Effect.sleep(dice.pick(0, 0, 3_000, 70_000))

    if (expires) yield* outliveKey(bot, exit)
    const stranded = !expires && dice.chance(0.3) ? dice.among(held) : undefined
    if (stranded !== undefined) yield* strandOrder(bot, stranded)
    const restarts = expires || dice.chance(0.15)
    expires = false
    if (restarts) {
      yield* bot.close
      bot = yield* venue.start()
    }

    // What a dead process sent may arrive later, at the venue or at a node that lags. The new one must go on to remove it.
    const mayArrive = (symbol: string): boolean => symbol === stranded || (restarts && lags)

    const nibble = venue.tradeTo(busy, startPrice + 0.2, "-0.01")
    const fills = yield* Effect.fork(Effect.repeat(nibble, Schedule.spaced(330)))
    // A new process knows nothing that it has not read.
    const { isBlind, isFlaky } = yield* breakSomething(held, !restarts)
    const [before, past] = [yield* truth, yield* histories]
    const [atStart, seen] = [
      new Map(quiet.map((s) => [s, before(s)])),
      new Map(held.map((s) => [s, past(s).states.length])),
    ]
    // An exit that its caller gives up on leaves the most in the network.
    const isGivenUp = yield* breaks(
      0.15,
      "exits are held",
      venue.failOrders({ type: "delayRequest", duration: 6_000 }, 9),
    )
    const leaving = yield* Effect.fork(runExit(bot, exit))

    if (isGivenUp) yield* Effect.delay(Fiber.interrupt(leaving), dice.pick(300, 2_500))
    else {
      // While the order endpoint answers, what the bot knew of goes, whatever else is down.
      yield* Effect.timeoutOption(Fiber.await(leaving), isFlaky || restarts ? "61 seconds" : promptMillis)
      const now = yield* truth
      for (const symbol of held.filter((one) => exit.symbols.includes(one) && !mayArrive(one))) {
        // Only a read shows a stop's id, or that its position has gone.
        const stops = isBlind && (exit.closes || !hasRead) ? 0 : now(symbol).stops
        if (!isDone(exit, { ...now(symbol), stops })) world.breach("notOut", show(symbol, now(symbol)))
      }
    }
    const results = isGivenUp ? [] : yield* Fiber.join(leaving)
    const isOut = !isGivenUp && results.every(Either.isRight)
    if (isOut)
      yield* checkDone(
        "falseExit",
        exit,
        exit.symbols.filter((symbol) => !restarts || !mayArrive(symbol)),
      )
    const failure = results.find(Either.isLeft)?.left
    if (failure !== undefined && !isBlind)
      world.breach("exitFailed", `${exit.kind}: ${failure.message} Cause: ${failure.cause}`)
    yield* Fiber.interrupt(fills)

    const [after, since] = [yield* truth, yield* histories]
    for (const symbol of held) {
      const [was, is] = [atStart.get(symbol) ?? flat, after(symbol)]
      const isMeant = exit.symbols.includes(symbol)
      const lostOrders = (!isMeant || !exit.cancels) && [...was.orders.keys()].some((id) => !is.orders.has(id))
      const lostPosition = (!isMeant || !exit.closes) && was.position !== "0" && is.position === "0"
      if (lostOrders || lostPosition) world.breach("tookTooMuch", show(symbol, is))
      const first = since(symbol)
        .states.slice(seen.get(symbol))
        .find(({ position, stops }) => position === "0" || stops === 0)
      // A stranded order can open a new position in the very block that closes the old one.
      const mayBeNew = symbol === stranded && isMeant && exit.closes
      if (
        was.stops > 0 &&
        !mayBeNew &&
        (!isMeant || exit.keepsStops) &&
        first !== undefined &&
        first.position !== "0"
      ) {
        world.breach("stopLost", show(symbol, first))
      }
    }

    // Copies of the exit may still be on their way.
    yield* mendAll
    const again = held.filter((symbol) => exit.symbols.includes(symbol) && !mayArrive(symbol) && dice.chance(0.7))
    const entries = yield* each(again, (symbol) => enter(bot, symbol, after(symbol).position === "0"))
    yield* Effect.sleep(longestDelay + 5_000)
    const [end, whole] = [yield* truth, yield* histories]
    for (const { symbol, hasStop, isHeld, orderId } of entries) {
      const { position, orders, stops } = end(symbol)
      // What the exit left may go before the entry adds to it, and nothing after.
      const sizes = whole(symbol)
        .states.slice(since(symbol).states.length - 1)
        .map((state) => Math.abs(Number(state.position)))
      const entered = sizes.find((size, at) => size > (sizes[at - 1] ?? size))
      const isWhole = !isHeld || (Math.abs(Number(position)) === entered && (!hasStop || stops > 0))
      if (!isWhole || (orderId !== undefined && !orders.has(orderId)))
        world.breach("lateExit", show(symbol, end(symbol)))
    }
    const leftAlone = exit.symbols.filter((symbol) => !again.includes(symbol))
    if (isOut) yield* checkDone("undone", exit, leftAlone)

    const everything = { ...exit, cancels: true, closes: true, keepsStops: false }
    if (Option.isSome(yield* inCalm(bot, "last flatten", bot.trader.flatten()))) {
      yield* checkDone("falseExit", everything, venue.symbols)
    }
  })

  // Each round has a fiber of its own, with which its streams end.
  const story = Effect.replicateEffect(Effect.flatMap(Effect.fork(round), Fiber.join), 2)
  return { steps: [], faults: [], story, check: Effect.void }
})
