import * as Either from "effect/Either"
import type * as Schema from "effect/Schema"
import { ServerError } from "../errors/request.js"
import { decoder } from "../schema/codec/decoder.js"
import { mainIssue } from "../schema/codec/input.js"

/** Decodes what a server sent. The error names the place that had another shape. */
export const decodeReply = <A, I>(schema: Schema.Schema<A, I>): ((reply: unknown) => Either.Either<A, ServerError>) => {
  const decode = decoder(schema)
  return (reply) =>
    Either.mapLeft(decode(reply), (issue) => {
      const { path, message } = mainIssue({ issue })
      const place = path === "" ? "" : ` at ${path}`
      return new ServerError({
        reason: "Decode",
        message: `The reply has an unexpected shape${place}: ${message}. Check the URL and the server's version.`,
      })
    })
}
