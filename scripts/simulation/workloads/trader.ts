/** A bot on `DangoTrader` in a moving market. It is interrupted, cleans up, and is started again with no journal. */
import { Context, Effect, Fiber, Layer, Schedule, Scope, Stream } from "effect"
import { DangoTrader, type Market, Trader } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { type Client, openAccount } from "../client.js"
import { describeAccount, historyOf } from "../holdings.js"
import type { Step, Workload } from "../world.js"

interface Bot {
  readonly client: Client
  readonly trader: Trader.Service
  readonly tasks: Array<Fiber.RuntimeFiber<unknown>>
  /** The orders that its ended calls have placed. */
  readonly placed: Set<string>
}

/** A call may wait for those before it, and each of its steps has a minute. */
const limit = "8 minutes"

export const trader: Workload = Effect.fnUntraced(function* (world) {
  const { dice, sandbox } = world
  const account = yield* openAccount(world)
  const history = Effect.map(sandbox.ledger, (ledger) => historyOf(ledger, account.address))
  const streamed: Array<Market.Fill> = []
  const refusedSizes = new Set<string>()
  let price = 2000
  let orders = 0

  const startBot = Effect.gen(function* () {
    const client = yield* account.connect
    const services = yield* client.use(Scope.extend(Layer.build(DangoTrader.layer()), yield* Effect.scope))
    return { client, trader: Context.get(services, Trader.Trader), tasks: [], placed: new Set() } satisfies Bot
  })
  const watcher = yield* startBot
  const collect = Stream.runForEach(watcher.trader.fills, (fill) => Effect.sync(() => streamed.push(fill)))
  yield* Effect.forkScoped(Effect.catchAll(collect, (error) => Effect.sync(() => world.breach("fills", error.message))))
  yield* Effect.yieldNow()
  let bot: Bot | undefined = yield* startBot

  const call = <A>(by: Bot, kind: string, effect: Effect.Effect<A, Trader.TradeError>) =>
    Effect.tapBoth(by.client.use(world.call(`${kind} of ${by.client.name}`, limit, effect)), {
      onSuccess: () => Effect.sync(() => world.count(`${kind}: ok`)),
      onFailure: (error) =>
        Effect.sync(() => world.count(`${kind}: ${error._tag === "OrderRejected" ? error.reason : error._tag}`)),
    })

  /** It must be the ledger's at some block, and not one from before the bot's own orders. */
  const checkAccount = Effect.fnUntraced(function* (read: Trader.Account, own: ReadonlyArray<string>) {
    const { states, heights } = yield* history
    const [shown, least] = [describeAccount(read), Math.max(0, ...own.map((id) => heights.get(id) ?? 0))]
    const matches = states.filter(({ text }) => text === shown)
    if (matches.length === 0) world.breach("neverSo", shown)
    else if (matches.every(({ until }) => until <= least)) world.breach("stale", `${shown} is from before ${least}`)
  })

  const readAccount = Effect.fnUntraced(function* (by: Bot) {
    const own = [...by.placed]
    yield* checkAccount(yield* call(by, "account", by.trader.account), own)
  })

  // Each order of `place` has a size of its own, by which the ledger knows it.
  const place = (by: Bot) => {
    const size = `0.${1000 + ++orders}1`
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
    (work: (by: Bot) => Effect.Effect<unknown, unknown>): Step =>
    () => {
      const by = bot
      return by ? Effect.map(Effect.forkDaemon(Effect.ignore(work(by))), (fiber) => by.tasks.push(fiber)) : Effect.void
    }
  const watch = task((by) => by.client.use(Stream.runForEach(by.trader.changes, (read) => checkAccount(read, []))))
  const withCleanUp = task((by) =>
    Effect.ensuring(Effect.timeoutOption(place(by), dice.pick(1, 300, 5_000)), Effect.ignore(cleanUp(by))),
  )
  const interruptOne: Step = () => Fiber.interruptFork(dice.among(bot?.tasks.slice(-4) ?? []) ?? Fiber.void)
  const moveMarket: Step = () => {
    price += dice.pick(-9, -5, 5, 9)
    world.log(`-- the market trades to ${price}`)
    return Sandbox.tradeTo("ETH", price)
  }

  /** The old process dies at once. Nothing of it may run after the new one has cleaned up. */
  const restart: Step = () => {
    const old = bot
    bot = undefined
    const handOver = Effect.gen(function* () {
      if (old === undefined) return
      yield* Effect.forEach(old.tasks, Fiber.interruptFork)
      yield* old.client.close
      const next = yield* Effect.eventually(startBot)
      yield* Effect.retry(cleanUp(next), { schedule: Schedule.spaced("1 second") })
      yield* Effect.sleep(dice.pick(0, 0, 25_000))
      const left = (yield* history).states.at(-1)?.text
      if (left !== "flat") world.breach("leftOpen", `${left} after a restart`)
      bot = next
    })
    return Effect.forkScoped(world.call("a restart", "20 minutes", handOver))
  }

  return {
    steps: [
      task(place),
      task(place),
      task(requote),
      task(requote),
      task(requote),
      task(readAccount),
      moveMarket,
    ].concat([moveMarket, watch, withCleanUp, interruptOne, restart].filter(() => dice.chance(0.6))),
    afterwards: Effect.gen(function* () {
      if (bot === undefined) return world.breach("stuck", "the bot did not start again")
      yield* cleanUp(bot)
      // Long enough for a stream to have noticed a dead socket.
      yield* Effect.sleep("90 seconds")
      const shown = describeAccount(yield* bot.trader.account)
      if (shown !== "flat") world.breach("leftOpen", shown)
    }),
    check: (ledger) => {
      const { states, fillIds, sizes } = historyOf(ledger, account.address)
      if (states.at(-1)?.text !== "flat") world.breach("leftOpen", `${states.at(-1)?.text} in the ledger`)
      if (streamed.map(({ id }) => id).join() !== fillIds.join()) world.breach("fills", "are not those of the ledger")
      const own = sizes.filter((size) => /^0\.\d{4}1$/.test(size))
      if (new Set(own).size < own.length) world.breach("doubled", own.join())
      for (const size of own) if (refusedSizes.has(size)) world.breach("failureRan", size)
      for (const { text, hasTwins } of states) if (hasTwins) world.breach("doubled", text)
    },
  }
})
