/** Makes a `Trader` of a venue: its entries, its exits and its reads, under the layer's options. */
import type { BigDecimal } from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { OrderOutcomeUnknown } from "../../errors/order.js"
import { CurrentPriority } from "../../internal/priority.js"
import { traced } from "../../internal/traced.js"
import { readable, withReadableAmounts } from "../../schema/codec/readable.js"
import type * as Market from "../../schema/market/Market.js"
import { isOutage } from "../../transport/retry.js"
import { clientClosed } from "../../transport/unsent.js"
import type { ReadError, Service, TradeError } from "../Trader.js"
import { type Call, type Markets, makeCalls, type Place, tagsMeeting, tagsOf } from "./calls.js"
import { makeEntries } from "./entries.js"
import { makeExits, type Run } from "./exits.js"
import * as Inputs from "./inputs.js"
import { watchOver } from "./lifetime.js"
import { pnlOf } from "./pnl.js"
import { makeRestartWatch } from "./restart.js"
import { makeLossLimit } from "./riskLimits.js"
import { setStops } from "./stops.js"
import { netSizeOf, type Venue } from "./venue.js"

export const makeTrader = Effect.fnUntraced(function* (
  venue: Venue,
  options: Inputs.CheckedOptions,
): Effect.fn.Return<Service, TradeError, Scope.Scope> {
  const { account, sends } = venue
  const calls = makeCalls(sends)
  const { inOrder, asExit, asRead } = calls
  const exits = makeExits(venue)
  let isShutDown = false

  const restart = yield* makeRestartWatch(venue, (goal) =>
    inOrder("afterRestart", (place) => {
      place.tag(tagsOf("exit", goal.markets))
      return asExit("cancelAll", (run) => exits.reach(goal, Effect.void, run))
    }),
  )

  const instrumentOf = (symbol: string, when?: "now"): Effect.Effect<Market.Instrument, ReadError> =>
    Effect.flatMap(Inputs.checkSymbol(symbol), (checked) => venue.instrument(checked, when))

  const netSize: (instrument: Market.Instrument) => Effect.Effect<BigDecimal, ReadError> =
    account.netSize ??
    ((instrument) => Effect.map(account.positions(instrument), ([position]) => readable(netSizeOf(position))))

  /** The first look-up of a market needs a read, which an exit keeps trying. */
  const marketFor = (symbol: string, { deadline, progress }: Run): Call<Market.Instrument> =>
    instrumentOf(symbol).pipe(
      Effect.provideService(CurrentPriority, "cancel"),
      Effect.tapError((failure) => Effect.sync(() => Object.assign(progress, { failure }))),
      Effect.retry({ schedule: deadline.policy.exits, while: isOutage }),
    )

  const earlierSends = (place: Place, markets: Markets): Call<void> =>
    Effect.all(
      [
        place.earlier(tagsMeeting("entry", markets)),
        ...(markets ?? [undefined]).map((market) => sends.settle(market, "all")),
        options.outwaitRestart && !isShutDown ? restart.outwait : Effect.void,
      ],
      { discard: true },
    )

  const pursueExit = (name: string, asked: Inputs.Checked<Inputs.AskedExit>, place: Place): Call<void> =>
    asExit(
      name,
      Effect.fnUntraced(function* (run) {
        const { symbols, ...aim } = yield* asked
        const markets = symbols && (yield* Effect.forEach(symbols, (symbol) => marketFor(symbol, run)))
        place.tag([...tagsOf("exit", markets), ...(aim.orders === "all" ? tagsOf("stops", markets) : [])])
        const goal = { markets, ...aim }
        const reach = exits.reach(goal, earlierSends(place, markets), run)
        yield* isShutDown ? reach : restart.hold(goal, reach)
      }),
    )

  const exit = (name: string, asked: Inputs.Checked<Inputs.AskedExit>): Call<void> =>
    inOrder(
      name,
      (place) =>
        (asked._tag === "Right" && place.isAlone() ? venue.exitAtOnce?.(asked.right) : undefined) ??
        pursueExit(name, asked, place),
    )

  const cancelAll: Service["cancelAll"] = (filter = {}) => exit("cancelAll", Inputs.checkCancelAll(filter))

  const flatten: Service["flatten"] = (given = {}) => exit("flatten", Inputs.checkFlatten(given))

  const changeStops: Service["setStops"] = (symbol, given) =>
    inOrder("setStops", (place) =>
      asExit(
        "setStops",
        Effect.fnUntraced(function* (run) {
          const wanted = yield* Inputs.checkWantedStops(given)
          const market = yield* marketFor(symbol, run)
          yield* Inputs.fitStops(market, wanted)
          // A later `cancelAll` takes these stops as it would an order, and an earlier one must not.
          place.tag((["exit", "stops", "entry"] as const).flatMap((kind) => tagsOf(kind, [market])))
          yield* place.earlier(tagsMeeting("stops", [market]))
          const earlier = Effect.zipRight(place.earlier(tagsMeeting("entry", [market])), sends.settle(market, "all"))
          yield* setStops(venue, market, wanted, earlier, run)
        }),
      ),
    )

  const { maxDailyLoss } = options
  const lossRefusal = maxDailyLoss ? yield* makeLossLimit(venue, maxDailyLoss, flatten()) : Effect.succeed(undefined)

  // A fiber that was forked inside `Effect.provide` outlives the layer, and would quote again after `cancelOnExit`.
  const onEnter = (instrument: Market.Instrument): Call<void> =>
    isShutDown ? Effect.fail(clientClosed()) : Effect.sync(() => restart.entered(instrument))

  const shutDown = Effect.suspend(() => {
    isShutDown = true
    return cancelAll({ keepStops: true })
  })
  yield* watchOver(venue, calls.withinDeadline, shutDown, options)

  return {
    provider: venue.provider,
    instrument: (symbol) => asRead("instrument", instrumentOf(symbol, "now")),
    ...makeEntries(venue, calls, options, onEnter, lossRefusal, restart.mayCancel),
    cancel: (input) =>
      Effect.flatMap(Inputs.checkOrderId(input), ({ symbol, orderId }) =>
        asExit("cancel", (run) =>
          Effect.flatMap(marketFor(symbol, run), (market) => exits.cancel(market, orderId, run)),
        ),
      ).pipe(traced("Trader.cancel")),
    cancelAll,
    closePosition: (symbol, given = {}) => exit("closePosition", Inputs.checkClose(symbol, given)),
    flatten,
    setStops: changeStops,
    netPosition: (symbol) => asRead("netPosition", Effect.flatMap(instrumentOf(symbol), netSize)),
    order: (input) =>
      Effect.flatMap(Inputs.checkKey(input), ({ idempotencyKey }) =>
        calls.withinDeadline(
          () =>
            Effect.map(sends.orderUnder(idempotencyKey), (order) => Option.fromNullable(withReadableAmounts(order))),
          () => new OrderOutcomeUnknown({ idempotencyKey }),
        ),
      ).pipe(traced("Trader.order")),
    pnl: (range) =>
      asRead(
        "pnl",
        Effect.flatMap(Inputs.checkRange(range), ({ since }) => Effect.map(account.history(since), pnlOf)),
      ),
    account: asRead("account", account.account),
    changes: Stream.map(account.changes, withReadableAmounts),
    fills: Stream.map(account.fills, withReadableAmounts),
    fillsSince: (time) =>
      Stream.unwrap(Effect.map(Inputs.checkTime(time), account.fillsSince)).pipe(Stream.map(withReadableAmounts)),
  }
})
