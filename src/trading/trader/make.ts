/** Makes a `Trader` of a venue: the checks, the order of overlapping calls, and the layer's options. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { OrderOutcomeUnknown } from "../../errors/order.js"
import { timeoutFail } from "../../internal/timeout.js"
import { traced } from "../../internal/traced.js"
import type * as Market from "../../schema/Market.js"
import { clientClosed } from "../../transport/unsent.js"
import { notSentInTime } from "../sending/deadline.js"
import { makeInFlight, type Ticket } from "../sending/inFlight.js"
import { inDoubtIfKeyed } from "../sending/keys.js"
import type { Service, TradeError } from "../Trader.js"
import * as Inputs from "./inputs.js"
import { watchOver } from "./lifetime.js"
import { belowMinimum, valueGuard } from "./orderValue.js"
import { inDoubtIfPartway } from "./partway.js"
import { requote } from "./requote.js"
import * as Steps from "./steps.js"
import { checkStopSides } from "./stopSides.js"
import type { Venue } from "./venue.js"

// Quotes that have waited this long for their turn are too old to send.
const turnMillis = 60_000

export const makeTrader = Effect.fnUntraced(function* (
  venue: Venue,
  options: Inputs.CheckedOptions,
): Effect.fn.Return<Service, TradeError, Scope.Scope> {
  const takeTicket = makeInFlight<never>()
  const guardValue = valueGuard(venue, options.maxOrderValue)
  let isShutDown = false
  // A fiber that was forked inside `Effect.provide` outlives the layer, and would quote again after `cancelOnExit`.
  const checkOpen = Effect.suspend(() => (isShutDown ? Effect.fail(clientClosed()) : Effect.void))

  const inOrder = <A>(
    name: string,
    call: (ticket: Ticket<never>) => Effect.Effect<A, TradeError>,
  ): Effect.Effect<A, TradeError> =>
    Effect.acquireUseRelease(Effect.sync(takeTicket), call, (ticket) => Effect.sync(ticket.release)).pipe(
      traced(`Trader.${name}`),
    )

  /** Looks a market up, and lets later calls for it wait for this one. */
  const enter = (ticket: Ticket<never>, symbol: string): Effect.Effect<Market.Instrument, TradeError> =>
    Effect.tap(Effect.flatMap(Inputs.checkSymbol(symbol), venue.instrument), ({ asset }) =>
      ticket.tag([asset.assetId, "trades"]),
    )

  const afterEarlier = (
    ticket: Ticket<never>,
    instrument: Market.Instrument | undefined,
  ): Effect.Effect<void, TradeError> =>
    ticket
      .earlier([instrument?.asset.assetId ?? "trades"])
      .pipe(Effect.zipRight(venue.settle(instrument)), Effect.zipRight(venue.settleOthers ?? Effect.void))

  const doubtKey = (idempotencyKey: string, cause: unknown): Effect.Effect<void, TradeError> =>
    Effect.flatMap(venue.knowsKey(idempotencyKey), (isKnown) =>
      isKnown ? new OrderOutcomeUnknown({ idempotencyKey, cause }) : Effect.void,
    )

  const fitAndPlace = Effect.fnUntraced(function* (ticket: Ticket<never>, given: Inputs.GivenOrder) {
    yield* checkOpen
    const instrument = yield* enter(ticket, given.symbol)
    const order = yield* Inputs.fitOrder(instrument, given)
    const key = given.idempotencyKey
    if (!order.reduceOnly) {
      const tooSmall = order.price === undefined ? undefined : belowMinimum(instrument, order)
      const checks: Effect.Effect<void, TradeError> =
        tooSmall ??
        Effect.zipRight(
          guardValue(instrument, [order], () => "size"),
          checkStopSides(venue, instrument, order),
        )
      // The price may have moved since the key was first used, and an order that ran must not be called refused.
      yield* Effect.catchAll(checks, (error) =>
        key === undefined ? error : Effect.filterOrFail(venue.knowsKey(key), Boolean, () => error),
      )
    }
    const send = (key: string): Effect.Effect<Market.Order, TradeError> => venue.place(instrument, order, key)
    return yield* key === undefined ? Steps.withOwnKey(venue, send) : send(key)
  })

  const place: Service["place"] = (input) =>
    inOrder("place", (ticket) =>
      Effect.flatMap(Inputs.checkNewOrder(input), (given) =>
        fitAndPlace(ticket, given).pipe(inDoubtIfKeyed(given.idempotencyKey, doubtKey)),
      ),
    )

  const cancel: Service["cancel"] = Effect.fnUntraced(function* (input) {
    const { symbol, orderId } = yield* Inputs.checkOrderId(input)
    const instrument = yield* venue.instrument(symbol)
    const isIt = (order: Market.Order): boolean => order.orderId === orderId
    const known = venue.isWatched() ? (yield* venue.account).openOrders.find(isIt) : undefined
    const order = known ?? (yield* venue.readOrders(undefined)).find(isIt)
    if (order === undefined) return
    if (!Steps.isIn(instrument)(order)) {
      return yield* new InvalidInput({ field: "symbol", reason: `that order is in ${order.asset.displaySymbol}` })
    }
    yield* inDoubtIfPartway(Steps.cancelUntilGone(venue, instrument, [order]))
  }, traced("Trader.cancel"))

  const cancelAll: Service["cancelAll"] = (filter = {}) =>
    inOrder(
      "cancelAll",
      Effect.fnUntraced(function* (ticket) {
        const { symbol } = yield* Inputs.checkFilter(filter)
        const instrument = symbol === undefined ? undefined : yield* enter(ticket, symbol)
        if (instrument === undefined) ticket.tag(["cancelAll"])
        yield* afterEarlier(ticket, instrument)
        yield* inDoubtIfPartway(Steps.cancelUntilGone(venue, instrument, yield* venue.readOrders(instrument)))
      }),
    )

  const closePosition: Service["closePosition"] = (symbol) =>
    inOrder(
      "closePosition",
      Effect.fnUntraced(function* (ticket) {
        const instrument = yield* enter(ticket, symbol)
        yield* afterEarlier(ticket, instrument)
        yield* Steps.closePosition(venue, instrument)
      }, inDoubtIfPartway),
    )

  const setOrders: Service["setOrders"] = (symbol, input) =>
    inOrder(
      "setOrders",
      Effect.fnUntraced(function* (ticket) {
        yield* checkOpen
        const given = yield* Inputs.checkQuotes(input)
        const instrument = yield* enter(ticket, symbol)
        const quotes = yield* Inputs.fitQuotes(instrument, given)
        yield* guardValue(instrument, quotes, (index) => `quotes.${index}.size`)
        if (!ticket.isAlone()) {
          yield* ticket
            .earlier([instrument.asset.assetId, "cancelAll"])
            .pipe(timeoutFail(turnMillis, () => notSentInTime(turnMillis)))
        }
        yield* venue.settle(instrument)
        return yield* requote(venue, instrument, quotes)
      }, inDoubtIfPartway),
    )

  const shutDown = Effect.suspend(() => {
    isShutDown = true
    return cancelAll()
  })
  yield* watchOver(venue, shutDown, options)

  return {
    provider: venue.provider,
    instrument: (symbol) =>
      Effect.flatMap(Inputs.checkSymbol(symbol), venue.instrument).pipe(traced("Trader.instrument")),
    place,
    cancel,
    cancelAll,
    closePosition,
    setOrders,
    account: venue.account.pipe(traced("Trader.account")),
    changes: venue.changes,
    fills: venue.fills,
  }
})
