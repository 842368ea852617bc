/** Getting in: orders and quotes. An entry proves, and then acts. */

import * as Effect from "effect/Effect"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { OrderOutcomeUnknown, type OrderRejected } from "../../errors/order.js"
import { timeoutFail, withinOr } from "../../internal/timeout.js"
import type * as Market from "../../schema/market/Market.js"
import { CallStart, momentBy, notSentInTime } from "../sending/deadline.js"
import { isUnanswered } from "../sending/keys.js"
import { countRefusal } from "../sending/orderCounts.js"
import type { Placed, Service, TradeError } from "../Trader.js"
import { type Call, type Calls, type Place, tagsMeeting, tagsOf } from "./calls.js"
import type { Deadline } from "./deadline.js"
import * as Inputs from "./inputs.js"
import { checkStopSides, valueGuard } from "./orderChecks.js"
import { withOwnKey } from "./ownKey.js"
import { inDoubtIfPartway } from "./partway.js"
import { requote } from "./requote.js"
import { type Limits, positionLimit, unreadLimits } from "./riskLimits.js"
import type { CheckedOrder, LimitOrder, Venue } from "./venue.js"

// How long a call that is past its deadline waits for the journal to say whether its order left.
const lastLookMillis = 500
// Of a call's deadline.
const limitsShare = 1 / 6

/** `onEnter` fails if the `Trader` takes no more entries. `lossRefusal` has a refusal once the day's loss is too large. */
export const makeEntries = (
  venue: Venue,
  calls: Calls,
  options: Inputs.CheckedOptions,
  onEnter: (instrument: Market.Instrument) => Call<void>,
  lossRefusal: Call<OrderRejected | undefined>,
  isDoomed: (order: Market.Order) => boolean,
): Pick<Service, "place" | "setOrders" | "setLeverage"> => {
  const { sends } = venue
  const { maxPositionValue } = options
  const guardValue = valueGuard(venue, options.maxOrderValue)

  const { inTime, withinDeadline } = calls
  const now = sends.network && momentBy(sends.network.estimate)

  /** An entry must not leave late because the host slept in an earlier step. */
  const inOrder: Calls["inOrder"] =
    now === undefined
      ? calls.inOrder
      : (name, call) => Effect.provideServiceEffect(calls.inOrder(name, call), CallStart, now)

  /** Looks a market up for an entry, which later exits there then wait for. */
  const enter = (place: Place, symbol: string): Call<Market.Instrument> =>
    Effect.tap(Effect.flatMap(Inputs.checkSymbol(symbol), venue.instrument), (instrument) => {
      place.tag(tagsOf("entry", [instrument]))
      return onEnter(instrument)
    })

  /** An exit must never touch what is opened after it, so it is the entry that waits. */
  const afterEarlier = (place: Place, instrument: Market.Instrument, takesTurns: boolean): Call<unknown> => {
    if (place.isAlone()) return Effect.void
    const kinds = ["exit", "leverage", ...(takesTurns ? (["entry"] as const) : [])] as const
    return place.earlier(kinds.flatMap((kind) => tagsMeeting(kind, [instrument])))
  }

  const hasLimits = (maxPositionValue ?? options.maxDailyLoss) !== undefined

  const limitsOn = Effect.fnUntraced(function* (instrument: Market.Instrument): Effect.fn.Return<Limits, TradeError> {
    const ofPosition = maxPositionValue && (yield* positionLimit(venue, maxPositionValue, instrument))
    const loss = yield* lossRefusal
    return (beside) => {
      const tooLarge = ofPosition?.(beside)
      return (order) => (order.reduceOnly ? undefined : (loss ?? tooLarge?.(order)))
    }
  })

  /**
   * The read of the limits for a requote, if it opens anything. Quotes that only reduce must not share its failure: beside
   * them it has a part of the call's `millis`, and then the others are refused.
   */
  const limitsFor = Effect.fnUntraced(function* (
    instrument: Market.Instrument,
    quotes: ReadonlyArray<LimitOrder>,
    millis: number,
  ): Effect.fn.Return<Call<Limits> | undefined, TradeError> {
    if (!hasLimits || quotes.every(({ reduceOnly }) => reduceOnly)) return undefined
    const orRefuse = <A>(read: Call<A>): Call<A | Limits> =>
      quotes.some(({ reduceOnly }) => reduceOnly)
        ? Effect.catchAll(
            timeoutFail(millis * limitsShare, () => ({ message: "No answer came in time." }))(read),
            (error) => Effect.succeed(unreadLimits(error)),
          )
        : read
    const unsettled = maxPositionValue && (yield* orRefuse(Effect.as(sends.settle(instrument, "all"), undefined)))
    return unsettled ? Effect.succeed(unsettled) : orRefuse(limitsOn(instrument))
  })

  /** The venue counts the orders that reach it. Those on paper and in a backtest are not counted. */
  const countHeld = (error: TradeError): Effect.Effect<void> =>
    sends.network !== undefined && error._tag === "OrderRejected" && error.reason === "RiskLimit"
      ? countRefusal(venue.provider, error)
      : Effect.void

  /** A venue that has just given no answer is asked only about a key that the journal knows. */
  const hasRun = Effect.fnUntraced(function* (key: string, failure: TradeError) {
    if (isUnanswered(failure) && !(yield* sends.knowsKey(key))) return false
    return (yield* sends.orderUnder(key)) !== undefined
  })

  const checkEntry = Effect.fnUntraced(function* (
    instrument: Market.Instrument,
    order: CheckedOrder,
    isLimited: boolean,
  ) {
    yield* guardValue(instrument, [order], () => "size")
    yield* checkStopSides(venue, instrument, order)
    if (order.reduceOnly || !hasLimits) return
    const open = isLimited
      ? yield* Effect.zipRight(sends.settle(instrument, "all"), venue.account.recentOrders(instrument))
      : []
    const judge = (yield* limitsOn(instrument))(open)
    yield* judge({ ...order, price: order.triggerPrice ?? order.price }) ?? Effect.void
  })

  const fitAndPlace = Effect.fnUntraced(function* (place: Place, given: Inputs.GivenOrder, key: string) {
    const instrument = yield* enter(place, given.symbol)
    const order = yield* Inputs.fitOrder(instrument, given)
    const isOwnKey = given.idempotencyKey === undefined
    // Under a limit on the position, each order must see those before it.
    const isLimited = !order.reduceOnly && maxPositionValue !== undefined
    yield* afterEarlier(place, instrument, isLimited)
    // The price or the position may have moved since the key was first used, and an order that ran must not be called
    // refused. One that was sent and never ran is held to the checks.
    yield* Effect.catchAll(checkEntry(instrument, order, isLimited), (error) =>
      isOwnKey ? Effect.fail(error) : Effect.filterOrFail(hasRun(key, error), Boolean, () => error),
    ).pipe(Effect.tapError(countHeld))
    return yield* venue.place(instrument, order, key, isOwnKey)
  })

  /** A request can fail before the key is looked up, and a plain error would then say that the order never ran. */
  const doubtKey = (idempotencyKey: string | undefined, cause: TradeError): Call<void> =>
    idempotencyKey === undefined || !isUnanswered(cause)
      ? Effect.void
      : Effect.flatMap(sends.knowsKey(idempotencyKey), (isKnown) =>
          isKnown ? new OrderOutcomeUnknown({ idempotencyKey, cause }) : Effect.void,
        )

  /** An order is in the journal before it leaves. */
  const lateOrder = (idempotencyKey: string, millis: number): Call<never> =>
    Effect.flatMap(
      withinOr(sends.knowsKey(idempotencyKey), lastLookMillis, true),
      (mayHaveLeft): Call<never> => (mayHaveLeft ? new OrderOutcomeUnknown({ idempotencyKey }) : notSentInTime(millis)),
    )

  return {
    place: (input) =>
      inOrder("place", (place) =>
        Effect.flatMap(Inputs.checkNewOrder(input), (given) => {
          const send = (key: string): Call<Placed> =>
            inTime(
              Effect.tapError(fitAndPlace(place, given, key), (error) => doubtKey(given.idempotencyKey, error)),
              ({ millis }) => lateOrder(key, millis),
            )
          return given.idempotencyKey === undefined ? withOwnKey(sends, send) : send(given.idempotencyKey)
        }),
      ),

    setOrders: (symbol, input) =>
      inOrder("setOrders", (place) => {
        let hasBegun = false
        const steps = Effect.fnUntraced(function* ({ millis }: Deadline) {
          const given = yield* Inputs.checkQuotes(input)
          const instrument = yield* enter(place, symbol)
          const quotes = yield* Inputs.fitQuotes(instrument, given)
          yield* guardValue(instrument, quotes, (index) => `quotes.${index}.size`)
          yield* afterEarlier(place, instrument, true)
          yield* sends.settle(instrument, "own")
          const limits = yield* limitsFor(instrument, quotes, millis)
          const result = yield* requote(venue, instrument, quotes, limits, isDoomed, () => {
            hasBegun = true
          })
          for (const { error } of result.rejected) yield* countHeld(error)
          return result
        })
        const call = withinDeadline(
          steps,
          ({ millis }): Call<never> => (hasBegun ? new OrderOutcomeUnknown({}) : notSentInTime(millis)),
        )
        return inDoubtIfPartway("setOrders", call)
      }),

    setLeverage: (symbol, input) =>
      inOrder("setLeverage", (place) =>
        withinDeadline(
          Effect.fnUntraced(function* () {
            const asked = yield* Inputs.checkLeverage(input)
            const instrument = yield* venue.instrument(yield* Inputs.checkSymbol(symbol), "now")
            // Orders take their margin by it, so it keeps its place among them.
            place.tag(tagsOf("leverage", [instrument]))
            const { maxLeverage = asked.leverage } = instrument
            if (asked.leverage > maxLeverage) {
              return yield* new InvalidInput({ field: "leverage", reason: `may be at most ${maxLeverage}` })
            }
            yield* place.earlier(tagsMeeting("leverage", [instrument]))
            yield* venue.setLeverage(instrument, asked)
          }),
          () => new OrderOutcomeUnknown({ action: "setLeverage" }),
        ),
      ),
  }
}
