/** How a feed is asked for and listened to on either of the node's sockets, and polled while there is none. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import { raceFirst } from "../../internal/timeout.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import { Refusal } from "../../services/socket/nativeWs.js"
import { makeOutageLog, retryOutage } from "../../transport/retry.js"
import type { Connection, Ending, OnData } from "../../transport/socket/connection.js"
import { decodeFrame, type FrameDecoder } from "../../transport/socket/decodeFrame.js"
import { asWsError, type FeedContext, type FetchError } from "./feedContext.js"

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
  ({ clock }: NodeConnection, progress: () => number, grace: Duration.DurationInput = 0) =>
  <A, E>(listening: Effect.Effect<A, E>): Effect.Effect<A | "silent", E> =>
    raceFirst(
      listening,
      Effect.gen(function* () {
        while (true) {
          const before = progress()
          yield* clock.sleep(Duration.sum(longestSilence, grace))
          if (progress() === before) return "silent" as const
        }
      }),
    )

/** The default time between polls of a feed of state. */
export const stateInterval = Duration.seconds(5)

interface Polling {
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
interface WhileDown {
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
    const round = Effect.zipRight(retryOutage(context.policy, poll), Effect.sleep(polling.interval))
    return yield* Effect.mapError(Effect.forever(round), asWsError)
  }
  const slot = yield* context.sockets[api].reserve({})
  const waiting =
    polling === undefined
      ? Effect.zipRight(cutOff, slot.connection)
      : raceFirst(slot.connection, pollBeside({ ...polling, poll }))
  while (true) yield* use(slot.current() ?? (yield* waiting))
})
