import * as Either from "effect/Either"
import type * as Schema from "effect/Schema"
import type { ServerError } from "../../errors/request.js"
import { WsError } from "../../errors/WsError.js"
import { decodeReply } from "../../internal/decodeReply.js"

export type FrameDecoder<A> = (payload: unknown) => Either.Either<A, WsError>

/** A reply of another shape, as the end of a stream. */
export const undecodable = ({ message }: ServerError): WsError => new WsError({ reason: "Decode", message })

/** Decodes what a frame carried. The error names the place that had another shape. */
export const decodeFrame = <A, I>(schema: Schema.Schema<A, I>): FrameDecoder<A> => {
  const decode = decodeReply(schema)
  return (payload) => Either.mapLeft(decode(payload), undecodable)
}
