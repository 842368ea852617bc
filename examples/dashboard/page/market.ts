/** The order book, and the market's latest trades. */
import { Array as Arr, BigDecimal, Effect, Stream } from "effect"
import { Feed, type Market } from "effect-dango"
import { bookDepth, symbol } from "../shared.js"
import { html, row, setChildren, setText } from "./dom.js"
import * as Format from "./format.js"
import type { View } from "./view.js"

const tradeCount = 30

type Levels = ReadonlyArray<Market.Level>

const totalOf = (levels: Levels): BigDecimal.BigDecimal => BigDecimal.sumAll(levels.map(({ size }) => size))

/** Each row's bar is the size up to and including its price, against the deeper side of the book. */
const rowsOf = (levels: Levels, deepest: BigDecimal.BigDecimal, tone: string) =>
  levels.map(({ price, size }, index) => {
    const total = totalOf(levels.slice(0, index + 1))
    const element = row(html("td", Format.price(price), tone), Format.size(size), Format.size(total))
    element.style.setProperty("--depth", `${Format.percent(total, deepest)}%`)
    return element
  })

/** The best prices meet in the middle. */
const drawBook = ({ asks, bids }: Market.Orderbook) => {
  const deepest = BigDecimal.max(totalOf(asks), totalOf(bids))
  return Effect.all([
    setChildren("asks", Arr.reverse(rowsOf(asks, deepest, "down"))),
    setText("spread", Format.price(asks[0] && bids[0] && BigDecimal.subtract(asks[0].price, bids[0].price))),
    setChildren("bids", rowsOf(bids, deepest, "up")),
  ])
}

export const bookPanel = ({ venue: provider, follow }: View) =>
  follow("book", Feed.subscribe({ channel: "orderbook", provider, symbol, depth: bookDepth }), drawBook)

const tradeRow = ({ side, price, size, createdAt }: Market.Trade) =>
  row(html("td", Format.price(price), Format.sides[side][1]), Format.size(size), Format.time(createdAt))

export const tradesPanel = ({ venue: provider, follow }: View) => {
  const newestFirst = Stream.scan(
    Feed.subscribe({ channel: "trades", provider, symbol }),
    Arr.empty<Market.Trade>(),
    (held, batch) => [...batch.toReversed(), ...held].slice(0, tradeCount),
  )
  return follow("trades", newestFirst, (trades) => setChildren("trades", trades.map(tradeRow)))
}
