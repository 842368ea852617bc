/** The trades of one market, perpetual or spot. */
import * as BigDecimal from "effect/BigDecimal"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { ServerError } from "../../errors/request.js"
import * as Indexed from "../../schema/Indexed.js"
import { member } from "../../schema/Json.js"
import { PairId } from "../../schema/Scalar.js"
import { queryField } from "../../services/indexer/connections.js"
import { allPages, PageInfo } from "../../services/indexer/paging.js"
import * as selections from "../../services/indexer/selections.js"
import { decodeField, graphqlRequest } from "./carriers.js"
import type { FeedContext, Live } from "./context.js"
import { makeFastTrade } from "./fastTrade.js"
import { followTrades, type TradeSource } from "./followTrades.js"
import { indexedThrough } from "./history.js"
import { blockHeightOf } from "./indexerFeeds.js"
import { feed, type Polled, polled, type Since, since } from "./options.js"
import { pair, pairTypes, type SpotPair, SpotTrade, selectionOf } from "./spot.js"
import type { Trade } from "./tape.js"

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

const perpsSource = (context: FeedContext, pairId: string): TradeSource<Indexed.PerpsTrade> => {
  const { indexer } = context
  const fills = { pairId, eventType: "OrderFilled" } as const
  const readFast = makeFastTrade()

  // The newest page is most often enough, and then shows by itself that nothing is missing before it.
  const rowsFrom = Effect.fnUntraced(function* (height: number) {
    const { items } = yield* indexer.perpsEvents(fills)
    if (items.some((row) => row.blockHeight < height)) {
      return Stream.fromIterable(items.filter((row) => row.blockHeight >= height).reverse())
    }
    if ((yield* indexedThrough(context, height)) === undefined) return Stream.empty
    return indexer.perpsEventsAll({ ...fills, order: "oldestFirst", sinceBlockHeight: height })
  }, Stream.unwrap)

  return {
    request: perpsRequest({ pairId }),
    decode: (payload) => readFast(member(payload, "perpsTrades")) ?? Either.merge(readPerpsTrade(payload)),
    // Both sides of a match share the id. Nodes before v0.16 do not say which is the maker.
    id: ({ fillId, isMaker }) =>
      fillId === undefined || isMaker === undefined ? undefined : isMaker ? `m${fillId}` : fillId,
    content: (trade) => contentOf(trade.orderId, trade.user, trade.fillPrice, trade.fillSize),
    newest: Stream.filterMap(indexer.perpsEventsAll(fills), tradeOf),
    from: (height) => Stream.filterMap(rowsFrom(height), tradeOf),
  }
}

const spotRequest = graphqlRequest("trades", selectionOf(SpotTrade), pairTypes)
const readSpotTrade = decodeField("trades", SpotTrade)
const spotDocument = `query trades($after: String) { trades(first: 100, after: $after) { nodes { ${selectionOf(SpotTrade)} } pageInfo { hasNextPage endCursor } } }`
const SpotPage = Schema.Struct({ nodes: Schema.Array(SpotTrade), pageInfo: PageInfo })
// The list runs newest first only, and has every market's trades, so a hole is held in memory to be turned round.
const maxSpotRows = 20_000
const firstSpotRows = 1_000

const spotSource = ({ http }: FeedContext, { baseDenom, quoteDenom }: SpotPair): TradeSource<SpotTrade> => {
  const page = queryField(http, "trades", spotDocument, SpotPage)
  const everyMarket = allPages(
    "Subscriptions.spotTrades",
    (after) => Effect.map(page({ after }), ({ nodes, pageInfo }) => ({ items: nodes, pageInfo })),
    undefined,
  )
  const isOurs = (trade: SpotTrade): boolean => trade.baseDenom === baseDenom && trade.quoteDenom === quoteDenom

  const from = Effect.fnUntraced(function* (height: number) {
    const rows = yield* everyMarket.pipe(
      Stream.takeWhile((trade) => trade.blockHeight >= height),
      Stream.take(maxSpotRows),
      Stream.runCollect,
    )
    if (rows.length === maxSpotRows) {
      return yield* new ServerError({ reason: "Limit", message: `More than ${maxSpotRows} spot trades came since.` })
    }
    return Chunk.reverse(Chunk.filter(rows, isOurs))
  }, Stream.fromIterableEffect)

  return {
    request: spotRequest({ baseDenom, quoteDenom }),
    decode: (payload) => Either.merge(readSpotTrade(payload)),
    id: () => undefined,
    content: (trade) => contentOf(trade.addr, trade.direction, trade.filledBase, trade.filledQuote),
    newest: Stream.filter(Stream.take(everyMarket, firstSpotRows), isOurs),
    from,
  }
}

// What a late reader starts with. Keeping 1,000 makes V8 treat every trade as long-lived, which costs a third of the speed.
const recentTrades = 100

export const tradeFeeds = (context: FeedContext): TradeFeeds => {
  const trades = <A extends Trade, Checked extends Parameters<typeof followTrades>[2], Given>(
    options: Schema.Schema<Checked, Given>,
    source: (options: Checked) => TradeSource<A>,
  ): ((options: Given) => Live<A>) => {
    const share = context.sockets.hub<A>({ kind: "events", heightOf: blockHeightOf, recent: recentTrades })
    return feed(options, (checked, key) =>
      share(key, (sink) => followTrades(context, source(checked), checked, sink), {
        fromStart: checked.since !== undefined,
      }),
    )
  }

  return {
    perpsTrades: trades(Schema.Struct({ ...since, ...polled, pairId: PairId }), ({ pairId }) =>
      perpsSource(context, pairId),
    ),
    spotTrades: trades(Schema.Struct({ ...since, ...polled, ...pair }), (market) => spotSource(context, market)),
  }
}
