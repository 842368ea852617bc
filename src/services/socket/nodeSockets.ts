import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { JsonObject } from "../../schema/Json.js"
import { settingsOf } from "../../transport/socket/settings.js"
import { makeDisabledSockets, type Pool, type Sockets } from "../../transport/socket/sockets.js"
import { graphqlWs } from "./graphqlWs.js"
import { nativeWs } from "./nativeWs.js"

/** The sockets to one Dango node, in both its protocols. */
export interface NodeSockets extends Sockets {
  readonly graphql: Pool<JsonObject>
  readonly native: Pool<JsonObject>
}

/** `url` is the node's base URL, over http or https. */
export const nodeSockets = (sockets: Sockets, url: string, maxSubscriptions: number): NodeSockets => {
  const base = url.replace(/^http/, "ws")
  return {
    ...sockets,
    graphql: sockets.pool(graphqlWs(`${base}/graphql`, maxSubscriptions)),
    native: sockets.pool(nativeWs(`${base}/ws`, maxSubscriptions)),
  }
}

export const disabledNodeSockets: Effect.Effect<NodeSockets, never, Scope.Scope> = Effect.suspend(() =>
  Effect.orDie(settingsOf()),
).pipe(
  Effect.flatMap(makeDisabledSockets),
  Effect.map((sockets) => nodeSockets(sockets, "", 0)),
)

/** Where a session keeps its sockets. No entry exports it, and a spread of the session copies it. */
export const socketsKey = Symbol("effect-dango/WsSession/sockets")

export interface HasSockets extends Pick<Sockets, "state"> {
  readonly [socketsKey]?: NodeSockets
}

/** A session's sockets. A mock has none, so it gets disabled ones, which hold nothing that needs closing. */
export const socketsOf = (session: HasSockets): Effect.Effect<NodeSockets> => {
  // A `Layer.mock` answers for any key, but its copy does not.
  const own = { ...session }[socketsKey]
  return own ? Effect.succeed(own) : Effect.flatMap(Scope.make(), (scope) => Scope.extend(disabledNodeSockets, scope))
}
