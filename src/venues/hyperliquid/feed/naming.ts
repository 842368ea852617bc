import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import type * as Market from "../../../schema/Market.js"
import { type SpotNames, toFill, toOrder, toPrices } from "../neutral.js"
import type * as Wire from "../wire.js"

/** Payloads as the neutral types, with their spot pairs named. */
export interface Naming {
  readonly prices: (dexes: ReadonlyArray<Wire.Mids>, millis: number) => Effect.Effect<Market.Prices>
  readonly orders: (updates: ReadonlyArray<Wire.OrderUpdate>) => Effect.Effect<ReadonlyArray<Market.Order>>
  readonly fills: (fills: ReadonlyArray<Wire.Fill>, user: string) => Effect.Effect<ReadonlyArray<Market.Fill>>
}

export const makeNaming = (namesFor: (coins: ReadonlyArray<string>) => Effect.Effect<SpotNames>): Naming => ({
  prices: (dexes, millis) =>
    Effect.map(namesFor(dexes.flatMap(Object.keys)), (names) => toPrices(dexes, names, DateTime.unsafeMake(millis))),
  orders: (updates) =>
    Effect.map(namesFor(updates.map(({ order }) => order.coin)), (names) =>
      updates.map((update) => toOrder(update, names)),
    ),
  fills: (fills, user) =>
    Effect.map(namesFor(fills.map(({ coin }) => coin)), (names) => fills.map((fill) => toFill(fill, user, names))),
})
