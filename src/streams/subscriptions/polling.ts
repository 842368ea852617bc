/** HTTP in place of a socket that is disabled or down. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import { raceFirst } from "../../internal/timeout.js"
import { asWsError, type FeedContext, type FetchError, makeOutageLog, retryOutage } from "./context.js"
import type { NodeConnection, SocketApi } from "./requests.js"

/** The default time between polls of a feed of state. */
export const stateInterval = Duration.seconds(5)

export interface Polling {
  /** Asks once, and emits what is new. */
  readonly poll: Effect.Effect<void, FetchError>
  readonly interval: Duration.DurationInput
}

/** Polls beside a socket. HTTP is then only a second source, so its failures are logged and end nothing. */
export const pollBeside = ({ poll, interval }: Polling): Effect.Effect<never, WsError> =>
  Effect.suspend(() => {
    const log = makeOutageLog()
    return Effect.sleep(interval).pipe(
      Effect.zipRight(poll),
      Effect.catchAll((error) => (error._tag === "WsError" ? Effect.fail(error) : log(error))),
      Effect.forever,
    )
  })

/** What a feed does while it has no socket. */
export interface WhileDown {
  readonly polling?: Polling
  /** Called when nothing reaches the node, by socket or by poll. */
  readonly onCutOff?: () => void
}

/** Runs `use` again and again on the open connection, and polls whenever there is none. */
export const onEachConnection = Effect.fnUntraced(function* (
  context: FeedContext,
  api: SocketApi,
  { polling, onCutOff = () => {} }: WhileDown,
  use: (connection: NodeConnection) => Effect.Effect<unknown, WsError>,
): Effect.fn.Return<never, WsError, Scope.Scope> {
  const cutOff = Effect.sync(onCutOff)
  const poll = Effect.tapError(polling?.poll ?? Effect.void, () => cutOff)
  if (polling !== undefined && !context.sockets.enabled) {
    const round = Effect.zipRight(retryOutage(context, poll), Effect.sleep(polling.interval))
    return yield* Effect.mapError(Effect.forever(round), asWsError)
  }
  const slot = yield* context.sockets[api].reserve({})
  const waiting =
    polling === undefined
      ? Effect.zipRight(cutOff, slot.connection)
      : raceFirst(slot.connection, pollBeside({ ...polling, poll }))
  while (true) yield* use(slot.current() ?? (yield* waiting))
})
