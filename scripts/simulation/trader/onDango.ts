/** The `Trader` workloads on Dango, with the rate limit on. */
import { Clock, Context, Effect, ExecutionStrategy, Exit, Layer, Scope, Stream } from "effect"
import { DangoTrader, Info, NonceStore, OrderJournal, RateLimiter, Trader } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { openAccount } from "../client.js"
import { endFaults } from "../faults.js"
import { onDango } from "../run.js"
import type { Environment, Running, World } from "../world.js"
import { runExits } from "./exitBot.js"
import { type Change, isExact, type Records } from "./holdings.js"
import { runStops } from "./stopBot.js"
import { runBot } from "./traderBot.js"
import { Breaker, moreSymbols, startPrice, type TraderVenue } from "./traderVenue.js"

const symbols = ["ETH", ...moreSymbols(5)]
const pairOf = (symbol: string): string => `perp/${symbol.toLowerCase()}usd`
const symbolsByPair = new Map<unknown, string>(symbols.map((symbol) => [pairOf(symbol), symbol]))
const day = 86_400_000

const recordsOf = ({ perpsEvents, transactions }: Sandbox.Ledger, user: string): Records => {
  const events = perpsEvents.filter(({ data }) => data.user === user)
  return {
    changes: events.flatMap(({ type, data, height }): Change | ReadonlyArray<Change> => {
      const order = { height, symbol: symbolsByPair.get(data.pair_id) ?? "", orderId: `${data.order_id}` }
      const stop = { ...order, orderId: `${data.trigger_direction}`, isStop: true }
      if (type === "conditional_order_placed") {
        const size = typeof data.size === "string" ? data.size : undefined
        return { ...stop, size: "1", stop: { price: `${data.trigger_price}`, size } }
      }
      if (type.startsWith("conditional_order_")) return { ...stop, size: "0" }
      if (type === "order_persisted") return { ...order, size: `${data.size}`, price: `${data.limit_price}` }
      if (type === "order_removed") return { ...order, size: "0" }
      if (type !== "order_filled") return []
      const position = `${data.remaining_position_size}`
      // A position's stops go with it, and no event says so.
      const ended = position === "0" ? ["above", "below"].map((orderId) => ({ ...stop, orderId, size: "0" })) : []
      return [{ ...order, size: `${data.remaining_order_size}`, position }, ...ended]
    }),
    fillIds: events.filter(({ type }) => type === "order_filled").map(({ data }) => `${data.fill_id}`),
    sizes: transactions
      .filter(({ sender, success }) => success && sender === user)
      .flatMap(({ messages }) => messages.map((message) => JSON.stringify(message)))
      .flatMap((text) => (text.includes('"reduce_only":false') && /"size":"([\d.]+)"/.exec(text)?.[1]) || []),
  }
}

/** Nonces as a shared store keeps them. */
const nonceBackend = (): NonceStore.Backend => {
  const states = new Map<string, NonceStore.State>()
  return {
    modify: (id, step) =>
      Effect.map(Clock.currentTimeNanos, (nanos) => {
        const [result, state] = step(states.get(id), Number(nanos / 1_000_000n))
        if (state !== undefined) states.set(id, state)
        return result
      }),
  }
}

const makeVenue = Effect.fnUntraced(function* (world: World): Effect.fn.Return<TraderVenue<Environment>, unknown> {
  const { dice, sandbox } = world
  const { address, connect, connectWith } = yield* openAccount(world)
  const [journal, stores] = [new Breaker(), new Breaker()]
  const [latency, hasSessions] = [dice.pick(0, 150, 150, 400), dice.chance(0.3)]
  world.log(`a round trip takes ${latency} ms${hasSessions ? ", and each process has a session key" : ""}`)
  yield* sandbox.setLatency(latency)

  const breakable = Effect.gen(function* () {
    const inMemory = yield* Effect.provide(OrderJournal.OrderJournal, Layer.fresh(OrderJournal.layer))
    const limiter = yield* RateLimiter.make({}, stores.limiterStore)
    return Context.make(OrderJournal.OrderJournal, journal.around(inMemory)).pipe(
      Context.add(NonceStore.NonceStore, NonceStore.make(stores.around(nonceBackend()))),
      Context.add(RateLimiter.RateLimiter, limiter),
    )
  })

  return {
    symbols,
    start: Effect.fnUntraced(function* ({ keyLife = hasSessions ? day : undefined, outwaitRestart } = {}) {
      const client = yield* connectWith(yield* breakable, keyLife)
      const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
      const services = yield* client.use(Layer.buildWithScope(DangoTrader.layer({ outwaitRestart }), scope))
      const close = Effect.zipRight(Scope.close(scope, Exit.void), client.close)
      return { name: client.name, trader: Context.get(services, Trader.Trader), close }
    }),
    journal,
    stores,
    tradeTo: (symbol, price, size) => Sandbox.moveMarket(Stream.make({ symbol, price, size })),
    tradeElsewhere: (symbol, size) => {
      const order = { pair_id: pairOf(symbol), size, kind: { market: { max_slippage: "0.05" } }, reduce_only: false }
      const execute = { contract: sandbox.addresses.perps, msg: { trade: { submit_order: order } }, funds: {} }
      return sandbox.executeAs(address, [{ execute }])
    },
    failOrders: (fault, times) => sandbox.failNext(fault, { route: "broadcast", times }),
    failReads: (fault) => {
      const routes = ["simulate", "query", "status", "transactions", "blocks", "history"] as const
      return sandbox.setFaults({ seed: 0, rate: 1, kinds: [fault], routes })
    },
    lagReads: (lag) =>
      Effect.zipRight(sandbox.setIndexerLag(lag), Sandbox.setNodeFaults({ seed: 0, replica: { rate: 0.3, lag } })),
    network: sandbox,
    endFaults: endFaults(sandbox),
    records: Effect.map(sandbox.ledger, (ledger) => recordsOf(ledger, address)),
    fits: isExact,
    isKeyNeededToRead: false,
    equity: Effect.gen(function* () {
      const info = yield* (yield* connect).use(Info.Info)
      return yield* Effect.fromNullable((yield* yield* info.userStateExtended(address)).equity)
    }),
  }
})

type Workload = (
  world: World,
  venue: TraderVenue<Environment>,
) => Effect.Effect<Omit<Running, "check"> & { readonly check: Effect.Effect<void> }, unknown, Environment>

const stageOf = (workload: Workload, pair: { readonly tick_size?: string } = {}) =>
  onDango(
    Effect.fnUntraced(function* (world) {
      const { check, ...running } = yield* workload(world, yield* makeVenue(world))
      return { ...running, check: () => Effect.runSync(check) }
    }),
    {
      rateLimit: true,
      prices: Object.fromEntries(symbols.map((symbol) => [pairOf(symbol), startPrice])),
      perps: { pairs: Object.fromEntries(symbols.map((symbol) => [pairOf(symbol), pair])) },
    },
  )

export const dangoTrader = stageOf(runBot)
export const dangoStops = stageOf(runStops, { tick_size: "0.1" })
export const dangoExits = stageOf(runExits)
