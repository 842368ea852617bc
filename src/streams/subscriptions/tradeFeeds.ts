/** The trades of one market, perpetual or spot. */
import * as BigDecimal from "effect/BigDecimal"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { ServerError } from "../../errors/request.js"
import { mapEither } from "../../internal/mapEither.js"
import { member } from "../../schema/codec/Json.js"
import * as Indexed from "../../schema/dango/Indexed.js"
import { PairId } from "../../schema/dango/Scalar.js"
import { allPages, PageInfo } from "../../services/indexer/cursorPaging.js"
import { queryField } from "../../services/indexer/lists.js"
import * as selections from "../../services/indexer/selections.js"
import { blockHeightOf } from "./eventFeed.js"
import { makeFastTrade } from "./fastTrade.js"
import { type FeedContext, feed, type Live, type Polled, polled, type Since, since } from "./feedContext.js"
import { type FollowOptions, followTrades, Hole, type Trade, type TradeSource } from "./followTrades.js"
import { decodeField, graphqlRequest } from "./nodeConnection.js"
import { pair, pairTypes, type SpotPair, SpotTrade, selectionOf } from "./spot.js"

/** Which market's trades, and from when. */
export interface TradesOptions extends Since, Polled {
  readonly pairId: string
}

export interface TradeFeeds {
  readonly perpsTrades: (options: TradesOptions) => Live<Indexed.PerpsTrade>
  readonly spotTrades: (options: SpotPair & Since & Polled) => Live<SpotTrade>
}

const perpsRequest = graphqlRequest("perpsTrades", selections.perpsTrade, { pairId: "String!" })
const readPerpsTrade = decodeField("perpsTrades", Indexed.PerpsTrade)

const tradeOf = ({ blockHeight, createdAt, idx, event }: Indexed.PerpsEventRow): Option.Option<Indexed.PerpsTrade> => {
  if (event._tag !== "OrderFilled") return Option.none()
  const { _tag, clientOrderId, remainingOrderSize, remainingPositionSize, ...fill } = event
  return Option.some({ blockHeight, createdAt, tradeIdx: idx, ...fill })
}

const contentOf = (...parts: ReadonlyArray<string | BigDecimal.BigDecimal>): string =>
  parts.map((part) => (typeof part === "string" ? part : BigDecimal.format(part))).join(" ")

// The most rows that are held in memory to be turned round.
const maxHeldRows = 20_000

/** Fill ids count up from 1 over all pairs with no gap, so they show a block that the indexer has not written. */
const fillsFrom = Effect.fnUntraced(function* ({ indexer }: FeedContext, height: number) {
  const eventType = "OrderFilled"
  const held: Array<Indexed.PerpsTrade> = []
  let lastId: string | undefined = "0"
  const hold = (fill: Indexed.PerpsTrade): boolean => {
    if (fill.blockHeight < height) lastId = fill.fillId
    else if (held.length <= maxHeldRows) held.push(fill)
    return fill.blockHeight >= height
  }
  yield* Stream.runDrain(Stream.takeWhile(Stream.filterMap(indexer.perpsEventsAll({ eventType }), tradeOf), hold))
  const fills =
    held.length <= maxHeldRows
      ? Stream.fromIterable(held.reverse())
      : Stream.filterMap(indexer.perpsEventsAll({ eventType, order: "oldestFirst", sinceBlockHeight: height }), tradeOf)
  return mapEither(fills, (fill) => {
    const skips = lastId !== undefined && fill.fillId !== undefined && BigInt(fill.fillId) > BigInt(lastId) + 1n
    lastId = fill.fillId
    return skips ? Either.left(new Hole()) : Either.right(fill)
  })
}, Stream.unwrap)

const perpsSource = (context: FeedContext, pairId: string): TradeSource<Indexed.PerpsTrade> => {
  const readFast = makeFastTrade()
  return {
    request: perpsRequest({ pairId }),
    decode: (payload) => readFast(member(payload, "perpsTrades")) ?? Either.merge(readPerpsTrade(payload)),
    // Both sides of a match share the id. Nodes before v0.16 do not say which is the maker.
    id: ({ fillId, isMaker }) =>
      fillId === undefined || isMaker === undefined ? undefined : isMaker ? `m${fillId}` : fillId,
    content: (trade) => contentOf(trade.orderId, trade.user, trade.fillPrice, trade.fillSize),
    newest: Stream.filterMap(context.indexer.perpsEventsAll({ pairId, eventType: "OrderFilled" }), tradeOf),
    allFrom: (height) => fillsFrom(context, height),
    isOurs: (trade) => trade.pairId === pairId,
  }
}

const spotRequest = graphqlRequest("trades", selectionOf(SpotTrade), pairTypes)
const readSpotTrade = decodeField("trades", SpotTrade)
const spotDocument = `query trades($after: String) { trades(first: 100, after: $after) { nodes { ${selectionOf(SpotTrade)} } pageInfo { hasNextPage endCursor } } }`
const SpotPage = Schema.Struct({ nodes: Schema.Array(SpotTrade), pageInfo: PageInfo })
const firstSpotRows = 1_000

const spotSource = ({ http }: FeedContext, { baseDenom, quoteDenom }: SpotPair): TradeSource<SpotTrade> => {
  const page = queryField(http, "trades", spotDocument, SpotPage)
  const everyMarket = allPages(
    "Subscriptions.spotTrades",
    (after) => Effect.map(page({ after }), ({ nodes, pageInfo }) => ({ items: nodes, pageInfo })),
    undefined,
  )
  const isOurs = (trade: SpotTrade): boolean => trade.baseDenom === baseDenom && trade.quoteDenom === quoteDenom

  // The list runs newest first only.
  const allFrom = Effect.fnUntraced(function* (height: number) {
    const rows = yield* everyMarket.pipe(
      Stream.takeWhile((trade) => trade.blockHeight >= height),
      Stream.take(maxHeldRows),
      Stream.runCollect,
    )
    if (rows.length === maxHeldRows) {
      return yield* new ServerError({ reason: "Limit", message: `More than ${maxHeldRows} spot trades came since.` })
    }
    return Chunk.reverse(rows)
  }, Stream.fromIterableEffect)

  return {
    request: spotRequest({ baseDenom, quoteDenom }),
    decode: (payload) => Either.merge(readSpotTrade(payload)),
    id: () => undefined,
    content: (trade) => contentOf(trade.addr, trade.direction, trade.filledBase, trade.filledQuote),
    newest: Stream.filter(Stream.take(everyMarket, firstSpotRows), isOurs),
    allFrom,
    isOurs,
  }
}

// What a late reader starts with. Keeping 1,000 makes V8 treat every trade as long-lived, which costs a third of the speed.
const recentTrades = 100

export const tradeFeeds = (context: FeedContext): TradeFeeds => {
  const trades = <A extends Trade, Checked extends FollowOptions & { readonly pairId?: string }, Given>(
    options: Schema.Schema<Checked, Given>,
    source: (options: Checked) => TradeSource<A>,
  ): ((options: Given) => Live<A>) => {
    const share = context.sockets.share<A>({ kind: "events", heightOf: blockHeightOf, recent: recentTrades })
    return feed(options, (checked, key) =>
      share(
        key,
        (sink) =>
          Effect.zipRight(
            Effect.forkScoped(context.warnIfUnlisted(checked.pairId === undefined ? [] : [checked.pairId])),
            followTrades(context, source(checked), checked, sink),
          ),
        { fromStart: checked.since !== undefined },
      ),
    )
  }

  return {
    perpsTrades: trades(Schema.Struct({ ...since, ...polled, pairId: PairId }), ({ pairId }) =>
      perpsSource(context, pairId),
    ),
    spotTrades: trades(Schema.Struct({ ...since, ...polled, ...pair }), (market) => spotSource(context, market)),
  }
}
