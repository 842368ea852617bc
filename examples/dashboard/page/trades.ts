import { Stream } from "effect"
import { Feed, type Market } from "effect-dango"
import { symbol } from "../shared.js"
import { html, row, setChildren } from "./dom.js"
import * as Format from "./format.js"
import { newest } from "./newest.js"

const rowOf = ({ side, price, size, createdAt }: Market.Trade) =>
  row(html("td", Format.price(price), Format.sides[side][1]), Format.size(size), Format.time(createdAt))

/** The market's latest trades. */
export const trades = (provider: string) =>
  Feed.subscribe({ channel: "trades", provider, symbol }).pipe(
    newest(30),
    Stream.runForEach((latest) => setChildren("trades", latest.map(rowOf))),
  )
