/** The sockets to one Dango node: their pools, and opening them ahead of use. */
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import type { Pool } from "../../transport/socket/pool.js"
import { settingsOf } from "../../transport/socket/settings.js"
import { makeDisabledSockets, type Sockets } from "../../transport/socket/sockets.js"
import { UpgradeRefused } from "../../transport/socket/webSocket.js"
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

/** A session that is made from scratch, such as a mock, gets disabled sockets, which hold nothing that needs closing. */
export const socketsOf = (session: { readonly sockets?: NodeSockets }): Effect.Effect<NodeSockets> => {
  // A `Layer.mock` answers for any key, but its copy does not.
  const { sockets } = { ...session }
  return sockets
    ? Effect.succeed(sockets)
    : Effect.flatMap(Scope.make(), (scope) => Scope.extend(disabledNodeSockets, scope))
}

/** What a failure had acquired is released at once, so that no socket goes on trying. */
const heldOnSuccess = <E>(acquire: Effect.Effect<void, E, Scope.Scope>): Effect.Effect<void, E, Scope.Scope> =>
  Effect.scopeWith((outer) =>
    Effect.flatMap(Scope.fork(outer, ExecutionStrategy.sequential), (scope) =>
      Effect.onError(Scope.extend(acquire, scope), (cause) => Scope.close(scope, Exit.failCause(cause))),
    ),
  )

const open = (pool: NodeSockets["native"]): Effect.Effect<void, WsError, Scope.Scope> =>
  heldOnSuccess(Effect.flatMap(pool.reserve(), (slot) => slot.nextTry))

// Streams do without `/ws` on a node that has none.
const isAbsent = ({ cause }: WsError): boolean => cause instanceof UpgradeRefused && cause.status === 404

export const openNow = ({ graphql, native }: NodeSockets): Effect.Effect<void, WsError, Scope.Scope> =>
  heldOnSuccess(
    Effect.zipRight(
      open(graphql),
      Effect.catchIf(open(native), isAbsent, () => Effect.void),
    ),
  )
