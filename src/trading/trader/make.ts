/** Makes a `Trader` of a venue: its entries, its exits and its reads, under the layer's options. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { CurrentPriority } from "../../internal/priority.js"
import { traced } from "../../internal/traced.js"
import type * as Market from "../../schema/market/Market.js"
import { isOutage } from "../../transport/retry.js"
import { clientClosed } from "../../transport/unsent.js"
import type { ReadError, Service, TradeError } from "../Trader.js"
import { type Call, type Markets, makeCalls, type Place, tagsMeeting, tagsOf } from "./calls.js"
import { makeEntries } from "./entries.js"
import { makeExits, type Run } from "./exits.js"
import * as Inputs from "./inputs.js"
import { watchOver } from "./lifetime.js"
import { makeRestartWatch } from "./restart.js"
import type { Venue } from "./venue.js"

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

  // A fiber that was forked inside `Effect.provide` outlives the layer, and would quote again after `cancelOnExit`.
  const entries = makeEntries(venue, calls, options, (instrument) =>
    isShutDown ? Effect.fail(clientClosed()) : Effect.sync(() => restart.entered(instrument)),
  )

  const instrumentOf = (symbol: string): Effect.Effect<Market.Instrument, ReadError> =>
    Effect.flatMap(Inputs.checkSymbol(symbol), venue.instrument)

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

  const exit = (name: string, asked: Inputs.Checked<Inputs.AskedExit>): Call<void> =>
    inOrder(name, (place) =>
      asExit(
        name,
        Effect.fnUntraced(function* (run) {
          const { symbols, ...aim } = yield* asked
          const markets = symbols && (yield* Effect.forEach(symbols, (symbol) => marketFor(symbol, run)))
          place.tag(tagsOf("exit", markets))
          const goal = { markets, ...aim }
          const reach = exits.reach(goal, earlierSends(place, markets), run)
          yield* isShutDown ? reach : restart.hold(goal, reach)
        }),
      ),
    )

  const cancelAll: Service["cancelAll"] = (filter = {}) => exit("cancelAll", Inputs.checkCancelAll(filter))

  const shutDown = Effect.suspend(() => {
    isShutDown = true
    return cancelAll({ keepStops: true })
  })
  yield* watchOver(venue, calls.withinDeadline, shutDown, options)

  return {
    provider: venue.provider,
    instrument: (symbol) => asRead("instrument", instrumentOf(symbol)),
    ...entries,
    cancel: (input) =>
      Effect.flatMap(Inputs.checkOrderId(input), ({ symbol, orderId }) =>
        asExit("cancel", (run) =>
          Effect.flatMap(marketFor(symbol, run), (market) => exits.cancel(market, orderId, run)),
        ),
      ).pipe(traced("Trader.cancel")),
    cancelAll,
    closePosition: (symbol, given = {}) => exit("closePosition", Inputs.checkClose(symbol, given)),
    flatten: (given = {}) => exit("flatten", Inputs.checkFlatten(given)),
    account: asRead("account", account.account),
    changes: account.changes,
    fills: account.fills,
  }
})
