/** What a failed or refused broadcast proves about its transaction, and whether another try is of use. */
import type { RequestError } from "../../errors/request.js"
import { ClientClosed } from "../../errors/retryable.js"
import type { TxFailed } from "../../errors/transaction.js"
import { isTransient } from "../../transport/retry.js"
import { isUnsent } from "../../transport/unsent.js"
import type { Tracked } from "./trackedTx.js"

export const isInCache = (error: RequestError): boolean => error.message.includes("tx already exists in cache")
const isMempoolFull = (error: RequestError): boolean => error.message.includes("mempool is full")

/** Whether a failed try proves that the bytes did not enter. A proxy's 408 or 499 can follow the node's yes. */
export const neverEntered = (error: RequestError | TxFailed): boolean => {
  if (error._tag === "TxFailed" || isUnsent(error)) return true
  if (error._tag === "ClientError") return error.status !== 408 && error.status !== 499
  return isMempoolFull(error) || /failed to parse `Tx`|tx too large/i.test(error.message)
}

// A GraphQL error that is not about the transaction means that the consensus node is down or slow.
export const isWorthResending = (error: RequestError | TxFailed): error is RequestError =>
  error._tag !== "TxFailed" && (isTransient(error) || isMempoolFull(error) || !neverEntered(error))

/** A reply that came whole and could not be read will be no better the next time. */
export const isHopeless = (error: RequestError): boolean =>
  error._tag === "ServerError" &&
  (error.reason === "Decode" || error.reason === "Limit" || error.cause instanceof ClientClosed)

/** Whether a refusal says that the bytes cannot run from now on. A copy that has run would get it too. */
export const isFinal = ({ reason, chainMessage }: TxFailed): boolean =>
  reason === "Expired" || /already seen|too old/.test(chainMessage)

/**
 * What must be known before the refusal of a first copy stands. A proxy may have passed the request on twice, and a
 * caller may have sent it before, and then a fee can be paid or a nonce come into range.
 */
export const proofFor = (refusal: TxFailed, { state, terms }: Tracked): "none" | "notYetRun" | "outcome" => {
  const from = state._tag === "Unsent" ? state.from : undefined
  if (from === undefined || (terms !== undefined && isFinal(refusal))) return "outcome"
  if (from === "send") return refusal.reason === "InsufficientBalance" ? "notYetRun" : "none"
  const isForGood = refusal.reason === "Signature" || refusal.reason === "OutOfGas" || terms === undefined
  return isForGood || from === "signer" ? "notYetRun" : "outcome"
}
