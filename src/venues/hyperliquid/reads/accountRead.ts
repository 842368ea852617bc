/** How a read names its account. */
import type * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { FeedError } from "../../../errors/FeedError.js"
import { Address } from "../../../schema/Scalar.js"
import { method, refuse } from "../arguments.js"
import type { ReadError } from "./markets.js"

/** The account to read, which is never an agent's address. Under `Hyperliquid.layer`, by default the one that trades. */
export interface Whose {
  readonly address?: string | undefined
}

/** A read whose options may all be left out. */
export type AccountRead<A, Options = unknown> = (options?: Whose & Options) => Effect.Effect<A, ReadError>

export const whoseField = { address: Schema.optional(Address) }

export const Whose = Schema.Struct(whoseField)

/** Makes the reads of a client whose own account, if it has one, is `own`. */
export const accountReads =
  (own: string | undefined) =>
  <Checked extends Whose, Input, A>(
    name: string,
    schema: Schema.Schema<Checked, Input>,
    read: (user: string, options: Checked) => Effect.Effect<A, ReadError | FeedError>,
  ): ((input: Input) => Effect.Effect<A, ReadError>) =>
    method<Checked, Input, A, ReadError>(name, schema, (options) => {
      const user = options.address ?? own
      return user === undefined ? refuse("address", "is needed, since this client has no account") : read(user, options)
    })

export type MakeRead = ReturnType<typeof accountReads>
