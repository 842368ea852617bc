/** `Trader` on Dango. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type Options, type TradeError, Trader } from "../../trading/Trader.js"
import { checkOptions } from "../../trading/trader/inputs.js"
import { makeTrader } from "../../trading/trader/make.js"
import { makeClient, type Services } from "./trader/client.js"
import { makeVenue } from "./trader/venue.js"

/**
 * Trades the account of `Dango.layer` or `Sandbox.layerClient`. Dango has no dead man's switch.
 *
 * @example
 * ```ts
 * const onDango = DangoTrader.layer({ cancelOnExit: true }).pipe(Layer.provideMerge(Dango.layer({ url, secret })))
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<Trader, TradeError, Services> =>
  Layer.scoped(
    Trader,
    Effect.gen(function* () {
      const checked = yield* checkOptions(options)
      return yield* makeTrader(yield* makeVenue(yield* makeClient), checked)
    }),
  )
