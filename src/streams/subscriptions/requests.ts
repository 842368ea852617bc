/** How a feed is asked for and listened to, on either of the node's sockets. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { WsError } from "../../errors/WsError.js"
import { raceFirst } from "../../internal/timeout.js"
import type { JsonObject } from "../../schema/Json.js"
import { Refusal } from "../../services/socket/nativeWs.js"
import type { Connection, Ending, OnData } from "../../transport/socket/connection.js"
import { decodeFrame, type FrameDecoder } from "../../transport/socket/decodeFrame.js"

/** `native` is the node's `/ws`. */
export type SocketApi = "graphql" | "native"

export type NodeConnection = Connection<JsonObject>

/** Decodes the one field that a GraphQL document selects. */
export const decodeField = <A, I>(name: string, schema: Schema.Schema<A, I>): FrameDecoder<A> => {
  const decode = decodeFrame(Schema.Struct({ value: Schema.fromKey(Schema.propertySignature(schema), name) }))
  return (payload) => Either.map(decode(payload), ({ value }): A => value)
}

/** A GraphQL subscription to one field. `types` gives the GraphQL type of each of its arguments. */
export const graphqlRequest = (name: string, selection: string, types: Record<string, string> = {}) => {
  const list = (each: (key: string, type: string) => string): string => {
    const items = Object.entries(types).map(([key, type]) => each(key, type))
    return items.length === 0 ? "" : `(${items.join(", ")})`
  }
  const field = `${name}${list((key) => `${key}: $${key}`)}`
  const query = `subscription ${name}${list((key, type) => `$${key}: ${type}`)} { ${field} { ${selection} } }`
  return (variables: JsonObject = {}): JsonObject => ({ query, variables })
}

export const nativeRequest = (subscription: JsonObject): JsonObject => ({ method: "subscribe", subscription })

/** A handler that decodes each payload, and ends the subscription at one of another shape. */
export const decoding =
  <A>(decode: FrameDecoder<A>, use: (value: A) => "stop" | undefined): OnData =>
  (payload) => {
    const decoded = decode(payload)
    return Either.isLeft(decoded) ? decoded.left : use(decoded.right)
  }

const hasCode =
  (code: string) =>
  ({ cause }: WsError): boolean =>
    cause instanceof Refusal && cause.code === code

/** Whether `/ws` no longer holds the blocks that were asked for. */
export const needsResync = hasCode("resync")

/**
 * Listens to a feed that has no end. If the node completes it all the same, or is not ready yet,
 * this pauses and gives `"complete"`, for the caller to subscribe again.
 */
export const listenOn = (
  connection: NodeConnection,
  request: JsonObject,
  onData: OnData,
): Effect.Effect<Ending, WsError> =>
  connection.listen(request, onData).pipe(
    Effect.catchIf(hasCode("unavailable"), () => Effect.succeed<Ending>("complete")),
    Effect.tap((ending) => (ending === "complete" ? Effect.sleep("1 second") : Effect.void)),
  )

/** The first thing that the node says to a request, if it is of the right shape. */
export const askOn = <A>(
  connection: NodeConnection,
  request: JsonObject,
  decode: FrameDecoder<A>,
): Effect.Effect<A | undefined> =>
  Effect.suspend(() => {
    let answer: A | undefined
    const keep = (value: A): "stop" => {
      answer = value
      return "stop"
    }
    return Effect.map(Effect.ignore(connection.listen(request, decoding(decode, keep))), () => answer)
  })

const longestSilence = Duration.seconds(15)

/**
 * Gives a subscription up once `progress` has stood still for 15 s, plus `grace`, for the caller to renew it.
 * A socket can answer pings while one of its subscriptions is dead.
 */
export const untilSilent =
  (progress: () => number, grace: Duration.DurationInput = 0) =>
  <A, E>(listening: Effect.Effect<A, E>): Effect.Effect<A | "silent", E> =>
    raceFirst(
      listening,
      Effect.gen(function* () {
        while (true) {
          const before = progress()
          yield* Effect.sleep(Duration.sum(longestSilence, grace))
          if (progress() === before) return "silent" as const
        }
      }),
    )
