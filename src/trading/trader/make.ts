/** Makes a `Trader` of a venue: the checks, the order of overlapping calls, and the layer's options. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { OrderOutcomeUnknown } from "../../errors/order.js"
import { ServerError } from "../../errors/request.js"
import { CurrentPriority } from "../../internal/priority.js"
import { raceFirst, timeoutOption } from "../../internal/timeout.js"
import { traced } from "../../internal/traced.js"
import type * as Market from "../../schema/Market.js"
import { isOutage } from "../../transport/retry.js"
import { clientClosed } from "../../transport/unsent.js"
import { notSentInTime } from "../sending/deadline.js"
import { makeInFlight, type Ticket } from "../sending/inFlight.js"
import { inDoubtIfKeyed } from "../sending/keys.js"
import type { Service, TradeError } from "../Trader.js"
import { makeWithinDeadline } from "./deadline.js"
import { type Goal, makeExits, type Run } from "./exits.js"
import * as Inputs from "./inputs.js"
import { watchOver } from "./lifetime.js"
import { belowMinimum, valueGuard } from "./orderValue.js"
import { withOwnKey } from "./ownKey.js"
import { inDoubtIfPartway } from "./partway.js"
import { lateExit } from "./pursue.js"
import { requote } from "./requote.js"
import { makeRestartWatch } from "./restart.js"
import { checkStopSides } from "./stopSides.js"
import type { Venue } from "./venue.js"

type Call<A> = Effect.Effect<A, TradeError>

// How long a call that is past its deadline waits for the journal to say whether its order left.
const lastLookMillis = 500

export const makeTrader = Effect.fnUntraced(function* (
  venue: Venue,
  options: Inputs.CheckedOptions,
): Effect.fn.Return<Service, TradeError, Scope.Scope> {
  const { account, sends } = venue
  const takeTicket = makeInFlight<never>()
  const withinDeadline = makeWithinDeadline(sends)
  const guardValue = valueGuard(venue, options.maxOrderValue)
  const exits = makeExits(venue)
  let isShutDown = false
  // A fiber that was forked inside `Effect.provide` outlives the layer, and would quote again after `cancelOnExit`.
  const checkOpen = Effect.suspend(() => (isShutDown ? Effect.fail(clientClosed()) : Effect.void))

  const inOrder = <A>(name: string, call: (ticket: Ticket<never>) => Call<A>): Call<A> =>
    Effect.acquireUseRelease(Effect.sync(takeTicket), call, (ticket) => Effect.sync(ticket.release)).pipe(
      traced(`Trader.${name}`),
    )

  const asExit = (name: string, steps: (run: Run) => Call<void>): Call<void> =>
    Effect.suspend(() => {
      const progress = { pending: 0 }
      const call = withinDeadline(
        (deadline) => inOwnFiber(steps({ deadline, progress })),
        ({ millis }) => Effect.fail(lateExit<TradeError>(progress, millis)),
      )
      return inDoubtIfPartway(name, call)
    })

  const restart = yield* makeRestartWatch(venue, (goal) =>
    inOrder("afterRestart", (ticket) => {
      ticket.tag(exitTags(goal.markets))
      return asExit("cancelAll", (run) => exits.reach(goal, Effect.void, run))
    }),
  )

  const instrumentOf = (symbol: string): Effect.Effect<Market.Instrument, TradeError> =>
    Effect.flatMap(Inputs.checkSymbol(symbol), venue.instrument)

  /** Looks a market up for an entry, which later exits there then wait for. */
  const enter = (ticket: Ticket<never>, symbol: string): Call<Market.Instrument> =>
    Effect.tap(instrumentOf(symbol), ({ asset }) => ticket.tag([`entry ${asset.assetId}`, "entry"]))

  /** An exit must never touch what is opened after it, so it is the entry that waits. */
  const afterEarlier = (ticket: Ticket<never>, market: Market.Instrument, ...tags: ReadonlyArray<string>): Call<void> =>
    Effect.map(ticket.isAlone() ? Effect.void : ticket.earlier(["exit", `exit ${market.asset.assetId}`, ...tags]), () =>
      restart.entered(market),
    )

  const fitAndPlace = Effect.fnUntraced(function* (ticket: Ticket<never>, given: Inputs.GivenOrder, key: string) {
    yield* checkOpen
    const instrument = yield* enter(ticket, given.symbol)
    const order = yield* Inputs.fitOrder(instrument, given)
    const isOwnKey = given.idempotencyKey === undefined
    yield* afterEarlier(ticket, instrument)
    if (!order.reduceOnly) {
      const tooSmall = order.price === undefined ? undefined : belowMinimum(instrument, order)
      const checks: Call<void> =
        tooSmall ??
        Effect.zipRight(
          guardValue(instrument, [order], () => "size"),
          checkStopSides(venue, instrument, order),
        )
      // The price may have moved since the key was first used, and an order that ran must not be called refused.
      yield* Effect.catchAll(checks, (error) =>
        isOwnKey ? error : Effect.filterOrFail(sends.knowsKey(key), Boolean, () => error),
      )
    }
    return yield* venue.place(instrument, order, key, isOwnKey)
  })

  const doubtKey = (idempotencyKey: string, cause: unknown): Call<void> =>
    Effect.flatMap(sends.knowsKey(idempotencyKey), (isKnown) =>
      isKnown ? new OrderOutcomeUnknown({ idempotencyKey, cause }) : Effect.void,
    )

  /** An order is in the journal before it leaves. */
  const lateOrder = (idempotencyKey: string, millis: number): Call<never> =>
    Effect.flatMap(
      Effect.option(timeoutOption(sends.knowsKey(idempotencyKey), lastLookMillis)),
      (isKnown): Call<never> =>
        Option.contains(Option.flatten(isKnown), false)
          ? notSentInTime(millis)
          : new OrderOutcomeUnknown({ idempotencyKey }),
    )

  const place: Service["place"] = (input) =>
    inOrder("place", (ticket) =>
      Effect.flatMap(Inputs.checkNewOrder(input), (given) => {
        const send = (key: string): Call<Market.Order> =>
          withinDeadline(
            () => fitAndPlace(ticket, given, key).pipe(inDoubtIfKeyed(given.idempotencyKey, doubtKey)),
            ({ millis }) => lateOrder(key, millis),
          )
        return given.idempotencyKey === undefined ? withOwnKey(sends, send) : send(given.idempotencyKey)
      }),
    )

  const setOrders: Service["setOrders"] = (symbol, input) =>
    inOrder("setOrders", (ticket) => {
      let hasBegun = false
      const steps = Effect.gen(function* () {
        yield* checkOpen
        const given = yield* Inputs.checkQuotes(input)
        const instrument = yield* enter(ticket, symbol)
        const quotes = yield* Inputs.fitQuotes(instrument, given)
        yield* guardValue(instrument, quotes, (index) => `quotes.${index}.size`)
        yield* afterEarlier(ticket, instrument, `entry ${instrument.asset.assetId}`)
        yield* sends.settle(instrument, "own")
        return yield* requote(venue, instrument, quotes, () => {
          hasBegun = true
        })
      })
      const call = withinDeadline(
        () => steps,
        ({ millis }): Call<never> => (hasBegun ? new OrderOutcomeUnknown({}) : notSentInTime(millis)),
      )
      return inDoubtIfPartway("setOrders", call)
    })

  /** The first look-up of a market needs a read, which an exit keeps trying. */
  const marketFor = (symbol: string, { deadline, progress }: Run): Call<Market.Instrument> =>
    instrumentOf(symbol).pipe(
      Effect.provideService(CurrentPriority, "cancel"),
      Effect.tapError((failure) => Effect.sync(() => Object.assign(progress, { failure }))),
      Effect.retry({ schedule: deadline.policy.exits, while: isOutage }),
    )

  const cancel: Service["cancel"] = (input) =>
    Effect.flatMap(Inputs.checkOrderId(input), ({ symbol, orderId }) =>
      asExit("cancel", (run) => Effect.flatMap(marketFor(symbol, run), (market) => exits.cancel(market, orderId, run))),
    ).pipe(traced("Trader.cancel"))

  const earlierSends = (ticket: Ticket<never>, markets: Goal["markets"]): Call<void> =>
    Effect.all(
      [
        ticket.earlier(markets?.map(({ asset }) => `entry ${asset.assetId}`) ?? ["entry"]),
        ...(markets ?? [undefined]).map((market) => sends.settle(market, "all")),
        options.outwaitRestart && !isShutDown ? restart.outwait : Effect.void,
      ],
      { discard: true },
    )

  const exit = (name: string, asked: Inputs.Checked<Inputs.AskedExit>): Call<void> =>
    inOrder(
      name,
      Effect.fnUntraced(function* (ticket) {
        const { symbols, ...aim } = yield* asked
        const steps = Effect.fnUntraced(function* (run: Run) {
          const markets = symbols && (yield* Effect.forEach(symbols, (symbol) => marketFor(symbol, run)))
          ticket.tag(exitTags(markets))
          const goal = { markets, ...aim }
          const reach = exits.reach(goal, earlierSends(ticket, markets), run)
          yield* isShutDown ? reach : restart.hold(goal, reach)
        })
        yield* asExit(name, steps)
      }),
    )

  const cancelAll: Service["cancelAll"] = (filter = {}) => exit("cancelAll", Inputs.checkCancelAll(filter))

  const shutDown = Effect.suspend(() => {
    isShutDown = true
    return cancelAll({ keepStops: true })
  })
  yield* watchOver(venue, withinDeadline, shutDown, options)

  const read = <A, E>(name: string, call: Effect.Effect<A, E>) =>
    withinDeadline(
      () => call,
      ({ millis }) => noAnswer(millis),
    ).pipe(traced(`Trader.${name}`))

  return {
    provider: venue.provider,
    instrument: (symbol) => read("instrument", Effect.flatMap(Inputs.checkSymbol(symbol), venue.instrument)),
    place,
    cancel,
    cancelAll,
    closePosition: (symbol, given = {}) => exit("closePosition", Inputs.checkClose(symbol, given)),
    flatten: (given = {}) => exit("flatten", Inputs.checkFlatten(given)),
    setOrders,
    account: read("account", account.account),
    changes: account.changes,
    fills: account.fills,
  }
})

/** The fibers that an exit forks then end with it, and not with a caller who is being interrupted. */
const inOwnFiber = (steps: Call<void>): Call<void> => raceFirst(steps, Effect.never)

const exitTags = (markets: Goal["markets"]): ReadonlyArray<string> =>
  markets?.map(({ asset }) => `exit ${asset.assetId}`) ?? ["exit"]

const noAnswer = (millis: number): ServerError =>
  new ServerError({ reason: "Timeout", message: `The venue gave no answer within the deadline of ${millis / 1000} s.` })
