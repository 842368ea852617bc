import { Array as Arr, DateTime, Effect, Stream } from "effect"
import { type Indexed, Indexer, Subscriptions } from "effect-dango"
import { candleCount, pairId } from "../shared.js"
import { setChildren } from "./dom.js"
import { plot } from "./plot.js"

type Candles = ReadonlyArray<Indexed.PerpsCandle>

const series = { pairId, interval: "ONE_SECOND" } as const

/** The feed has only the current candle. At the start, and after an outage, the indexer has those before it. */
const addCandle = Effect.fnUntraced(function* (held: Candles, candle: Indexed.PerpsCandle) {
  const isEarlier = ({ timeStart }: Indexed.PerpsCandle): boolean => DateTime.lessThan(timeStart, candle.timeStart)
  const follows = held.some(({ timeEnd }) => DateTime.Equivalence(timeEnd, candle.timeStart))
  const indexer = yield* Indexer.Indexer
  const known = follows
    ? held
    : Arr.reverse((yield* indexer.perpsCandles({ ...series, earlierThan: candle.timeStart, first: candleCount })).items)
  return Arr.append(Arr.takeRight(known.filter(isEarlier), candleCount - 1), candle)
})

/** The price chart. */
export const chart = Subscriptions.perpsCandles(series).pipe(
  Stream.scanEffect([], addCandle),
  Stream.filter(Arr.isNonEmptyReadonlyArray),
  Stream.runForEach((candles) => setChildren("chart", plot(candles))),
)
