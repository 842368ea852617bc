/** What the account factory and the accounts answer with. */
import * as Order from "effect/Order"
import * as Schema from "effect/Schema"
import { mapOf, type Named, openEnum, sortedEntries } from "../codec/combinators.js"
import { Json } from "../codec/Json.js"
import { CountText } from "./replyFields.js"
import { Address, Count } from "./Scalar.js"
import { Key } from "./Tx.js"

/** A user: one name, the accounts that they own, oldest first, and their keys by key hash. */
export const User = Schema.Struct({
  index: Count,
  name: Schema.String,
  accounts: sortedEntries(CountText, Address, Order.number, (index, address) => ({ index, address })),
  /** A kind of key that this release does not know is kept as it came. */
  keys: mapOf(Schema.Union(Key, mapOf(Json))),
})
export type User = Named<typeof User.Type>

/** An account's own index, and its owner's user index. */
export const AccountInfo = Schema.Struct({ index: Count, owner: Count })
export type AccountInfo = Named<typeof AccountInfo.Type>

/** An account is `inactive` until the gateway has paid in the minimum deposit. */
export const Status = openEnum("inactive", "active", "frozen")
export type Status = typeof Status.Type
