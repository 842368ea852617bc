import { Array as Arr, BigDecimal, Effect, Stream } from "effect"
import { type Perps, Subscriptions } from "effect-dango"
import { bucketSize, pairId } from "../shared.js"
import { html, row, setChildren } from "./dom.js"
import * as Format from "./format.js"

type Levels = ReadonlyArray<Perps.DepthLevel>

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
export const book = Stream.runForEach(
  Subscriptions.depth({ pairId, bucketSize, limit: 9 }),
  ({ value: { asks, bids } }) => {
    const deepest = BigDecimal.max(totalOf(asks), totalOf(bids))
    return Effect.all([
      setChildren("asks", Arr.reverse(rowsOf(asks, deepest, "down"))),
      setChildren("bids", rowsOf(bids, deepest, "up")),
    ])
  },
)
