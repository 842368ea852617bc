/** Checks of the `Trader`, whose calls act on a whole market. */
import { BigDecimal, Effect, Schema, type Scope } from "effect"
import { Feed, Trader } from "effect-dango"
import { Hyperliquid } from "effect-dango/hyperliquid"
import { type Markets, times } from "./markets.js"
import { type Check, eventually, expect, type Failure, Skipped } from "./report.js"

const { equals, greaterThanOrEqualTo, isPositive, lessThanOrEqualTo, multiply, sum } = BigDecimal

const ListedOrders = Schema.Array(Schema.Struct({ children: Schema.optional(Schema.Array(Schema.Unknown)) }))

/** Why no `Trader` may run, if so: it gives stops to what any entry of the account has filled, whoever placed that. */
export const whyNoTrader: Effect.Effect<string | undefined, Failure, Hyperliquid.Hyperliquid> = Effect.gen(
  function* () {
    const hyperliquid = yield* Hyperliquid.Hyperliquid
    const stops = (yield* hyperliquid.openOrders()).filter(({ isTrigger }) => isTrigger)
    const dexes = new Set(stops.map(({ asset }) => /^(.+):/.exec(asset.assetId)?.[1] ?? ""))
    const lists = yield* Effect.forEach(dexes, (dex) =>
      hyperliquid.rawRead({ type: "frontendOpenOrders", user: hyperliquid.address, dex }, ListedOrders),
    )
    const hasEntry = lists.flat().some(({ children = [] }) => children.length > 0)
    return hasEntry ? "the account has a resting entry with stops, which a Trader would look after" : undefined
  },
)

/** The `Trader`, which flattens as a check ends, however it does. Only it can wait for its own sends in flight. */
const traderOf = ({ taken }: Markets): Effect.Effect<Trader.Service, never, Trader.Trader | Scope.Scope> =>
  Effect.acquireRelease(Trader.Trader, (trader) => Effect.ignoreLogged(trader.flatten({ symbols: [...taken] })))

/** These place only bids that do not trade. */
export const quoteChecks = (markets: Markets): ReadonlyArray<Check> => [
  {
    name: "a requote by batchModify replaces each order, and places one whose old order has gone",
    run: Effect.gen(function* () {
      const { symbol, bid, expectOrders } = markets
      const [hyperliquid, trader] = [yield* Hyperliquid.Hyperliquid, yield* traderOf(markets)]
      const quote = Effect.fnUntraced(function* (...shares: ReadonlyArray<string>) {
        const bids = yield* Effect.forEach(shares, (share) => bid(share))
        const quotes = bids.map(({ side, size, price, timeInForce }) => ({ side, size, price, timeInForce }))
        const { placed, rejected } = yield* trader.setOrders(symbol, quotes)
        for (const { error } of rejected) return yield* error
        return placed.map(({ orderId }) => orderId).sort()
      })
      const [old = ""] = yield* quote("0.9", "0.89")
      const fresh = yield* quote("0.88", "0.87")
      yield* eventually(
        Effect.flatMap(expectOrders(2), (listed) =>
          expect(
            listed.every(({ orderId }) => fresh.includes(orderId)),
            "An old order still rests.",
          ),
        ),
      )
      // A requote counts on this when its old order has just filled.
      yield* hyperliquid.modifyOrder({ ...(yield* bid()), replaces: { orderId: old }, alwaysPlace: true })
      yield* expectOrders(3)
    }),
  },
]

/** The most that a best ask may be worth, in USD, for the check to buy all of it. */
const thinLevel = BigDecimal.fromBigInt(100n)
const booksToSearch = 40

/** A free market whose best ask is small enough to buy whole, and whose bids within 2% would buy it back. */
const findThinAsk = Effect.fnUntraced(function* (markets: Markets) {
  for (const symbol of (yield* markets.free).slice(0, booksToSearch)) {
    const { bids, asks } = yield* Feed.read({ provider: "hyperliquid", channel: "orderbook", symbol })
    const [ask] = asks
    if (ask === undefined || !lessThanOrEqualTo(multiply(ask.price, ask.size), thinLevel)) continue
    const near = bids.filter(({ price }) => greaterThanOrEqualTo(price, times(ask.price, "0.98")))
    const depth = BigDecimal.sumAll(near.map(({ size }) => multiply(size, ask.price)))
    if (greaterThanOrEqualTo(depth, times(thinLevel, "3"))) return { symbol, ...ask }
  }
  return yield* new Skipped({ reason: "no book has a best ask worth 100 USD or less, so none would fill in part" })
})

const buy = Effect.fnUntraced(function* ({ symbol, terms }: Markets, trader: Trader.Service) {
  const { size } = yield* terms(symbol, "1")
  const { filledSize } = yield* trader.place({ symbol, side: "BUY", size, maxSlippage: "0.02" })
  yield* expect(isPositive(filledSize), "A market order filled nothing.")
})

/** These trade. */
export const positionChecks = (markets: Markets): ReadonlyArray<Check> => [
  {
    name: "a stop on the whole position stays whole as that grows, and can be moved",
    run: Effect.gen(function* () {
      const { symbol, terms, expectOrders } = markets
      const trader = yield* traderOf(markets)
      const standsAt = (price: BigDecimal.BigDecimal): Effect.Effect<void, Failure> =>
        Effect.flatMap(expectOrders(1), ([stop]) =>
          Effect.zipRight(
            expect(stop?.isPositionStop === true, "The venue does not list it as a stop of the position."),
            expect(equals(stop?.triggerPrice ?? BigDecimal.fromBigInt(0n), price), "The stop is at another price."),
          ),
        ).pipe(eventually)
      const [first, second] = [(yield* terms(symbol, "0.9")).price, (yield* terms(symbol, "0.91")).price]
      yield* buy(markets, trader)
      yield* trader.setStops(symbol, { stopLoss: first })
      yield* buy(markets, trader)
      yield* standsAt(first)
      yield* trader.setStops(symbol, { stopLoss: second })
      yield* standsAt(second)
    }),
  },
  {
    name: "the filled part of an entry has a stop, also once the rest is cancelled",
    run: Effect.gen(function* () {
      const trader = yield* traderOf(markets)
      const { symbol, price, size } = yield* findThinAsk(markets)
      markets.taken.add(symbol)
      const { price: stopLoss, size: rest } = yield* markets.terms(symbol, "0.9")
      const entry = yield* trader.place({ symbol, side: "BUY", price, size: sum(size, rest), stopLoss })
      const bookMoved = new Skipped({ reason: "the book moved, so the entry did not stay filled in part" })
      if (entry.rejectedStops?.stopLoss !== undefined) return yield* entry.rejectedStops.stopLoss
      if (entry.status !== "PARTIALLY_FILLED") return yield* bookMoved
      yield* trader.cancel({ symbol, orderId: entry.orderId })
      const held = yield* trader.netPosition(symbol)
      if (equals(held, entry.originalSize)) return yield* bookMoved
      // The venue drops the entry's own stop, so the one that is left is the Trader's.
      const [stop] = yield* markets.expectOrders(1, symbol)
      const covers = stop?.isTrigger === true && greaterThanOrEqualTo(stop.originalSize, held)
      yield* expect(covers, "The order that is left is no stop of the filled size.")
    }),
  },
  {
    name: "flatten closes a position, and cancels its stop and a bid",
    run: Effect.gen(function* () {
      const { symbol, bid, terms, expectOrders, expectEmpty } = markets
      const trader = yield* traderOf(markets)
      yield* buy(markets, trader)
      yield* trader.setStops(symbol, { stopLoss: (yield* terms(symbol, "0.92")).price })
      yield* trader.place(yield* bid())
      yield* expectOrders(2)
      yield* trader.flatten({ symbols: [symbol] })
      yield* expectEmpty
    }),
  },
]
