/** What `POST /exchange` answers, as one result for each item of the action. */
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { FromText as Dec } from "../../../schema/Decimal.js"
import { isArray, type Json, member } from "../../../schema/Json.js"
import { Count } from "../../../schema/Scalar.js"
import type { Action } from "../signing/actions.js"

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

const resultsOf = (action: Action, data: Json | undefined): Option.Option<ReadonlyArray<Result>> => {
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
  return Option.match(resultsOf(action, member(member(json, "response"), "data")), {
    onNone: (): Reply => ({ _tag: "Taken" }),
    onSome: (results): Reply => ({ _tag: "Results", results }),
  })
}
