/** A feed of events: each once and in order, over `/ws` if the node has the feed there, and else over GraphQL. */
import * as Effect from "effect/Effect"
import { sequential } from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import type * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { makeChainCheck, resumableAt } from "./chainCheck.js"
import { asWsError, type FeedContext, type FetchError, type Live, retryOutage } from "./context.js"
import { type Cursor, makeCursor } from "./cursor.js"
import type { IndexedSource } from "./followIndexer.js"
import { followWs, type WsSource } from "./followWs.js"
import { thenFrom } from "./history.js"
import { feed, type Since } from "./options.js"

export interface Sources<A> {
  readonly ws?: WsSource<A>
  readonly indexed: IndexedSource<A>
}

export interface EventFeed<A, Options> {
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
  const status = Effect.mapError(retryOutage(context, context.info.queryStatus), asWsError)
  const newest = options.since === undefined ? (yield* status).lastFinalizedBlock : undefined
  const start = options.since ?? (newest?.height ?? 0) + (startsWithNewest ? 0 : 1)
  let cursor: Cursor<A> | undefined

  const run = Effect.gen(function* () {
    const { ws, indexed } = yield* retryOutage(context, Scope.extend(sources(options), scope))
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
