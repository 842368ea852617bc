/** What a transaction did, from the events of its run. */
import * as Either from "effect/Either"
import type { ServerError } from "../../errors/request.js"
import type { Receipt, TxRecord } from "../../schema/dango/Outcome.js"
import { PerpsEvent } from "../../schema/dango/PerpsEvent.js"
import type { Address } from "../../schema/dango/Scalar.js"
import { arrayOf } from "../queries/contractPaging.js"

const readPerpsEvents = arrayOf(PerpsEvent)

export const toReceipt = (
  { txHash, height, sender, outcome }: TxRecord,
  perps: Address,
): Either.Either<Receipt, ServerError> => {
  const { gasUsed, contractEvents } = outcome
  return Either.map(readPerpsEvents(contractEvents.filter(({ contract }) => contract === perps)), (events) => {
    const fills = events.filter((event) => event._tag === "OrderFilled").filter((fill) => fill.user === sender)
    const placed = events.flatMap((event) =>
      (event._tag === "OrderPersisted" || (event._tag === "OrderFilled" && event.isMaker !== true)) &&
      event.user === sender &&
      // A liquidation trades as order 0, which nobody placed.
      event.orderId !== "0"
        ? [event.orderId]
        : [],
    )
    return { txHash, height, gasUsed, orderIds: [...new Set(placed)], fills, events, contractEvents }
  })
}
