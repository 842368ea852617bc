/** The sockets to a node: opened on demand, shared, watched, and opened again when they go. */

import type { WebSocketConstructor } from "@effect/platform/Socket"
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InvalidInput } from "../errors/InvalidInput.js"
import type { WsError } from "../errors/WsError.js"
import { mapEither } from "../internal/mapEither.js"
import { oncePer } from "../internal/oncePer.js"
import { BaseUrlArg, DurationArg, PositiveU32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import { Json, type JsonObject } from "../schema/codec/Json.js"
import { decodeFrame } from "../transport/socket/decodeFrame.js"
import type { ConnectionState } from "../transport/socket/reconnecting.js"
import { type SocketOptions, settingsOf } from "../transport/socket/settings.js"
import { makeSockets } from "../transport/socket/sockets.js"
import { HttpClient } from "./HttpClient.js"
import { NodeApi } from "./NodeApi.js"
import { nodeHttp } from "./nodeHttp.js"
import { operationsOverSocket } from "./socket/nativeWs.js"
import { disabledNodeSockets, type NodeSockets, nodeSockets, openNow, socketsOf } from "./socket/nodeSockets.js"

export type { ConnectionState }

/** A GraphQL subscription of your own. */
export interface Request<A, I> {
  readonly document: string
  readonly variables?: JsonObject | undefined
  /** Decodes each result's `data`. */
  readonly schema: Schema.Schema<A, I>
  /** What a slow reader gets: `all` results until it fails with `Overflow`, which is the default, or the `latest`. */
  readonly keep?: "all" | "latest" | undefined
}

/**
 * The sockets to one node. To change a member, spread a real session into your own. On a session that is made
 * from scratch, such as a mock, `Subscriptions` runs as it does with sockets disabled.
 */
export class WsSession extends Context.Tag("effect-dango/WsSession")<
  WsSession,
  {
    /**
     * Runs a subscription, and sends it again unchanged after each reconnect. It cannot know what was missed
     * or repeated in between; the feeds of `Subscriptions` do.
     */
    readonly subscribe: <A, I>(request: Request<A, I>) => Stream.Stream<A, WsError | InvalidInput>
    /** How the sockets are doing now. */
    readonly state: Effect.Effect<ConnectionState>
    /** The state now, then each change. */
    readonly states: Stream.Stream<ConnectionState>
    /** What `Subscriptions` and `connect` run on. */
    readonly sockets?: NodeSockets
  }
>() {}

/** How the sockets behave. */
export interface Tuning extends SocketOptions {
  /** Past this many subscriptions, another socket is opened. Default 30, as Dango deploys its nodes. */
  readonly maxSubscriptions?: number | undefined
}

/** Where the node is, and how its sockets behave. */
export interface Options extends Tuning {
  /** The node's base URL, over http or https, without `/graphql`. */
  readonly url: string
}

const checkTarget = checkInput(
  Schema.Struct({ url: BaseUrlArg, maxSubscriptions: Schema.optional(PositiveU32Arg) }),
  "options",
)

const checkRequest = checkInput(
  Schema.Struct({
    document: Schema.NonEmptyString,
    variables: Schema.optional(Schema.Record({ key: Schema.String, value: Schema.UndefinedOr(Json) })),
    schema: Schema.Unknown.pipe(Schema.filter((schema) => Schema.isSchema(schema) || "expected a Schema")),
    keep: Schema.optional(Schema.Literal("all", "latest")),
  }),
  "request",
)

const sessionOf = (sockets: NodeSockets): WsSession["Type"] => {
  const shares = { all: sockets.share<Json>({ kind: "events" }), latest: sockets.share<Json>({ kind: "latest" }) }
  return {
    subscribe: (request) =>
      Stream.flatMap(checkRequest(request), ({ document: query, variables = {}, keep = "all" }) =>
        shares[keep](JSON.stringify([query, variables]), (sink) =>
          sockets.graphql.subscribe({ query, variables }, (data) => void sink.emit([data])),
        ).pipe(mapEither(decodeFrame(request.schema))),
      ),
    state: sockets.state,
    states: sockets.states,
    sockets,
  }
}

/** Makes the session. It connects on the first subscription, and nothing of it outlives the scope. */
export const make = Effect.fnUntraced(function* (
  given: Options,
): Effect.fn.Return<WsSession["Type"], InvalidInput, WebSocketConstructor | Scope.Scope> {
  const { url, maxSubscriptions, ...options } = { ...given }
  const target = yield* checkTarget({ url, maxSubscriptions })
  const sockets = yield* makeSockets(yield* settingsOf(options), "dango")
  return sessionOf(nodeSockets(sockets, target.url, target.maxSubscriptions ?? 30))
})

/** The session, over the platform's WebSocket. */
export const layer = (options: Options): Layer.Layer<WsSession, InvalidInput, WebSocketConstructor> =>
  Layer.scoped(WsSession, make(options))

/** The same, with its options from `Config`. */
export const layerConfig = (
  options: Config.Config.Wrap<Options>,
): Layer.Layer<WsSession, InvalidInput | ConfigError, WebSocketConstructor> =>
  Layer.unwrapEffect(Effect.map(Config.unwrap(options), layer))

/** No sockets at all. The feeds that can be polled over HTTP are, and the others fail with `Closed`. */
export const layerDisabled: Layer.Layer<WsSession> = Layer.scoped(WsSession, Effect.map(disabledNodeSockets, sessionOf))

/**
 * Opens the node's sockets now, and keeps them open until the scope closes. Unlike a stream, it fails as soon as one
 * try does, with the cause. Later losses reconnect as usual.
 */
export const connect: Effect.Effect<void, WsError, WsSession | Scope.Scope> = Effect.flatMap(WsSession, (session) =>
  Effect.flatMap(socketsOf(session), openNow),
)

/** What goes on beside the socket, and how long to wait on it. */
export interface NodeApiOptions {
  /** The API for all else, and for the time that the socket is not open. Default `"graphql"`. */
  readonly api?: "graphql" | "rest" | undefined
  /** As for `NodeApi.layerRest`. */
  readonly archiveUrl?: string | undefined
  /** For each reply. Default 10 seconds. */
  readonly timeout?: Duration.DurationInput | undefined
}

const checkNodeApi = checkInput(
  Schema.Struct({
    api: Schema.optional(Schema.Literal("graphql", "rest")),
    archiveUrl: Schema.optional(BaseUrlArg),
    timeout: Schema.optional(DurationArg),
  }),
  "options",
)

/**
 * A `NodeApi` that keeps a `/ws` socket open, and sends queries and broadcasts over it. While it is not open
 * they go over HTTP, so no request ever waits for a socket, to be sent after its caller has given up.
 */
export const layerNodeApi = (
  options: NodeApiOptions = {},
): Layer.Layer<NodeApi, InvalidInput, WsSession | HttpClient> =>
  oncePer(
    Effect.all([HttpClient, WsSession]),
    Layer.scoped(
      NodeApi,
      Effect.gen(function* () {
        const { api = "graphql", archiveUrl, timeout = Duration.seconds(10) } = yield* checkNodeApi(options)
        const slot = yield* Effect.mapError(
          (yield* socketsOf(yield* WsSession)).native.reserve(),
          () => new InvalidInput({ field: "requestsOverSocket", reason: "needs sockets, which are disabled" }),
        )
        return operationsOverSocket(yield* nodeHttp, slot, { api, archiveUrl, timeout })
      }),
    ),
  )
