import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { checkInput } from "../../../schema/input.js"
import type * as Market from "../../../schema/Market.js"
import { Address } from "../../../schema/Scalar.js"
import type { Connection } from "../connection.js"
import type { Info, InfoError } from "../info.js"
import type { Markets } from "../markets.js"
import { toFill, toOrder, toPrices } from "../neutral.js"
import type * as Wire from "../wire.js"

export const checkAddress = checkInput(Address, "address")

/** What the streams and the one-shot reads have in common. */
export interface Client {
  readonly info: Info
  readonly find: Markets["find"]
  /** The main dex, `""`, and the builder dexes that were asked for. */
  readonly dexes: Effect.Effect<ReadonlyArray<string>, InfoError | InvalidInput>
  readonly prices: (dexes: ReadonlyArray<Wire.Mids>) => Effect.Effect<Market.Prices>
  readonly orders: (updates: ReadonlyArray<Wire.OrderUpdate>) => Effect.Effect<ReadonlyArray<Market.Order>>
  readonly fills: (fills: ReadonlyArray<Wire.Fill>, user: string) => Effect.Effect<ReadonlyArray<Market.Fill>>
}

export const makeClient = ({ info, markets, dexes, namesFor }: Connection): Client => {
  return {
    info,
    find: markets.find,
    dexes,
    prices: (dexes) =>
      Effect.zipWith(namesFor(dexes.flatMap(Object.keys)), DateTime.now, (names, now) => toPrices(dexes, names, now)),
    orders: (updates) =>
      Effect.map(namesFor(updates.map(({ order }) => order.coin)), (names) =>
        updates.map((update) => toOrder(update, names)),
      ),
    fills: (fills, user) =>
      Effect.map(namesFor(fills.map(({ coin }) => coin)), (names) => fills.map((fill) => toFill(fill, user, names))),
  }
}
