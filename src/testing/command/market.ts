/** What moves a served sandbox's market. */
import * as Arr from "effect/Array"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Record from "effect/Record"
import * as Stream from "effect/Stream"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { symbolOf } from "../../venues/dango/feed/markets.js"
import { randomWalk, type Tick, usualPrices } from "../engine/ticks.js"
import * as Recording from "../Recording.js"
import { timedTicks } from "../recording/ticks.js"
import type { Flags } from "./flags.js"

type Ticks = Stream.Stream<Tick, InvalidInput>

const blameFlag = ({ message }: Error): InvalidInput => new InvalidInput({ field: "--replay", reason: message })

const recorded = ({ replay }: Flags): Stream.Stream<Recording.Event, InvalidInput> =>
  Stream.mapError(
    Recording.merge(
      ...replay.map(({ path, symbol }) => Recording.fromFile(path, { symbol: symbol && symbolOf(symbol) })),
    ),
    blameFlag,
  )

/** Each recorded market's first price, so that no client sees it jump there. */
export const openingTicks = (flags: Flags): Ticks =>
  Stream.runCollect(Stream.take(timedTicks(recorded(flags)), 1_000)).pipe(
    Effect.filterOrFail(
      (ticks) => flags.replay.length === 0 || ticks.length > 0,
      () => new InvalidInput({ field: "--replay", reason: "the recording has no prices" }),
    ),
    Effect.map((ticks) => Arr.dedupeWith(ticks, (a, b) => a.symbol === b.symbol)),
    Stream.fromIterableEffect,
    Stream.map(({ symbol, price }) => ({ symbol, price })),
  )

/** They never end, and there are none unless the flags say so. */
export const ticksOf = (flags: Flags): Ticks => {
  const { moving, prices, seed, volatility, replay, speed } = flags
  if (moving) return randomWalk({ prices: { ...usualPrices, ...Record.mapKeys(prices, symbolOf) }, seed, volatility })
  if (replay.length === 0) return Stream.never
  const afterwards = Effect.zipRight(Console.error("The recording has ended. Prices stay as they are."), Effect.never)
  return Stream.concat(Recording.ticks(recorded(flags), { speed }), afterwards)
}
