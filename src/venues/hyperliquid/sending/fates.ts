/** What the delivery of an action means for each call that had a part in it. */
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import type { Attempt } from "./attempt.js"
import { itemsIn } from "./batch.js"
import type { SendContext } from "./context.js"
import type { Delivery } from "./deliver.js"
import type { Fate, Found, Part } from "./part.js"
import { neverRan, refusal, stalenessOf } from "./refusals.js"
import type { Result } from "./replies.js"

export const fateOfSearch = (found: Found, { trace, signedAt }: Attempt): Fate => {
  if (found === "notRun") return { _tag: "Retry", error: neverRan() }
  if (found === "repeat") return { _tag: "Retry", error: new OrderOutcomeUnknown({}) }
  return { _tag: "Ran", trace, signedAt, results: found }
}

// The statuses of a request that the venue could not read, which one item may be the cause of.
const unreadStatuses = [400, 413, 422]

/** Nothing where the parts must be looked up. */
export const fatesOf = (
  { signer, network }: SendContext,
  delivery: Delivery,
  parts: ReadonlyArray<Part>,
  { nonce, signedAt }: Omit<Attempt, "trace">,
): ReadonlyArray<Fate> | undefined => {
  const isShared = parts.length > 1
  const forAll = (fate: Fate): ReadonlyArray<Fate> => parts.map(() => fate)
  // One bad order can sink a whole action, and the venue does not say which. Each half goes again by itself.
  const halves = (): ReadonlyArray<Fate> =>
    parts.map((_, at) => ({ _tag: "Requeue", group: `${nonce} ${2 * at < parts.length}` }))

  const sharedOut = (results: ReadonlyArray<Result>): ReadonlyArray<Fate> => {
    const left = [...results]
    return parts.map(({ action, trace }) => ({
      _tag: "Ran",
      trace,
      signedAt,
      results: left.splice(0, itemsIn(action)),
    }))
  }

  switch (delivery._tag) {
    case "Taken":
      return undefined
    case "Results": {
      const { results } = delivery
      const items = parts.reduce((sum, { action }) => sum + itemsIn(action), 0)
      if (results.length === items) return sharedOut(results)
      const [only] = results
      if (results.length !== 1 || only?.status !== "rejected") return undefined
      return isShared ? halves() : sharedOut(Array.from({ length: items }, () => only))
    }
    case "Refused": {
      const error = refusal(delivery.text, signer.address, network)
      if (stalenessOf(delivery.text) !== undefined) return forAll({ _tag: "Retry", error })
      const isOfAccount = error.reason === "Unauthorized" || error.reason === "RateLimited"
      return isShared && !isOfAccount ? halves() : forAll({ _tag: "Failed", error })
    }
    case "Failed": {
      const { error } = delivery
      const isUnread = error._tag === "ClientError" && unreadStatuses.includes(error.status)
      return isShared && isUnread ? halves() : forAll({ _tag: "Failed", error })
    }
    case "Withdrawn":
      return parts.some(({ hasLeft }) => hasLeft)
        ? parts.map(({ group }) => ({ _tag: "Requeue", group }))
        : forAll({ _tag: "Retry", error: neverRan(delivery.after?.message) })
  }
}
