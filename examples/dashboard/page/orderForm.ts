import { BigDecimal, Effect } from "effect"
import { Decimal, Exchange, InvalidInput, type Outcome } from "effect-dango"
import { pairId } from "../shared.js"
import { find, pressed, setChildren } from "./dom.js"
import * as Format from "./format.js"
import { showError, showNotice } from "./notice.js"

const showReceipt = ({ fills, orderIds, height }: Outcome.Receipt): Effect.Effect<void> => {
  const filled = BigDecimal.sumAll(fills.map(({ fillSize }) => fillSize))
  return fills.length === 0
    ? showNotice("outcome", "Resting", `Order ${orderIds.join()}, in block ${height}.`)
    : showNotice("outcome", "Filled", `${Format.side(filled)} ${Format.size(filled)} ETH, in block ${height}.`, "up")
}

const placeOrder = Effect.gen(function* () {
  const form = new FormData(find("order", HTMLFormElement))
  const field = (name: string): string => String(form.get(name)).trim()

  const amount = yield* Decimal.parse(field("size"), "size")
  // The sign of a size is its side, so a minus typed here would turn a buy into a sell.
  if (!BigDecimal.isPositive(amount)) return yield* new InvalidInput({ field: "size", reason: "must be above zero" })
  const size = field("side") === "buy" ? amount : BigDecimal.negate(amount)

  const exchange = yield* Exchange.Exchange
  yield* showNotice("outcome", "Sending", "Simulating, signing and waiting for a block.")
  const { txHash } = yield* field("kind") === "market"
    ? exchange.submitMarketOrder({ pairId, size })
    : exchange.submitLimitOrder({ pairId, size, limitPrice: field("limitPrice") })
  yield* showReceipt(yield* exchange.waitForTx(txHash))
})

/** Places an order at each press, and shows its receipt or its typed error. */
export const orderForm = Effect.zipRight(
  setChildren("outcome", []),
  pressed("submit").pipe(Effect.zipRight(placeOrder), Effect.catchAll(showError("outcome")), Effect.forever),
)
