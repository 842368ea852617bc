/** Dango's failures in the words that every venue shares. */
import { OrderOutcomeUnknown, OrderRejected, type OrderRejectedReason } from "../../../errors/order.js"
import type { TxFailed, TxFailedReason } from "../../../errors/transaction.js"
import type { SendError } from "../../../services/sending/options.js"
import type { TradeError } from "../../../trading/Trader.js"

const reasons: Readonly<Record<TxFailedReason, OrderRejectedReason>> = {
  InsufficientMargin: "InsufficientMargin",
  NoLiquidity: "NoLiquidity",
  PostOnlyWouldCross: "PostOnlyWouldCross",
  PriceBand: "PriceBand",
  Slippage: "PriceBand",
  TickSize: "TickSize",
  MinOrderSize: "MinOrderSize",
  ReduceOnly: "ReduceOnly",
  OpenInterestCap: "OpenInterestCap",
  TooManyOrders: "TooManyOrders",
  OrderNotFound: "OrderNotFound",
  TradingDisabled: "TradingDisabled",
  Signature: "Unauthorized",
  AccountInactive: "Unauthorized",
  Expired: "Expired",
  Nonce: "Expired",
  InsufficientBalance: "Other",
  NotLiquidatable: "Other",
  OutOfGas: "Other",
  Duplicate: "Other",
  NotFound: "Other",
  Other: "Other",
}

export const toRejection = ({ reason, detail }: TxFailed): OrderRejected =>
  new OrderRejected({
    reason: detail.includes("session expired") ? "Unauthorized" : reasons[reason],
    venueMessage: detail,
  })

export const toTradeError = (error: SendError | TradeError, idempotencyKey?: string): TradeError => {
  switch (error._tag) {
    case "TxFailed":
      return toRejection(error)
    case "TxOutcomeUnknown":
      return new OrderOutcomeUnknown({ idempotencyKey, cause: error })
    case "SigningError":
      return new OrderRejected({
        reason: error.reason === "Failed" ? "Other" : "Unauthorized",
        venueMessage: error.message,
      })
    default:
      return error
  }
}
