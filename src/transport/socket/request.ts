/** Request and reply: a subscription that ends with its first payload. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { ServerError } from "../../errors/request.js"
import type { WsError } from "../../errors/WsError.js"
import { CurrentPriority } from "../../internal/priority.js"
import { timeoutFail } from "../../internal/timeout.js"
import type { Json } from "../../schema/Json.js"
import type { Limiter } from "../limiter.js"
import { sendInTurn } from "../unsent.js"
import type { Connection, OnData } from "./connection.js"

type Listening<R> = Pick<Connection<R>, "isOpen" | "listen">

const firstPayload = <R>({ isOpen, listen }: Listening<R>, request: R): Effect.Effect<Json, ServerError | WsError> =>
  Effect.suspend(() => {
    if (!isOpen()) {
      return new ServerError({ reason: "Network", message: "The socket went before the request.", unsent: true })
    }
    let reply: Json | undefined
    const onData: OnData = (payload) => {
      reply = payload
      return "stop"
    }
    return Effect.flatMap(listen(request, onData), () =>
      reply === undefined
        ? new ServerError({ reason: "Network", message: "The socket went before the reply came." })
        : Effect.succeed(reply),
    )
  })

export const requestsOn = <R>(connection: Listening<R>, messages: Limiter | undefined): Connection<R>["request"] => {
  const turn =
    messages === undefined ? Effect.void : Effect.flatMap(CurrentPriority, (priority) => messages.acquire(priority))
  return (request, timeout) => {
    const late = (): ServerError =>
      new ServerError({
        reason: "Timeout",
        message: `No reply came over the socket within ${Duration.format(timeout)}.`,
      })
    return sendInTurn(turn, () => firstPayload(connection, request).pipe(timeoutFail(timeout, late)))
  }
}
