/** Recorded events as the ticks that move a sandbox's market. */
import * as BigDecimal from "effect/BigDecimal"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { monotonicMillis } from "../../internal/monotonic.js"
import { largestTakerUsd, type Tick, usualPrices } from "../engine/ticks.js"
import type { Event } from "./events.js"

interface TimedTick extends Tick {
  readonly millis: number
}

const half = BigDecimal.make(5n, 1)
const quarter = BigDecimal.make(25n, 2)

/** A sandbox's quotes are thin beside a real market's volume. */
const largestAt = (price: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  BigDecimal.round(BigDecimal.unsafeDivide(BigDecimal.unsafeFromNumber(largestTakerUsd), price), { scale: 8 })

const taker = (isBuy: boolean, size: BigDecimal.BigDecimal | undefined, price: BigDecimal.BigDecimal) => {
  const most = BigDecimal.isPositive(price) ? largestAt(price) : price
  const taken = BigDecimal.min(size ?? most, most)
  return { price, size: isBuy ? taken : BigDecimal.negate(taken) }
}

const ticksOf = (event: Event): ReadonlyArray<TimedTick> => {
  if (event.channel === "funding") return []
  const millis = event.time.epochMillis
  if (event.channel === "prices") {
    const listed = Object.entries(event.data.prices).filter(([symbol]) => Object.hasOwn(usualPrices, symbol))
    return listed.map(([symbol, price]) => ({ millis, symbol, price }))
  }
  const { symbol } = event
  if (event.channel === "trades") {
    return event.data.map(({ side, size, price }) => ({ millis, symbol, ...taker(side === "BUY", size, price) }))
  }
  if (event.channel === "orderbook") {
    const [[bid], [ask]] = [event.data.bids, event.data.asks]
    return bid && ask
      ? [{ millis, symbol, price: BigDecimal.multiply(BigDecimal.sum(bid.price, ask.price), half) }]
      : []
  }
  const { openTime, open, high, low, close, volume } = event.data
  const isUp = BigDecimal.greaterThanOrEqualTo(close, open)
  const size = event.isVolumeUnknown ? undefined : BigDecimal.multiply(volume, quarter)
  return (isUp ? [open, low, high, close] : [open, high, low, close]).map((price, step) => ({
    millis: openTime.epochMillis + ((millis - openTime.epochMillis) * step) / 4,
    symbol,
    ...taker(isUp === (step % 2 === 0), size, price),
  }))
}

/** In the recording's own time. A candle is left out where finer data has told of the same trading. */
export const timedTicks = <E, R>(events: Stream.Stream<Event, E, R>): Stream.Stream<TimedTick, E, R> =>
  Stream.suspend(() => {
    const latest = new Map<string, number>()
    const news = (event: Event): ReadonlyArray<TimedTick> => {
      const isTold = event.channel === "candle" && event.data.openTime.epochMillis < (latest.get(event.symbol) ?? 0)
      const ticks = isTold ? [] : ticksOf(event)
      for (const { symbol, millis } of ticks) latest.set(symbol, millis)
      return ticks
    }
    // The candles of several markets close together, and their ticks take turns.
    return Stream.mapConcat(
      Stream.groupAdjacentBy(events, ({ time }) => time.epochMillis),
      ([, moment]) =>
        Chunk.toReadonlyArray(moment)
          .flatMap(news)
          .sort((a, b) => a.millis - b.millis),
    )
  })

/** Gives each when it is due. A reader that has fallen behind gets them without a wait, and misses none. */
export const paced = <E, R>(ticks: Stream.Stream<TimedTick, E, R>, speed: number): Stream.Stream<Tick, E, R> =>
  Stream.suspend(() => {
    let offset: number | undefined
    return Stream.mapEffect(ticks, ({ millis, ...tick }) =>
      Effect.flatMap(monotonicMillis, (now) => {
        offset ??= now - millis / speed
        return Effect.as(Effect.sleep(Math.max(0, Math.round(offset + millis / speed - now))), tick)
      }),
    )
  })
