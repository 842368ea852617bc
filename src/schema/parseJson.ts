import * as Either from "effect/Either"
import { maxNumberLength } from "./decimalText.js"
import { type Json, maxDepth } from "./Json.js"

/** Why text was not read: it is not JSON, or it is past a limit. */
export interface JsonProblem {
  readonly reason: "Body" | "Limit"
  readonly message: string
}

const quote = 0x22
const backslash = 0x5c
const comma = 0x2c
const colon = 0x3a
const space = 0x20

const closingQuote = (text: string, opening: number): number => {
  for (let at = text.indexOf('"', opening + 1); at !== -1; at = text.indexOf('"', at + 1)) {
    let before = at - 1
    while (text.charCodeAt(before) === backslash) before--
    if ((at - before) % 2 === 1) return at
  }
  return text.length
}

/** Runs before the parse, so that hostile nesting never becomes objects. */
const brokenLimit = (text: string): string | undefined => {
  let depth = 0
  let tokenLength = 0
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    // Setting this bit folds "[" onto "{" and "]" onto "}".
    const bracket = code | space
    if (code === quote) at = closingQuote(text, at)
    else if (bracket === 0x7b) depth++
    else if (bracket === 0x7d) depth--
    else if (code > space && code !== comma && code !== colon) {
      if (++tokenLength > maxNumberLength) return `holds a number of more than ${maxNumberLength} characters`
      continue
    }
    if (depth > maxDepth) return `is nested more than ${maxDepth} deep`
    tokenLength = 0
  }
  return undefined
}

const countUpTo = (text: string, character: string, most: number): number => {
  let count = 0
  for (let at = text.indexOf(character); at !== -1 && count < most; at = text.indexOf(character, at + 1)) count++
  return count
}

const isInNumber = (code: number): boolean =>
  (code >= 0x30 && code <= 0x39) || code === 0x2e || code === 0x2d || code === 0x2b || (code | space) === 0x65

/** Whether JSON is too small to break a limit, as most is. It looks at only a few of the characters. */
const isSurelyWithinLimits = (text: string): boolean => {
  if (countUpTo(text, "{", maxDepth + 1) + countUpTo(text, "[", maxDepth + 1) > maxDepth) return false
  // A number that is too long must lie across one of these places.
  for (let at = maxNumberLength; at < text.length; at += maxNumberLength) {
    let from = at
    let to = at
    while (isInNumber(text.charCodeAt(from - 1))) from--
    while (isInNumber(text.charCodeAt(to))) to++
    if (to - from > maxNumberLength) return false
  }
  return true
}

const limitProblem = (text: string): JsonProblem | undefined => {
  const message = /^\s*[[{\d-]/.test(text) ? brokenLimit(text) : undefined
  return message === undefined ? undefined : { reason: "Limit", message }
}

/** Parses a server's text within the limits on nesting and on the length of a number. It never throws. */
export const parseJson = (text: string): Either.Either<Json, JsonProblem> => {
  const problem = isSurelyWithinLimits(text) ? undefined : limitProblem(text)
  if (problem !== undefined) return Either.left(problem)
  try {
    return Either.right(JSON.parse(text))
  } catch {
    return Either.left(limitProblem(text) ?? { reason: "Body", message: "is not JSON" })
  }
}
