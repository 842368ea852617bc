/** The account of whichever `Exchange` is provided: its margin, position, open orders and fills. */
import { BigDecimal, Effect, Option, Stream } from "effect"
import { Exchange, type Perps, Subscriptions } from "effect-dango"
import { pairId } from "../shared.js"
import { find, html, row, setChildren, setText } from "./dom.js"
import * as Format from "./format.js"
import { newest } from "./newest.js"
import { showError, showNotice } from "./notice.js"

const sideCell = (size: BigDecimal.BigDecimal) => html("td", Format.side(size), Format.tone(size))

const positionRow = ({ size, entryPrice, liquidationPrice, unrealizedPnl }: Perps.PositionExtended) =>
  row(
    html("td", BigDecimal.isNegative(size) ? "Short" : "Long", Format.tone(size)),
    Format.size(size),
    Format.usd(entryPrice),
    Format.usd(liquidationPrice),
    html("td", Format.signed(unrealizedPnl), Format.tone(unrealizedPnl)),
  )

const state = (user: string) =>
  Subscriptions.userStateExtended({ user }).pipe(
    Stream.map(({ value }) => Option.getOrUndefined(value)),
    Stream.runForEach((state) =>
      Effect.all([
        setText("equity", Format.usd(state?.equity)),
        setText("available", Format.usd(state?.availableMargin)),
        setChildren("position", Option.toArray(Option.fromNullable(state?.positions[pairId])).map(positionRow)),
      ]),
    ),
  )

const orderRow = ({ orderId, size, limitPrice }: Perps.RestingOrder) => {
  const action = html("td")
  action.append(Object.assign(html("button", "Cancel"), { value: orderId }))
  return row(sideCell(size), Format.size(size), Format.price(limitPrice), action)
}

const orders = (user: string) =>
  Stream.runForEach(Subscriptions.openOrders({ user }), ({ value }) => setChildren("orders", value.map(orderRow)))

const cancel = Effect.fnUntraced(
  function* (orderId: string) {
    const exchange = yield* Exchange.Exchange
    const { txHash } = yield* exchange.cancelOrder({ orderId })
    const { height } = yield* exchange.waitForTx(txHash)
    yield* showNotice("outcome", "Cancelled", `Order ${orderId}, in block ${height}.`)
  },
  Effect.catchAll(showError("outcome")),
)

const cancelButtons = Stream.runForEach(
  Stream.suspend(() => Stream.fromEventListener<Event>(find("orders", HTMLElement), "click")),
  ({ target }) => (target instanceof HTMLButtonElement && target.isConnected ? cancel(target.value) : Effect.void),
)

// The feed gives each fill once, across reconnects too, so there is nothing to de-duplicate here.
const fills = (user: string, since: number) =>
  Subscriptions.perpsEvents({ users: [user], types: ["OrderFilled"], since }).pipe(
    Stream.map(({ createdAt, event }) => ({ createdAt, ...event })),
    Stream.map(({ fillSize, fillPrice, fee, createdAt }) =>
      row(sideCell(fillSize), Format.size(fillSize), Format.price(fillPrice), Format.usd(fee), Format.time(createdAt)),
    ),
    newest(100),
    Stream.runForEach((rows) => setChildren("fills", rows)),
  )

/** Fills are listed from block `since` on. */
export const account = Effect.fnUntraced(function* (keyName: string, since: number) {
  const { address } = yield* Exchange.Exchange
  yield* setText("key", keyName)
  yield* setText("address", address)
  yield* Effect.all([state(address), orders(address), cancelButtons, fills(address, since)], {
    concurrency: "unbounded",
  })
})
