import * as HttpClient from "@effect/platform/HttpClient"
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import type { Request } from "./http.js"
import { memoryClient } from "./memoryClient.js"
import { MemorySocket } from "./memorySocket.js"
import type { Delivery } from "./network.js"
import type { Sockets } from "./sockets.js"

/** A venue with all of its APIs, as either transport sees it. */
export interface Backend {
  readonly sockets: Sockets
  /** Takes an HTTP request, and calls `deliver` once. */
  handle(request: Request, deliver: (delivery: Delivery) => void): void
}

/** An HTTP client and a WebSocket constructor that reach a backend at `origin`, an `http` URL, and nothing else. */
export const inProcess = (
  origin: string,
  backend: Backend,
): Context.Context<HttpClient.HttpClient | Socket.WebSocketConstructor> => {
  const isOwn = (target: string): boolean =>
    URL.canParse(target) && new URL(target.replace(/^ws/, "http")).origin === origin
  return Context.make(
    HttpClient.HttpClient,
    memoryClient(origin, (request, deliver) => backend.handle(request, deliver)),
  ).pipe(
    Context.add(
      Socket.WebSocketConstructor,
      (target, protocols = []) =>
        new MemorySocket(target, [protocols].flat(), isOwn(target) ? backend.sockets : undefined),
    ),
  )
}
