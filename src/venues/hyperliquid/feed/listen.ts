/** One subscription on one connection, and the watch for its silence. */
import * as Effect from "effect/Effect"
import type { WsError } from "../../../errors/WsError.js"
import { raceFirst } from "../../../internal/timeout.js"
import { isObject, type Json, type JsonObject } from "../../../schema/Json.js"
import type { Connection } from "../../../transport/socket/connection.js"
import { type Message, refusal, type Subscription } from "../protocol.js"

/** Handles a frame, which may be the acknowledgement. An error ends the subscription. */
export type OnFrame = (frame: JsonObject, subscription: Subscription) => WsError | undefined

export interface Listened {
  /** Whether it fell silent on a socket that is still open. Otherwise the socket went. */
  readonly isSilent: boolean
  /** How many frames came, with the acknowledgement. */
  readonly frames: number
}

// A refusal for a limit names no request, so only the lack of an answer shows whose it was.
const checkSeconds = 10

/** Lasts until the socket goes, or until an answered subscription has sent nothing for `patienceSeconds`. */
export const listen = (
  connection: Connection<Message>,
  subscription: Subscription,
  onFrame: OnFrame,
  patienceSeconds: number | undefined,
): Effect.Effect<Listened, WsError> => {
  let frames = 0
  let isOverdue = false
  let complaint: string | undefined

  const onData = (frame: Json): WsError | undefined => {
    if (!isObject(frame)) return undefined
    if (frame.channel === "error") complaint = String(frame.data)
    // Silence may be a dead socket, which is for the heartbeat to find. A pong proves that it is not.
    if (frame.channel === "error" || frame.channel === "pong") {
      return isOverdue ? refusal(complaint ?? `no answer came within ${checkSeconds} seconds.`) : undefined
    }
    frames++
    return onFrame(frame, subscription)
  }

  const nextCheck = Effect.sleep(checkSeconds * 1000)
  const silence = Effect.gen(function* () {
    yield* Effect.zipRight(connection.flushed, nextCheck)
    isOverdue = true
    if (frames === 0 && complaint !== undefined) return yield* refusal(complaint)
    if (patienceSeconds === undefined) return yield* Effect.never
    for (let silent = 0; silent < patienceSeconds; ) {
      const before = frames
      yield* nextCheck
      silent = frames > 0 && frames === before ? silent + checkSeconds : 0
    }
    return "silent" as const
  })

  return Effect.map(raceFirst(connection.listen(subscription, onData), silence), (ending) => ({
    isSilent: ending === "silent",
    frames,
  }))
}
