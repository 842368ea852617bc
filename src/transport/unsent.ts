/** Tells a request that certainly never left from one that may have. */
import * as Effect from "effect/Effect"
import { type RequestError, ServerError } from "../errors/request.js"
import { CurrentDepartures } from "../internal/departure.js"

/** The cause of a request that was made after its client's scope had closed. */
export class ClientClosed extends Error {
  override readonly message = "The transport's scope was closed"
}

export const clientClosed = (): ServerError =>
  new ServerError({
    reason: "Network",
    message: "The client's scope was closed, so the request was not sent. Use the client inside its scope.",
    unsent: true,
    cause: new ClientClosed(),
  })

/** Whether a failed try proves that the server saw nothing of it. */
export const isUnsent = (error: { readonly _tag: string; readonly unsent?: boolean | undefined }): boolean =>
  error._tag === "StoreError" || error.unsent === true

/** Waits for `turn` and then runs `send`, and tells a sender who watches how far it got. */
export const sendInTurn = <A, E extends { readonly _tag: string }>(
  turn: Effect.Effect<unknown, RequestError>,
  send: () => Effect.Effect<A, E>,
): Effect.Effect<A, E | RequestError> =>
  Effect.flatMap(CurrentDepartures, (departures) => {
    if (departures === undefined) return Effect.flatMap(turn, send)
    departures.isCounted = true
    return Effect.flatMap(turn, () => {
      departures.left++
      return Effect.tapError(send(), (error) => Effect.sync(() => isUnsent(error) && departures.left--))
    })
  })
