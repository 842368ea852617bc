/** The node's rules for choosing events, so that a backfill chooses the same ones. */
import * as Schema from "effect/Schema"
import { isArray, isObject, Json, member } from "../../schema/Json.js"
import { anyOf } from "./options.js"

export const EventFilter = Schema.Struct({
  /** Such as `transfer`, `execute` or `contract_event`. */
  type: Schema.optional(Schema.String),
  /** Each must hold. The event's `data` is wrapped in its type, so a path starts with that. */
  data: Schema.optional(anyOf(Schema.Struct({ path: anyOf(Schema.String), anyOf: anyOf(Json) }))),
}).pipe(Schema.filter(({ type, data }) => type !== undefined || data !== undefined || "expected a type or data"))

/** One kind of event. Values match by JSON containment: an object matches one that has more keys. */
export type EventFilter = typeof EventFilter.Type

export const wireFilter = (filters: ReadonlyArray<EventFilter>): Json =>
  filters.map(({ type, data }) => ({
    type,
    data: data?.map(({ path, anyOf }) => ({ path, checkMode: "CONTAINS", value: anyOf })),
  }))

const contains = (whole: Json | undefined, part: Json | undefined): boolean => {
  if (isArray(part)) return isArray(whole) && part.every((item) => whole.some((each) => contains(each, item)))
  if (!isObject(part)) return whole === part
  return (
    isObject(whole) && Object.entries(part).every(([key, item]) => item === undefined || contains(whole[key], item))
  )
}

export const matches = (filters: ReadonlyArray<EventFilter>, type: string, data: Json): boolean =>
  filters.some(
    (filter) =>
      (filter.type ?? type) === type &&
      (filter.data ?? []).every(({ path, anyOf }) => {
        const found = path.reduce<Json | undefined>(member, data)
        return anyOf.some((value) => contains(found, value))
      }),
  )

const mentions = (value: Json | undefined, addresses: ReadonlySet<string>): boolean => {
  if (typeof value === "string") return addresses.has(value)
  if (isArray(value)) return value.some((item) => mentions(item, addresses))
  return isObject(value) && Object.entries(value).some(([key, item]) => addresses.has(key) || mentions(item, addresses))
}

const indexedTypes = ["configure", "transfer", "upload", "instantiate", "execute", "migrate", "contract_event"]

/** Whether the node files an event under any of the addresses. */
export const involves = (addresses: ReadonlySet<string>, type: string, data: Json): boolean =>
  indexedTypes.includes(type) && mentions(data, addresses)
