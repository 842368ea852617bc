/** Chooses among a block's events by the node's own rules. */
import * as Schema from "effect/Schema"
import type { Event } from "../../schema/Indexed.js"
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

const contains = (whole: Json | undefined, part: Json | undefined): boolean => {
  if (isArray(part)) return isArray(whole) && part.every((item) => whole.some((each) => contains(each, item)))
  if (!isObject(part)) return whole === part
  return (
    isObject(whole) && Object.entries(part).every(([key, item]) => item === undefined || contains(whole[key], item))
  )
}

export const matches = (filters: ReadonlyArray<EventFilter>, { type, data }: Event): boolean =>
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
export const involves = (addresses: ReadonlySet<string>, { type, data }: Event): boolean =>
  indexedTypes.includes(type) && mentions(data, addresses)

/** Whether the indexer makes a transfer row of an event, and with `address`, one that has it on either side. */
export const movesCoins = ({ type, data, eventStatus, commitmentStatus }: Event, address?: string): boolean => {
  if (type !== "transfer" || eventStatus !== "ok" || commitmentStatus !== "committed") return false
  const transfer = member(data, "transfer")
  const received = member(transfer, "transfers")
  return Object.entries(isObject(received) ? received : {}).some(
    ([recipient, coins]) =>
      isObject(coins) &&
      Object.keys(coins).length > 0 &&
      (address === undefined || address === recipient || address === member(transfer, "sender")),
  )
}
