/** What `POST /exchange` answers: a result for each item, or a refusal with a reason that means the same on every venue. */
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { OrderRejected, type OrderRejectedReason } from "../../../errors/order.js"
import { clip } from "../../../schema/codec/input.js"
import { isArray, Json, member } from "../../../schema/codec/Json.js"
import { Count } from "../../../schema/dango/Scalar.js"
import { FromText as Dec } from "../../../schema/market/Decimal.js"
import type { Action, NetworkName } from "../signing.js"

/** What became of one item. The journal keeps it in this form. */
export const Result = Schema.Struct({
  /**
   * `traded`: a reply's "filled", which may be partial. `waiting`: a trigger order with no id yet. `unknown`: the
   * venue took the action, and nothing tells what it made of it.
   */
  status: Schema.Literal("done", "rejected", "unknown", "waiting", "open", "traded", "filled", "cancelled"),
  /** An order's id, a TWAP's, or a new sub-account's address. */
  id: Schema.optional(Schema.String),
  error: Schema.optional(Schema.String),
  filledSize: Schema.optional(Dec),
  averagePrice: Schema.optional(Dec),
  /** What the venue answered a raw action with. */
  response: Schema.optional(Json),
})
export type Result = typeof Result.Type

const Refused = Schema.Struct({ status: Schema.Literal("err"), response: Schema.String })

const readStatus = Schema.decodeUnknownOption(
  Schema.Union(
    Schema.Literal("success", "waitingForFill", "waitingForTrigger"),
    Schema.Struct({ resting: Schema.Struct({ oid: Count }) }),
    Schema.Struct({ filled: Schema.Struct({ oid: Count, totalSz: Dec, avgPx: Dec }) }),
    Schema.Struct({ running: Schema.Struct({ twapId: Count }) }),
    Schema.Struct({ error: Schema.String }),
  ),
)

const resultOf = (json: Json | undefined): Option.Option<Result> =>
  Option.map(readStatus(json), (status): Result => {
    if (typeof status === "string") return { status: status === "success" ? "done" : "waiting" }
    if ("error" in status) return { status: "rejected", error: status.error }
    if ("running" in status) return { status: "done", id: String(status.running.twapId) }
    if ("resting" in status) return { status: "open", id: String(status.resting.oid) }
    const { oid, totalSz, avgPx } = status.filled
    return { status: "traded", id: String(oid), filledSize: totalSz, averagePrice: avgPx }
  })

const resultsOf = (action: Action, response: Json | undefined): Option.Option<ReadonlyArray<Result>> => {
  const data = member(response, "data")
  const statuses = member(data, "statuses")
  switch (action.type) {
    case "order":
    case "batchModify":
    case "cancel":
    case "cancelByCloid":
      return isArray(statuses) ? Option.all(statuses.map(resultOf)) : Option.none()
    case "twapOrder":
    case "twapCancel":
      return Option.all([resultOf(member(data, "status"))])
    case "createSubAccount":
      return typeof data === "string" ? Option.some([{ status: "done", id: data }]) : Option.none()
    case "raw": {
      // It has one result, however many items it has. That is a refusal only if all of them were refused.
      const errors = (isArray(statuses) ? statuses : [member(data, "status")]).map((each) => member(each, "error"))
      const error = errors.every((each) => typeof each === "string") ? errors[0] : undefined
      return Option.some([error === undefined ? { status: "done", response } : { status: "rejected", error }])
    }
    default:
      return Option.some([{ status: "done" }])
  }
}

/** `Taken`: the venue ran it, and said so in a form that this release cannot read. */
export type Reply =
  | { readonly _tag: "Results"; readonly results: ReadonlyArray<Result> }
  | { readonly _tag: "Refused"; readonly text: string }
  | { readonly _tag: "Taken" }

const isRefused = Schema.is(Refused)

/** Nothing for what is no reply of the venue's. */
export const readReply = (action: Action, json: Json): Reply | undefined => {
  if (member(json, "status") !== "ok") return isRefused(json) ? { _tag: "Refused", text: json.response } : undefined
  return Option.match(resultsOf(action, member(json, "response")), {
    onNone: (): Reply => ({ _tag: "Taken" }),
    onSome: (results): Reply => ({ _tag: "Results", results }),
  })
}

// Each has the texts of a reply, and then the statuses that the same refusal leaves in the order's history.
const reasons: ReadonlyArray<readonly [OrderRejectedReason, RegExp]> = [
  ["Unauthorized", /^(User or API Wallet|Must deposit|Unable to recover signer|Mainnet and testnet)/],
  ["Unauthorized", /^(Vault not registered|Builder fee has not been approved)/],
  ["RateLimited", /^Too many cumulative requests/],
  ["Expired", /^(Action already expired|Invalid nonce|Nonce mismatch)/],
  ["InsufficientMargin", /sufficient (margin|spot balance|balance)|^(perpMargin|insufficientSpotBalance)Rejected/],
  ["NoLiquidity", /could not immediately match|No liquidity|^(iocCancel|marketOrderNoLiquidity)Rejected/],
  ["PostOnlyWouldCross", /Post only order would have immediately matched|^badAloPxRejected/],
  [
    "PriceBand",
    /away from the reference price|too far from oracle|Invalid TP\/SL price|^(oracle|badTriggerPx)Rejected/,
  ],
  ["TickSize", /divisible by tick size|has invalid (price|size)|^tickRejected/],
  ["MinOrderSize", /must have minimum value|has zero size|^Orders are empty|^minTradeNtlRejected/],
  ["ReduceOnly", /Reduce.only|^reduceOnlyRejected/],
  ["OpenInterestCap", /open interest|margin tier limit|[oO]penInterest\w+Rejected|^perpMaxPositionRejected/],
  ["TooManyOrders", /Too many open orders|^tooManyOpenOrdersRejected/],
  ["OrderNotFound", /was never placed, already canceled|^Cannot modify canceled or filled/],
  ["TradingDisabled", /Only post-only orders allowed|Trading is halted/],
  ["Unsupported", /^(Cannot (set scheduled cancel|switch leverage)|Action disabled|Attempted to modify to invalid)/],
]

const longestText = 500

/** The rejection of one item of an action. */
export const rejection = (text: string, advice?: string): OrderRejected =>
  new OrderRejected({
    reason: reasons.find(([, pattern]) => pattern.test(text))?.[0] ?? "Other",
    venueMessage: clip(text, longestText),
    advice: text.startsWith("Error placing new order during modify") ? "The old order was cancelled." : advice,
  })

export const neverRan = (advice?: string): OrderRejected =>
  new OrderRejected({ reason: "Expired", venueMessage: "The action did not run, and no longer can.", advice })

/** The rejection of a whole action. The venue's words for a signer that it does not know name no cause. */
export const refusal = (text: string, signer: string, network: NetworkName): OrderRejected => {
  const plain = rejection(text)
  if (stalenessOf(text)?.kind === "expired") return rejection(text, "If signing is slow, raise expiresAfter.")
  if (plain.reason !== "Unauthorized") return plain
  if (text.startsWith("Builder")) return rejection(text, "Call approveBuilderFee with the account's own key.")
  if (text.startsWith("Vault")) {
    return rejection(
      text,
      `Check that vaultAddress is a sub-account or vault that ${signer} may trade for on ${network}.`,
    )
  }
  const recovered = /0x[0-9a-f]{40}/i.exec(text)?.[0].toLowerCase()
  const check =
    recovered === undefined || recovered === signer
      ? `Check that url is ${network}'s, that the account has deposited there, and that an agent key is approved ` +
        "there and has not expired or been replaced."
      : `The venue read another address from the signature, so check that url is ${network}'s. ` +
        "In a raw action, check the order of keys, and that no decimal ends in 0."
  return rejection(text, `${signer} signed for ${network}. ${check}`)
}

/** What a refusal says of the signed body, apart from what it asks for. */
type Staleness =
  { readonly kind: "duplicate" | "tooHigh" | "expired" } | { readonly kind: "tooLow"; readonly lowest: number }

export const stalenessOf = (text: string): Staleness | undefined => {
  if (text.startsWith("Action already expired")) return { kind: "expired" }
  if (text.startsWith("Invalid nonce: duplicate")) return { kind: "duplicate" }
  if (text.startsWith("Invalid nonce: nonce too high")) return { kind: "tooHigh" }
  if (!text.startsWith("Invalid nonce: nonce too low")) return undefined
  return { kind: "tooLow", lowest: Number(/< (\d{1,15})\b/.exec(text)?.[1] ?? 0) }
}
