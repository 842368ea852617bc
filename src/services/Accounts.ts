/** Users, their accounts and their keys. The calls that an existing account must sign ask for an `Exchange`. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { makeReads, type Reads } from "./accounts/reads.js"
import { makeWrites, type Writes } from "./accounts/writes.js"
import { Info } from "./Info.js"

export type { Registered, Registration } from "./accounts/writes.js"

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
