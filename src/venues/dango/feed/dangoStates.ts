/** Dango's prices, books, funding, positions and balances, as views. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { FeedError } from "../../../errors/FeedError.js"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { type RequestError, ServerError } from "../../../errors/request.js"
import { decodeReply } from "../../../internal/decodeReply.js"
import { mapOf } from "../../../schema/codec/combinators.js"
import * as Perps from "../../../schema/dango/Perps.js"
import { Uint } from "../../../schema/dango/Scalar.js"
import type * as Market from "../../../schema/market/Market.js"
import type * as Info from "../../../services/Info.js"
import { everything } from "../../../services/queries/contractPaging.js"
import { checkAddress, isNotFound } from "../../../services/queries/contractQuery.js"
import * as Trading from "../../../services/queries/trading.js"
import { defaultDepth, type Params, type ReadError } from "../../../trading/feed/provider.js"
import { assetOf, findPair, listPairs, type Pair, provider, symbolOf, toPerps, type View } from "./dangoClient.js"

type MakeView<A> = Effect.fn.Return<View<A>, ReadError>

const zero = BigDecimal.make(0n, 0)
const half = BigDecimal.make(5n, 1)

const allStates = { pair_states: { limit: everything } }
const allParams = { pair_params: { limit: everything } }
const readStates = decodeReply(mapOf(Perps.PairState))
const readParams = decodeReply(mapOf(Perps.PairParam))
const readAmounts = decodeReply(mapOf(Uint))

/** The chain gives a book only in buckets, so this asks for the finest. */
const bookQuery = ({ pairId, param }: Pair, limit: number) => {
  const [bucketSize] = param.bucketSizes.toSorted(BigDecimal.Order)
  return bucketSize === undefined ? undefined : Trading.liquidityDepth({ pairId, bucketSize, limit })
}

/** The middle of each book, or the index price where a side is empty. */
export const prices = Effect.fnUntraced(function* (info: Info.Service): MakeView<Market.Prices> {
  const [ask, pairs] = yield* Effect.all([toPerps(info), listPairs(info)])
  const books = yield* Either.all(
    pairs.flatMap((pair) => {
      const query = bookQuery(pair, 1)
      return query === undefined ? [] : [Either.map(query, (query) => ({ ...query, pairId: pair.pairId }))]
    }),
  )
  return {
    requests: [allStates, ...books.map(({ msg }) => msg)].map(ask),
    decode: (answer) =>
      Either.gen(function* () {
        const mids = new Map<string, BigDecimal.BigDecimal>()
        for (const [pairId, { indexPrice }] of Object.entries(yield* readStates(yield* answer(0)))) {
          if (BigDecimal.isPositive(indexPrice)) mids.set(symbolOf(pairId), indexPrice)
        }
        for (const [place, { pairId, decode }] of books.entries()) {
          // A pair whose buckets have been changed since must not end the prices of the others.
          const book = answer(place + 1)
          const {
            bids: [bid],
            asks: [offer],
          } = Either.isRight(book) ? yield* decode(book.right) : { bids: [], asks: [] }
          if (bid === undefined || offer === undefined) continue
          mids.set(
            symbolOf(pairId),
            BigDecimal.normalize(BigDecimal.multiply(BigDecimal.sum(bid.price, offer.price), half)),
          )
        }
        return { prices: Object.fromEntries(mids) }
      }),
  }
})

export const orderbook = Effect.fnUntraced(function* (
  info: Info.Service,
  { symbol, depth = defaultDepth }: Params["orderbook"],
): MakeView<Omit<Market.Orderbook, "timestamp">> {
  const [ask, pair] = yield* Effect.all([toPerps(info), findPair(info, symbol)])
  // Readers of the usual depths then share one subscription.
  const query = bookQuery(pair, Math.max(depth, defaultDepth))
  if (query === undefined) {
    const message = `Dango serves no book of ${pair.pairId}, since the pair has no bucket sizes.`
    return yield* new FeedError({ reason: "UnsupportedChannel", provider, message })
  }
  const { msg, decode } = yield* query
  const levels = (side: Perps.Depth["bids"]) => side.slice(0, depth).map(({ price, size }) => ({ price, size }))
  return {
    requests: [ask(msg)],
    decode: (answer) =>
      Either.map(Either.flatMap(answer(0), decode), ({ bids, asks }) => ({
        provider,
        symbol: symbolOf(pair.pairId),
        bids: levels(bids),
        asks: levels(asks),
      })),
  }
})

const hoursInDay = BigDecimal.make(24n, 0)
// A day's rate has six places, and a 24th of it may have no end.
const ratePlaces = 18

/** The chain's rate is for a day. Positions are marked at the index. */
export const funding = Effect.fnUntraced(function* (
  info: Info.Service,
  { symbol }: Params["funding"],
): MakeView<Omit<Market.FundingRate, "timestamp">> {
  const [ask, { pairId }] = yield* Effect.all([toPerps(info), findPair(info, symbol)])
  return {
    // The readers of all markets then share one subscription.
    requests: [ask(allStates)],
    decode: (answer) =>
      Either.gen(function* () {
        const state = (yield* readStates(yield* answer(0)))[pairId]
        if (state === undefined) {
          return yield* Either.left(new ServerError({ reason: "Decode", message: `${pairId} has no state.` }))
        }
        const hourly = BigDecimal.unsafeDivide(state.fundingRate, hoursInDay)
        const rate = BigDecimal.normalize(BigDecimal.round(hourly, { scale: ratePlaces, mode: "half-even" }))
        return { symbol: symbolOf(pairId), rate, markPrice: state.indexPrice }
      }),
  }
})

/** The whole account is one cross margin, so leverage is the pair's and not the trader's choice. */
const toPosition = (
  pairId: string,
  position: Perps.PositionExtended,
  markPrice: BigDecimal.BigDecimal,
  marginRatio: BigDecimal.BigDecimal,
): Market.Position => {
  const { entryPrice, liquidationPrice } = position
  const size = BigDecimal.abs(position.size)
  return {
    asset: assetOf(pairId),
    side: BigDecimal.isNegative(position.size) ? "SHORT" : "LONG",
    size,
    entryPrice,
    markPrice,
    ...(liquidationPrice !== undefined && { liquidationPrice }),
    unrealizedPnl:
      position.unrealizedPnl ?? BigDecimal.multiply(position.size, BigDecimal.subtract(markPrice, entryPrice)),
    leverage: 1 / BigDecimal.unsafeToNumber(marginRatio),
    marginUsed: BigDecimal.multiply(BigDecimal.multiply(size, markPrice), marginRatio),
    marginMode: "CROSS",
  }
}

/** An account's margin and positions, with the markets that price them. */
export interface Holdings {
  /** Absent if the account holds nothing. */
  readonly user: Perps.UserStateExtended | undefined
  readonly positions: ReadonlyArray<Market.Position>
  readonly states: Readonly<Record<string, Perps.PairState>>
  readonly params: Readonly<Record<string, Perps.PairParam>>
}

export const holdings = Effect.fnUntraced(function* (
  info: Info.Service,
  address: string,
  figures: Trading.FigureOptions,
): Effect.fn.Return<View<Holdings>, InvalidInput | RequestError> {
  const { msg, decode } = yield* Trading.userStateExtended(yield* checkAddress(address), figures)
  return {
    requests: [msg, allStates, allParams].map(yield* toPerps(info)),
    decode: (answer) =>
      Either.gen(function* () {
        const account = answer(0)
        const user = Either.isLeft(account) && isNotFound(account.left) ? undefined : yield* decode(yield* account)
        const states = yield* readStates(yield* answer(1))
        const params = yield* readParams(yield* answer(2))
        const positions = yield* Either.all(
          Object.entries(user?.positions ?? {}).map(([pairId, position]) => {
            const [state, param] = [states[pairId], params[pairId]]
            return state === undefined || param === undefined
              ? Either.left(
                  new ServerError({ reason: "Decode", message: `A position is in ${pairId}, which is not listed.` }),
                )
              : Either.right(toPosition(pairId, position, state.indexPrice, param.initialMarginRatio))
          }),
        )
        return { user, positions, states, params }
      }),
  }
})

export const positions = Effect.fnUntraced(function* (
  info: Info.Service,
  { address }: Params["positions"],
): MakeView<ReadonlyArray<Market.Position>> {
  const { requests, decode } = yield* holdings(info, address, { include: ["unrealizedPnl", "liquidationPrice"] })
  return { requests, decode: (answer) => Either.map(decode(answer), ({ positions }) => positions) }
})

// The chain does not say how many places a token has. These are Dango's own constants.
const tokens = new Map([
  ["bridge/usdc", { coin: "USDC", places: 6 }],
  ["bridge/eth", { coin: "ETH", places: 18 }],
  ["dango", { coin: "DANGO", places: 6 }],
])

/** The bank's balances. Any other token goes by its denom, in base units. */
export const spotBalances = Effect.fnUntraced(function* (
  params: Params["spotBalances"],
): MakeView<ReadonlyArray<Market.SpotBalance>> {
  const address = yield* checkAddress(params.address)
  return {
    requests: [{ balances: { address, limit: everything } }],
    decode: (answer) =>
      Either.map(Either.flatMap(answer(0), readAmounts), (amounts) =>
        Object.entries(amounts).map(([denom, units]) => {
          const { coin, places } = tokens.get(denom) ?? { coin: denom, places: 0 }
          return { coin, total: BigDecimal.make(units, places), hold: zero }
        }),
      ),
  }
})
