import * as Data from "effect/Data"

// The first match wins, so the narrower texts stand first.
const reasonPatterns = [
  ["Nonce", /nonce is (already seen|too old|too far ahead|too big)/],
  ["TradingDisabled", /trading is disabled/],
  ["InsufficientMargin", /insufficient (vault )?(available )?margin|exceeds available margin/],
  ["InsufficientBalance", /failed to decrease balance|insufficient vault shares|not sufficient to cover fee/],
  ["NoLiquidity", /no liquidity at acceptable price/],
  ["PostOnlyWouldCross", /post-only .* would cross/],
  ["PriceBand", /deviates too far from oracle price/],
  ["TickSize", /not a multiple of tick size/],
  ["Slippage", /max slippage|too few shares minted/],
  ["MinOrderSize", /order size is below minimum/],
  ["OpenInterestCap", /max (long|short) OI exceeded/],
  ["TooManyOrders", /too many open orders|invalid batch size/],
  ["ReduceOnly", /fillable size is zero|reduce-only order would exceed/],
  ["OrderNotFound", /order not found|no conditional order/],
  ["NotLiquidatable", /user is not liquidatable/],
  ["OutOfGas", /out of gas/],
  ["Expired", /(transaction|session) expired/],
  ["AccountInactive", /is not active|is frozen/],
  ["Signature", /signature is unauthentic|does not match|incorrect challenge|types don't match|chain.id mismatch/i],
  ["Duplicate", /duplicate data found/],
  ["NotFound", /data not found/],
] as const

/** Why the chain refused a transaction. `Other` stands for any text that is not recognised. */
export type TxFailedReason = (typeof reasonPatterns)[number][0] | "Other"

const stageText = {
  simulate: "The transaction failed in simulation and was not sent",
  check: "The mempool refused the transaction, so it will not run",
  block: "The transaction failed in its block, and its messages were undone",
} as const

/** The chain refused a transaction. None of its messages took effect, so it is safe to send a corrected one. */
export class TxFailed extends Data.TaggedError("TxFailed")<{
  readonly stage: "simulate" | "check" | "block"
  readonly reason: TxFailedReason
  /** The chain's own text. */
  readonly chainMessage: string
  /** Absent at the `simulate` stage, where nothing is signed yet. */
  readonly txHash?: string | undefined
}> {
  /** Builds the error from the chain's text, from which it reads the reason. */
  static fromChain(stage: TxFailed["stage"], chainMessage: string, txHash?: string): TxFailed {
    return fromChain(stage, chainMessage, txHash)
  }

  /** The chain's text without the contract's address and method around it, to show to a person. */
  get detail(): string {
    return this.chainMessage.replace(/^(contract returned error! address: \w+, method: \w+, msg: )+/, "")
  }

  override get message(): string {
    return `${stageText[this.stage]}: ${this.detail}`
  }
}

// Outside the class, since bundlers rename one that names itself, and logs would then show `_TxFailed`.
const fromChain = (stage: TxFailed["stage"], chainMessage: string, txHash: string | undefined): TxFailed => {
  const reason = reasonPatterns.find(([, pattern]) => pattern.test(chainMessage))?.[0] ?? "Other"
  return new TxFailed({ stage, reason, chainMessage, txHash })
}

/** A transaction was sent and its result could not be learned. It may have run, or may still run. */
export class TxOutcomeUnknown extends Data.TaggedError("TxOutcomeUnknown")<{
  readonly txHash: string
  /** The last failure met while trying. */
  readonly cause?: unknown
}> {
  override get message(): string {
    return `Transaction ${this.txHash} may have run, or may still run. Look it up with waitForTx before you repeat it.`
  }
}
