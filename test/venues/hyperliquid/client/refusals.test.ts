/** The texts and statuses of the venue's documentation, and of others' recordings. */
import { expect, it } from "@effect/vitest"
import { BigDecimal } from "effect"
import { isFinal, toOrder } from "../../../../src/venues/hyperliquid/neutral.js"
import { rejection } from "../../../../src/venues/hyperliquid/sending/replies.js"

const refusals = [
  ["TickSize", "Price must be divisible by tick size.", "tick"],
  ["TickSize", "Order has invalid size."],
  ["MinOrderSize", "Order must have minimum value of $10.", "minTradeNtl"],
  ["MinOrderSize", "Order must have minimum value of 10 USDC."],
  ["MinOrderSize", "Orders are empty."],
  ["InsufficientMargin", "Insufficient margin to place order.", "perpMargin"],
  ["InsufficientMargin", "Order has insufficient spot balance to trade", "insufficientSpotBalance"],
  ["InsufficientMargin", "Insufficient spot balance"],
  ["InsufficientMargin", "Cross position does not have sufficient margin available to decrease leverage."],
  ["InsufficientMargin", "Error placing new order during modify: Insufficient margin to place order."],
  ["ReduceOnly", "Reduce only order would increase position.", "reduceOnly"],
  ["ReduceOnly", "Reduce-only is invalid for spot trading."],
  ["PostOnlyWouldCross", "Post only order would have immediately matched, bbo was 1@2.", "badAloPx"],
  ["NoLiquidity", "Order could not immediately match against any resting orders.", "iocCancel"],
  ["NoLiquidity", "No liquidity available for market order.", "marketOrderNoLiquidity"],
  ["PriceBand", "Invalid TP/SL price.", "badTriggerPx"],
  ["PriceBand", "Order price too far from oracle", "oracle"],
  ["PriceBand", "Order price cannot be more than 80% away from the reference price"],
  [
    "OpenInterestCap",
    "Order would increase open interest while open interest is capped",
    "positionIncreaseAtOpenInterestCap",
    "positionFlipAtOpenInterestCap",
  ],
  [
    "OpenInterestCap",
    "Order rejected due to price more aggressive than oracle while at open interest cap",
    "tooAggressiveAtOpenInterestCap",
  ],
  ["OpenInterestCap", "Order would increase open interest too quickly", "openInterestIncrease"],
  ["OpenInterestCap", "Order would cause position to exceed margin tier limit at current leverage", "perpMaxPosition"],
  ["TooManyOrders", "Too many open orders.", "tooManyOpenOrders"],
  ["OrderNotFound", "Order was never placed, already canceled, or filled."],
  ["OrderNotFound", "Cannot modify canceled or filled order"],
  ["TradingDisabled", "Only post-only orders allowed immediately after network upgrade"],
  ["Unauthorized", "Builder fee has not been approved."],
  ["Expired", "Nonce mismatch."],
  ["Unsupported", "Cannot set scheduled cancel time until enough volume traded."],
  ["Unsupported", "Cannot switch leverage type with open position."],
  ["Unsupported", "Action disabled when unified account is active"],
  ["Unsupported", "Attempted to modify to invalid new order"],
  ["Other", "A text from next year"],
]

const [zero, one] = [0n, 1n].map(BigDecimal.fromBigInt)
const read = (status, more = {}) => {
  const order = { coin: "ETH", side: "A", limitPx: one, sz: one, oid: 1, timestamp: 0, ...more }
  return toOrder({ order, status, statusTimestamp: 0 }, new Map())
}

it.each(refusals)("%s: %s", (reason, text, ...causes) => {
  const statuses = causes.map((cause) => `${cause}Rejected`)
  for (const said of [`${text} asset=1`, ...statuses]) expect(rejection(said).reason, said).toBe(reason)
  for (const status of statuses) expect(read(status).status).toBe("REJECTED")
})

it("ends an order for any cause, also a new one", () => {
  const causes = ["margin", "vaultWithdrawal", "selfTrade", "siblingFilled", "delisted", "outcomeSettled", "nextYear"]
  for (const status of ["canceled", "scheduledCancel", ...causes.map((cause) => `${cause}Canceled`)]) {
    expect([read(status).status, isFinal(status)], status).toEqual(["CANCELLED", true])
  }
  expect(read("nextYearRejected").status).toBe("REJECTED")
  expect([read("cancelPending").status, isFinal("cancelPending")]).toEqual(["UNKNOWN", false])
})

it("names the orders that were placed elsewhere, and gives a trailing stop no price until it has one", () => {
  const types = ["Trailing Stop Market", "Twap Slice", "Vault Close", "Spot Dust Conversion", "Next Year"]
  expect(types.map((orderType) => read("open", { orderType }).type)).toEqual([
    "TRAILING_STOP_MARKET",
    "TWAP_SLICE",
    "VAULT_CLOSE",
    "SPOT_DUST_CONVERSION",
    undefined,
  ])
  const trailing = { orderType: "Trailing Stop Market", isTrigger: true }
  expect(read("open", { ...trailing, triggerPx: zero })).not.toHaveProperty("triggerPrice")
  expect(read("open", { ...trailing, triggerPx: one }).triggerPrice).toBe(one)
})
