import { isArray, isObject, type Json } from "../../../schema/Json.js"
import { dataOf, type FlatEvent } from "../indexer/flatten.js"
import { members } from "../perps/read.js"
import { refuse } from "../perps/refusals.js"
import type { Maybe } from "./paging.js"

/** One entry of the `events` subscription's filter. */
export interface Filter {
  readonly type?: Maybe<string>
  readonly data?: Maybe<ReadonlyArray<Condition>>
}

interface Condition {
  readonly path: ReadonlyArray<string>
  readonly checkMode: "EQUAL" | "CONTAINS"
  readonly value: ReadonlyArray<Json>
}

/** JSON containment, as PostgreSQL's `@>` has it. */
const contains = (whole: Json | undefined, part: Json): boolean => {
  if (isArray(part)) return isArray(whole) && part.every((wanted) => whole.some((item) => contains(item, wanted)))
  if (!isObject(part)) return whole === part
  return isObject(whole) && members(part).every(([key, wanted]) => contains(memberOf(whole, key), wanted))
}

const memberOf = (json: Json | undefined, key: string): Json | undefined =>
  isObject(json) && Object.hasOwn(json, key) ? json[key] : undefined

const holds = (data: Json, { path, value }: Condition): boolean => {
  const found = path.reduce<Json | undefined>(memberOf, data)
  return value.some((wanted) => contains(found, wanted))
}

/** Checks a filter, and gives its test: any one entry must match in all of its parts. */
export const eventMatcher = (filters: ReadonlyArray<Filter>): ((event: FlatEvent) => boolean) => {
  for (const { checkMode, value } of filters.flatMap((filter) => filter.data ?? [])) {
    if (checkMode === "EQUAL" && value.length !== 1) refuse("checkMode::EQUAL must have exactly one value")
    if (value.length === 0) refuse("checkMode::CONTAINS must have at least one value")
  }
  return (event) =>
    filters.length === 0 ||
    filters.some(
      ({ type, data }) =>
        (type ?? event.type) === event.type && (data ?? []).every((condition) => holds(dataOf(event), condition)),
    )
}
