/** What an action did that can no longer run, and whose reply was lost. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { OrderOutcomeUnknown } from "../../../errors/order.js"
import type { InfoError } from "../info.js"
import { isFinal } from "../neutral.js"
import { makeRequests } from "../reads/requests.js"
import type { Attempt } from "./attempt.js"
import { type SendContext, untilKnown } from "./context.js"
import { type Found, makeFindOrders } from "./findOrders.js"

/** None if it never ran, or if nothing is lost by running it again. */
export type Recover = (attempt: Attempt) => Effect.Effect<Found, OrderOutcomeUnknown>

const doneIf = (isDone: boolean, id?: string): Found => (isDone ? Option.some([{ status: "done", id }]) : Option.none())

export const makeRecover = (context: SendContext): Recover => {
  const { info } = context.connection
  const requests = makeRequests(info)
  const findOrders = makeFindOrders(context)

  const wasCancelled = Effect.fnUntraced(function* (oid: number | string): Effect.fn.Return<Found, InfoError> {
    const { order } = yield* info.orderStatus({ user: yield* context.tradedAccount, oid })
    return doneIf(order !== undefined && order.status !== "filled" && isFinal(order.status))
  })

  return (attempt) => {
    const { trace } = attempt
    switch (trace.kind) {
      case "orders":
        return findOrders(attempt, trace)
      case "cancel":
        return untilKnown(wasCancelled(trace.order))
      case "agent":
        return untilKnown(
          Effect.map(requests.userRole({ user: trace.address }), ({ data }) => doneIf(data?.user === attempt.signer)),
        )
      case "subAccount":
        return untilKnown(
          Effect.map(requests.subAccounts({ user: context.masterAddress }), (all) => {
            const made = all?.find(({ name }) => name === trace.name)
            return doneIf(made !== undefined, made?.subAccountUser)
          }),
        )
      case "setting":
        return Effect.succeedNone
      case "none":
        return Effect.succeedSome([{ status: "unknown" }])
    }
  }
}
