/** What a wire protocol tells the reconnecting socket. `R` is its description of one subscription or request. */
import type { WsError } from "../../errors/WsError.js"
import type { Json } from "../../schema/codec/Json.js"
import type { Limiter } from "../limiter.js"

/** One subscription on one connection. After its end, both functions do nothing. */
export interface Listener<R> {
  readonly request: R
  /** Hands over the payload of one frame. */
  readonly data: (payload: Json) => void
  /** The server ended it, with or without an error. `unsubscribe` follows. */
  readonly end: (error?: WsError) => void
}

/** The open connection, as a protocol sees it. */
export interface Peer {
  /** Writes a frame, in order and within the limit on messages. On a dead connection it does nothing. */
  readonly send: (frame: Json) => void
  /** Writes at once the frame of a `Connection.request`, which has waited its turn already. */
  readonly sendRequest: (frame: Json) => void
  /** Says that the handshake is done. A protocol without one calls it straight away. */
  readonly ready: () => void
  /** Gives the connection up. It is opened again on the policy's schedule. */
  readonly drop: (error: WsError) => void
}

/** A protocol's state for the life of one connection. Every function is synchronous. */
export interface Conversation<R> {
  readonly subscribe: (listener: Listener<R>) => void
  /** Called once for each listener that ends while the connection lives, whichever side ended it. */
  readonly unsubscribe: (listener: Listener<R>) => void
  /** Routes a frame to its listeners, by id or by content. */
  readonly receive: (frame: Json) => void
}

export interface Protocol<R> {
  /** A `ws:` or `wss:` URL. */
  readonly url: string
  readonly subprotocol?: string | undefined
  /** A frame that the server answers. */
  readonly ping: Json
  readonly isPong: (frame: Json) => boolean
  /** Past this many slots, another socket is opened. */
  readonly maxSubscriptions: number
  /** Past this many sockets, `reserve` fails. Default: no limit. */
  readonly maxSockets?: number | undefined
  /** The server's limits on new connections and on sent messages, over all sockets. Default: none. */
  readonly limits?: { readonly connections: Limiter; readonly messages: Limiter } | undefined
  /** Whether two subscriptions may be on one socket. Default: all may. */
  readonly canShare?: ((one: R, other: R) => boolean) | undefined
  /** Text that is not JSON and is no fault, such as a greeting. Other such text fails the socket's streams. */
  readonly ignores?: ((text: string) => boolean) | undefined
  /** Called each time a socket has opened. */
  readonly open: (peer: Peer) => Conversation<R>
}
