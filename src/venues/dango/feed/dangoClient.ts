/** What Dango's feed and `Trader` read with: the services, the pairs under neutral symbols, and views of one block. */
import * as Arr from "effect/Array"
import * as BigDecimal from "effect/BigDecimal"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { FeedError } from "../../../errors/FeedError.js"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { GraphQLError, RequestError, ServerError } from "../../../errors/request.js"
import { decodeReply } from "../../../internal/decodeReply.js"
import { looksSame } from "../../../internal/looksSame.js"
import { isObject, Json } from "../../../schema/codec/Json.js"
import * as Chain from "../../../schema/dango/Chain.js"
import type { PairParam } from "../../../schema/dango/Perps.js"
import type { Asset, Instrument } from "../../../schema/market/Market.js"
import type { Indexer } from "../../../services/Indexer.js"
import type * as Info from "../../../services/Info.js"
import { answerOf, multiResult, Parsed } from "../../../services/nodeApi/multiResult.js"
import type * as Subscriptions from "../../../streams/Subscriptions.js"
import { type SubscribeError, unknownSymbol } from "../../../trading/feed/provider.js"

/** The services that the Dango provider is made of. It keeps no state of its own. */
export interface Client {
  readonly info: Info.Service
  readonly indexer: Indexer["Type"]
  readonly subscriptions: Subscriptions.Service
}

/** Each block's events together. A live feed never parts a block between two chunks, so none is waited for. */
export const inBlocks = <E>(
  events: Stream.Stream<Subscriptions.PerpsEventAt, E>,
): Stream.Stream<ReadonlyArray<Subscriptions.PerpsEventAt>, E> =>
  Stream.mapChunks(events, (chunk) => {
    const all = Chunk.toReadonlyArray(chunk)
    return Chunk.unsafeFromArray(
      Arr.isNonEmptyReadonlyArray(all) ? Arr.groupWith(all, (a, b) => a.blockHeight === b.blockHeight) : [],
    )
  })

export const provider = "dango"

/** `perp/ethusd` is `ETH`. A pair of another form goes by its id. */
export const symbolOf = (pairId: string): string => /^perp\/([^/]+)usd$/.exec(pairId)?.[1]?.toUpperCase() ?? pairId

export const assetOf = (pairId: string): Asset => ({
  assetId: pairId,
  market: "perp",
  displaySymbol: symbolOf(pairId),
  displayQuote: "USD",
})

export interface Pair {
  readonly pairId: string
  readonly param: PairParam
}

// The contract's decimals have six places.
const lotSize = BigDecimal.make(1n, 6)

export const instrumentOf = ({ pairId, param: { tickSize, minOrderSize, initialMarginRatio } }: Pair): Instrument => ({
  asset: assetOf(pairId),
  tickSize,
  lotSize,
  ...(BigDecimal.isPositive(minOrderSize) && { minOrderValue: minOrderSize }),
  maxLeverage: 1 / BigDecimal.unsafeToNumber(initialMarginRatio),
})

export const listPairs = (info: Info.Service): Effect.Effect<ReadonlyArray<Pair>, RequestError> =>
  Effect.map(info.pairParams, (params) => Object.entries(params).map(([pairId, param]) => ({ pairId, param })))

export const findPair = (info: Info.Service, symbol: string): Effect.Effect<Pair, FeedError | RequestError> =>
  Effect.flatMap(listPairs(info), (pairs) => {
    const pair = pairs.find(({ pairId }) => pairId === symbol || symbolOf(pairId) === symbol)
    const names = pairs.flatMap(({ pairId }) => [symbolOf(pairId), pairId])
    return pair === undefined ? Effect.fail(unknownSymbol(provider, symbol, names)) : Effect.succeed(pair)
  })

type Answer<A = Json> = Either.Either<A, GraphQLError | ServerError>

/** State that takes several queries of one block. The same view serves a one-shot read and a standing query. */
export interface View<A> {
  readonly requests: ReadonlyArray<Json>
  /** `answer` gives the value of the request at that place. */
  readonly decode: (answer: (place: number) => Answer) => Answer<A>
}

/** What a view gave, and the block that it is of. */
export interface Viewed<A> {
  readonly block: Chain.Status["lastFinalizedBlock"]
  readonly value: A
}

/** Wraps a message to the perps contract as a request. */
export const toPerps = (info: Info.Service): Effect.Effect<(msg: Json) => Json, RequestError> =>
  Effect.map(info.appConfig, ({ addresses }) => (msg) => ({ wasm_smart: { contract: addresses.perps, msg } }))

const readResults = decodeReply(Schema.Struct({ multi: Schema.Array(Json) }))
const readResult = decodeReply(multiResult(Parsed))
const readStatus = decodeReply(Chain.Status)

/** The value under the name of the query's variant. */
const unwrap = (result: Json | undefined): Answer =>
  readResult(result).pipe(
    Either.flatMap(answerOf),
    Either.map((answer) => (isObject(answer) ? (Object.values(answer)[0] ?? null) : null)),
  )

export const requestOf = ({ requests }: View<unknown>): Json => ({ multi: [{ status: {} }, ...requests] })

export const decodeWith =
  <A>({ decode }: View<A>) =>
  (response: Json): Answer<Viewed<A>> =>
    Either.gen(function* () {
      const [status, ...results] = (yield* readResults(response)).multi
      const { lastFinalizedBlock: block } = yield* readStatus(yield* unwrap(status))
      return { block, value: yield* decode((place) => unwrap(results[place])) }
    })

export const readView = <A>(info: Info.Service, view: View<A>): Effect.Effect<Viewed<A>, InvalidInput | RequestError> =>
  Effect.flatMap(info.queryApp(requestOf(view)), decodeWith(view))

/** The node answers for every block, and only a change is passed on. */
export const watchView = <A>(
  subscriptions: Subscriptions.Service,
  view: View<A>,
): Stream.Stream<Viewed<A>, SubscribeError> =>
  subscriptions.queryApp({ request: requestOf(view) }).pipe(
    Stream.mapEffect(({ value }) => decodeWith(view)(value)),
    Stream.changesWith((a, b) => looksSame(a.value, b.value)),
  )
