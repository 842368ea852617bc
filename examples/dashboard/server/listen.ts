import { createServer, type IncomingMessage } from "node:http"
import { Effect, FiberSet } from "effect"

export interface Reply {
  readonly status: number
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: string
}

export type Handler = (request: IncomingMessage) => Effect.Effect<Reply>

/** Serves on loopback until the scope closes, and gives the port. Port 0 takes any free one. */
export const listen = Effect.fnUntraced(function* (port: number, handle: Handler) {
  const fork = yield* FiberSet.makeRuntime<never>()
  const server = createServer((request, response) =>
    fork(Effect.map(handle(request), ({ status, headers, body }) => response.writeHead(status, headers).end(body))),
  )
  yield* Effect.acquireRelease(
    Effect.async<void, Error>((resume) => {
      server.once("error", (error) => resume(Effect.fail(error)))
      server.listen(port, "127.0.0.1", () => resume(Effect.void))
    }),
    () => Effect.sync(() => server.close().closeAllConnections()),
  )
  const address = server.address()
  return typeof address === "object" && address !== null ? address.port : port
})
