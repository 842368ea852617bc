import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { isTransient } from "../../transport/http/retry.js"
import type { StreamError } from "../Trader.js"

const mayPass = (error: StreamError): boolean =>
  error._tag === "StoreError" || (error._tag !== "InvalidInput" && error._tag !== "WsError" && isTransient(error))

/** A stream waits for a node that is down, where a call would fail. */
export const outlastOutage = <A, E extends StreamError, R>(read: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.retry(
    Effect.tapError(read, (error) =>
      mayPass(error) ? Effect.logWarning(`The account could not be read: ${error.message}`) : Effect.void,
    ),
    Schedule.whileInput(Schedule.spaced("2 seconds"), mayPass),
  )
