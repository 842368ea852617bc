/** Follows a feed over `/ws`, which replays from a height and sends blocks in order, or ends with `resync`. */
import * as Effect from "effect/Effect"
import type { WsError } from "../../errors/WsError.js"
import { raceFirst } from "../../internal/timeout.js"
import type { JsonObject } from "../../schema/Json.js"
import type { FrameDecoder } from "../../transport/socket/decodeFrame.js"
import type { ChainCheck } from "./chainCheck.js"
import type { BlockEvents, Cursor, History } from "./cursor.js"
import { decoding, listenOn, type NodeConnection, nativeRequest, needsResync, untilSilent } from "./requests.js"

/** A feed as `/ws` has it. */
export interface WsSource<A> {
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
export const followWs = Effect.fnUntraced(function* <A>(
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
      untilSilent(cursor.delivered),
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
