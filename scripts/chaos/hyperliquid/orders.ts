/** Orders with labels by which they are found in the ledger. An order's id stands where Dango has a hash. */
import { Schema } from "effect"
import type { Hyperliquid } from "effect-dango/hyperliquid"
import type { HyperliquidSandbox } from "effect-dango/testing"
import { type Run, sizeOf } from "../check.js"

export const symbol = "ETH"

/** A market with room for a size of each id, at a price where the smallest is worth the minimum. */
export const market = { prices: { [symbol]: "20000" }, markets: { [symbol]: { szDecimals: 6 } } }

export const labelOf = ({ size }: Pick<Hyperliquid.NewOrder, "size">): string => `size ${Number(size)}`

export const taker = (id: number, side: "BUY" | "SELL"): Hyperliquid.NewOrder => ({ symbol, side, size: sizeOf(id) })

/** An order that is identical each time. */
export const twin: Hyperliquid.NewOrder = { symbol, side: "BUY", size: "0.0009" }

const prices = { GTC: "19000", POST: "19000", crossing: "21000", absurd: "200000" }

/** A bid below the market. The venue refuses a crossing one by itself, and an absurd one with all its neighbours. */
export const bid = (id: number, kind: keyof typeof prices): Hyperliquid.NewOrder => ({
  ...taker(id, "BUY"),
  price: prices[kind],
  timeInForce: kind === "POST" || kind === "crossing" ? "POST" : "GTC",
})

/** The chaos run's order of each id. */
export const plan = (id: number): Hyperliquid.NewOrder => {
  const place = id % 10
  if (place === 0) return twin
  if (place === 1 || place === 6) return taker(id, place === 1 ? "BUY" : "SELL")
  return bid(id, id % 1_000 === 502 ? "absurd" : id % 50 === 3 ? "crossing" : place % 2 === 0 ? "GTC" : "POST")
}

export const mustRun = (id: number): boolean => id % 1_000 !== 502 && id % 50 !== 3

const Placed = Schema.Struct({ oid: Schema.Number })

const readPlacement = Schema.decodeUnknownOption(
  Schema.Struct({
    action: Schema.Struct({ orders: Schema.Array(Schema.Struct({ s: Schema.String })) }),
    reply: Schema.Struct({
      response: Schema.Struct({
        data: Schema.Struct({
          statuses: Schema.Array(Schema.partial(Schema.Struct({ resting: Placed, filled: Placed }))),
        }),
      }),
    }),
  }),
)

/** The orders that the venue took from a signed action. */
export const runsIn = ({ actions }: HyperliquidSandbox.Ledger): Array<Run> =>
  actions.flatMap((each) => {
    const placement = readPlacement(each)
    if (each.signer === undefined || placement._tag === "None") return []
    const { action, reply } = placement.value
    return reply.response.data.statuses.flatMap(({ resting, filled }, at) => {
      const [placed, size] = [resting ?? filled, action.orders[at]?.s]
      return placed === undefined || size === undefined ? [] : { label: labelOf({ size }), txHash: `${placed.oid}` }
    })
  })
