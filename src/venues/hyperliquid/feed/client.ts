import * as Effect from "effect/Effect"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { describe } from "../../../schema/input.js"
import type * as Market from "../../../schema/Market.js"
import type { Info, InfoError } from "./info.js"
import { toFill, toOrder, toPrices } from "./neutral.js"
import { makeSymbols, type Symbols } from "./symbols.js"
import type * as Wire from "./wire.js"

/** What the streams and the one-shot reads have in common. */
export interface Client {
  readonly info: Info
  readonly find: Symbols["find"]
  /** The main dex, `""`, and the builder dexes that were asked for. */
  readonly dexes: Effect.Effect<ReadonlyArray<string>, InfoError | InvalidInput>
  readonly prices: (dexes: ReadonlyArray<Wire.Mids>) => Effect.Effect<Market.Prices>
  readonly orders: (updates: ReadonlyArray<Wire.OrderUpdate>) => Effect.Effect<ReadonlyArray<Market.Order>>
  readonly fills: (fills: ReadonlyArray<Wire.Fill>, user: string) => Effect.Effect<ReadonlyArray<Market.Fill>>
}

export const makeClient = (info: Info, builderDexes: ReadonlyArray<string>): Client => {
  const { find, namesFor, hasDex } = makeSymbols(info)

  const checkDex = (dex: string): Effect.Effect<string, InfoError | InvalidInput> =>
    Effect.if(hasDex(dex), {
      onTrue: () => Effect.succeed(dex),
      onFalse: () => new InvalidInput({ field: "dexes", reason: `Hyperliquid has no builder dex ${describe(dex)}` }),
    })

  return {
    info,
    find,
    dexes: Effect.map(Effect.forEach(new Set(builderDexes), checkDex), (dexes) => ["", ...dexes]),
    prices: (dexes) => Effect.map(namesFor(dexes.flatMap(Object.keys)), (names) => toPrices(dexes, names)),
    orders: (updates) =>
      Effect.map(namesFor(updates.map(({ order }) => order.coin)), (names) =>
        updates.map((update) => toOrder(update, names)),
      ),
    fills: (fills, user) =>
      Effect.map(namesFor(fills.map(({ coin }) => coin)), (names) => fills.map((fill) => toFill(fill, user, names))),
  }
}
