/**
 * Follows a market's trades. The node cannot start from a height: it replays its cache on each subscribe.
 * Live, it drops trades in silence for a socket that falls 100 behind, so the history is read beside it.
 */
import * as Clock from "effect/Clock"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { WsError } from "../../errors/WsError.js"
import type { Json, JsonObject } from "../../schema/Json.js"
import type { Connection } from "../../transport/socket/connection.js"
import type { Sink } from "../../transport/socket/sharing.js"
import { listenOn } from "./carriers.js"
import { type Fault, type FeedContext, resumableAt } from "./context.js"
import { orGap, type Stretch, untilProgress } from "./cursor.js"
import { inBlocks } from "./history.js"
import { blockHeightOf } from "./indexerFeeds.js"
import { onEachConnection, pollBeside } from "./polling.js"
import { clockSlack, type Identity, makePass, makeTape, type Trade } from "./tape.js"

export interface TradeSource<A> extends Identity<A> {
  readonly request: JsonObject
  /** Gives no `Either`, since it runs for every trade. */
  readonly decode: (payload: Json) => A | WsError
  /** The market's trades, newest first, fetched as they are pulled. */
  readonly newest: Stream.Stream<A, Fault>
  /** Every trade from a block on, oldest first. */
  readonly from: (height: number) => Stream.Stream<A, Fault>
}

const checkMillis = 30_000
const firstPoll = { least: 50, most: 20_000 }

const dropped = (height: number): WsError =>
  new WsError({
    reason: "Gap",
    message: `The node dropped trades of block ${height} in silence. Some later ones were delivered, so resume from that block and skip those.`,
    lastHeight: height - 1,
  })

export const followTrades = Effect.fnUntraced(function* <A extends Trade>(
  context: FeedContext,
  source: TradeSource<A>,
  options: { readonly since?: number | undefined; readonly httpInterval?: Duration.Duration | undefined },
  sink: Sink<A>,
): Effect.fn.Return<void, WsError, Scope.Scope> {
  const startedAt = yield* Clock.currentTimeMillis
  const tape = makeTape<A>(options.since, startedAt)
  let added = 0
  let checkAt = startedAt + checkMillis

  // In place of the replay: some recent trades, and all since the start, in whole blocks.
  const recent = Effect.gen(function* () {
    const taken: Array<A> = []
    yield* Stream.runForEachWhile(source.newest, (trade) => {
      const isWanted = taken.length < firstPoll.least || trade.createdAt.epochMillis >= startedAt - clockSlack
      const goesOn = (isWanted && taken.length < firstPoll.most) || trade.blockHeight === taken.at(-1)?.blockHeight
      if (goesOn) taken.push(trade)
      return Effect.succeed(goesOn)
    })
    return taken.reverse()
  })

  const reconcile = ({ through, events }: Stretch<A>): Effect.Effect<void, WsError> => {
    if (through < tape.height()) return tape.check(through, events.length) ? Effect.void : dropped(through)
    const keyOf = makePass(source)
    const unseen = events.filter((trade) => tape.add(trade, keyOf(trade)))
    added += unseen.length
    sink.emit(unseen)
    return sink.room
  }

  const firstUnchecked = Effect.suspend(() =>
    tape.unchecked() > 0
      ? Effect.succeed(tape.unchecked())
      : source.newest.pipe(
          Stream.takeWhile((trade) => trade.createdAt.epochMillis >= startedAt),
          Stream.runFold(tape.height(), (height, trade) => Math.min(height, trade.blockHeight)),
        ),
  )

  /** Delivers what the history has beyond the tape, and checks what it has behind. */
  const poll: Effect.Effect<void, Fault> = Effect.suspend(() => {
    const trades = tape.height() === 0 ? Stream.fromIterableEffect(recent) : Stream.flatMap(firstUnchecked, source.from)
    return Stream.runForEach(inBlocks(trades, blockHeightOf), reconcile)
  })

  // Its time runs on through reconnects, or a socket that keeps dropping would never be checked.
  const check = Effect.gen(function* () {
    yield* Effect.sleep(checkAt - (yield* Clock.currentTimeMillis))
    checkAt = (yield* Clock.currentTimeMillis) + checkMillis
    yield* poll
  })

  const fillHole = untilProgress(
    Effect.suspend(() => {
      const before = added
      return Effect.map(orGap(context, poll), () => added > before)
    }),
  )

  const listen = (connection: Connection<JsonObject>): Effect.Effect<void, WsError> => {
    const keyOf = makePass(source)
    let overlaps = false
    const listening = listenOn(connection, source.request, (payload) => {
      const trade = source.decode(payload)
      if (trade instanceof WsError) return trade
      const key = keyOf(trade)
      // A replay that begins after the last trade delivered may have left some out.
      if (!overlaps && tape.height() > 0 && !tape.has(trade, key)) return "stop"
      overlaps = true
      if (tape.add(trade, key)) sink.emit([trade])
      return undefined
    })
    return Effect.flatMap(Effect.raceFirst(listening, pollBeside({ poll: check, interval: 0 })), (ending) =>
      ending === "stop" ? fillHole : Effect.void,
    )
  }

  yield* Effect.mapError(
    onEachConnection(context, "graphql", { poll, interval: options.httpInterval ?? "3 seconds" }, listen),
    (error) => resumableAt(error, tape.height() === 0 ? undefined : tape.height() - 1),
  )
})
