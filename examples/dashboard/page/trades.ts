import { Stream } from "effect"
import { type Indexed, Subscriptions } from "effect-dango"
import { pairId } from "../shared.js"
import { html, row, setChildren, setText } from "./dom.js"
import * as Format from "./format.js"
import { newest } from "./newest.js"

const rowOf = ({ fillPrice, fillSize, createdAt }: Indexed.PerpsTrade) =>
  row(html("td", Format.price(fillPrice), Format.tone(fillSize)), Format.size(fillSize), Format.time(createdAt))

/** The market's latest trades. The feed has both sides of each match, and the taker's gives the direction. */
export const trades = Subscriptions.perpsTrades({ pairId }).pipe(
  Stream.filter(({ isMaker }) => !isMaker),
  newest(30),
  Stream.tap(([last]) => setText("book-last", Format.price(last?.fillPrice), Format.tone(last?.fillSize))),
  Stream.runForEach((latest) => setChildren("trades", latest.map(rowOf))),
)
