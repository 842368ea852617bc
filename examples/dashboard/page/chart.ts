/** The price chart, and the figures above it. */
import { Array as Arr, BigDecimal, DateTime, Effect, Stream } from "effect"
import { Feed, type Market } from "effect-dango"
import { candleCount, symbol } from "../shared.js"
import { setChildren, setText, svg } from "./dom.js"
import * as Format from "./format.js"
import type { View } from "./view.js"

type Amount = BigDecimal.BigDecimal
type Candle = Market.Candle

// Shares of the height: prices fill the top, and volumes stand on the bottom edge.
const priceTop = 4
const priceHeight = 76
const volumeHeight = 14
const thinnestBody = 0.3
const tagHeight = 5

const slot = 100 / candleCount

const toneOf = ({ open, close }: Candle): string => Format.tone(BigDecimal.subtract(close, open))

/** Round prices between two others, at the finest power-of-two step that gives no more than eight. */
const gridPrices = (low: Amount, high: Amount, step = BigDecimal.make(5n, 1)): ReadonlyArray<Amount> => {
  const first = BigDecimal.multiply(BigDecimal.ceil(BigDecimal.unsafeDivide(low, step)), step)
  const prices = Arr.makeBy(9, (n) => BigDecimal.sum(first, BigDecimal.multiply(step, BigDecimal.make(BigInt(n), 0))))
  const within = prices.filter(BigDecimal.lessThanOrEqualTo(high))
  return within.length < prices.length ? within : gridPrices(low, high, BigDecimal.sum(step, step))
}

/**
 * Candles as SVG shapes, where `low` and `high` are the extremes of them all. Positions are percentages, so the chart
 * follows its box without being drawn again.
 */
const plot = (candles: Arr.NonEmptyReadonlyArray<Candle>, low: Amount, high: Amount): ReadonlyArray<SVGElement> => {
  const busiest = candles.map(({ volume }) => volume).reduce((a, b) => BigDecimal.max(a, b))
  const range = BigDecimal.subtract(high, low)
  const yOf = (price: Amount): number =>
    priceTop + (priceHeight * Format.percent(BigDecimal.subtract(high, price), range)) / 100

  const level = (price: Amount, className: string) => {
    const y = `${yOf(price)}%`
    return {
      line: svg("line", { class: className, x1: "0", x2: "100%", y1: y, y2: y }),
      tag: svg("rect", { class: `tag ${className}`, x: "100%", y }),
      label: svg("text", { class: className, x: "100%", dx: "10", y, dy: "4" }, Format.price(price)),
    }
  }

  const shapesOf = (candle: Candle, index: number): ReadonlyArray<SVGElement> => {
    const x = `${(candleCount - candles.length + index + 0.5) * slot}%`
    const stroke = (className: string, top: number, bottom: number) =>
      svg("line", { class: `${className} ${toneOf(candle)}`, x1: x, x2: x, y1: `${top}%`, y2: `${bottom}%` })
    const ends = [yOf(candle.open), yOf(candle.close)]
    const isLabelled = DateTime.getPartUtc(candle.openTime, "minutes") % 15 === 0 && index > 3
    return [
      ...(isLabelled ? [svg("text", { class: "time", x, y: "100%", dy: "18" }, Format.minute(candle.openTime))] : []),
      stroke("volume", 100 - (volumeHeight * Format.percent(candle.volume, busiest)) / 100, 100),
      stroke("wick", yOf(candle.high), yOf(candle.low)),
      stroke("body", Math.min(...ends), Math.max(...ends) + thinnestBody),
    ]
  }

  const last = Arr.lastNonEmpty(candles)
  const grid = gridPrices(low, high).flatMap((price) => {
    const { line, label } = level(price, "grid")
    return Math.abs(yOf(price) - yOf(last.close)) < tagHeight ? [line] : [line, label]
  })
  return [...grid, ...candles.flatMap(shapesOf), ...Object.values(level(last.close, `now ${toneOf(last)}`))]
}

/** The open candle comes again as it grows, and takes its own place. */
const addCandle = (held: ReadonlyArray<Candle>, candle: Candle): ReadonlyArray<Candle> =>
  [...held.filter(({ openTime }) => DateTime.lessThan(openTime, candle.openTime)), candle].slice(-candleCount)

const draw = (candles: Arr.NonEmptyReadonlyArray<Candle>) => {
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

export const chartPanel = ({ venue: provider, follow }: View) => {
  const series = { channel: "candle", provider, symbol, interval: "1m" } as const
  const candles = Feed.read({ ...series, limit: candleCount }).pipe(
    Effect.map((past) => Stream.scan(Feed.subscribe(series), past, addCandle)),
    Stream.unwrap,
    Stream.filter(Arr.isNonEmptyReadonlyArray),
  )
  return follow("market", candles, draw)
}
