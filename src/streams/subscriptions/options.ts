/** Options that several feeds take. */
import type * as Duration from "effect/Duration"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { DurationArg, PositiveU32Arg } from "../../schema/arguments.js"
import { checkInput } from "../../schema/input.js"
import { Count } from "../../schema/Scalar.js"
import type { Live } from "./context.js"

/** Where a feed of events starts. */
export interface Since {
  /** The first block to deliver, however old. */
  readonly since?: number | undefined
}

/** How a feed is polled while there is no socket. */
export interface Polled {
  /** The time between polls. Default 3 seconds for trades, and 5 for the others. */
  readonly httpInterval?: Duration.DurationInput | undefined
}

/** How often a standing query runs. */
export interface Standing extends Polled {
  /** The node runs it once in this many blocks. Default 1. */
  readonly blockInterval?: number | undefined
}

export const since = { since: Schema.optional(Count) }
export const polled = { httpInterval: Schema.optional(DurationArg) }
export const standing = { ...polled, blockInterval: Schema.optional(PositiveU32Arg) }

/** A list to match against. An empty one would match nothing, and the stream would stay silent. */
export const anyOf = <A, I>(item: Schema.Schema<A, I>): Schema.Schema<ReadonlyArray<A>, ReadonlyArray<I>> =>
  Schema.Array(item).pipe(Schema.filter((items) => items.length > 0 || "expected at least one value"))

/** A feed that checks its options when it is run. `key` is the same for options that mean the same. */
export const feed = <Checked, Given, A>(
  schema: Schema.Schema<Checked, Given>,
  open: (options: Checked, key: string) => Live<A>,
): ((options?: Given) => Live<A>) => {
  const check = checkInput(Schema.make<Checked, unknown>(schema.ast), "options")
  return (options) =>
    Stream.suspend(() =>
      Either.match(check(options ?? {}), {
        onLeft: Stream.fail,
        onRight: (checked) => open(checked, JSON.stringify(checked)),
      }),
    )
}
