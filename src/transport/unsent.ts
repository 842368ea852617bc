/** Tells a request that certainly never left from one that may have. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type RequestError, ServerError } from "../errors/request.js"
import { ClientClosed } from "../errors/retryable.js"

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

/** What a transport tells of the requests of one sender. */
interface Departures {
  /** Whether any request has reached a transport that keeps this count. */
  isCounted: boolean
  /** The tries that may have reached the server. */
  left: number
}

class CurrentDepartures extends Context.Reference<CurrentDepartures>()("effect-dango/CurrentDepartures", {
  defaultValue: (): Departures | undefined => undefined,
}) {}

interface DepartureWatch {
  readonly watch: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  /** Ask once the watched work has ended. A user's own transport tells nothing, so there the answer is false. */
  readonly neverLeft: () => boolean
}

/** Lets a sender learn that its requests certainly never left, even when it has interrupted them. */
export const watchDepartures = (): DepartureWatch => {
  const departures: Departures = { isCounted: false, left: 0 }
  return {
    watch: (effect) => Effect.provideService(effect, CurrentDepartures, departures),
    neverLeft: () => departures.isCounted && departures.left === 0,
  }
}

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
