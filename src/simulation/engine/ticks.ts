/** A moving market, as a stream of prices that any sandbox can follow. */
import * as BigDecimal from "effect/BigDecimal"
import type { DurationInput } from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Record from "effect/Record"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { PCGRandom } from "effect/Utils"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { DurationArg, NameArg } from "../../schema/codec/arguments.js"
import { accept, checkInput } from "../../schema/codec/input.js"
import { Count } from "../../schema/dango/Scalar.js"
import * as Decimal from "../../schema/market/Decimal.js"
import { fixedPoint, max } from "./fixed.js"

/** One step of a moving market. */
export interface Tick {
  /** Such as `ETH`. */
  readonly symbol: string
  readonly price: Decimal.Input
  /** What a taker then trades near that price: positive to buy, negative to sell. By default nothing. */
  readonly size?: Decimal.Input | undefined
}

/** A decimal of any precision, as the nearest count of 10^-`places`. */
const nearest = (places: number): Schema.Schema<bigint, Decimal.Input> =>
  accept<bigint, Decimal.Input>(
    (input) =>
      Either.mapBoth(Decimal.parse(input), {
        onLeft: ({ reason }) => reason,
        onRight: (decimal) =>
          BigDecimal.scale(BigDecimal.round(decimal, { scale: places, mode: "half-even" }), places).value,
      }),
    (units) => BigDecimal.make(units, places),
  )

const nearestPrice = (places: number): Schema.Schema<bigint, Decimal.Input> =>
  nearest(places).pipe(Schema.filter((units) => units > 0n || `must be above zero at ${places} places`))

/** Hands each tick to `move`, with its price and size rounded to counts of 10^-`places`. */
export const followTicks = <E, R>(
  ticks: Stream.Stream<Tick, E, R>,
  places: number,
  move: (symbol: string, price: bigint, size: bigint) => Effect.Effect<void, InvalidInput>,
): Effect.Effect<void, E | InvalidInput, R> => {
  const TickArg = Schema.Struct({
    symbol: NameArg,
    price: nearestPrice(places),
    size: Schema.optional(nearest(places)),
  })
  const read = checkInput(TickArg, "tick")
  return Stream.runForEach(ticks, (tick) =>
    Effect.flatMap(read(tick), ({ symbol, price, size = 0n }) => move(symbol, price, size)),
  )
}

/** The shape of a random walk. */
export interface WalkOptions {
  /** Where each symbol starts. By default BTC at 60000, ETH at 2000 and SOL at 100. */
  readonly prices?: Readonly<Record<string, Decimal.Input>> | undefined
  /** By default 1. The same seed gives the same ticks. */
  readonly seed?: number | undefined
  /** The time between steps. By default 1 second. */
  readonly every?: DurationInput | undefined
  /** The standard deviation of one step, as a share of the price, up to 0.1. By default 0.001. */
  readonly volatility?: number | undefined
}

/** Where every sandbox starts. */
export const usualPrices = { BTC: "60000", ETH: "2000", SOL: "100" }

const walkPlaces = 12
const million = 1_000_000
/** Each step takes a price this part of the way home, so that it stays in sight of where it began. */
const homewardPull = 1_000n
export const largestTakerUsd = 5_000

const WalkArg = Schema.Struct({
  prices: Schema.optional(Schema.Record({ key: Schema.String, value: nearestPrice(walkPlaces) })),
  seed: Schema.optional(Count),
  every: Schema.optional(DurationArg),
  volatility: Schema.optional(Schema.Number.pipe(Schema.between(0, 0.1))),
})

/** An endless random walk. Each step moves every price, and has a taker buy or sell up to 5,000 USD of each. */
export const randomWalk = (options: WalkOptions = {}): Stream.Stream<Tick, InvalidInput> =>
  Stream.unwrap(
    Effect.map(checkInput(WalkArg, "options")(options), (checked) => {
      const { one, div } = fixedPoint(walkPlaces)
      const { prices = Record.map(usualPrices, (price) => BigInt(price) * one) } = checked
      const { seed = 1, every = "1 second", volatility = 0.001 } = checked
      const dice = new PCGRandom(seed)
      const within = (bound: number): bigint => BigInt(dice.integer(2 * bound + 1) - bound)
      const reach = Math.round(volatility * million)
      const markets = Object.entries(prices).map(([symbol, home]) => ({ symbol, home, price: home }))

      const step = (market: (typeof markets)[number]): Tick => {
        const { symbol, home, price } = market
        // Three even draws within a bound add up to nearly a bell curve, whose deviation is that bound.
        const move = (price * (within(reach) + within(reach) + within(reach))) / BigInt(million)
        market.price = max(1n, price + move + (home - price) / homewardPull)
        const size = div(within(largestTakerUsd) * one, market.price)
        return { symbol, price: BigDecimal.make(market.price, walkPlaces), size: BigDecimal.make(size, walkPlaces) }
      }
      return Stream.flattenIterables(
        Stream.repeatEffect(
          Effect.delay(
            Effect.sync(() => markets.map(step)),
            every,
          ),
        ),
      )
    }),
  )
