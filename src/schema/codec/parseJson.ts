import * as Either from "effect/Either"
import { maxNumberLength } from "./decimalText.js"
import { type Json, maxDepth } from "./Json.js"

/** Why text was not read: it is not JSON, or it is past a limit. */
export interface JsonProblem {
  readonly reason: "Body" | "Limit"
  readonly message: string
}

/** A value takes about 175 bytes of heap once it is decoded, so these fit in 256 MB. What takes more counts as more. */
const leastMaxValues = 2 ** 20
const bytesPerValue = 32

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

const countUpTo = (text: string, character: string, most: number): number => {
  let count = 0
  for (let at = text.indexOf(character); at !== -1 && count < most; at = text.indexOf(character, at + 1)) count++
  return count
}

// In values.
const indexKeyCost = 2
const newKeyCost = 4

const marks = [",", ":", "[", "{", "\\u"]

/** What a string of a long text costs beyond the value that it is, or that it is the key of. */
const makeStringCost = (): ((content: string, isKey: boolean) => number) => {
  const keys = new Set<string>()
  return (content, isKey) => {
    // JSON inside a string is parsed in its turn, and any of its characters may be escaped.
    if (!isKey)
      return /^\s*[[{\\]/.test(content)
        ? marks.reduce((sum, mark) => sum + countUpTo(content, mark, content.length), 0)
        : 0
    // A map of many keys is copied by each step that decodes it. The engine keeps room for all numbers below "33".
    return (keys.size < keys.add(content).size ? newKeyCost : 0) + (/^\d{1,4}$/.test(content) ? indexKeyCost : 0)
  }
}

/** Runs before the parse, so that hostile nesting never becomes objects. */
const brokenLimit = (text: string, maxValues: number): string | undefined => {
  let depth = 0
  let tokenLength = 0
  // Each comma adds a value, and so does each array or object that is not empty.
  let values = 1
  const stringCost = text.length > 2 * maxValues ? makeStringCost() : undefined
  // The text is held twice, as it came and in its strings. One wide character doubles each of the two.
  if (stringCost) values += text.length / (/[\u0100-\uffff]|\\u/.test(text) ? 40 : 64)
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    // Setting this bit folds "[" onto "{" and "]" onto "}".
    const bracket = code | space
    if (code === quote) {
      const opening = at
      at = closingQuote(text, at)
      if (stringCost) values += stringCost(text.slice(opening + 1, at), text.charCodeAt(at + 1) === colon)
    } else if (code === comma) values++
    else if (bracket === 0x7b) {
      depth++
      if ((text.charCodeAt(at + 1) | space) !== 0x7d) values++
    } else if (bracket === 0x7d) depth--
    else if (code > space && code !== colon) {
      if (++tokenLength > maxNumberLength) return `holds a number of more than ${maxNumberLength} characters`
      continue
    }
    if (depth > maxDepth) return `is nested more than ${maxDepth} deep`
    if (values > maxValues) return `holds more than ${maxValues} values`
    tokenLength = 0
  }
  return undefined
}

const isInNumber = (code: number): boolean =>
  (code >= 0x30 && code <= 0x39) || code === 0x2e || code === 0x2d || code === 0x2b || (code | space) === 0x65

/** Whether JSON is too small to break a limit, as most is. It looks at only a few of the characters. */
const isSurelyWithinLimits = (text: string, maxValues: number): boolean => {
  if (text.length > 2 * maxValues) return false
  // Each level takes two characters.
  const mayNest = text.length > 2 * maxDepth
  if (mayNest && countUpTo(text, "{", maxDepth + 1) + countUpTo(text, "[", maxDepth + 1) > maxDepth) return false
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

const limitProblem = (text: string, maxValues: number): JsonProblem | undefined => {
  const message = /^\s*[[{\d-]/.test(text) ? brokenLimit(text, maxValues) : undefined
  return message === undefined ? undefined : { reason: "Limit", message }
}

/**
 * Parses a server's text within the limits on nesting, on the length of a number and on the count of values. It never
 * throws. A caller that allows more than the usual `maxBytes` gets more values too.
 */
export const parseJson = (text: string, maxBytes = 0): Either.Either<Json, JsonProblem> => {
  const maxValues = Math.max(leastMaxValues, Math.floor(maxBytes / bytesPerValue))
  const problem = isSurelyWithinLimits(text, maxValues) ? undefined : limitProblem(text, maxValues)
  if (problem !== undefined) return Either.left(problem)
  try {
    return Either.right(JSON.parse(text))
  } catch {
    return Either.left(limitProblem(text, maxValues) ?? { reason: "Body", message: "is not JSON" })
  }
}
