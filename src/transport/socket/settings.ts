import * as Duration from "effect/Duration"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { DurationArg, PositiveU32Arg } from "../../schema/codec/arguments.js"
import { checkInput } from "../../schema/codec/input.js"
import { HeadersArg, type HeadersInput, type SecretHeaders } from "../headers.js"

/** How much to put up with from a socket and from a stream's reader. */
export interface SocketOptions {
  /** For the socket to open and finish its handshake. Default 10 seconds. */
  readonly connectTimeout?: Duration.DurationInput | undefined
  /** Default 10 seconds. A Dango node closes a socket that sends nothing for 30. */
  readonly pingInterval?: Duration.DurationInput | undefined
  /** A socket that says nothing for this long after a ping is given up. Default 10 seconds. */
  readonly pongTimeout?: Duration.DurationInput | undefined
  /** Once a socket has lasted this long, the `reconnects` schedule starts afresh. Default 30 seconds. */
  readonly healthyAfter?: Duration.DurationInput | undefined
  /** Default 32 MiB. Text is measured in characters. */
  readonly maxFrameBytes?: number | undefined
  /** How many events a reader may fall behind before it fails with `Overflow`. Default 32,768. */
  readonly bufferSize?: number | undefined
  /** Sent when a socket opens. It takes `NodeTransport`: the standard WebSocket cannot send headers. */
  readonly headers?: HeadersInput | undefined
}

/** The options, checked and with their defaults. */
export interface Settings {
  readonly connectTimeout: Duration.Duration
  readonly pingInterval: Duration.Duration
  readonly pongTimeout: Duration.Duration
  readonly healthyAfter: Duration.Duration
  readonly maxFrameBytes: number
  readonly bufferSize: number
  readonly headers: SecretHeaders | undefined
}

const duration = Schema.optional(DurationArg)
const size = Schema.optional(PositiveU32Arg)

const checkOptions = checkInput(
  Schema.Struct({
    connectTimeout: duration,
    pingInterval: duration,
    pongTimeout: duration,
    healthyAfter: duration,
    maxFrameBytes: size,
    bufferSize: size,
    headers: Schema.optional(HeadersArg),
  }),
  "socket",
)

export const settingsOf = (options: SocketOptions = {}): Either.Either<Settings, InvalidInput> =>
  Either.map(checkOptions(options), (given) => ({
    connectTimeout: given.connectTimeout ?? Duration.seconds(10),
    pingInterval: given.pingInterval ?? Duration.seconds(10),
    pongTimeout: given.pongTimeout ?? Duration.seconds(10),
    healthyAfter: given.healthyAfter ?? Duration.seconds(30),
    maxFrameBytes: given.maxFrameBytes ?? 32 * 2 ** 20,
    // Above the 20,000 trades that a node replays in one burst.
    bufferSize: given.bufferSize ?? 32_768,
    headers: given.headers,
  }))
