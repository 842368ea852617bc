/** The two platform services for Node: kept-alive HTTP on undici, and WebSockets on `ws`. */
import type { Agent as HttpAgent } from "node:http"
import * as HttpClient from "@effect/platform/HttpClient"
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { Dispatcher } from "undici"
import { WebSocket as NodeWebSocket } from "ws"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { DurationArg, PositiveU32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import { settingsOf } from "../transport/socket/settings.js"
import type { Construct } from "../transport/socket/webSocket.js"
import { makeClient } from "./undiciClient.js"

/** How connections are made. */
export interface Options {
  /** The most HTTP connections to one server. Further requests wait for a free one. Default: no limit. */
  readonly connections?: number | undefined
  /** How long an idle connection is kept if the server names no time. Stay below the server's. Default 4 seconds. */
  readonly keepAlive?: Duration.DurationInput | undefined
  /**
   * Your own undici dispatcher, such as a `ProxyAgent`, in place of the two options above. You close it.
   * Do not let it retry or pipeline.
   */
  readonly dispatcher?: Pick<Dispatcher, "dispatch"> | undefined
  /** A `node:http` agent for the WebSockets, such as one for a proxy. They do not use `dispatcher`. */
  readonly socketAgent?: HttpAgent | undefined
  /** A longer frame is refused before it is read. Default 32 MiB, as for the client. Raise the two together. */
  readonly maxFrameBytes?: number | undefined
}

/** What the layers give. */
export type Services = HttpClient.HttpClient | Socket.WebSocketConstructor

const withMethod = <A>(method: string, description: string): Schema.Schema<A> =>
  Schema.declare((value): value is A => Predicate.hasProperty(value, method), { description })

const checkOptions = checkInput(
  Schema.Struct({
    connections: Schema.optional(PositiveU32Arg),
    keepAlive: Schema.optional(
      DurationArg.pipe(Schema.filter((idle) => Duration.lessThanOrEqualTo(idle, "1 day") || "must be at most a day")),
    ),
    dispatcher: Schema.optional(withMethod<Pick<Dispatcher, "dispatch">>("dispatch", "an undici dispatcher")),
    socketAgent: Schema.optional(withMethod<HttpAgent>("addRequest", "a node:http agent")),
    // `ws` reads its limit as a signed 32-bit number, and takes a negative one for none.
    maxFrameBytes: Schema.optional(
      PositiveU32Arg.pipe(Schema.filter((bytes) => bytes < 2 ** 31 || "must be below 2 GiB")),
    ),
  }).pipe(
    Schema.filter(
      ({ connections, keepAlive, dispatcher }) =>
        dispatcher === undefined ||
        (connections ?? keepAlive) === undefined || {
          path: ["dispatcher"],
          message: "replaces connections and keepAlive, so set those on the dispatcher itself",
        },
    ),
  ),
  "options",
)

/** A WebSocket constructor on `ws`. Whatever is still open when the scope closes is cut. */
const makeSockets = Effect.fnUntraced(function* (
  maxFrameBytes: number,
  agent: HttpAgent | undefined,
): Effect.fn.Return<Construct, never, Scope.Scope> {
  const open = new Set<NodeWebSocket>()
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      for (const socket of open) socket.terminate()
    }),
  )
  return (url, protocols, options) => {
    // Compression would put each frame through the thread pool.
    const socket = new NodeWebSocket(url, protocols, {
      headers: options?.headers,
      agent,
      maxPayload: maxFrameBytes,
      perMessageDeflate: false,
    })
    // An "error" that nobody hears ends the process, and one can come after the owner has stopped listening.
    socket.on("error", constVoid)
    socket.once("close", () => open.delete(socket))
    open.add(socket)
    // `ws` has the browser's interface but for `dispatchEvent`, and declares its own event types.
    return socket as unknown as WebSocket
  }
})

const make = Effect.fnUntraced(function* (options: Options) {
  const { connections, keepAlive = Duration.seconds(4), dispatcher, ...socket } = yield* checkOptions(options)
  const { maxFrameBytes } = yield* settingsOf({ maxFrameBytes: socket.maxFrameBytes })
  const client = yield* makeClient({ dispatcher, connections, keepAlive })
  const sockets = yield* makeSockets(maxFrameBytes, socket.socketAgent)
  return Context.make(HttpClient.HttpClient, client).pipe(Context.add(Socket.WebSocketConstructor, sockets))
})

/** `layer` with options of your own. */
export const layerWith = (options: Options): Layer.Layer<Services, InvalidInput> => Layer.scopedContext(make(options))

/**
 * What `Dango.layer` needs in Node. No request is sent twice or redirected, and closing the scope closes
 * every connection.
 */
export const layer: Layer.Layer<Services> = Layer.orDie(Layer.suspend(() => layerWith({})))
