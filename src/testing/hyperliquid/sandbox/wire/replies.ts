import type { Json } from "../../../../schema/Json.js"

/** The body of the reply to an action. */
export type ActionReply =
  { readonly status: "ok"; readonly response: Json } | { readonly status: "err"; readonly response: string }

export const ok = (type = "default", data?: Json): ActionReply => ({ status: "ok", response: { type, data } })

export const err = (text: string): ActionReply => ({ status: "err", response: text })

/** The words for what the venue has and the sandbox lacks. */
export const notModelled = (what: string): string => `The sandbox does not model ${what}.`

/** What became of one order of a batch. */
export type OrderStatus =
  | { readonly resting: { readonly oid: number; readonly cloid: string | undefined } }
  | { readonly filled: Readonly<{ totalSz: string; avgPx: string; oid: number; cloid: string | undefined }> }
  | { readonly error: string }
  | "waitingForFill"
  | "waitingForTrigger"

export const errorOf = (status: OrderStatus | undefined): string | undefined =>
  typeof status === "object" && "error" in status ? status.error : undefined
