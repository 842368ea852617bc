import * as Data from "effect/Data"

/** Why a venue did not take an order. It means the same on every venue; `Other` is any text that is not recognised. */
export type OrderRejectedReason =
  | "InsufficientMargin"
  | "NoLiquidity"
  | "PostOnlyWouldCross"
  | "PriceBand"
  | "TickSize"
  | "MinOrderSize"
  | "ReduceOnly"
  | "OpenInterestCap"
  | "TooManyOrders"
  | "OrderNotFound"
  | "TradingDisabled"
  | "RateLimited"
  | "Unauthorized"
  | "Expired"
  | "Unsupported"
  | "RiskLimit"
  | "Other"

/** The order, cancel or other action did not take effect and never will, so it is safe to send a corrected one. */
export class OrderRejected extends Data.TaggedError("OrderRejected")<{
  readonly reason: OrderRejectedReason
  /** The venue's own text. */
  readonly venueMessage: string
  /** What to check, where the venue's text does not say. */
  readonly advice?: string | undefined
}> {
  override get message(): string {
    return `Rejected (${this.reason}): ${this.venueMessage}${this.advice === undefined ? "" : ` ${this.advice}`}`
  }
}

/** An order or another action was sent and its result could not be learned. It may have run, or may still run. */
export class OrderOutcomeUnknown extends Data.TaggedError("OrderOutcomeUnknown")<{
  /** The same call with this key settles it, and never runs it twice. */
  readonly idempotencyKey?: string | undefined
  /** What was sent, such as `setLeverage`, if it was no order. */
  readonly action?: string | undefined
  /** The last failure met while trying. */
  readonly cause?: unknown
}> {
  override get message(): string {
    const advice =
      this.idempotencyKey === undefined
        ? "Read the account before you repeat it."
        : `Repeat the call with idempotencyKey ${JSON.stringify(this.idempotencyKey)} to settle it.`
    return `The ${this.action === undefined ? "order" : `${this.action} call`} may have run, or may still run. ${advice}`
  }
}
