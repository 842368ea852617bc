/** How a feed is asked for in each of the node's protocols. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { WsError } from "../../errors/WsError.js"
import * as Chain from "../../schema/Chain.js"
import type { JsonObject } from "../../schema/Json.js"
import { Count } from "../../schema/Scalar.js"
import { Refusal } from "../../services/socket/nativeWs.js"
import type { Connection, Ending, OnData } from "../../transport/socket/connection.js"
import { decodeFrame, type FrameDecoder } from "../../transport/socket/decodeFrame.js"

export type Protocol = "graphql" | "native"

/** Decodes the one field that a GraphQL document selects. */
export const decodeField = <A, I>(name: string, schema: Schema.Schema<A, I>): FrameDecoder<A> => {
  const decode = decodeFrame(Schema.Struct({ value: Schema.fromKey(Schema.propertySignature(schema), name) }))
  return (payload) => Either.map(decode(payload), ({ value }): A => value)
}

/** A GraphQL subscription to one field. `types` gives the GraphQL type of each of its arguments. */
export const graphqlRequest = (name: string, selection: string, types: Record<string, string> = {}) => {
  const list = (each: (key: string, type: string) => string): string => {
    const items = Object.entries(types).map(([key, type]) => each(key, type))
    return items.length === 0 ? "" : `(${items.join(", ")})`
  }
  const field = `${name}${list((key) => `${key}: $${key}`)}`
  const query = `subscription ${name}${list((key, type) => `$${key}: ${type}`)} { ${field} { ${selection} } }`
  return (variables: JsonObject = {}): JsonObject => ({ query, variables })
}

export const nativeRequest = (subscription: JsonObject): JsonObject => ({ method: "subscribe", subscription })

/** A handler that decodes each payload, and ends the subscription at one of another shape. */
export const decoding =
  <A>(decode: FrameDecoder<A>, use: (value: A) => "stop" | undefined): OnData =>
  (payload) => {
    const decoded = decode(payload)
    return Either.isLeft(decoded) ? decoded.left : use(decoded.right)
  }

const codeOf = ({ cause }: WsError): string | undefined => (cause instanceof Refusal ? cause.code : undefined)

/** Whether the node no longer holds the blocks that were asked for. */
export const isBehind = (error: WsError): boolean =>
  codeOf(error) === "resync" ||
  (error.reason === "Subscription" && /since_block_height`? is too old/.test(error.message))

/**
 * Listens to a feed that has no end. If the node completes it all the same, or is not ready yet,
 * this pauses and gives `"complete"`, for the caller to subscribe again.
 */
export const listenOn = (
  connection: Connection<JsonObject>,
  request: JsonObject,
  onData: OnData,
): Effect.Effect<Ending, WsError> =>
  connection.listen(request, onData).pipe(
    Effect.catchIf(
      (error) => codeOf(error) === "unavailable",
      () => Effect.succeed<Ending>("complete"),
    ),
    Effect.tap((ending) => (ending === "complete" ? Effect.sleep("1 second") : Effect.void)),
  )

const readIndexedTip = decodeField("block", Schema.Struct({ blockHeight: Count }))
const readStatus = decodeField("status", Chain.Status)

const tipQueries: Record<Protocol, { readonly request: JsonObject; readonly read: FrameDecoder<number> }> = {
  graphql: {
    request: { query: "query tip { block { blockHeight } }" },
    read: (payload) => Either.map(readIndexedTip(payload), (block) => block.blockHeight),
  },
  native: {
    request: { method: "query", query: { status: {} } },
    read: (payload) => Either.map(readStatus(payload), (status) => status.lastFinalizedBlock.height),
  },
}

/** The newest block of the very node that this socket reached, if it says. It takes no subscription slot. */
export const tipOn = (protocol: Protocol, connection: Connection<JsonObject>): Effect.Effect<number | undefined> =>
  Effect.suspend(() => {
    const { request, read } = tipQueries[protocol]
    let tip: number | undefined
    const note = (height: number): "stop" => {
      tip = height
      return "stop"
    }
    return Effect.map(Effect.ignore(connection.listen(request, decoding(read, note))), () => tip)
  })
