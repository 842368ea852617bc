/** Placing and cancelling orders, and following each to its end. */
import { BigDecimal, Effect, Option, Stream } from "effect"
import { type Market, Trader } from "effect-dango"
import { symbol, type Venue } from "../shared.js"
import { allFills, sideCell } from "./account.js"
import { type Action, Actions } from "./actions.js"
import { readAmount } from "./amount.js"
import { field, html, row, setChildren, setDisabled } from "./dom.js"
import * as Format from "./format.js"
import { describeOrder, endedNotice, failureNotice, type Notice, restingNotice } from "./notices.js"
import { tryAgain, type View } from "./view.js"

/** Keeps the notice true to an order that has rested, as it fills or goes. */
const followOrder = Effect.fnUntraced(function* (venue: Venue, order: Market.Order, isOpen: boolean) {
  const [trader, actions] = [yield* Trader.Trader, yield* Actions]
  const isThis = ({ orderId }: { readonly orderId: string }): boolean => orderId === order.orderId
  const updates = Stream.zipLatestWith(trader.changes, allFills(venue), ({ openOrders }, fills) => {
    const filled = BigDecimal.sumAll(fills.filter(isThis).map(({ size }) => size))
    return restingNotice(order, BigDecimal.max(filled, order.filledSize), isOpen && openOrders.some(isThis))
  })
  yield* actions.notify(venue, restingNotice(order, order.filledSize, isOpen))
  yield* actions.report(venue, Stream.orDie(Stream.retry(updates, tryAgain)))
})

const readForm = Effect.gen(function* () {
  const typed = (name: string): string => field("order", name).value
  const side: Market.Side = typed("side") === "SELL" ? "SELL" : "BUY"
  const size = yield* readAmount("size", typed("size"))
  const price = typed("kind") === "limit" ? yield* readAmount("price", typed("price")) : undefined
  return { symbol, side, size, price }
})

const sending: Notice = { title: "Sending", text: "Signing, and waiting for the venue." }
const unconfirmed: Notice = {
  title: "Unconfirmed",
  text: "The order may have been placed. Asking until the venue says.",
}
const neverRan: Notice = {
  title: "Not placed",
  text: "The order never ran. It is safe to place it again.",
  tone: "down",
}

/** An order whose answer was lost is looked up by its key, with the form still off, so that nobody places it twice. */
const place = Effect.fnUntraced(function* (venue: Venue, order: Trader.NewOrder) {
  const [trader, actions] = [yield* Trader.Trader, yield* Actions]
  yield* actions.notify(venue, sending)
  const result = yield* trader.place(order).pipe(
    Effect.asSome,
    Effect.catchTag("OrderOutcomeUnknown", (error) => {
      const { idempotencyKey } = error
      if (idempotencyKey === undefined) return error
      const lookUp = Effect.retry(trader.order({ idempotencyKey }), {
        schedule: tryAgain,
        until: ({ _tag }) => _tag === "OrderRejected",
      })
      return Effect.zipRight(actions.notify(venue, unconfirmed), lookUp)
    }),
  )
  if (Option.isNone(result)) return yield* actions.notify(venue, neverRan)
  const placed = result.value
  const isResting = placed.status === "OPEN" || placed.status === "PARTIALLY_FILLED"
  yield* isResting ? followOrder(venue, placed, true) : actions.notify(venue, endedNotice(placed))
})

/** After any failure but an unknown outcome, the venue has certainly done nothing. */
const orNotify = (venue: Venue, title: string) =>
  Effect.catchAll((failure: Trader.TradeError) =>
    Effect.flatMap(Actions, ({ notify }) =>
      notify(venue, failureNotice(failure._tag === "OrderOutcomeUnknown" ? "Unconfirmed" : title, failure)),
    ),
  )

export const orderForm = Effect.fnUntraced(function* ({ venue, draw, onPress }: View) {
  const actions = yield* Actions
  const action: Action = { venue, name: "place" }
  const submit = Effect.gen(function* () {
    // The form is read at the press, before anything else can change it.
    const typed = yield* Effect.either(readForm)
    const work = Effect.flatMap(typed, (order) => place(venue, order))
    yield* actions.start(action, work.pipe(orNotify(venue, "Not placed")))
  })
  yield* onPress("order", () => submit)
  yield* Stream.runForEach(actions.allowed, (allows) => draw(setDisabled("submit", !allows(action))))
})

const cancel = Effect.fnUntraced(function* (venue: Venue, order: Market.Order) {
  const [trader, actions] = [yield* Trader.Trader, yield* Actions]
  yield* actions.notify(venue, { title: "Cancelling", text: `${describeOrder(order)}.` })
  yield* trader.cancel({ symbol, orderId: order.orderId })
  // A cancel also succeeds if the order filled first.
  yield* followOrder(venue, order, false)
})

const orderRow = ({ orderId, side, remainingSize, price }: Market.Order, disabled: boolean) => {
  const cell = html("td")
  cell.append(Object.assign(html("button", "Cancel"), { value: orderId, disabled }))
  return row(sideCell(side), Format.size(remainingSize), Format.price(price), cell)
}

export const ordersPanel = Effect.fnUntraced(function* ({ venue, follow, onPress }: View) {
  const [trader, actions] = [yield* Trader.Trader, yield* Actions]
  const actionOf = ({ orderId }: Market.Order): Action => ({ venue, name: `cancel ${orderId}` })
  let shown: ReadonlyArray<Market.Order> = []

  yield* onPress("orders", ({ value }) => {
    const order = shown.find(({ orderId }) => orderId === value)
    return order
      ? actions.start(actionOf(order), cancel(venue, order).pipe(orNotify(venue, "Not cancelled")))
      : Effect.void
  })
  yield* follow("orders", Stream.zipLatest(trader.changes, actions.allowed), ([{ openOrders }, allows]) => {
    shown = openOrders
    return setChildren(
      "orders",
      shown.map((order) => orderRow(order, !allows(actionOf(order)))),
    )
  })
})
