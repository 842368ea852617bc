/** Puts the parts together as the `Venue` that a `Trader` is made of. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { FeedError } from "../../../errors/FeedError.js"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { SigningError } from "../../../errors/keys.js"
import { OrderRejected } from "../../../errors/order.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { makeSignal } from "../../../internal/signal.js"
import { timeoutOption } from "../../../internal/timeout.js"
import { describe } from "../../../schema/input.js"
import { type Listing, makeListing } from "../../../trading/feed/listing.js"
import { type Installed, providerTag } from "../../../trading/feed/provider.js"
import type { Placed } from "../../../trading/Trader.js"
import { withOwnKey } from "../../../trading/trader/ownKey.js"
import type { Venue } from "../../../trading/trader/venue.js"
import { asInvalidSymbol } from "../arguments.js"
import { internals } from "../client.js"
import { Hyperliquid } from "../Hyperliquid.js"
import { type InfoError, onDex } from "../info.js"
import { provider } from "../neutral.js"
import { dexOf } from "../orders/instrument.js"
import type * as Wire from "../wire.js"
import { makeAccountViews } from "./account.js"
import { watchFills } from "./fills.js"
import { makeFollower } from "./follower.js"
import { Mirror } from "./mirror.js"
import { isResting } from "./orders.js"
import { makeReads } from "./reads.js"
import { type Quoting, replace } from "./replace.js"
import { makeSends } from "./sends.js"
import { makeSettling } from "./settling.js"

const zero = BigDecimal.make(0n, 0)
const lookUpMillis = 2_000

/** In the errors that a `Trader` has. */
const reading = <A, E>(effect: Effect.Effect<A, E | FeedError>): Effect.Effect<A, E | InvalidInput> =>
  Effect.mapError(effect, asInvalidSymbol)

const trading = <A, E>(
  effect: Effect.Effect<A, E | FeedError | SigningError>,
): Effect.Effect<A, E | InvalidInput | OrderRejected> =>
  Effect.mapError(reading<A, E | SigningError>(effect), (error) =>
    error instanceof SigningError
      ? new OrderRejected({ reason: error.reason === "Failed" ? "Other" : "Unauthorized", venueMessage: error.message })
      : error,
  )

// What an order or a cancel waits for must not queue behind the application's reads.
const urgent = Effect.provideService(CurrentPriority, "cancel")
const ahead = Effect.provideService(CurrentPriority, "write")

export const makeVenue = Effect.fnUntraced(function* (): Effect.fn.Return<
  Venue,
  never,
  Hyperliquid | Installed<"hyperliquid"> | Scope.Scope
> {
  const client = yield* Hyperliquid
  const feed = yield* providerTag(provider)
  const context = client[internals]()
  const { connection, journal, owner } = context
  const [mirror, signal] = [new Mirror(), makeSignal()]
  const reads = makeReads(context, mirror, signal)
  const sends = makeSends(client, context, mirror, signal)
  const views = yield* makeAccountViews(
    mirror,
    signal,
    reads,
    makeFollower(connection, mirror, signal, reads, sends.isIdle),
  )
  const settling = yield* makeSettling(client, context, { mirror, signal, sends }, false)
  const mids = new Map<string, Listing<Wire.Mids, InfoError>>()

  const instrument: Venue["instrument"] = Effect.fnUntraced(function* (symbol) {
    const found = yield* client.instrument(symbol)
    if (found.asset.market !== "perp") {
      const reason = `${describe(symbol)} is a spot pair, and a Trader trades perpetuals. Use Hyperliquid's placeOrder`
      return yield* new InvalidInput({ field: "symbol", reason })
    }
    yield* reading(reads.addDex(dexOf(found.asset.assetId)))
    return found
  })

  // With no mid there is no book to trade on, and an order that rests is worth its own price.
  const markPrice: Venue["markPrice"] = ({ asset: { assetId: coin } }, when) => {
    const dex = dexOf(coin)
    const read = connection.info.allMids(onDex(dex))
    const listing = mids.get(dex) ?? makeListing(read)
    mids.set(dex, listing)
    return reading(ahead(when === "now" ? read : listing(() => false))).pipe(Effect.map((all) => all[coin] ?? zero))
  }

  const forgetKey: Venue["sends"]["forgetKey"] = (key) => journal.forget({ ...owner, key })
  const cancel: Quoting["cancel"] = (orders) => trading(sends.cancel(orders))

  /** The venue cuts a reduce-only order to the position, and its reply does not say so. */
  const asCut = (order: Placed): Effect.Effect<Placed> => {
    if (!order.reduceOnly || !isResting(order)) return Effect.succeed(order)
    return Effect.map(Effect.ignore(timeoutOption(ahead(reads.lookUp([order.orderId])), lookUpMillis)), () => {
      const { originalSize = order.originalSize } = mirror.open.get(order.orderId) ?? {}
      return { ...order, originalSize, remainingSize: BigDecimal.subtract(originalSize, order.filledSize) }
    })
  }

  // Quotes are journalled too, so that a process after this one can settle them.
  const quoting = (coin: string): Quoting => ({
    place: (order, replaces) =>
      withOwnKey({ forgetKey }, (key) => trading(sends.place(coin, { ...order, reduceOnly: false }, key, replaces))),
    cancel,
  })

  return {
    provider,
    instrument,
    markPrice,
    account: {
      ...views,
      positions: (where) => urgent(views.positions(where)),
      orders: (where) => urgent(views.orders(where)),
      recentOrders: (instrument) => ahead(views.recentOrders(instrument)),
      fills: watchFills(feed, connection.info, reads, client.address),
    },
    sends: {
      settle: (where, whose) =>
        trading(urgent(Effect.zipRight(settling.settle(where), whose === "all" ? settling.settleOthers : Effect.void))),
      knowsKey: sends.knowsKey,
      forgetKey,
      network: { policy: connection.policy, lifeMillis: 0, isForeign: () => false },
    },
    place: ({ asset }, order, key) => Effect.flatMap(trading(sends.place(asset.assetId, order, key)), asCut),
    replace: ({ asset }, stale, fresh) =>
      Effect.map(replace(quoting(asset.assetId), stale, fresh), (results) => ({ results, removed: stale })),
    cancel,
    close: ({ asset, side, size }, maxSlippage) =>
      withOwnKey({ forgetKey }, (key) =>
        trading(
          sends.place(
            asset.assetId,
            { side: side === "LONG" ? "SELL" : "BUY", size, reduceOnly: true, maxSlippage },
            key,
          ),
        ),
      ),
    scheduleCancel: (after) =>
      trading(after === undefined ? client.clearScheduledCancel() : client.scheduleCancel({ after })).pipe(
        Effect.catchTag("InvalidInput", ({ reason }) => new InvalidInput({ field: "deadMansSwitch", reason })),
      ),
  }
})
