/** Actions over the socket. They go by HTTP whenever the socket cannot take them at once. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { ClientError, ServerError } from "../../errors/request.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { once } from "../../internal/shared.js"
import { clip } from "../../schema/codec/input.js"
import { isObject, type Json } from "../../schema/codec/Json.js"
import type { Pauses } from "../../transport/retry.js"
import type { Pool } from "../../transport/socket/sockets.js"
import { isUnsent } from "../../transport/unsent.js"
import type { InfoError } from "./info.js"
import type { Message } from "./protocol.js"

/** One try of a signed action. It gives the body that `POST /exchange` answers with. */
export type SendAction = (body: Json) => Effect.Effect<Json, InfoError>

const maxInFlight = 100
/** A socket that has left an action unanswered for this long may have stalled. The venue takes up to a second. */
const silentMillis = 1_500
/** How long such a socket is passed over. By then its heartbeat has ended it, unless it is well. */
const restMillis = 60_000

/** A refusal is text that holds the status that HTTP would have given. */
const readResponse = (response: Json): Effect.Effect<Json, ClientError | ServerError> => {
  const { type, payload = null } = isObject(response) ? response : {}
  if (type === "action") return Effect.succeed(payload)
  const body = clip(typeof payload === "string" ? payload : JSON.stringify(response), 500)
  const status = Number(/^\D{0,20}([45]\d\d)\b/.exec(body)?.[1] ?? 500)
  return status < 500
    ? new ClientError({ status, body })
    : new ServerError({ reason: "Status", status, message: `Hyperliquid answered over the socket with: ${body}` })
}

export const makePost = (options: {
  readonly pool: Effect.Effect<Pool<Message>, InfoError>
  readonly scope: Scope.Scope
  readonly timeout: Duration.Duration
  readonly overHttp: SendAction
  readonly pauses: Pauses
}): SendAction => {
  const { pool, scope, timeout, overHttp, pauses } = options
  // The first action opens the socket, which then stays open.
  const slot = once(Effect.flatMap(pool, ({ reserve }) => Effect.provideService(reserve(), Scope.Scope, scope)))
  const openConnection = Effect.match(slot, { onFailure: () => undefined, onSuccess: ({ current }) => current() })
  const onEnd = { onSuccess: () => pauses.onSuccess, onFailure: pauses.onFailure }
  let inFlight = 0
  let restsUntil = Number.NEGATIVE_INFINITY

  return (body) =>
    Effect.acquireUseRelease(
      Effect.sync(() => ++inFlight <= maxInFlight),
      Effect.fnUntraced(function* (hasRoom) {
        const sentAt = yield* monotonicMillis
        const connection = hasRoom && sentAt >= restsUntil ? yield* openConnection : undefined
        if (connection === undefined) return yield* overHttp(body)
        const noteSilence = Effect.map(monotonicMillis, (now) => {
          if (now - sentAt >= silentMillis) restsUntil = now + restMillis
        })
        return yield* connection.request({ type: "action", payload: body }, timeout).pipe(
          Effect.onError(() => noteSilence),
          Effect.catchTag("WsError", (cause) => new ServerError({ reason: "Network", message: cause.message, cause })),
          Effect.flatMap(readResponse),
          Effect.tapBoth(onEnd),
          Effect.catchIf(isUnsent, () => overHttp(body)),
        )
      }),
      () => Effect.sync(() => inFlight--),
    )
}
