/** A paper account as plain data: version 1 of the lines of its file. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { SavedTime } from "../../schema/codec/time.js"
import * as Decimal from "../../schema/market/Decimal.js"
import * as Market from "../../schema/market/Market.js"
import { addOrder } from "../engine/matching.js"
import { makeOrder } from "./booking.js"
import { type OrderResult, type Paper, type PaperMarket, user } from "./state.js"
import { Units } from "./units.js"

const Amount = Decimal.FromText.pipe(Schema.filter((amount) => BigDecimal.isPositive(amount) || "must be above zero"))
const Positive = Units.pipe(Schema.filter((units) => units > 0n || "must be above zero"))
/** Negative for a sell or a short. */
const Size = Units.pipe(Schema.filter((units) => units !== 0n || "must not be zero"))
const Cause = Schema.Literal("order", "stopLoss", "takeProfit", "liquidation")

const request = {
  side: Market.Side,
  size: Amount,
  reduceOnly: Schema.Boolean,
  triggerPrice: Schema.optional(Amount),
  takeProfit: Schema.optional(Amount),
  stopLoss: Schema.optional(Amount),
}

const Given = Schema.Union(
  Schema.Struct({ ...request, price: Amount, timeInForce: Schema.Literal("GTC", "IOC", "POST") }),
  Schema.Struct({ ...request, maxSlippage: Amount }),
)

const placed = { id: Schema.BigInt, orderId: Schema.String, createdAt: SavedTime, size: Size }

const SavedMarket = Schema.Struct({
  instrument: Market.Instrument,
  leverage: Positive,
  isIsolated: Schema.Boolean,
  unbooked: Units,
  position: Schema.optional(Schema.Struct({ size: Size, entryPrice: Units, isolatedMargin: Schema.optional(Units) })),
  orders: Schema.Array(
    Schema.Struct({
      ...placed,
      given: Given,
      filled: Units,
      filledValue: Units,
      reservedMargin: Units,
      updatedAt: SavedTime,
    }),
  ),
  triggers: Schema.Array(
    Schema.Struct({
      ...placed,
      cause: Cause,
      isStop: Schema.Boolean,
      direction: Schema.Literal("above", "below"),
      triggerPrice: Positive,
      parentId: Schema.optional(Schema.BigInt),
      given: Schema.optional(Given),
    }),
  ),
})

/** What only the account's own doings change. */
export const SavedAccount = Schema.Struct({
  margin: Units,
  lastId: Schema.BigInt,
  fillCount: Schema.NonNegativeInt,
  /** The last whole hour whose funding is booked. */
  fundedUntil: SavedTime,
  markets: Schema.Array(SavedMarket),
})
export type SavedAccount = typeof SavedAccount.Type

/** The last that each market's feed showed, by asset id. */
const SavedMarks = Schema.Record({
  key: Schema.String,
  value: Schema.Struct({ price: Schema.optional(Units), seenAt: Schema.optional(SavedTime) }),
})
type SavedMarks = typeof SavedMarks.Type

const Reason = Schema.Literal(
  "InsufficientMargin",
  "NoLiquidity",
  "PostOnlyWouldCross",
  "MinOrderSize",
  "ReduceOnly",
  "Other",
)
const isReason = Schema.is(Reason)

const SavedKey = Schema.Struct({
  key: Schema.String,
  fingerprint: Schema.String,
  result: Schema.Either({
    right: Schema.extend(
      Market.Order,
      Schema.Struct({ averagePrice: Schema.optionalWith(Decimal.FromText, { exact: true }) }),
    ),
    left: Schema.Struct({ reason: Reason, venueMessage: Schema.String }),
  }),
})
export type SavedKey = typeof SavedKey.Type

export const savedKey = (key: string, fingerprint: string, result: OrderResult): SavedKey => ({
  key,
  fingerprint,
  result: Either.mapLeft(result, ({ reason, venueMessage }) => ({
    reason: isReason(reason) ? reason : "Other",
    venueMessage,
  })),
})

/** One change, whole. Its `history` and `keys` add to those of earlier lines, and its `state` replaces theirs. */
export const SavedLine = Schema.Struct({
  history: Schema.optional(
    Schema.Array(
      Schema.Union(
        Schema.Struct({ fill: Market.Fill, cause: Cause }),
        Schema.Struct({ asset: Market.Asset, amount: Decimal.FromText, time: SavedTime }),
      ),
    ),
  ),
  keys: Schema.optional(Schema.Array(SavedKey)),
  state: Schema.optional(Schema.Struct({ account: SavedAccount, marks: SavedMarks })),
})
export type SavedLine = typeof SavedLine.Type

const savedMarket = ({ accounts, book, exits }: Paper, market: PaperMarket): typeof SavedMarket.Type => ({
  ...market,
  position: accounts.position(user, market.pairId),
  orders: [...book.ordersOf(user)].flatMap(({ given, ...order }) =>
    given !== undefined && order.pairId === market.pairId ? [{ ...order, given }] : [],
  ),
  triggers: exits.of(user, market.pairId),
})

export const accountOf = (paper: Paper): SavedAccount => ({
  margin: paper.accounts.get(user).margin,
  lastId: paper.lastId,
  fillCount: paper.fillCount,
  fundedUntil: DateTime.unsafeMake(paper.fundedMillis),
  markets: [...paper.markets.values()].map((market) => savedMarket(paper, market)),
})

export const marksOf = ({ markets }: Paper): SavedMarks =>
  Object.fromEntries(
    [...markets.values()].map(({ pairId, mark, seenMillis }) => [
      pairId,
      { price: mark, seenAt: Number.isFinite(seenMillis) ? DateTime.unsafeMake(seenMillis) : undefined },
    ]),
  )

/** Puts what was saved into a new account, in place of its balance. */
export const restore = (paper: Paper, saved: SavedAccount, marks: SavedMarks): void => {
  const { accounts } = paper
  accounts.addMargin(user, saved.margin - accounts.get(user).margin)
  paper.lastId = saved.lastId
  paper.fillCount = saved.fillCount
  paper.fundedMillis = saved.fundedUntil.epochMillis
  for (const { instrument, leverage, isIsolated, unbooked, position, orders, triggers } of saved.markets) {
    const market = Object.assign(paper.market(instrument), { leverage, isIsolated, unbooked })
    const { pairId } = market
    market.mark = marks[pairId]?.price ?? position?.entryPrice
    market.seenMillis = marks[pairId]?.seenAt?.epochMillis ?? market.seenMillis
    // A new subscription may repeat trades that these orders have had their share of.
    const placedMillis = market.seenMillis + 1
    if (position !== undefined) accounts.setPosition(user, pairId, { ...position, entryFundingPerUnit: 0n })
    for (const order of orders) {
      addOrder(paper, { ...makeOrder(market, { ...order, placedMillis }, order.size, order.given), ...order })
    }
    for (const trigger of triggers) paper.exits.put({ ...trigger, user, pairId, placedMillis })
  }
}
