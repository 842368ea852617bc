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

const beneath = new WeakMap<object, object>()
const closed = new WeakSet<object>()

/** Notes that a service sends through another, and gives the first. */
export const sendingThrough = <A extends object>(inner: object, service: A): A => {
  beneath.set(service, inner)
  return service
}

export const markClosed = (service: object): void => void closed.add(service)

/** Lets a send fail before it queues. Through a service of the user's own, it fails only as its request goes. */
export const isClosed = (service: object | undefined): boolean =>
  service !== undefined && (closed.has(service) || isClosed(beneath.get(service)))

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
