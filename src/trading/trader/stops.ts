/** The stops of a whole position. Setting them is an exit: it acts at once, and is checked until it is true. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { OrderRejected } from "../../errors/order.js"
import { timeoutOption } from "../../internal/timeout.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type { Account } from "../Trader.js"
import type { Call } from "./calls.js"
import { isStop, type Run } from "./exits.js"
import type { WantedStops } from "./inputs.js"
import { checkAgainstMark, checkStopsAt } from "./orderChecks.js"
import { pursue } from "./pursue.js"
import { isIn, type StopChange, type StopKind, type Venue } from "./venue.js"

const kinds: ReadonlyArray<StopKind> = ["stopLoss", "takeProfit"]

// How long a stop waits for a price to be checked against, before it goes by the position's last.
const pricePatienceMillis = 500

// A stop with no type is known only by its client id so far. A trailing one is of neither kind, and could not be put back.
const kindOf = ({ type }: Market.Order): StopKind | undefined =>
  type?.startsWith("TAKE_PROFIT") ? "takeProfit" : type?.startsWith("STOP") ? "stopLoss" : undefined

/** A change, with the position that it was worked out for. */
interface Step extends StopChange {
  readonly position: Market.Position | undefined
}

// What was done or refused for a long says nothing about the short that an entry in flight has made of it.
const idOf = ({ kind, position }: Step): string => `${kind} ${position?.side}`

/** What is still to be done about each kind. A stop that waits for its entry is that entry's, and stays. */
const changesFor = (
  instrument: Market.Instrument,
  wanted: WantedStops,
  { positions, openOrders }: Pick<Account, "positions" | "openOrders">,
): ReadonlyArray<Step> => {
  const position = positions.find(isIn(instrument))
  const closingSide = position?.side === "LONG" ? "SELL" : "BUY"
  const armed = openOrders.filter((order) => isIn(instrument)(order) && isStop(order) && order.status !== "WAITING")
  return kinds.flatMap((kind): ReadonlyArray<Step> => {
    const price = wanted[kind]
    if (price === undefined) return []
    const standing = armed.filter((order) => kindOf(order) === kind)
    const asked = position && price && { position, price }
    const isAsked = ({ side, isPositionStop, triggerPrice }: Market.Order): boolean =>
      side === closingSide &&
      isPositionStop === true &&
      !!asked &&
      !!triggerPrice &&
      BigDecimal.equals(triggerPrice, asked.price)
    const kept = standing.find(isAsked)
    const add = kept === undefined ? (asked ?? undefined) : undefined
    const remove = standing.filter((order) => order !== kept)
    return add === undefined && remove.length === 0 ? [] : [{ kind, add, remove, position }]
  })
}

/** `earlier` ends once no earlier send can take effect in the market. */
export const setStops = Effect.fnUntraced(function* (
  venue: Venue,
  instrument: Market.Instrument,
  wanted: WantedStops,
  earlier: Call<void>,
  { deadline, progress }: Run,
): Effect.fn.Return<void, Effect.Effect.Error<Call<void>>> {
  const { account } = venue
  const prices = { stopLoss: wanted.stopLoss ?? undefined, takeProfit: wanted.takeProfit ?? undefined }
  const setsAny = (prices.stopLoss ?? prices.takeProfit) !== undefined
  /** The steps that the venue has taken. Only a read can tell of them from then on. */
  const done = new Set<string>()
  let hasPosition = false

  const checkSides = ({ side, markPrice }: Market.Position): Call<void> => {
    const markOf = (when?: "now"): Effect.Effect<BigDecimal.BigDecimal> =>
      Effect.orElseSucceed(
        Effect.flatten(timeoutOption(venue.markPrice(instrument, when), pricePatienceMillis)),
        () => markPrice,
      )
    const isLong = side === "LONG"
    return checkAgainstMark(markOf, (mark) =>
      Either.mapLeft(checkStopsAt({ side: isLong ? "BUY" : "SELL", ...prices }, mark), ({ field }) => {
        const where = (field === "stopLoss") === isLong ? "below" : "above"
        return new InvalidInput({
          field,
          reason: `of a ${side} must be ${where} the market, which is at ${format(mark)}`,
        })
      }),
    )
  }

  const read = Effect.gen(function* () {
    const openOrders = yield* account.orders(instrument)
    const positions = yield* account.positions(instrument)
    hasPosition ||= positions.length > 0
    return changesFor(instrument, wanted, { positions, openOrders })
  })

  progress.pending++
  yield* pursue<Step, Effect.Effect.Error<Call<void>>>(
    {
      idOf,
      // What is known may lack a position that is there, so only a read can leave a stop without a successor.
      known: () =>
        changesFor(instrument, wanted, account.known()).filter(
          (step) => !done.has(idOf(step)) && (step.add !== undefined || wanted[step.kind] === null),
        ),
      read: () => read,
      earlier: yield* Effect.fork(Effect.tap(earlier, () => void progress.pending--)),
      patienceMillis: 0,
      isBatched: false,
      act: Effect.fnUntraced(function* ([step]) {
        // Before a removal too, so that a call with a price on the wrong side changes nothing.
        if (setsAny && step.position !== undefined) yield* checkSides(step.position)
        yield* venue.setStop(instrument, step)
        hasPosition ||= step.add !== undefined
        done.add(idOf(step))
      }),
    },
    deadline,
    progress,
    venue.sends.network !== undefined,
  )
  if (hasPosition || !setsAny) return
  const venueMessage = `There is no position in ${instrument.asset.displaySymbol} to put a stop on.`
  return yield* new OrderRejected({ reason: "ReduceOnly", venueMessage })
})
