/** Reads a small JSON file as editors and shells save it. No refusal quotes it, since it may hold a key. */
import { isBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { isObject, type JsonObject } from "../schema/codec/Json.js"
import { parseJson } from "../schema/codec/parseJson.js"

/** In bytes or characters. A keystore has about 250, and a saved session at most about 1,500. */
export const maxFileSize = 65_536

// These files are ASCII, so all that UTF-16 adds is a byte-order mark and a zero beside each character.
const padding = /^\uFFFD+|\0/g

const likelyFault = (text: string): string => {
  if (text.startsWith("```")) return "remove the Markdown fence around it"
  if (/^[ \t]*(\/\/|\/\*|#)/m.test(text)) return "remove the comment"
  if (/,\s*}/.test(text)) return "remove the comma before a closing brace"
  return text.startsWith("{") ? "it may have been cut short or edited" : "it does not start with {"
}

export const readJsonObject = (contents: unknown): Either.Either<JsonObject, string> => {
  if (typeof contents !== "string" && !isBytes(contents)) return Either.left("expected text or bytes")
  if (contents.length > maxFileSize) return Either.left(`it is larger than ${maxFileSize} bytes`)
  const decoded = typeof contents === "string" ? contents : new TextDecoder().decode(contents)
  const text = decoded.replace(padding, "").trim()
  if (text === "") return Either.left("it is empty")
  const json = Either.getOrUndefined(parseJson(text))
  if (json === undefined) return Either.left(`it is not JSON; ${likelyFault(text)}`)
  return isObject(json) ? Either.right(json) : Either.left("it is not a JSON object")
}

/** Decodes a file's fields, and names the first that is wrong without its value. */
export const readFields = <A, I>(schema: Schema.Schema<A, I>, json: unknown): Either.Either<A, string> =>
  Either.mapLeft(Schema.decodeUnknownEither(schema)(json), (error) => {
    const [issue] = ParseResult.ArrayFormatter.formatErrorSync(error)
    const [field] = issue?.path ?? []
    if (field === undefined) return "it is not a JSON object"
    return `its ${String(field)} is ${issue?._tag === "Missing" && issue.path.length === 1 ? "missing" : "damaged"}`
  })
