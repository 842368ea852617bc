/** The decoded frames of one subscription, over as many connections as it takes. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { WsError } from "../../../errors/WsError.js"
import { mainIssue } from "../../../schema/input.js"
import { isObject, type Json, type JsonObject } from "../../../schema/Json.js"
import { unknownSymbol } from "../../../trading/feed/provider.js"
import type { Connection } from "../../../transport/socket/connection.js"
import type { Pool, Sockets } from "../../../transport/socket/sockets.js"
import type { Info, InfoError } from "../info.js"
import { provider } from "../neutral.js"
import { acknowledged, keyOf, type Message, refusal, type Subscription } from "../protocol.js"

export type StreamError = InfoError | WsError

/** Each time the subscription begins, there is a `"subscribed"`. Whatever happened just before it was not sent. */
export type Frames = <A extends object, I>(
  subscription: Subscription,
  schema: Schema.Schema<A, I>,
) => Stream.Stream<A | "subscribed", StreamError>

// A refusal for a limit names no request, so only the lack of an answer shows whose it was.
const answerWithin = "10 seconds"

/** Listens on one connection, and gives whether the venue ever answered on it. */
const listen = (
  connection: Connection<Message>,
  subscription: Subscription,
  emit: (frame: JsonObject) => void,
): Effect.Effect<boolean, WsError> => {
  let answered = false
  let overdue = false
  let complaint: string | undefined

  const onFrame = (frame: Json): WsError | undefined => {
    if (!isObject(frame)) return undefined
    if (frame.channel === "error") complaint = String(frame.data)
    // Silence may be a dead socket, which is for the heartbeat to find. A pong proves that it is not.
    if (frame.channel === "error" || frame.channel === "pong") {
      return overdue ? refusal(complaint ?? `no answer came within ${answerWithin}.`) : undefined
    }
    answered = true
    emit(frame)
    return undefined
  }

  const deadline = Effect.suspend(() => {
    overdue = true
    return answered || complaint === undefined ? Effect.never : Effect.fail(refusal(complaint))
  }).pipe(Effect.delay(answerWithin))

  return Effect.map(Effect.raceFirst(connection.listen(subscription, onFrame), deadline), () => answered)
}

export const makeFrames = (sockets: Sockets, pool: Effect.Effect<Pool<Message>, InfoError>, info: Info): Frames => {
  const share = sockets.share<JsonObject, InfoError>({ kind: "events" })

  // A market can vanish after it was checked. Sending it again would cost every stream its socket, without end.
  const isGone = (coin: string): Effect.Effect<boolean> =>
    Effect.match(info.l2Book({ coin }, { retry: false }), {
      onFailure: () => false,
      onSuccess: (book) => book === null,
    })

  const follow = Effect.fnUntraced(function* (subscription: Subscription, emit: (frame: JsonObject) => void) {
    const { coin } = subscription
    const slot = yield* (yield* pool).reserve(subscription)
    while (true) {
      const answered = yield* listen(yield* slot.connection, subscription, emit)
      if (!answered && coin !== undefined && (yield* isGone(coin))) return yield* unknownSymbol(provider, coin, [])
    }
  })

  return (subscription, schema) => {
    const decode = Schema.decodeUnknownEither(schema)
    const read = (data: Json | undefined) =>
      Either.mapLeft(decode(data), (cause) => {
        const { path, message } = mainIssue(cause)
        return new WsError({
          reason: "Decode",
          message: `Hyperliquid's ${subscription.type} frame has an unexpected shape at "${path}": ${message}`,
        })
      })
    return share(keyOf(subscription), (sink) => follow(subscription, (frame) => sink.emit([frame])), {
      fromStart: true,
    }).pipe(
      Stream.mapEffect(({ channel, data }) =>
        Effect.gen(function* () {
          return channel === acknowledged ? ("subscribed" as const) : yield* read(data)
        }),
      ),
    )
  }
}
