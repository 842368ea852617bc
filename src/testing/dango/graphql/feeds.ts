/** GraphQL's subscriptions, and their filters. */

import { isArray, isObject, type Json } from "../../../schema/codec/Json.js"
import type { Cancel } from "../../net/time.js"
import { readQuery } from "../chain/chainQueries.js"
import { addressesIn, dataOf, type FlatEvent } from "../indexer/flatten.js"
import type { BlockRow } from "../indexer/indexer.js"
import { type Interval, intervals } from "../indexer/market.js"
import type { Node } from "../node.js"
import * as Read from "../perps/read.js"
import { members } from "../perps/read.js"
import { refuse } from "../perps/refusals.js"
import { type Maybe, readScalar } from "./graphqlQueries.js"
import type { Views } from "./views.js"

/** One entry of the `events` subscription's filter. */
interface Filter {
  readonly type?: Maybe<string>
  readonly data?: Maybe<ReadonlyArray<Condition>>
}

interface Condition {
  readonly path: ReadonlyArray<string>
  readonly checkMode: "EQUAL" | "CONTAINS"
  readonly value: ReadonlyArray<Json>
}

/** JSON containment, as PostgreSQL's `@>` has it. */
const contains = (whole: Json | undefined, part: Json): boolean => {
  if (isArray(part)) return isArray(whole) && part.every((wanted) => whole.some((item) => contains(item, wanted)))
  if (!isObject(part)) return whole === part
  return isObject(whole) && members(part).every(([key, wanted]) => contains(memberOf(whole, key), wanted))
}

const memberOf = (json: Json | undefined, key: string): Json | undefined =>
  isObject(json) && Object.hasOwn(json, key) ? json[key] : undefined

const holds = (data: Json, { path, value }: Condition): boolean => {
  const found = path.reduce<Json | undefined>(memberOf, data)
  return value.some((wanted) => contains(found, wanted))
}

/** Checks a filter, and gives its test: any one entry must match in all of its parts. */
const eventMatcher = (filters: ReadonlyArray<Filter>): ((event: FlatEvent) => boolean) => {
  for (const { checkMode, value } of filters.flatMap((filter) => filter.data ?? [])) {
    if (checkMode === "EQUAL" && value.length !== 1) refuse("checkMode::EQUAL must have exactly one value")
    if (value.length === 0) refuse("checkMode::CONTAINS must have at least one value")
  }
  return (event) =>
    filters.length === 0 ||
    filters.some(
      ({ type, data }) =>
        (type ?? event.type) === event.type && (data ?? []).every((condition) => holds(dataOf(event), condition)),
    )
}

/** A subscription whose arguments were accepted. Each value is a thunk, whose refusal becomes one error payload. */
export type Feed = (emit: (value: () => unknown) => void) => Cancel

interface Since {
  readonly sinceBlockHeight?: Maybe<number>
}

type ByUser = Since & { readonly userIndex?: Maybe<number> }

type Trigger = (listener: (row: BlockRow) => void) => Cancel

type Heights = { readonly fromHeight: number; readonly toHeight?: number }

const windowBlocks = 100

/** The resolvers of `Subscription`. Each checks its arguments, and throws `ChainError` if they are refused. */
export const feeds = (node: Node, views: Views): Readonly<Record<string, (args: never) => Feed>> => {
  const { chain, indexer } = node

  /** Most feeds keep a cursor, so they never send a block that is written after a later one. */
  const onNewest: Trigger = (listener) =>
    indexer.indexed.listen((row) => row.blockHeight === indexer.height && listener(row))
  const onEach: Trigger = (listener) => indexer.indexed.listen(listener)

  /** Replays the rows from a height as one frame, and then sends one frame a block. It never sends an empty one. */
  const rowsFrom = (
    since: number,
    rowsIn: (heights: Heights) => ReadonlyArray<object>,
    trigger = onNewest,
    argument?: string,
  ): Feed => {
    if (indexer.height - since >= windowBlocks) refuse(`${argument ?? "`since_block_height`"} is too old`)
    return (emit) => {
      const send = (heights: Heights): void => {
        const rows = rowsIn(heights)
        if (rows.length > 0) emit(() => rows)
      }
      send({ fromHeight: since })
      return trigger(({ blockHeight }) => send({ fromHeight: blockHeight, toHeight: blockHeight }))
    }
  }

  /** Sends a value at once, and then after every `interval` blocks from the start, changed or not. */
  const snapshots = (value: () => unknown, interval = 1): Feed => {
    if (interval === 0) refuse("blockInterval must be >= 1")
    const first = value()
    return (emit) => {
      const start = indexer.height
      emit(() => first)
      return onNewest(({ blockHeight }) => (blockHeight - start) % interval === 0 && emit(value))
    }
  }

  /** The node gives a slow socket no word of the live frames that it has lost. Its replays are whole. */
  const lossy =
    (feed: Feed): Feed =>
    (emit) => {
      let toLose = 0
      const stopFeed = feed((value) => (toLose > 0 ? toLose-- : emit(value)))
      const stopLosing = node.overruns.listen((count) => {
        toLose = count
      })
      return () => {
        stopFeed()
        stopLosing()
      }
    }

  const latestBlock = (): Array<BlockRow> => indexer.blocks.rows.slice(-1)

  return {
    block: () => snapshots(() => latestBlock().map(views.block)[0]),

    transactions: ({ sinceBlockHeight }: Since) =>
      rowsFrom(sinceBlockHeight ?? indexer.height, (heights) =>
        indexer.transactions.select(heights).map(views.transaction),
      ),

    messages: ({ sinceBlockHeight }: Since) =>
      rowsFrom(sinceBlockHeight ?? indexer.height, (heights) => indexer.messages.select(heights).map(views.message)),

    events: ({ sinceBlockHeight, filter }: Since & { readonly filter?: Maybe<ReadonlyArray<Filter>> }) => {
      const matches = eventMatcher(filter ?? [])
      return rowsFrom(sinceBlockHeight ?? indexer.height, (heights) =>
        indexer.events.select(heights).filter(matches).map(views.event),
      )
    },

    // Served from memory. Each block lists one address's events after another's, so an event can come twice.
    eventByAddresses: ({ sinceBlockHeight, addresses }: Since & { readonly addresses: ReadonlyArray<string> }) => {
      const wanted = addresses.map((address) => Read.address(address, "addresses"))
      const eventsOf = ({ events }: BlockRow): Array<FlatEvent> => {
        const filed = events.map(addressesIn)
        return wanted.flatMap((address) => events.filter((_, at) => filed[at]?.includes(address)))
      }
      return rowsFrom(sinceBlockHeight ?? indexer.height, ({ fromHeight }) =>
        indexer.blocks
          .select({ fromHeight: Math.max(fromHeight, node.firstInMemory.indexed) })
          .flatMap(eventsOf)
          .map(views.event),
      )
    },

    accounts: ({ sinceBlockHeight, userIndex }: ByUser) =>
      lossy(
        rowsFrom(
          sinceBlockHeight ?? indexer.height - 2,
          (heights) =>
            indexer.users.accounts
              .select({ ...heights, where: { userIndex } })
              .reverse()
              .map(views.account),
          onEach,
        ),
      ),

    transfers: ({ sinceBlockHeight, userIndex, address }: ByUser & { readonly address?: Maybe<string> }) =>
      lossy(
        rowsFrom(
          sinceBlockHeight ?? indexer.height - 2,
          (heights) => indexer.transfers.select({ ...heights, where: { userIndex, address } }).map(views.transfer),
          onEach,
          "since_block_height",
        ),
      ),

    queryApp: ({ request, blockInterval }: { readonly request: Json; readonly blockInterval: number }) => {
      const query = readScalar("Query", readQuery, request)
      return snapshots(() => ({ response: query(chain), blockHeight: chain.tip.height }), blockInterval)
    },

    queryStatus: ({ blockInterval }: { readonly blockInterval: number }) => snapshots(views.status, blockInterval),

    allPerpsPairStats: () => snapshots(views.allPairStats),

    perpsCandles:
      ({ pairId, interval }: { readonly pairId: string; readonly interval: Interval }): Feed =>
      (emit) => {
        let stopTimer: Cancel | undefined
        const send = (): void => {
          const [latest] = indexer.market.candles(pairId, interval)?.backFrom(node.candleMillis) ?? []
          if (latest === undefined) return
          const row = views.candle(pairId, interval, latest)
          emit(() => [row])
          // An idle instant chain makes no block to open the next candle with.
          const left = latest.start + intervals[interval] - node.time.millis()
          stopTimer?.()
          stopTimer = chain.instant && left > 0 ? node.time.after(left, send) : undefined
        }
        send()
        const stopBlocks = onNewest(send)
        return () => {
          stopBlocks()
          stopTimer?.()
        }
      },

    perpsTrades: ({ pairId }: { readonly pairId: string }) =>
      lossy((emit) => {
        for (const trade of indexer.market.recentTrades(pairId)) {
          if (!indexer.unwritten.has(trade.blockHeight)) emit(() => views.trade(trade))
        }
        return onEach(({ trades }) => {
          for (const trade of trades) if (trade.pairId === pairId) emit(() => views.trade(trade))
        })
      }),
  }
}
