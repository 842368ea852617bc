import { Array as Arr, BigDecimal, Effect, Stream } from "effect"
import { Feed, type Market } from "effect-dango"
import { bookDepth, symbol } from "../shared.js"
import { html, row, setChildren, setText } from "./dom.js"
import * as Format from "./format.js"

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

/** The order book, with the best prices meeting in the middle. */
export const book = (provider: string) =>
  Stream.runForEach(Feed.subscribe({ channel: "orderbook", provider, symbol, depth: bookDepth }), ({ asks, bids }) => {
    const deepest = BigDecimal.max(totalOf(asks), totalOf(bids))
    return Effect.all([
      setChildren("asks", Arr.reverse(rowsOf(asks, deepest, "down"))),
      setText("spread", Format.price(asks[0] && bids[0] && BigDecimal.subtract(asks[0].price, bids[0].price))),
      setChildren("bids", rowsOf(bids, deepest, "up")),
    ])
  })
