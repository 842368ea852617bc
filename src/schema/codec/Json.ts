import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"

/** Any JSON value. An `undefined` member counts as absent. */
export type Json = null | boolean | number | string | ReadonlyArray<Json> | JsonObject

/** A JSON object. */
export interface JsonObject {
  readonly [key: string]: Json | undefined
}

/** The deepest nesting of arrays and objects that is read or written. */
export const maxDepth = 256

/** Narrows a JSON value to an object. */
export const isObject = (value: Json | undefined): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value)

/** Narrows a JSON value to an array. */
export const isArray = (value: Json | undefined): value is ReadonlyArray<Json> => Array.isArray(value)

/** The member of a JSON object, if there is one. */
export const member = (value: Json | undefined, name: string): Json | undefined =>
  isObject(value) ? value[name] : undefined

const isJsonWithin = (value: unknown, depth: number): boolean => {
  if (value === null || typeof value === "string" || typeof value === "boolean") return true
  if (typeof value === "number") return Number.isFinite(value)
  if (depth === 0) return false
  if (Array.isArray(value)) return Array.from(value).every((item) => isJsonWithin(item, depth - 1))
  if (!Predicate.isRecord(value)) return false
  // A Date, Map or BigDecimal would be printed as something else than it is.
  const prototype: unknown = Object.getPrototypeOf(value)
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return false
  return Object.values(value).every((item) => item === undefined || isJsonWithin(item, depth - 1))
}

/** Plain JSON, passed through as written. */
export const Json: Schema.Schema<Json> = Schema.declare((value): value is Json => isJsonWithin(value, maxDepth), {
  identifier: "Json",
  description: `plain JSON, nested at most ${maxDepth} deep`,
})
