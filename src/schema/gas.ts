import * as Schema from "effect/Schema"

/** Any sender picks a u64 as its limit, which is rounded above 2^53. One odd transaction must not spoil a block. */
export const Gas: Schema.Schema<number> = Schema.NonNegative
