/** The venue's markets and their rules. A symbol is checked before it is sent: an unknown coin can cost the whole socket. */

import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { describe } from "../../schema/codec/input.js"
import type * as Market from "../../schema/market/Market.js"
import { type Listing, makeListing } from "../../trading/feed/listing.js"
import { unknownSymbol } from "../../trading/feed/provider.js"
import { type Info, type InfoError, onDex } from "./info.js"
import { assetOf, provider } from "./neutral.js"
import type * as Wire from "./wire.js"

/** What an order on a market needs. */
export interface Rules {
  /** The number that stands for the market in an action. */
  readonly assetId: number
  readonly szDecimals: number
  readonly maxLeverage?: number | undefined
  readonly isSpot: boolean
  readonly onlyIsolated: boolean
  readonly isDelisted: boolean
}

/** A market under the venue's id and under its neutral symbol. */
export interface Listed {
  readonly coin: string
  readonly symbol: string
  /** Absent where the venue's list does not tell, as for an outcome market. */
  readonly rules?: Rules | undefined
}

type List = ReadonlyArray<Listed>

export interface Markets {
  readonly find: (symbol: string) => Effect.Effect<Listed, InfoError>
  /** The perpetuals of a dex, where the main one is `""`. None for a dex that does not exist. */
  readonly list: (dex: string) => Effect.Effect<List, InfoError>
  readonly spot: Effect.Effect<List, InfoError>
  /** Whether the venue has this builder dex. */
  readonly hasDex: (dex: string) => Effect.Effect<boolean, InfoError>
}

const firstSpotId = 10_000
const firstPerpId = (dexIndex: number): number => (dexIndex === 0 ? 0 : 100_000 + 10_000 * dexIndex)

export const spotPairs = ({ universe, tokens }: Wire.SpotMeta): List => {
  const byIndex = new Map(tokens.map((token) => [token.index, token]))
  const taken = new Set<string>()
  return universe.map(({ name: coin, index, tokens }) => {
    const [base, quote] = tokens.map((index) => byIndex.get(index))
    const name = `${base?.name}/${quote?.name}`
    // Where two pairs would share a name, the older one has it.
    const symbol = base === undefined || quote === undefined || taken.has(name) ? coin : name
    taken.add(symbol)
    if (index === undefined || base?.szDecimals === undefined) return { coin, symbol }
    const flags = { isSpot: true, onlyIsolated: false, isDelisted: false }
    return { coin, symbol, rules: { assetId: firstSpotId + index, szDecimals: base.szDecimals, ...flags } }
  })
}

const perpetuals = ({ universe }: Wire.Meta, firstId: number): List =>
  universe.map(({ name: coin, szDecimals, maxLeverage, onlyIsolated = false, isDelisted = false }, at) => {
    if (szDecimals === undefined) return { coin, symbol: coin }
    const rules = { assetId: firstId + at, szDecimals, maxLeverage, isSpot: false, onlyIsolated, isDelisted }
    return { coin, symbol: coin, rules }
  })

/** A list that can be searched by either name, without a walk for each order. */
interface Catalogue {
  readonly all: List
  readonly byName: ReadonlyMap<string, Listed>
}

const catalogue = (read: Effect.Effect<List, InfoError>): Listing<Catalogue, InfoError> =>
  makeListing(
    Effect.map(read, (all) => ({
      all,
      byName: new Map(all.flatMap((each) => [[each.symbol, each] as const, [each.coin, each] as const])),
    })),
  )

const latest = (listing: Listing<Catalogue, InfoError>): Effect.Effect<List, InfoError> =>
  Effect.map(
    listing(() => false),
    ({ all }) => all,
  )

export const makeMarkets = (info: Info): Markets => {
  const spot = catalogue(Effect.map(info.spotMeta(), spotPairs))
  // Only the mids list outcome markets.
  const outcomes = catalogue(
    Effect.map(info.allMids(), (mids) => Object.keys(mids).map((coin) => ({ coin, symbol: coin }))),
  )
  const dexes = makeListing(Effect.map(info.perpDexs(), (list) => list.map((dex) => dex?.name)))
  const perps = new Map<string, Listing<Catalogue, InfoError>>()
  const nothing = catalogue(Effect.succeed([]))

  const indexOf = (dex: string): Effect.Effect<number, InfoError> =>
    Effect.map(
      dexes((names) => names.includes(dex)),
      (names) => names.indexOf(dex),
    )

  const perpsOf = Effect.fnUntraced(function* (dex: string) {
    const index = dex === "" ? 0 : yield* indexOf(dex)
    if (index < 0) return nothing
    const listing =
      perps.get(dex) ?? catalogue(Effect.map(info.meta(onDex(dex)), (meta) => perpetuals(meta, firstPerpId(index))))
    perps.set(dex, listing)
    return listing
  })

  const find: Markets["find"] = Effect.fnUntraced(function* (symbol) {
    const dex = symbol.slice(0, Math.max(0, symbol.indexOf(":")))
    const listing = /^@|\//.test(symbol) ? spot : symbol.startsWith("#") ? outcomes : yield* perpsOf(dex)
    const { byName } = yield* listing(({ byName }) => byName.has(symbol))
    return byName.get(symbol) ?? (yield* unknownSymbol(provider, symbol, byName.keys()))
  })

  return {
    find,
    list: (dex) => Effect.flatMap(perpsOf(dex), latest),
    spot: latest(spot),
    hasDex: (dex) => Effect.map(indexOf(dex), (index) => index >= 0),
  }
}

/** A market's rules. It can be given to `Market.roundPrice` and `Market.roundSize`. */
export interface Instrument extends Market.Instrument {
  /** The number that stands for it in an action. It differs between mainnet and testnet. */
  readonly assetIndex: number
  /** Whether it cannot be traded on cross margin. */
  readonly onlyIsolated: boolean
  readonly isDelisted: boolean
}

/** The main dex, which has spot too, is `""`. */
export const dexOf = (coin: string): string => coin.slice(0, Math.max(0, coin.indexOf(":")))

const pricePlaces = { perp: 6, spot: 8 }

const toInstrument = ({ coin, symbol }: Listed, rules: Rules): Instrument => ({
  asset: assetOf(coin, new Map([[coin, symbol]])),
  tickSize: BigDecimal.make(1n, Math.max(0, pricePlaces[rules.isSpot ? "spot" : "perp"] - rules.szDecimals)),
  significantFigures: 5,
  lotSize: BigDecimal.make(1n, rules.szDecimals),
  minOrderValue: BigDecimal.make(10n, 0),
  ...(rules.maxLeverage !== undefined && { maxLeverage: rules.maxLeverage }),
  assetIndex: rules.assetId,
  onlyIsolated: rules.onlyIsolated,
  isDelisted: rules.isDelisted,
})

export const instrumentsOf = (list: ReadonlyArray<Listed>): ReadonlyArray<Instrument> =>
  list.flatMap((listed) => (listed.rules === undefined ? [] : [toInstrument(listed, listed.rules)]))

export const findInstrument = (markets: Markets, symbol: string): Effect.Effect<Instrument, InfoError | InvalidInput> =>
  Effect.flatMap(markets.find(symbol), (listed) =>
    listed.rules === undefined
      ? new InvalidInput({ field: "symbol", reason: `${describe(symbol)} is neither a perpetual nor a spot pair` })
      : Effect.succeed(toInstrument(listed, listed.rules)),
  )
