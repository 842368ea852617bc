import { Effect, Stream } from "effect"
import { PaperTrader, Sandbox } from "effect-dango/testing"
import { aWhile, traderSuite } from "../../trading/traderSuite.js"

traderSuite("PaperTrader on Dango's feed", {
  venue: Sandbox.layerClient,
  trader: (options) => PaperTrader.layer({ ...options, provider: "dango", balance: "100000" }),
  // A paper order is not on the venue's book, so others must trade at the price.
  tradeTo: (symbol, price) =>
    Stream.make({ symbol, price, size: "3" }, { symbol, price, size: "-3" }).pipe(
      Sandbox.moveMarket,
      Effect.zipRight(aWhile),
    ),
})
