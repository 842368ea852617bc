/** The venue's markets and their rules. A symbol is checked before it is sent: an unknown coin can cost the whole socket. */

import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { FeedError } from "../../errors/FeedError.js"
import { InvalidInput } from "../../errors/InvalidInput.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutOption } from "../../internal/timeout.js"
import { describe } from "../../schema/codec/input.js"
import type * as Market from "../../schema/market/Market.js"
import { makeListing } from "../../trading/feed/listing.js"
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
  /** The spot pair that the venue's app shows under this one's symbol, if that is another. */
  readonly inApp?: Listed | undefined
  /** Absent where the venue's list does not tell, as for an outcome market. */
  readonly rules?: Rules | undefined
}

type List = ReadonlyArray<Listed>

export interface Markets {
  /** Its id, tick and lot never change, so a known market needs no request. `"now"` is for its leverage and listing. */
  readonly find: (symbol: string, when?: "now") => Effect.Effect<Listed, InfoError>
  /** The perpetuals of a dex, where the main one is `""`. None for a dex that does not exist. */
  readonly list: (dex: string) => Effect.Effect<List, InfoError>
  readonly spot: Effect.Effect<List, InfoError>
  /** The names of all dexes, the main one first. */
  readonly dexes: Effect.Effect<ReadonlyArray<string>, InfoError>
  /** Whether the venue has this builder dex. */
  readonly hasDex: (dex: string) => Effect.Effect<boolean, InfoError>
}

const firstSpotId = 10_000
const firstPerpId = (dexIndex: number): number => (dexIndex === 0 ? 0 : 100_000 + 10_000 * dexIndex)

const appNames = new Map([
  ["UDZ", "2Z"],
  ["UFART", "FARTCOIN"],
  ["UUUSPX", "SPX"],
  ["UVIRT", "VIRTUAL"],
])

/** Unit's leading `U`, a trailing digit, and other bridges' letters, which begin many a token's own name too. */
const bridgeMark = /^U(?!SD)|([A-Z])[01]$|^[FHMW](?=(BNB|MNT|MOVE|PENGU|PEPE|SEI|XRP)$)/

/** The venue's app drops the mark of a bridged token: it shows `UBTC` as `BTC`, and `USDT0` as `USDT`. */
const appSymbolOf = ({ symbol }: Listed): string =>
  symbol.replace(/\w+/g, (token) => appNames.get(token) ?? token.replace(bridgeMark, "$1"))

const withAppNames = (pairs: List): List => {
  const renamed = new Map(
    pairs.filter((pair) => appSymbolOf(pair) !== pair.symbol).map((pair) => [appSymbolOf(pair), pair]),
  )
  return pairs.map((pair) => ({ ...pair, inApp: renamed.get(pair.symbol) }))
}

const unlisted = (symbol: string, all: List): FeedError => {
  const meant = all.find((each) => symbol.includes("/") && appSymbolOf(each) === symbol.toUpperCase())
  const message = `${provider} has no market ${describe(symbol)}. Did you mean "${meant?.symbol}"?`
  return meant
    ? new FeedError({ reason: "UnknownSymbol", provider, message })
    : unknownSymbol(
        provider,
        symbol,
        all.map((each) => each.symbol),
      )
}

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
interface Index {
  readonly all: List
  readonly byName: ReadonlyMap<string, Listed>
}

type Catalogue = (enough: (index: Index) => boolean, when?: "now") => Effect.Effect<Index, InfoError>

// In milliseconds. A list in steady use is read again in the background, so only one that lay idle grows stale.
const refreshAge = 120_000
const staleAge = 240_000
const refreshPatience = 3_000

/** While a refresh is late or has failed, the last list stands. */
const makeCatalogue = (read: Effect.Effect<List, InfoError>, scope: Scope.Scope): Catalogue => {
  const refreshed = Effect.unsafeMakeLatch(true)
  let askedAt = Number.POSITIVE_INFINITY
  let waitUntil = 0
  const listing = makeListing(
    Effect.zipWith(read, monotonicMillis, (all, now): Index => {
      askedAt = now
      return { all, byName: new Map(all.flatMap((each) => [[each.symbol, each] as const, [each.coin, each] as const])) }
    }),
  )
  const refresh = Effect.ensuring(Effect.ignoreLogged(listing(() => false)), refreshed.open)

  return Effect.fnUntraced(function* (enough, when) {
    if (when === undefined) return yield* listing(enough)
    const now = yield* monotonicMillis
    if (now - askedAt >= refreshAge) {
      if (now - askedAt >= staleAge) waitUntil = now + refreshPatience
      askedAt = now
      refreshed.unsafeClose()
      yield* Effect.forkIn(Effect.interruptible(refresh), scope)
    }
    if (now < waitUntil) yield* timeoutOption(refreshed.await, waitUntil - now)
    return yield* listing(enough)
  })
}

const latest = (catalogue: Catalogue): Effect.Effect<List, InfoError> =>
  Effect.map(
    catalogue(() => false),
    ({ all }) => all,
  )

/** A new dex is listed long before it trades. */
const dexesKeptMillis = 3_600_000

export const makeMarkets = (info: Info, scope: Scope.Scope): Markets => {
  const catalogue = (read: Effect.Effect<List, InfoError>): Catalogue => makeCatalogue(read, scope)
  const spot = catalogue(Effect.map(info.spotMeta(), (meta) => withAppNames(spotPairs(meta))))
  // Only the mids list outcome markets.
  const outcomes = catalogue(
    Effect.map(info.allMids(), (mids) => Object.keys(mids).map((coin) => ({ coin, symbol: coin }))),
  )
  const dexes = makeListing(Effect.map(info.perpDexs(), (list) => list.map((dex) => dex?.name ?? "")))
  const perps = new Map<string, Catalogue>()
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

  const find: Markets["find"] = Effect.fnUntraced(function* (symbol, when) {
    const listing = /^@|\//.test(symbol) ? spot : symbol.startsWith("#") ? outcomes : yield* perpsOf(dexOf(symbol))
    const { all, byName } = yield* listing(({ byName }) => byName.has(symbol), when)
    return byName.get(symbol) ?? (yield* unlisted(symbol, all))
  })

  return {
    find,
    list: (dex) => Effect.flatMap(perpsOf(dex), latest),
    spot: latest(spot),
    dexes: dexes(() => false, dexesKeptMillis),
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

export const findInstrument = (
  markets: Markets,
  symbol: string,
  when?: "now",
): Effect.Effect<Instrument, InfoError | InvalidInput> =>
  Effect.flatMap(markets.find(symbol, when), (listed) =>
    listed.rules === undefined
      ? new InvalidInput({ field: "symbol", reason: `${describe(symbol)} is neither a perpetual nor a spot pair` })
      : Effect.succeed(toInstrument(listed, listed.rules)),
  )

/** For a new order. It refuses a name that means one token in the API and another in the venue's app. */
export const findTradable = (markets: Markets, symbol: string): Effect.Effect<Instrument, InfoError | InvalidInput> =>
  Effect.flatMap(markets.find(symbol, symbol.includes("/") ? "now" : undefined), ({ coin, inApp }) => {
    if (inApp === undefined || symbol === coin) return findInstrument(markets, coin)
    const reason = `${symbol} is ${coin} in Hyperliquid's API, but ${inApp.coin} (${inApp.symbol}) in its app. Use an id`
    return new InvalidInput({ field: "symbol", reason })
  })
