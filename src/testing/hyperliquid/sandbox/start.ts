import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { describe } from "../../../schema/input.js"
import { check } from "../../net/inputs.js"
import { scopedTime } from "../../net/time.js"
import type { Options } from "./api.js"
import { Backend } from "./backend.js"
import { Chain } from "./chain.js"
import { usualBudget } from "./exchange/admission.js"
import { OptionsArg } from "./inputs.js"
import { defaultListings, Market } from "./market.js"
import { parse } from "./numbers.js"
import { Venue } from "./venue.js"

const marketsOf = ({
  prices = {},
  markets = {},
}: typeof OptionsArg.Type): Either.Either<Array<Market>, InvalidInput> => {
  const defaults = defaultListings()
  const coins = new Set([defaults, prices, markets].flatMap(Object.keys))
  return Either.all(
    Array.from(coins, (coin, asset) => {
      const [usual, own] = [defaults[coin], markets[coin]]
      const price = prices[coin] ?? usual?.price
      const refuse = (reason: string) => Either.left(new InvalidInput({ field: "prices", reason }))
      if (!/^[A-Za-z0-9]{1,20}$/.test(coin))
        return refuse(`expected a coin such as ETH or kPEPE, got ${describe(coin)}`)
      if (typeof price !== "bigint") return refuse(`${coin} has terms in markets, and no price`)
      const maxLeverage = own?.maxLeverage ?? usual?.maxLeverage ?? 10
      const szDecimals = own?.szDecimals ?? usual?.szDecimals ?? 2
      const tiers = usual?.tiers?.filter((tier) => tier.maxLeverage < maxLeverage)
      return Either.right(new Market(coin, asset, { ...own, maxLeverage, szDecimals, tiers }, price))
    }),
  )
}

/** Starts an exchange and its APIs, which run until the scope closes. */
export const start = Effect.fnUntraced(function* (
  input: Options,
): Effect.fn.Return<Backend, InvalidInput, Scope.Scope> {
  const options = yield* check(OptionsArg, "options", input)
  const { network = "testnet", blocks = "instant", quotes = true, rateLimit = false, maxOpenOrders = 1_000 } = options
  const { fees = { maker: parse("0.00015"), taker: parse("0.00045") } } = options
  const { requestBudget = rateLimit ? usualBudget : undefined, unified = false } = options
  const markets = yield* marketsOf(options)

  const time = yield* scopedTime
  const venue = new Venue({ network, quotes, unified, fees, requestBudget, maxOpenOrders }, time.millis())
  const chain = new Chain(venue, time, typeof blocks === "string" ? blocks : Duration.toMillis(blocks.every))
  const backend = new Backend(chain, time, rateLimit)
  chain.transact(() => {
    for (const market of markets) {
      venue.markets.set(market.coin, market)
      venue.block.coins.add(market.coin)
    }
  })
  backend.replica.setLag(options.infoLag ?? 0)
  if (options.faults !== undefined) backend.network.faults.setRandom(options.faults)
  yield* Effect.addFinalizer(() => Effect.sync(() => backend.sockets.shutDown()))
  return backend
})
