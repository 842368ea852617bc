/** Finds a socket that is open in name only. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { WsError } from "../../errors/WsError.js"
import type { Json } from "../../schema/Json.js"
import type { Protocol } from "./protocol.js"
import type { Settings } from "./settings.js"
import { transportError } from "./webSocket.js"

/**
 * A pong can be late behind a burst of data, so any frame is a sign of life. But a server may go on pushing while it
 * has stopped reading, and would then never start a new subscription.
 */
const maxUnansweredPings = 3

export interface Heartbeat {
  /** Takes each frame that comes, or `undefined` for one that is not JSON. */
  readonly hear: (frame: Json | undefined) => void
  /** Pings until the server fails to answer, and gives that as the reason. */
  readonly run: Effect.Effect<WsError>
}

export const makeHeartbeat = <R>(
  { ping, isPong, limits }: Protocol<R>,
  { pingInterval, pongTimeout }: Settings,
  write: (frame: Json) => void,
): Heartbeat => {
  let heard = false
  let unanswered = 0
  return {
    hear: (frame) => {
      heard = true
      if (unanswered > 0 && frame !== undefined && isPong(frame)) unanswered = 0
    },
    run: Effect.gen(function* () {
      yield* Effect.sleep(pingInterval)
      while (true) {
        // A ping passes the queued frames, and goes even if a shared store is down.
        if (limits !== undefined) yield* Effect.ignore(limits.messages.acquire("cancel"))
        heard = false
        unanswered++
        write(ping)
        yield* Effect.sleep(pongTimeout)
        if (!heard) return transportError(`The server said nothing for ${Duration.format(pongTimeout)} after a ping`)
        if (unanswered >= maxUnansweredPings) return transportError(`The server answered none of ${unanswered} pings`)
        if (Duration.greaterThan(pingInterval, pongTimeout)) {
          yield* Effect.sleep(Duration.subtract(pingInterval, pongTimeout))
        }
      }
    }),
  }
}
