/** Where keyed sends are recorded before they leave, so that a repeat finds the first and does not run again. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { DurationArg, PositiveU32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import { inMemory } from "./journal/memory.js"
import type { Service } from "./journal/service.js"

export type { Attempt, Entry, Key, Owner, Settlement } from "./journal/entry.js"
export type { Service }

/** The journal of every venue's keyed sends. One that you provide to a client's layer replaces the default. */
export class OrderJournal extends Context.Tag("effect-dango/OrderJournal")<OrderJournal, Service>() {}

/** How much a journal in memory holds. An unsettled key is never dropped. */
export interface Options {
  /** How long a settled key is kept. Default 24 hours. */
  readonly retention?: Duration.DurationInput | undefined
  /** Past this many settled keys the oldest go early, and past this many open ones a send fails. Default 50,000. */
  readonly capacity?: number | undefined
}

const checkOptions = checkInput(
  Schema.Struct({ retention: Schema.optional(DurationArg), capacity: Schema.optional(PositiveU32Arg) }),
  "options",
)

const make = ({ retention = "24 hours", capacity = 50_000 }: Options = {}): Service =>
  inMemory(capacity, Duration.toMillis(retention))

/** The default: in memory, for the life of the layer. `SqlJournal` survives a restart. */
export const layer: Layer.Layer<OrderJournal> = Layer.sync(OrderJournal, () => make())

/** The same, with bounds of your own. */
export const layerWith = (options: Options): Layer.Layer<OrderJournal, InvalidInput> =>
  Layer.effect(OrderJournal, Effect.map(checkOptions(options), make))
