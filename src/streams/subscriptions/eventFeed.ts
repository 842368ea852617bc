/**
 * A feed of events: each once and in order, over `/ws` if the node has the feed there, and else over GraphQL.
 * `/ws` replays from a height and sends blocks in order, or ends with `resync`. GraphQL's feeds of rows skip a block
 * that is indexed late, with no sign of it, so the rows are taken from its feed of blocks, where a missing height shows.
 */
import * as Effect from "effect/Effect"
import { sequential } from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import type * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { WsError } from "../../errors/WsError.js"
import { raceFirst } from "../../internal/timeout.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import type * as Chain from "../../schema/dango/Chain.js"
import { retryOutage } from "../../transport/retry.js"
import type { FrameDecoder } from "../../transport/socket/decodeFrame.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { readIndexedBlocks, thenFrom } from "./blockHistory.js"
import { type ChainCheck, makeChainCheck, resumableAt } from "./chainCheck.js"
import { type BlockEvents, type Cursor, type History, makeCursor } from "./cursor.js"
import { asWsError, type FeedContext, type FetchError, feed, type Live, orGap, type Since } from "./feedContext.js"
import {
  decodeField,
  decoding,
  graphqlRequest,
  listenOn,
  type NodeConnection,
  nativeRequest,
  needsResync,
  onEachConnection,
  untilSilent,
} from "./nodeConnection.js"

/** A feed as `/ws` has it. */
interface WsSource<A> {
  readonly type: string
  /** Without it, the channel sends every block. With it, only those that have an event which matches. */
  readonly filter?: JsonObject
  /** Keeps only the feed's own events, since a frame may come from a subscription without the filter. */
  readonly decode: FrameDecoder<BlockEvents<A>>
  readonly history: History<A>
}

// Half of what the node can replay.
const mostBlocksBehind = 500

/**
 * Runs the feed on one connection, until that goes. Silence never moves the cursor, so a quiet feed would fall
 * hours behind and pay for that at the next drop. It listens without its filter now and then, where any frame
 * accounts for the blocks before it, and reads the blocks themselves if even that stays silent.
 */
const followWs = Effect.fnUntraced(function* <A>(
  connection: NodeConnection,
  { type, filter, decode }: WsSource<A>,
  cursor: Cursor<A>,
  chain: ChainCheck,
): Effect.fn.Return<void, WsError> {
  let unfilteredUntil = 0
  let fetchUntil = 0
  let lastTip: number | undefined

  while (connection.isOpen()) {
    const isFiltered = cursor.next() > unfilteredUntil
    let hasHole = false
    const onBlock = (block: BlockEvents<A>): "stop" | undefined => {
      hasHole = filter === undefined && block.height > cursor.next()
      if (!hasHole) cursor.deliver(block)
      return hasHole || (!isFiltered && block.height >= unfilteredUntil) ? "stop" : undefined
    }
    const request = nativeRequest({ ...(isFiltered && filter), type, since: cursor.next() })
    const fetching = Effect.zipRight(Effect.ignore(cursor.catchUp(fetchUntil)), Effect.never)
    const ending = yield* raceFirst(listenOn(connection, request, decoding(decode, onBlock)), fetching).pipe(
      Effect.catchIf(needsResync, () => Effect.succeed("resync" as const)),
      chain.during("native", connection),
      untilSilent(connection, cursor.delivered),
    )
    if (hasHole || ending === "resync") yield* cursor.fillHole()
    if (ending !== "silent") continue

    const tip = chain.height()
    const isFarBehind = tip - cursor.next() >= mostBlocksBehind
    // A node that has restarted finds out that it cannot replay only at its next block, which may never come.
    if (tip === lastTip || (isFarBehind && !isFiltered)) fetchUntil = tip
    else if (isFarBehind) unfilteredUntil = tip
    lastTip = tip
  }
})

/** A feed as the indexer has it. */
export interface IndexedSource<A> {
  readonly history: History<A>
  /** Keeps the cursor at the indexer's newest block. `start` is a block that the chain is known to have. */
  readonly follow: (cursor: Cursor<A>, start: Chain.BlockInfo | undefined) => Effect.Effect<void, WsError>
}

/** Makes a feed out of what it takes from each block. All such feeds share one subscription. */
export type IndexedBlocks<Block> = <A>(
  eventsOf: (block: Block) => Effect.Effect<ReadonlyArray<A>, FetchError>,
) => IndexedSource<A>

// A feed that is busy with a backfill keeps this many of the newest blocks, and fetches the others in their turn.
const keptBlocks = 128

export const indexedBlocks = <Block extends { readonly blockHeight: number }, I>(
  context: FeedContext,
  selection: string,
  schema: Schema.Schema<Block, I>,
): IndexedBlocks<Block> => {
  const request = graphqlRequest("block", selection)()
  const decode = decodeField("block", schema)
  const read = readIndexedBlocks(context, selection, schema)
  const share = context.sockets.share<Block>({ kind: "latest", replaces: () => false })

  const live = (start: Chain.BlockInfo | undefined): Stream.Stream<Block, WsError> =>
    share("", (sink) => {
      let newest = 0
      const chain = makeChainCheck(context, () => newest, start)
      const onData = decoding(decode, (block): undefined => {
        if (block.blockHeight > newest) sink.emit([block])
        newest = Math.max(newest, block.blockHeight)
      })
      return onEachConnection(context, "graphql", {}, (connection) =>
        listenOn(connection, request, onData).pipe(
          chain.during("graphql", connection),
          untilSilent(connection, () => newest),
        ),
      )
    }).pipe(Stream.buffer({ capacity: keptBlocks, strategy: "sliding" }))

  return <A>(eventsOf: (block: Block) => Effect.Effect<ReadonlyArray<A>, FetchError>): IndexedSource<A> => {
    const open = (block: Block): Effect.Effect<BlockEvents<A>, FetchError> =>
      Effect.map(eventsOf(block), (events) => ({ height: block.blockHeight, events }))
    return {
      history: (from, to) => Stream.flatMap(read(from, to), open),
      follow: (cursor, start) =>
        Stream.runForEach(
          live(start),
          Effect.fnUntraced(function* (block) {
            while (cursor.next() < block.blockHeight) yield* cursor.fillHole(block.blockHeight - 1)
            if (cursor.next() === block.blockHeight) cursor.deliver(yield* orGap(context, open(block)))
          }),
        ),
    }
  }
}

export interface Sources<A> {
  readonly ws?: WsSource<A>
  readonly indexed: IndexedSource<A>
}

interface EventFeed<A, Options> {
  readonly heightOf: (event: A) => number
  /** Whether `sources` has `ws`. Its socket opens while they are made. */
  readonly isOnWs?: boolean
  /** Without `since`, a feed starts after the newest block, or with it if this is set. */
  readonly startsWithNewest?: boolean
  readonly sources: (options: Options) => Effect.Effect<Sources<A>, FetchError, Scope.Scope>
}

export const blockHeightOf = (row: { readonly blockHeight: number }): number => row.blockHeight

/** A `since` that was saved on a chain which has started over looks the same as one that is still to come. */
const warnIfFarOff = Effect.fnUntraced(function* <A>({ info }: FeedContext, cursor: Cursor<A>) {
  yield* Effect.sleep("15 seconds")
  if (cursor.delivered() > 0) return
  const { height } = (yield* info.queryStatus).lastFinalizedBlock
  if (cursor.next() <= height + 1) return
  yield* Effect.logWarning(`A stream waits for block ${cursor.next()}, and the node is at block ${height}.`)
}, Effect.ignore)

const follow = Effect.fnUntraced(function* <A, Options extends Since>(
  context: FeedContext,
  { isOnWs, startsWithNewest, sources }: EventFeed<A, Options>,
  options: Options,
  sink: Sink<A>,
): Effect.fn.Return<void, WsError, Scope.Scope> {
  const scope = yield* Effect.scope
  const wsScope = yield* Scope.fork(scope, sequential)
  const slot = yield* Scope.extend(
    isOnWs ? context.sockets.native.reserve({}) : context.sockets.graphql.reserve(),
    wsScope,
  )
  // The start is fixed at once, so that a drop before the first event loses none.
  const status = Effect.mapError(retryOutage(context.policy, context.info.queryStatus), asWsError)
  const newest = options.since === undefined ? (yield* status).lastFinalizedBlock : undefined
  const start = options.since ?? (newest?.height ?? 0) + (startsWithNewest ? 0 : 1)
  let cursor: Cursor<A> | undefined

  const run = Effect.gen(function* () {
    const { ws, indexed } = yield* retryOutage(context.policy, Scope.extend(sources(options), scope))
    const usesIndexer = context.api === "graphql"
    const isOverWs = ws !== undefined && (!usesIndexer || (yield* context.opensWs(slot)))
    const history = !isOverWs ? indexed.history : usesIndexer ? thenFrom(ws.history, indexed.history) : ws.history
    cursor = makeCursor(context, start, history, sink)
    if (newest === undefined) yield* Effect.forkScoped(warnIfFarOff(context, cursor))
    if (isOverWs) {
      const chain = makeChainCheck(context, cursor.delivered, newest)
      while (true) yield* followWs(yield* slot.connection, ws, cursor, chain)
    }
    if (ws !== undefined) yield* Scope.close(wsScope, Exit.void)
    yield* indexed.follow(cursor, newest)
  })

  yield* Effect.mapError(run, (error) => resumableAt(asWsError(error), Math.max(0, (cursor?.next() ?? start) - 1)))
})

/** The feed as a function of its options. Readers who give the same ones share it. */
export const eventFeed = <A, Checked extends Since, Given>(
  context: FeedContext,
  options: Schema.Schema<Checked, Given>,
  shape: EventFeed<A, Checked>,
): ((options?: Given) => Live<A>) => {
  const { heightOf, startsWithNewest } = shape
  const share = context.sockets.share<A>({ kind: "events", heightOf, recent: startsWithNewest ? 1 : 0 })
  return feed(options, (checked, key) =>
    share(key, (sink) => follow(context, shape, checked, sink), { fromStart: checked.since !== undefined }),
  )
}
