import type { Agent } from "node:http"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import type * as Scope from "effect/Scope"
import { WebSocket as NodeWebSocket } from "ws"
import type { Construct } from "../../transport/socket/webSocket.js"

/** A WebSocket constructor on `ws`. Whatever is still open when the scope closes is cut. */
export const makeSockets = Effect.fnUntraced(function* (
  maxFrameBytes: number,
  agent: Agent | undefined,
): Effect.fn.Return<Construct, never, Scope.Scope> {
  const open = new Set<NodeWebSocket>()
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      for (const socket of open) socket.terminate()
    }),
  )
  return (url, protocols, options) => {
    // Compression would put each frame through the thread pool.
    const socket = new NodeWebSocket(url, protocols, {
      headers: options?.headers,
      agent,
      maxPayload: maxFrameBytes,
      perMessageDeflate: false,
    })
    // An "error" that nobody hears ends the process, and one can come after the owner has stopped listening.
    socket.on("error", constVoid)
    socket.once("close", () => open.delete(socket))
    open.add(socket)
    // `ws` has the browser's interface but for `dispatchEvent`, and declares its own event types.
    return socket as unknown as WebSocket
  }
})
