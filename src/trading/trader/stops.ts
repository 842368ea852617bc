/** The stops of a whole position. Setting them is an exit: it acts at once, and is checked until it is true. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { OrderRejected } from "../../errors/order.js"
import { timeoutOption } from "../../internal/timeout.js"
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

const kindOf = ({ type }: Market.Order): StopKind => (type?.startsWith("TAKE_PROFIT") ? "takeProfit" : "stopLoss")

/** What is still to be done about each kind. A stop that waits for its entry is that entry's, and stays. */
const changesFor = (
  instrument: Market.Instrument,
  wanted: WantedStops,
  { positions, openOrders }: Pick<Account, "positions" | "openOrders">,
): ReadonlyArray<StopChange> => {
  const position = positions.find(isIn(instrument))
  const closingSide = position?.side === "LONG" ? "SELL" : "BUY"
  const armed = openOrders.filter((order) => isIn(instrument)(order) && isStop(order) && order.status !== "WAITING")
  return kinds.flatMap((kind): ReadonlyArray<StopChange> => {
    const price = wanted[kind]
    if (price === undefined) return []
    // A stop with no type is known only by its client id so far, and may be of either kind.
    const standing = armed.filter((order) => order.type !== undefined && kindOf(order) === kind)
    const asked = position && price && { position, price }
    const isAsked = ({ side, isPositionStop, triggerPrice }: Market.Order): boolean =>
      side === closingSide &&
      isPositionStop === true &&
      !!asked &&
      !!triggerPrice &&
      BigDecimal.equals(triggerPrice, asked.price)
    const kept = standing.find(isAsked)
    const [add, remove] = [
      kept === undefined ? (asked ?? undefined) : undefined,
      standing.filter((order) => order !== kept),
    ]
    return add === undefined && remove.length === 0 ? [] : [{ kind, add, remove }]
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
  /** The kinds whose last change the venue has taken. Only a read can tell of them from then on. */
  const done = new Set<StopKind>()
  let hasPosition = false

  const checkSides = ({ side, markPrice }: Market.Position): Call<void> => {
    const markOf = (when?: "now"): Effect.Effect<BigDecimal.BigDecimal> =>
      Effect.orElseSucceed(
        Effect.flatten(timeoutOption(venue.markPrice(instrument, when), pricePatienceMillis)),
        () => markPrice,
      )
    return checkAgainstMark(markOf, (mark) => checkStopsAt({ side: side === "LONG" ? "BUY" : "SELL", ...prices }, mark))
  }

  const read = Effect.gen(function* () {
    const openOrders = yield* account.orders(instrument)
    const positions = yield* account.positions(instrument)
    hasPosition ||= positions.length > 0
    return changesFor(instrument, wanted, { positions, openOrders })
  })

  progress.pending++
  yield* pursue<StopChange, Effect.Effect.Error<Call<void>>>(
    {
      idOf: ({ kind }) => kind,
      // What is known may lack a position that is there, so only a read can leave a stop without a successor.
      known: () =>
        changesFor(instrument, wanted, account.known()).filter(
          ({ kind, add }) => !done.has(kind) && (add !== undefined || wanted[kind] === null),
        ),
      read: () => read,
      earlier: yield* Effect.fork(Effect.tap(earlier, () => void progress.pending--)),
      patienceMillis: 0,
      isBatched: false,
      act: Effect.fnUntraced(function* ([change]) {
        if (change.add !== undefined) yield* checkSides(change.add.position)
        yield* venue.setStop(instrument, change)
        hasPosition ||= change.add !== undefined
        done.add(change.kind)
      }),
    },
    deadline,
    progress,
    venue.sends.network !== undefined,
  )
  if (hasPosition || (prices.stopLoss ?? prices.takeProfit) === undefined) return
  const venueMessage = `There is no position in ${instrument.asset.displaySymbol} to put a stop on.`
  return yield* new OrderRejected({ reason: "ReduceOnly", venueMessage })
})
