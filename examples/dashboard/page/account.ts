/** An account's margin, position, open orders and fills. */
import { type DateTime, Effect, Stream } from "effect"
import { Feed, type Market, type Trader } from "effect-dango"
import { html, row, setChildren, setText } from "./dom.js"
import * as Format from "./format.js"
import { newest } from "./newest.js"

const sideCell = (side: keyof typeof Format.sides) => html("td", ...Format.sides[side])

const positionRow = ({ side, size, entryPrice, liquidationPrice, unrealizedPnl }: Market.Position) =>
  row(
    sideCell(side),
    Format.size(size),
    Format.usd(entryPrice),
    Format.usd(liquidationPrice),
    html("td", Format.signed(unrealizedPnl), Format.tone(unrealizedPnl)),
  )

const orderRow = ({ orderId, side, remainingSize, price }: Market.Order) => {
  const action = html("td")
  action.append(Object.assign(html("button", "Cancel"), { value: orderId }))
  return row(sideCell(side), Format.size(remainingSize), Format.price(price), action)
}

const fillRow = ({ side, size, price, fee, createdAt }: Market.Fill) =>
  row(sideCell(side), Format.size(size), Format.price(price), Format.usd(fee), Format.time(createdAt))

/** Shows an account, or that it has not loaded yet. */
const show = (account?: Trader.Account) =>
  Effect.all([
    setText("equity", Format.usd(account?.equity)),
    setText("available", Format.usd(account?.availableMargin)),
    setChildren("position", account?.positions.map(positionRow) ?? []),
    setChildren("orders", account?.openOrders.map(orderRow) ?? []),
  ])

export const account = (trader: Trader.Service) => Effect.ensuring(Stream.runForEach(trader.changes, show), show())

/** `trader.fills` starts now, and this list outlives a change of venue. Each fill comes once, across reconnects too. */
export const fills = (provider: string, address: string, since: DateTime.Utc) =>
  Feed.subscribe({ channel: "fills", provider, address, since }).pipe(
    newest(100),
    Stream.runForEach((latest) => setChildren("fills", latest.map(fillRow))),
  )
