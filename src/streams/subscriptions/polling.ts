/** HTTP in place of a socket that is disabled or down. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import type { JsonObject } from "../../schema/Json.js"
import type { Connection } from "../../transport/socket/connection.js"
import type { Protocol } from "./carriers.js"
import { asWsError, type Fault, type FeedContext, persist } from "./context.js"

/** The default time between polls of a feed of state. */
export const stateInterval = Duration.seconds(5)

export interface Polling {
  /** Asks once, and emits what is new. */
  readonly poll: Effect.Effect<void, Fault>
  readonly interval: Duration.DurationInput
}

/** Polls beside a socket. HTTP is then only a second source, so its failures are logged and end nothing. */
export const pollBeside = ({ poll, interval }: Polling): Effect.Effect<never, WsError> =>
  Effect.sleep(interval).pipe(
    Effect.zipRight(poll),
    Effect.catchAll((fault) =>
      fault._tag === "WsError" ? Effect.fail(fault) : Effect.logWarning(`A stream's poll failed: ${fault.message}`),
    ),
    Effect.forever,
  )

/** Runs `use` on each connection in turn, and polls whenever there is none. */
export const onEachConnection = Effect.fnUntraced(function* (
  context: FeedContext,
  protocol: Protocol,
  polling: Polling | undefined,
  use: (connection: Connection<JsonObject>) => Effect.Effect<unknown, WsError>,
): Effect.fn.Return<never, WsError, Scope.Scope> {
  if (polling !== undefined && !context.sockets.enabled) {
    const round = Effect.zipRight(persist(context, polling.poll), Effect.sleep(polling.interval))
    return yield* Effect.mapError(Effect.forever(round), asWsError)
  }
  const slot = yield* context.sockets[protocol].reserve({})
  const waiting = polling === undefined ? slot.connection : Effect.raceFirst(slot.connection, pollBeside(polling))
  while (true) yield* use(slot.current() ?? (yield* waiting))
})
