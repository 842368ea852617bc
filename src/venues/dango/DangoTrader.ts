/** `Trader` on Dango. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { oncePer } from "../../internal/oncePer.js"
import { Exchange } from "../../services/Exchange.js"
import { type Options, type Service, type TradeError, Trader } from "../../trading/Trader.js"
import { checkOptions } from "../../trading/trader/inputs.js"
import { makeTrader } from "../../trading/trader/make.js"
import { makeVenue, type Services } from "./trader/dangoVenue.js"

/** The service itself, for a program that holds several traders. It lasts as long as the scope. */
export const make = (options: Options = {}): Effect.Effect<Service, TradeError, Services | Scope.Scope> =>
  Effect.flatMap(checkOptions(options), (checked) => Effect.flatMap(makeVenue, (venue) => makeTrader(venue, checked)))

/**
 * Trades the account of `Dango.layer` or `Sandbox.layerClient`. Dango has no dead man's switch.
 *
 * @example
 * ```ts
 * const onDango = DangoTrader.layer({ cancelOnExit: true }).pipe(Layer.provideMerge(Dango.layer({ url, secret })))
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<Trader, TradeError, Services> =>
  oncePer(Exchange, Layer.scoped(Trader, make(options)))
