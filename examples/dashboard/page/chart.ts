import { Array as Arr, BigDecimal, DateTime, Effect, Stream } from "effect"
import { Feed, type Market } from "effect-dango"
import { candleCount, symbol } from "../shared.js"
import { setChildren, setText } from "./dom.js"
import * as Format from "./format.js"
import { plot } from "./plot.js"

/** The open candle comes again as it grows, and takes its own place. */
const addCandle = (held: ReadonlyArray<Market.Candle>, candle: Market.Candle): ReadonlyArray<Market.Candle> =>
  [...held.filter(({ openTime }) => DateTime.lessThan(openTime, candle.openTime)), candle].slice(-candleCount)

const show = (candles: Arr.NonEmptyReadonlyArray<Market.Candle>) => {
  const { close } = Arr.lastNonEmpty(candles)
  const change = BigDecimal.subtract(close, candles[0].open)
  const low = candles.map(({ low }) => low).reduce((a, b) => BigDecimal.min(a, b))
  const high = candles.map(({ high }) => high).reduce((a, b) => BigDecimal.max(a, b))
  return Effect.all([
    setText("last", Format.price(close)),
    setText("change", Format.signed(change), Format.tone(change)),
    setText("high", Format.price(high)),
    setText("low", Format.price(low)),
    setText("volume", Format.usd(BigDecimal.sumAll(candles.map(({ volume }) => volume)))),
    setChildren("chart", plot(candles, low, high)),
  ])
}

/** The price chart, and the figures above it. */
export const chart = Effect.fnUntraced(function* (provider: string) {
  const series = { channel: "candle", provider, symbol, interval: "1m" } as const
  const past = yield* Feed.read({ ...series, limit: candleCount })
  yield* Feed.subscribe(series).pipe(
    Stream.scan(past, addCandle),
    Stream.filter(Arr.isNonEmptyReadonlyArray),
    Stream.runForEach(show),
  )
})
