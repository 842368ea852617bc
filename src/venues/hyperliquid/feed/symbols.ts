/** Checks a symbol before it is sent, since an unknown coin can cost the whole socket, and names spot pairs. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type Listing, makeListing } from "../../../trading/feed/listing.js"
import { unknownSymbol } from "../../../trading/feed/provider.js"
import { type Info, type InfoError, onDex } from "./info.js"
import { provider, type SpotNames } from "./neutral.js"
import type * as Wire from "./wire.js"

/** A market under the venue's id and under its neutral symbol. */
export interface Listed {
  readonly coin: string
  readonly symbol: string
}

export interface Symbols {
  readonly find: (symbol: string) => Effect.Effect<Listed, InfoError>
  /** Names for the spot pairs among `coins`. It cannot fail: a pair keeps its id sooner than a fill is lost. */
  readonly namesFor: (coins: ReadonlyArray<string>) => Effect.Effect<SpotNames>
  /** Whether the venue has this builder dex. */
  readonly hasDex: (dex: string) => Effect.Effect<boolean, InfoError>
}

const spotNames = ({ universe, tokens }: Wire.SpotMeta): SpotNames => {
  const tokenNames = new Map(tokens.map(({ index, name }) => [index, name]))
  const taken = new Set<string>()
  return new Map(
    universe.map(({ name: coin, tokens }) => {
      const [base, quote] = tokens.map((index) => tokenNames.get(index))
      const symbol = `${base}/${quote}`
      // Where two pairs would share a name, the older one has it.
      if (base === undefined || quote === undefined || taken.has(symbol)) return [coin, coin]
      taken.add(symbol)
      return [coin, symbol]
    }),
  )
}

const sameNames = (coins: ReadonlyArray<string>): SpotNames => new Map(coins.map((coin) => [coin, coin]))

const lookUp = (names: SpotNames, wanted: string): Listed | undefined => {
  for (const [coin, symbol] of names) if (coin === wanted || symbol === wanted) return { coin, symbol }
  return undefined
}

const namingPauseMillis = 60_000

export const makeSymbols = (info: Info): Symbols => {
  const spot = makeListing(Effect.map(info.spotMeta(), spotNames))
  // Only the mids list outcome markets.
  const outcomes = makeListing(Effect.map(info.allMids(), (mids) => sameNames(Object.keys(mids))))
  const dexes = makeListing(Effect.map(info.perpDexs(), (list) => new Set(list.map((dex) => dex?.name))))
  const perps = new Map<string, Listing<SpotNames, InfoError>>()

  const hasDex: Symbols["hasDex"] = (dex) =>
    Effect.map(
      dexes((names) => names.has(dex)),
      (names) => names.has(dex),
    )

  const perpsOf = (dex: string): Listing<SpotNames, InfoError> => {
    const listing =
      perps.get(dex) ??
      makeListing(Effect.map(info.meta(onDex(dex)), ({ universe }) => sameNames(universe.map(({ name }) => name))))
    perps.set(dex, listing)
    return listing
  }

  const find: Symbols["find"] = Effect.fnUntraced(function* (symbol) {
    const dex = symbol.slice(0, Math.max(0, symbol.indexOf(":")))
    if (dex !== "" && !(yield* hasDex(dex))) return yield* unknownSymbol(provider, symbol, [])
    const listing = /^@|\//.test(symbol) ? spot : symbol.startsWith("#") ? outcomes : perpsOf(dex)
    const names = yield* listing((names) => lookUp(names, symbol) !== undefined)
    return lookUp(names, symbol) ?? (yield* unknownSymbol(provider, symbol, names.values()))
  })

  let names: SpotNames = new Map()
  let pausedUntil = Number.NEGATIVE_INFINITY
  const readNames = makeListing(Effect.map(info.spotMeta({}, { retry: false }), spotNames))

  const namesFor: Symbols["namesFor"] = Effect.fnUntraced(function* (coins) {
    const covers = (names: SpotNames): boolean => coins.every((coin) => !coin.startsWith("@") || names.has(coin))
    if (covers(names) || (yield* Clock.currentTimeMillis) < pausedUntil) return names
    names = yield* Effect.catchAll(readNames(covers), (error) =>
      Effect.as(Effect.logWarning("Spot pairs go by their ids until Hyperliquid's list of them loads", error), names),
    )
    if (!covers(names)) pausedUntil = (yield* Clock.currentTimeMillis) + namingPauseMillis
    return names
  })

  return { find, namesFor, hasDex }
}
