/** The `Trader` workloads on Hyperliquid, with the rate limits on. */
import { BigDecimal, Context, Effect, ExecutionStrategy, Exit, Layer, Schema, Scope, Stream } from "effect"
import { Decimal, OrderJournal, Secret, Trader } from "effect-dango"
import { Hyperliquid, HyperliquidTrader } from "effect-dango/hyperliquid"
import { NativeSecret } from "effect-dango/node"
import { HyperliquidSandbox } from "effect-dango/testing"
import { Limiters, makeLimiters } from "../../../src/transport/limiter.js"
import { layerNonces, Nonces } from "../../../src/venues/hyperliquid/sending/nonces.js"
import { endFaults } from "../hyperliquid/faults.js"
import { type Environment, onHyperliquid, type Setting } from "../hyperliquid/stage.js"
import { runExits } from "./exitBot.js"
import { type Change, isOverlaid, type Records } from "./holdings.js"
import { runStops } from "./stopBot.js"
import { runBot } from "./traderBot.js"
import { Breaker, moreSymbols, startPrice, type TraderVenue } from "./traderVenue.js"

const added = moreSymbols(15)
const symbols = ["ETH", ...added]
const assets = ["BTC", "ETH", "SOL", ...added]

const decimal = BigDecimal.unsafeFromString
const State = Schema.Struct({ marginSummary: Schema.Struct({ accountValue: Schema.BigDecimal }) })
const SpotState = Schema.Struct({ balances: Schema.Tuple(Schema.Struct({ total: Schema.BigDecimal })) })

const Oid = Schema.Struct({ oid: Schema.Number })
const isModification = Schema.is(
  Schema.Struct({
    action: Schema.Struct({ modifies: Schema.Array(Oid) }),
    reply: Schema.Struct({
      response: Schema.Struct({
        data: Schema.Struct({ statuses: Schema.Array(Schema.Struct({ resting: Schema.optional(Oid) })) }),
      }),
    }),
  }),
)

const replacedIn = (entry: unknown): ReadonlyArray<readonly [string, string]> =>
  isModification(entry)
    ? entry.action.modifies.flatMap(({ oid }, at) => {
        const successor = entry.reply.response.data.statuses[at]?.resting?.oid
        return successor === undefined ? [] : [[`${oid}`, `${successor}`] as const]
      })
    : []

const recordsOf = (ledger: HyperliquidSandbox.Ledger, account: string): Records => {
  const isOwn = ({ user }: { readonly user: string }): boolean => user === account.toLowerCase()
  const [orders, fills] = [ledger.orders.filter(isOwn), ledger.fills.filter(isOwn)]
  const changes: ReadonlyArray<Change> = [
    ...orders.map(({ height, coin, oid, status, sz, limitPx, isTrigger, triggerPx = "", entryOid }) => ({
      height,
      symbol: coin,
      isStop: isTrigger,
      orderId: `${oid}`,
      size: status !== "open" ? "0" : isTrigger ? "1" : sz,
      stop:
        isTrigger && status === "open"
          ? { price: triggerPx, size: sz === "0" ? undefined : sz, entryId: entryOid?.toString() }
          : undefined,
      price: limitPx,
      isCancel: /cancel/i.test(status),
    })),
    ...fills.map(({ height, coin, oid, side, sz, startPosition }) => ({
      height,
      symbol: coin,
      orderId: `${oid}`,
      position: Decimal.format(BigDecimal.sum(decimal(startPosition), decimal(side === "B" ? sz : `-${sz}`))),
    })),
  ]
  const sizes = new Map([
    ...fills.filter(({ side }) => side === "B").map(({ oid, sz }) => [oid, Decimal.format(decimal(sz))] as const),
    ...orders.filter(({ status }) => status === "open").map(({ oid, sz }) => [oid, sz] as const),
  ])
  return {
    changes: changes.toSorted((a, b) => a.height - b.height),
    replaced: new Map(ledger.actions.flatMap(replacedIn)),
    fillIds: fills.map(({ tid }) => `${tid}`),
    sizes: [...sizes.values()],
  }
}

const makeVenue = Effect.fnUntraced(function* ({
  world,
  sandbox,
  address: user,
  options,
}: Setting): Effect.fn.Return<TraderVenue<Environment>, unknown> {
  const { dice } = world
  const [journal, stores] = [new Breaker(), new Breaker()]
  const [latency, unified] = [dice.pick(0, 150, 150, 400), dice.chance(0.6)]
  world.log(`a round trip takes ${latency} ms, and the account is ${unified ? "unified" : "standard"}`)
  yield* sandbox.setLatency(latency)
  yield* sandbox.fund(user, { unified })

  const breakable = Effect.gen(function* () {
    const inMemory = yield* Effect.provide(OrderJournal.OrderJournal, Layer.fresh(OrderJournal.layer))
    const nonces = yield* Effect.provide(Nonces, Layer.fresh(layerNonces))
    return Context.make(OrderJournal.OrderJournal, journal.around(inMemory)).pipe(
      Context.add(Nonces, (key, atLeast) => Effect.zipRight(stores.check, nonces(key, atLeast))),
      Context.add(
        Limiters,
        makeLimiters(() => stores.limiterStore),
      ),
    )
  })

  /** The client is told the account's address, or left to ask the venue whose agent it is. */
  const newAgent = Effect.fnUntraced(function* (life: number) {
    const secret = yield* NativeSecret.eip712("22".repeat(32))
    const { address } = yield* Secret.typedDataSigner(secret)
    yield* sandbox.approveAgent(user, address, `bot valid_until ${world.now + life}`)
    return { secret, address: dice.chance(0.5) ? user : undefined }
  })

  let built = 0
  return {
    symbols,
    start: Effect.fnUntraced(function* ({ keyLife, outwaitRestart } = {}) {
      const name = `client ${++built}`
      const client = Hyperliquid.layer({ ...options, ...(keyLife !== undefined && (yield* newAgent(keyLife))) })
      const layer = HyperliquidTrader.layer({ outwaitRestart }).pipe(
        Layer.provide(client),
        Layer.provide(Layer.effectContext(breakable)),
      )
      const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
      const trader = Context.get(yield* Layer.buildWithScope(layer, scope), Trader.Trader)
      return { name, trader, close: world.call(`${name} closes`, "5 seconds", Scope.close(scope, Exit.void)) }
    }, Effect.withClock(world.hostClock)),
    journal,
    stores,
    tradeTo: (symbol, price, size) => HyperliquidSandbox.moveMarket(Stream.make({ symbol, price, size })),
    tradeElsewhere: (symbol, size) => {
      const b = !size.startsWith("-")
      const terms = { p: `${startPrice + (b ? 100 : -100)}`, s: size.replace("-", ""), t: { limit: { tif: "Ioc" } } }
      return sandbox.executeAs(user, { type: "order", orders: [{ a: assets.indexOf(symbol), b, ...terms }] })
    },
    failOrders: (fault, times) => sandbox.failNext(fault, { route: "exchange", times }),
    failReads: (fault) => sandbox.setFaults({ seed: 0, rate: 1, kinds: [fault], routes: ["info"] }),
    lagReads: sandbox.setInfoLag,
    network: sandbox,
    endFaults: endFaults(sandbox),
    records: Effect.map(sandbox.ledger, (ledger) => recordsOf(ledger, user)),
    // Replies can be ahead of frames and reads.
    fits: isOverlaid,
    isKeyNeededToRead: true,
    equity: unified
      ? sandbox.info({ type: "spotClearinghouseState", user }).pipe(
          Effect.flatMap(Schema.decodeUnknown(SpotState)),
          Effect.map(({ balances: [usdc] }) => usdc.total),
        )
      : sandbox.info({ type: "clearinghouseState", user }).pipe(
          Effect.flatMap(Schema.decodeUnknown(State)),
          Effect.map(({ marginSummary }) => marginSummary.accountValue),
        ),
  }
})

const venueOptions: HyperliquidSandbox.Options = {
  rateLimit: true,
  prices: Object.fromEntries(added.map((symbol) => [symbol, startPrice])),
  markets: Object.fromEntries(added.map((symbol) => [symbol, { szDecimals: 4 }])),
}

export const hyperliquidTrader = onHyperliquid(venueOptions, (setting) =>
  Effect.flatMap(makeVenue(setting), (venue) => runBot(setting.world, venue)),
)

export const hyperliquidStops = onHyperliquid(venueOptions, (setting) =>
  Effect.flatMap(makeVenue(setting), (venue) => runStops(setting.world, venue)),
)

export const hyperliquidExits = onHyperliquid(venueOptions, (setting) =>
  Effect.flatMap(makeVenue(setting), (venue) => runExits(setting.world, venue)),
)
