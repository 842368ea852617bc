/** Lists the tokens, dexes and markets that a sandbox's options name. */
import * as Either from "effect/Either"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { describe, refuse } from "../../../schema/codec/input.js"
import { dexNameOf, firstAssetOf, type Token, type Venue } from "./exchangeState.js"
import { defaultListings, Market } from "./perpMarket.js"
import type { OptionsArg } from "./sandboxControls.js"
import { one } from "./wireNumbers.js"

export const listAll = (
  venue: Venue,
  { prices = {}, markets = {}, builderDexes: dexes = {}, tokens = {} }: typeof OptionsArg.Type,
): Either.Either<void, InvalidInput> => {
  const defaults = defaultListings()
  const coins = new Set([defaults, prices, markets].flatMap(Object.keys))
  const tokenOf = (name: string): Token => {
    const { price = one, ltv = 0n } = tokens[name] ?? {}
    const token = venue.tokens.get(name) ?? { name, index: venue.tokens.size, price, ltv }
    venue.tokens.set(name, token)
    return token
  }

  for (const name of [...Object.keys(tokens), ...Object.values(dexes).flatMap(({ collateral }) => collateral ?? [])]) {
    if (!/^[A-Z0-9]{1,20}$/.test(name)) return refuse("tokens", `expected a token such as HYPE, got ${describe(name)}`)
    tokenOf(name)
  }
  for (const name of Object.keys(dexes)) {
    if (!/^[a-z0-9]{1,20}$/.test(name) || name === "spot") {
      return refuse("builderDexes", `expected a name such as xyz, got ${describe(name)}`)
    }
    venue.addDex(name, tokenOf(dexes[name]?.collateral ?? "USDC"))
  }
  for (const coin of coins) {
    const [usual, own] = [defaults[coin], markets[coin]]
    const price = prices[coin] ?? usual?.price
    if (!/^((?!spot:)[a-z0-9]{1,20}:)?[A-Za-z0-9]{1,20}$/.test(coin)) {
      return refuse("prices", `expected a coin such as ETH, kPEPE or xyz:TSLA, got ${describe(coin)}`)
    }
    if (typeof price !== "bigint") return refuse("prices", `${coin} has terms in markets, and no price`)
    const dex = venue.dexes.get(dexNameOf(coin)) ?? venue.addDex(dexNameOf(coin), venue.usdc)
    const maxLeverage = own?.maxLeverage ?? usual?.maxLeverage ?? 10
    // A size's decimals are taken from the price's six, so a cheap coin trades in whole units, as on the venue.
    const szDecimals = own?.szDecimals ?? usual?.szDecimals ?? (price < one / 10n ? 0 : 2)
    const tiers = usual?.tiers?.filter((tier) => tier.maxLeverage < maxLeverage)
    const asset = firstAssetOf(dex) + dex.markets.length
    const market = new Market(coin, asset, { ...own, maxLeverage, szDecimals, tiers }, price)
    dex.markets.push(market)
    venue.markets.set(coin, market)
  }
  return Either.void
}
