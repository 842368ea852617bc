/** Users, their accounts and their keys. The calls that an existing account must sign ask for an `Exchange`. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as AccountAddress from "../crypto/AccountAddress.js"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { RequestError } from "../errors/request.js"
import { traced } from "../internal/traced.js"
import type { Address } from "../schema/dango/Scalar.js"
import { makeReads, type PublicKey, type Reads } from "./accounts/reads.js"
import { makeWrites, type Writes } from "./accounts/writes.js"
import { Info } from "./Info.js"

export type { Registered, Registration } from "./accounts/writes.js"
export type { PublicKey }

/** The methods of `Accounts`. */
export interface Service extends Reads, Writes {}

/** The account factory. */
export class Accounts extends Context.Tag("effect-dango/Accounts")<Accounts, Service>() {}

/** Makes the service. */
export const make: Effect.Effect<Service, never, Info> = Effect.map(Info, (info) => ({
  ...makeReads(info),
  ...makeWrites(info),
}))

/** The service, over the `Info` that is provided. */
export const layer: Layer.Layer<Accounts, never, Info> = Layer.fresh(Layer.effect(Accounts, make))

/**
 * The address that a key's first account has or will have, when registered with `seed`. It is no method,
 * so that RIPEMD-160 stays out of the bundles that do not call it.
 */
export const deriveAddress = (
  { key, keyHash }: PublicKey,
  seed = 0,
): Effect.Effect<Address, RequestError | InvalidInput, Accounts | Info> =>
  Effect.gen(function* () {
    const { addresses } = yield* (yield* Info).appConfig
    const codeHash = yield* (yield* Accounts).codeHash
    return yield* AccountAddress.first({ factory: addresses.accountFactory, codeHash, key, keyHash, seed })
  }).pipe(traced("Accounts.deriveAddress"))
