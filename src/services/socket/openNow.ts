import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { WsError } from "../../errors/WsError.js"
import { UpgradeRefused } from "../../transport/socket/webSocket.js"
import type { NodeSockets } from "./nodeSockets.js"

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
