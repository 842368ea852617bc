/** Tells a node without `/ws` from one that is down. A browser is not told why a handshake failed. */
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { WsError } from "../../errors/WsError.js"
import { once } from "../../internal/shared.js"
import { raceFirst } from "../../internal/timeout.js"
import type { JsonObject } from "../../schema/Json.js"
import type { NodeSockets } from "../../services/socket/nodeSockets.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import type { Pool, Slot } from "../../transport/socket/sockets.js"

/** Waits until a slot's `/ws` socket opens, or until it is clear that the node has none. */
export type OpensWs = (slot: Slot<JsonObject>) => Effect.Effect<boolean, WsError>

/** A schedule of its own gives it a socket of its own. */
const opensAtOnce = (pool: Pool<JsonObject>): Effect.Effect<boolean> =>
  pool.reserve().pipe(
    Effect.flatMap((slot) => slot.connection),
    Effect.scoped,
    RetryPolicy.locally({ reconnects: Schedule.recurs(0) }),
    Effect.isSuccess,
  )

export const makeOpensWs = (sockets: NodeSockets): OpensWs => {
  const hasOnlyGraphQL = Effect.gen(function* () {
    return (yield* opensAtOnce(sockets.graphql)) && !(yield* opensAtOnce(sockets.native))
  })
  const foundOnlyGraphQL = once(
    Effect.gen(function* () {
      for (let seconds = 1; ; seconds = Math.min(2 * seconds, 60)) {
        yield* Effect.sleep(`${seconds} seconds`)
        if (yield* hasOnlyGraphQL)
          return yield* Effect.logWarning("The node has no /ws, so its feeds run over GraphQL.")
      }
    }),
  )
  return (slot) =>
    raceFirst(Effect.as(slot.connection, true), Effect.as(foundOnlyGraphQL, false)).pipe(
      Effect.catchAll((error) => Effect.flatMap(hasOnlyGraphQL, (only) => (only ? Effect.succeed(false) : error))),
    )
}
