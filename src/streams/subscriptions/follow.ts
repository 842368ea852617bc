/** Follows a feed that the node sends in whole blocks and can replay from a height: each event once, in order. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import type { JsonObject } from "../../schema/Json.js"
import type { Connection } from "../../transport/socket/connection.js"
import type { FrameDecoder } from "../../transport/socket/decodeFrame.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { decoding, isBehind, listenOn, type Protocol, tipOn } from "./carriers.js"
import { asWsError, type Fault, type FeedContext, persist, resumableAt } from "./context.js"
import { type Cursor, type History, makeCursor } from "./cursor.js"

export interface Source<A> {
  readonly request: (since: number) => JsonObject
  /** Gives a frame's events in order. */
  readonly decode: FrameDecoder<ReadonlyArray<A>>
  readonly history: History<A>
}

export interface Followed<A> {
  readonly protocol: Protocol
  readonly heightOf: (event: A) => number
  /**
   * `skipsLive`: the node's live frames can leave blocks out in silence, though its replay is whole.
   * `forgets`: its replay lacks, in silence, whatever came before its last restart.
   * `everyBlock`: each block has one event, so the feed starts with the newest, and a hole shows.
   */
  readonly quirk?: "skipsLive" | "forgets" | "everyBlock" | undefined
  readonly source: Effect.Effect<Source<A>, Fault>
}

const quietSpell = "15 seconds"

/** Runs the feed on one connection, until that goes. */
const followOn = Effect.fnUntraced(function* <A>(
  connection: Connection<JsonObject>,
  cursor: Cursor<A>,
  { protocol, heightOf, quirk }: Followed<A>,
  source: Source<A>,
) {
  let heard = false
  let replayIsDue = false
  let firstTip: number | undefined
  let lastTip: number | undefined

  const onEvents = (events: ReadonlyArray<A>): "stop" | undefined => {
    const [first, last] = [events[0], events.at(-1)]
    if (first === undefined || last === undefined) return undefined
    const trusted = replayIsDue || heightOf(first) <= cursor.next()
    heard = true
    replayIsDue = false
    if (!trusted && (quirk === "skipsLive" || quirk === "everyBlock")) return "stop"
    cursor.deliver({ through: heightOf(last), events })
    return undefined
  }

  // A feed with nothing to say for hours must not need hours of blocks after a drop. If it stayed silent
  // for a whole spell after this node named a block, that block had nothing for it. A node that has just
  // restarted finds out that it cannot replay only at its next block, so one must have come first.
  // While none comes, only the history can tell.
  const passQuietBlocks = Effect.gen(function* () {
    heard = false
    yield* Effect.sleep(quietSpell)
    const tip = yield* tipOn(protocol, connection)
    if (!heard && tip !== undefined && lastTip !== undefined) {
      if (protocol === "native" && tip === firstTip && tip >= cursor.next()) yield* Effect.ignore(cursor.catchUp(tip))
      else if (quirk !== "everyBlock" && lastTip > (firstTip ?? lastTip)) {
        cursor.deliver({ through: Math.min(tip, lastTip), events: [] })
      }
    }
    firstTip ??= tip
    lastTip = tip
  })

  // Only a fresh replay shows that a feed which skips blocks was truly quiet.
  const watch = quirk === "skipsLive" ? passQuietBlocks : Effect.forever(passQuietBlocks)

  if (quirk === "forgets") yield* cursor.catchUp()
  while (connection.isOpen()) {
    const listening = listenOn(connection, source.request(cursor.next()), decoding(source.decode, onEvents)).pipe(
      Effect.catchIf(isBehind, () => Effect.succeed("behind" as const)),
    )
    const ending = yield* Effect.raceFirst(listening, watch)
    // The frame that was turned down is sure to be in the replay, so the next frame will be that replay.
    replayIsDue = ending === "stop" && quirk === "skipsLive"
    if (ending === "behind" || (ending === "stop" && !replayIsDue)) yield* cursor.fillHole()
  }
})

/** Without `since`, it starts after the newest block. That is read at once, so a drop before any event loses none. */
export const follow = Effect.fnUntraced(function* <A>(
  context: FeedContext,
  feed: Followed<A>,
  since: number | undefined,
  sink: Sink<A>,
): Effect.fn.Return<void, WsError, Scope.Scope> {
  const slot = yield* context.sockets[feed.protocol].reserve({})
  const now = Effect.map(
    context.info.queryStatus,
    (status) => status.lastFinalizedBlock.height + (feed.quirk === "everyBlock" ? 0 : 1),
  )
  const start = since ?? (yield* Effect.mapError(persist(context, now), asWsError))
  let cursor: Cursor<A> | undefined

  const run = Effect.gen(function* () {
    const source = yield* persist(context, feed.source)
    cursor = makeCursor(context, start, { heightOf: feed.heightOf, history: source.history, sink })
    while (true) yield* followOn(yield* slot.connection, cursor, feed, source)
  })

  yield* Effect.mapError(run, (fault) => resumableAt(asWsError(fault), Math.max(0, (cursor?.next() ?? start) - 1)))
})
