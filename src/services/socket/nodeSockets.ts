import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { JsonObject } from "../../schema/Json.js"
import type { Pool } from "../../transport/socket/pool.js"
import { settingsOf } from "../../transport/socket/settings.js"
import { makeDisabledSockets, type Sockets } from "../../transport/socket/sockets.js"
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

/** What the SDK's own services use of a session. No entry exports it. */
export const NodeSockets = Context.GenericTag<NodeSockets>("effect-dango/NodeSockets")

/**
 * A session brings its internal services with it. A layer alone could not give them: `WsSession.make` has none, and
 * users spread a real session into their own.
 */
export interface HasServices extends Pick<Sockets, "state"> {
  readonly services?: Context.Context<NodeSockets>
}

/** A session's sockets. A mock has none, so it gets disabled ones, which hold nothing that needs closing. */
export const socketsOf = (session: HasServices): Effect.Effect<NodeSockets> => {
  // A `Layer.mock` answers for any key, but its copy does not.
  const { services } = { ...session }
  return Context.isContext(services)
    ? Effect.succeed(Context.get(services, NodeSockets))
    : Effect.flatMap(Scope.make(), (scope) => Scope.extend(disabledNodeSockets, scope))
}
