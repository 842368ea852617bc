/** Hyperliquid's clock, by which its candles close. Times are the venue's milliseconds. */

import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { ServerError } from "../../../errors/request.js"
import { decodeReply } from "../../../internal/decodeReply.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { singleFlight } from "../../../internal/shared.js"
import { now } from "../../../trading/feed/provider.js"
import { retryOutage } from "../../../transport/retry.js"
import type { Connection as Socket } from "../../../transport/socket/connection.js"
import type { Connection } from "../connection.js"
import { type InfoError, light } from "../info.js"
import type { Message } from "../protocol.js"
import * as Wire from "../wire.js"
import { markStart, nobody, type Start } from "./snapshots.js"
import type { FollowTime, Rest } from "./subscriptions.js"

const minute = 60_000

/** The venue's time, never ahead of it. One request a minute serves every market. */
export const makeVenueTime = (rest: Rest): Effect.Effect<number, InfoError> => {
  let known: Start | undefined
  const ask = singleFlight(
    Effect.tap(markStart(rest), (start) =>
      Effect.map(start.time, () => {
        known = start
      }),
    ),
  )
  return Effect.gen(function* () {
    // Elapsed time leaves out a sleep of the host, and the host's clock can be set back.
    const age = known === undefined ? minute : Math.max(yield* known.elapsedMillis, (yield* now) - known.hostTime)
    const start = known !== undefined && age < minute ? known : yield* ask
    return (yield* start.time) + (yield* start.elapsedMillis)
  })
}

/** How long after its block a candle's frame may still be on its way to the socket. */
const frameLagMillis = 1_000
const answerTimeout = Duration.seconds(10)
const timeRequest: Message = { type: "info", payload: { type: "clearinghouseState", user: nobody } }
const readAnswer = decodeReply(
  Schema.Struct({ payload: Schema.Struct({ data: Schema.Struct({ time: Wire.Millis }) }) }),
)

/**
 * The venue has no frame for the close of a candle, and silence may be a stalled socket. So the time is asked on the
 * socket itself, where the answer comes behind the frames. All markets on a socket share one request a minute.
 */
export const makeFollowTime = ({ admit, policy }: Connection): FollowTime => {
  const clockOn = (socket: Socket<Message>): ((onTime: (time: number) => void) => ReturnType<FollowTime>) => {
    let sentUntil: number | undefined
    let askAt = Number.NEGATIVE_INFINITY

    const ask = Effect.gen(function* () {
      yield* admit(light.base)
      const askedAt = yield* monotonicMillis
      const { time } = (yield* readAnswer(yield* socket.request(timeRequest, answerTimeout))).payload.data
      sentUntil = time - frameLagMillis
      // The next request is as long on its way as this one, and so arrives just after the whole minute.
      askAt = askedAt + Math.max(minute - (sentUntil % minute), frameLagMillis)
    }).pipe(
      Effect.provideService(CurrentPriority, "sync"),
      Effect.catchAll((cause) => {
        // The subscriptions move to a new socket, which has a clock of its own.
        if (!socket.isOpen()) return Effect.never
        const message = `Hyperliquid did not tell its time, by which candles close: ${cause.message}`
        return new ServerError({ reason: "Network", message, cause })
      }),
    )

    const askWhenDue = singleFlight(
      Effect.flatMap(monotonicMillis, (now) =>
        Effect.zipRight(askAt > now ? Effect.sleep(askAt - now) : Effect.void, retryOutage(policy, ask)),
      ),
    )

    return (onTime) =>
      Effect.forever(
        Effect.suspend(() => {
          if (sentUntil !== undefined) onTime(sentUntil)
          return askWhenDue
        }),
      )
  }

  const clocks = new WeakMap<Socket<Message>, ReturnType<typeof clockOn>>()
  return (socket, onTime) => {
    const clock = clocks.get(socket) ?? clockOn(socket)
    clocks.set(socket, clock)
    return clock(onTime)
  }
}
