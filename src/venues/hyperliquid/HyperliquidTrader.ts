/** `Trader` on Hyperliquid's perpetuals. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { oncePer } from "../../internal/oncePer.js"
import type { Installed } from "../../trading/feed/provider.js"
import * as Trader from "../../trading/Trader.js"
import { checkOptions } from "../../trading/trader/inputs.js"
import { makeTrader } from "../../trading/trader/make.js"
import { Hyperliquid } from "./Hyperliquid.js"
import { makeVenue } from "./trader/hyperliquidVenue.js"

/** What every `Trader` takes. */
export type Options = Trader.Options

type Client = Hyperliquid | Installed<"hyperliquid">

/** The service itself, for a program that holds several traders. It lasts as long as the scope. */
export const make = (options: Options = {}): Effect.Effect<Trader.Service, Trader.TradeError, Client | Scope.Scope> =>
  Effect.flatMap(checkOptions(options), (checked) => Effect.flatMap(makeVenue, (venue) => makeTrader(venue, checked)))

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
export const layer = (options: Options = {}): Layer.Layer<Trader.Trader, Trader.TradeError, Client> =>
  oncePer(Hyperliquid, Layer.scoped(Trader.Trader, make(options)))
