import { createServer } from "node:http"
import { Effect } from "effect"

/** An HTTP server on a free loopback port, with what it has seen. */
export const serve = (handle) =>
  Effect.acquireRelease(
    Effect.async((resume) => {
      const seen = { requests: [], sockets: [] }
      const server = createServer((request, response) => {
        seen.requests.push(request.url)
        handle(request, response)
      })
      server.on("connection", (socket) => seen.sockets.push(socket))
      server.listen(0, "127.0.0.1", () =>
        resume(Effect.succeed({ ...seen, server, url: `http://127.0.0.1:${server.address().port}` })),
      )
    }),
    ({ server, sockets }) =>
      Effect.async((resume) => {
        server.close(() => resume(Effect.void))
        for (const socket of sockets) socket.destroy()
      }),
  )

/** The arguments of an emitter's next event. */
export const next = (emitter, event) =>
  Effect.async((resume) => {
    emitter.once(event, (...args) => resume(Effect.succeed(args)))
  })

/** Waits until a socket has closed. */
export const closed = (socket) => Effect.suspend(() => (socket.closed ? Effect.void : next(socket, "close")))

/** Answers with what it was sent. */
export const echo = (request, response) => {
  const parts = []
  request.on("data", (part) => parts.push(part))
  request.on("end", () => {
    const { method, url, headers } = request
    response.end(JSON.stringify({ method, url, headers, body: Buffer.concat(parts).toString() }))
  })
}

/** Writes for as long as the client takes it, up to 1 GiB. */
export const flood = (response) => {
  const block = Buffer.alloc(2 ** 16, "x")
  let left = 2 ** 14
  const write = () => {
    while (left-- > 0 && !response.destroyed) if (!response.write(block)) return
  }
  response.on("drain", write)
  write()
}
