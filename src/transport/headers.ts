/** The headers that a private node or a gateway asks for. Their values are secrets. */
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import * as Redacted from "effect/Redacted"
import { accept } from "../schema/codec/input.js"

export type HeadersInput = Readonly<Record<string, string | Redacted.Redacted<string>>>

/** Names in lower case. The values are `Redacted`, so that options that are printed do not show them. */
export type SecretHeaders = Readonly<Record<string, Redacted.Redacted<string>>>

const isName = /^[\w!#$%&'*+.^`|~-]+$/
const isValue = /^[\t\x20-\x7e]*$/
const isOurs = /^(host|connection|upgrade|keep-alive|expect|(transfer|accept)-encoding|content-.*|sec-websocket-.*)$/

// No message echoes a value, or a name that is none: a pasted "Authorization: Bearer …" would be one.
const readHeader = ([given, secret]: [string, unknown]): Either.Either<[string, Redacted.Redacted<string>], string> => {
  const name = given.toLowerCase()
  const value: unknown = Redacted.isRedacted(secret) ? Redacted.value(secret) : secret
  if (!isName.test(name)) return Either.left("a name holds a space, a colon or another character that HTTP forbids")
  if (isOurs.test(name)) return Either.left(`${name} is set by the client itself`)
  return typeof value === "string" && isValue.test(value.trim())
    ? Either.right([name, Redacted.make(value.trim())])
    : Either.left(`the value of ${name} must be one line of ASCII text`)
}

export const HeadersArg = accept<SecretHeaders, HeadersInput>(
  (input) =>
    Predicate.isRecord(input) && !Predicate.isIterable(input) && !Redacted.isRedacted(input)
      ? Either.map(Either.all(Object.entries(input).map(readHeader)), Record.fromEntries)
      : Either.left('expected a plain object, such as { authorization: "Bearer …" }'),
  (headers) => headers,
)

export const revealed = (headers: SecretHeaders): Record<string, string> => Record.map(headers, Redacted.value)
