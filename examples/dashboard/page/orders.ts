/** The buttons that trade. Each shows its result, or its typed error. */
import { BigDecimal, Effect, Schema, Stream } from "effect"
import { Market, type Trader } from "effect-dango"
import { symbol } from "../shared.js"
import { events, field, pressed } from "./dom.js"
import * as Format from "./format.js"
import { showError, showNotice } from "./notice.js"

const showOrder = ({ orderId, side, filledSize }: Market.Order): Effect.Effect<void> =>
  BigDecimal.isZero(filledSize)
    ? showNotice("outcome", "Resting", `Order ${orderId}.`)
    : showNotice("outcome", "Filled", `${Format.sides[side][0]} ${Format.size(filledSize)} ${symbol}.`, "up")

const report = Effect.catchAll(showError("outcome"))

const place = Effect.fnUntraced(function* (trader: Trader.Service) {
  const side = yield* Schema.decodeUnknown(Market.Side)(field("order", "side"))
  const price = field("order", "kind") === "limit" ? field("order", "price") : undefined
  yield* showNotice("outcome", "Sending", "Signing, and waiting for the venue.")
  yield* showOrder(yield* trader.place({ symbol, side, size: field("order", "size"), price }))
})

export const orderForm = (trader: Trader.Service) =>
  pressed("submit").pipe(Effect.zipRight(place(trader)), report, Effect.forever)

export const cancelButtons = (trader: Trader.Service) =>
  Stream.runForEach(events("orders", "click"), ({ target }) =>
    target instanceof HTMLButtonElement
      ? trader
          .cancel({ symbol, orderId: target.value })
          .pipe(Effect.zipRight(showNotice("outcome", "No longer open", `Order ${target.value}.`)), report)
      : Effect.void,
  )
