/** What an action did that can no longer run, and whose reply was lost. */
import * as Effect from "effect/Effect"
import type { OrderOutcomeUnknown } from "../../../errors/order.js"
import { makeRequests } from "../reads/requests.js"
import type { Attempt } from "./attempt.js"
import { type SendContext, untilKnown } from "./context.js"
import { makeFindOrders } from "./findOrders.js"
import type { Found } from "./part.js"

export type Recover = (attempt: Attempt) => Effect.Effect<Found, OrderOutcomeUnknown>

const doneIf = (isDone: boolean, id?: string): Found => (isDone ? [{ status: "done", id }] : "repeat")

export const makeRecover = (context: SendContext): Recover => {
  const { info } = context.connection
  const requests = makeRequests(info)
  const findOrders = makeFindOrders(context)

  return (attempt) => {
    const { trace } = attempt
    switch (trace.kind) {
      case "orders":
        return findOrders(attempt, trace)
      case "agent":
        return untilKnown(
          context,
          Effect.map(requests.userRole({ user: trace.address }), ({ data }) => doneIf(data?.user === attempt.signer)),
        )
      case "subAccount":
        return untilKnown(
          context,
          Effect.map(requests.subAccounts({ user: context.masterAddress }), (all) => {
            const made = all?.find(({ name }) => name === trace.name)
            return doneIf(made !== undefined, made?.subAccountUser)
          }),
        )
      case "repeatable":
        return Effect.succeed("repeat")
      case "none":
        return Effect.succeed([{ status: "unknown" }])
    }
  }
}
