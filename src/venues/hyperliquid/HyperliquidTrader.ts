/** `Trader` on Hyperliquid's perpetuals. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { checkInput } from "../../schema/input.js"
import type { Installed } from "../../trading/feed/provider.js"
import * as Trader from "../../trading/Trader.js"
import { optionFields } from "../../trading/trader/inputs.js"
import { makeTrader } from "../../trading/trader/make.js"
import type { Hyperliquid } from "./Hyperliquid.js"
import { makeVenue } from "./trader/venue.js"

/** What every `Trader` takes, and one choice for a restart. */
export interface Options extends Trader.Options {
  /**
   * With no journal shared with the process before this one, nothing tells of an order of its that the network still
   * holds. With this, `cancelAll` and `closePosition` wait until it has expired: by default for the first 15 seconds.
   */
  readonly outwaitRestart?: boolean | undefined
}

const checkOptions = checkInput(
  Schema.Struct({ ...optionFields, outwaitRestart: Schema.optional(Schema.Boolean) }),
  "options",
)

/**
 * `Trader` for the account of `Hyperliquid.layer`. It sends nothing until it is used, but for a `deadMansSwitch`.
 *
 * @example
 * ```ts
 * const onHyperliquid = HyperliquidTrader.layer({ cancelOnExit: true }).pipe(
 *   Layer.provideMerge(Hyperliquid.layerConfig()),
 * )
 * ```
 */
export const layer = (
  options: Options = {},
): Layer.Layer<Trader.Trader, Trader.TradeError, Hyperliquid | Installed<"hyperliquid">> =>
  Layer.scoped(
    Trader.Trader,
    Effect.flatMap(checkOptions(options), ({ outwaitRestart = false, ...common }) =>
      Effect.flatMap(makeVenue(outwaitRestart), (venue) => makeTrader(venue, common)),
    ),
  )
