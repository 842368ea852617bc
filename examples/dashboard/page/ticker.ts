import { Effect, Stream } from "effect"
import { Subscriptions } from "effect-dango"
import { pairId } from "../shared.js"
import { setText } from "./dom.js"
import * as Format from "./format.js"

const stats = Subscriptions.allPerpsPairStats().pipe(
  Stream.flattenIterables,
  Stream.filter((stats) => stats.pairId === pairId),
  Stream.runForEach(({ currentPrice, priceChange24H, volume24H }) =>
    Effect.all([
      setText("last", Format.price(currentPrice)),
      setText("change", `${Format.signed(priceChange24H)}%`, Format.tone(priceChange24H)),
      setText("volume", Format.usd(volume24H)),
    ]),
  ),
)

const state = Subscriptions.pairState({ pairId }).pipe(
  Stream.tap(({ blockHeight }) => setText("height", blockHeight.toLocaleString("en"))),
  Stream.filterMap(({ value }) => value),
  Stream.runForEach(({ indexPrice, longOi }) =>
    Effect.all([setText("index", Format.price(indexPrice)), setText("interest", `${Format.size(longOi)} ETH`)]),
  ),
)

/** The market's headline figures. */
export const ticker = Effect.all([stats, state], { concurrency: "unbounded" })
