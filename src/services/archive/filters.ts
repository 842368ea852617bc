/** What callers may ask the archive for. */
import * as Schema from "effect/Schema"
import { describe } from "../../schema/codec/input.js"
import { isTag } from "../../schema/dango/perpsPayloads.js"
import { Address } from "../../schema/dango/Scalar.js"

// The archive reads an empty list as "no filter" or as "nothing", depending on the route.
const listOf = <A>(item: Schema.Schema<A>): Schema.optional<Schema.Schema<ReadonlyArray<A>>> =>
  Schema.optional(
    Schema.Array(item).pipe(
      Schema.filter(({ length }) => length >= 1 && length <= 100, {
        message: () => "expected 1 to 100 entries; leave it out to get every kind",
      }),
      Schema.asSchema,
    ),
  )

export const TransactionFilter = Schema.Struct({
  address: Address,
  /** Whether the address sent it, or is named in one of its events. Default: either. */
  role: Schema.optional(Schema.Literal("sender", "participant")),
  kind: Schema.optional(Schema.Literal("transaction", "cron")),
})

const EventType = Schema.Literal(
  "configure",
  "upgrade",
  "transfer",
  "upload",
  "instantiate",
  "execute",
  "migrate",
  "reply",
  "authenticate",
  "backrun",
  "withhold",
  "finalize",
  "cron",
  "guest",
  "contract_event",
)

export const EventFilter = Schema.Struct({ types: listOf(EventType), involved: Schema.optional(Address) }).pipe(
  Schema.filter(
    ({ types, involved }) =>
      types !== undefined ||
      involved !== undefined || { path: ["types"], message: "the archive needs types, involved or both" },
  ),
)

const EventName = Schema.String.pipe(
  Schema.pattern(/^[^,]{1,128}$/, { message: () => "expected one event name of 1 to 128 characters, with no comma" }),
)

export const ContractEventFilter = Schema.Struct({
  contract: Address,
  /** An address that the event names. */
  user: Schema.optional(Address),
  /** As the contract writes them, such as `order_filled`. */
  names: listOf(EventName),
})

export const PerpsEventFilter = Schema.Struct({
  /** An address that the event names. */
  user: Schema.optional(Address),
  eventTypes: listOf(
    Schema.declare(isTag, {
      message: ({ actual }) => `expected the _tag of a perps event, such as "OrderFilled", got ${describe(actual)}`,
    }),
  ),
})
