/** `Trader` with simulated fills on any `Feed` provider. It needs no key, and sends no order anywhere. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { FeedError } from "../errors/FeedError.js"
import type * as Feed from "../Feed.js"
import { oncePer } from "../internal/oncePer.js"
import { NameArg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import * as Market from "../schema/market/Market.js"
import { Info } from "../services/Info.js"
import { providerTag } from "../trading/feed/provider.js"
import { type TradeError, Trader } from "../trading/Trader.js"
import { makeTrader } from "../trading/trader/make.js"
import { makeLiveVenue } from "./paper/live.js"
import { type AccountOptions, accountFields } from "./paper/options.js"

export type { Rules } from "./paper/options.js"

/** A paper account, and where its prices come from. */
export interface Options extends AccountOptions {
  /** Provide its layer to this one. */
  readonly provider: Feed.ProviderName
  /** The candles that fill orders, if the provider has no `trades` channel. Default `1m`. */
  readonly interval?: Market.Interval | undefined
  /**
   * Keeps the account in this file as it changes. If the file exists, the account carries on, and `balance` is not used.
   * The layer fails with a `StoreError` while another program has the file, and so does an order while it cannot be written.
   */
  readonly file?: string | undefined
}

const checkOptions = checkInput(
  Schema.Struct({
    ...accountFields,
    provider: NameArg,
    file: Schema.optional(NameArg),
    interval: Schema.optionalWith(Market.Interval, { default: () => "1m" }),
  }),
  "options",
)

const make = Effect.fnUntraced(function* (options: Options) {
  const checked = yield* checkOptions(options)
  return yield* makeTrader(yield* makeLiveVenue(checked), checked)
})

/** What serves a provider's data. Dango's client is a provider with no layer of its own. */
const feedOf = (provider: string): Effect.Effect<object> =>
  Effect.contextWith((context: Context.Context<never>) =>
    Context.getOption(context, providerTag(String(provider))).pipe(
      Option.orElse(() => Context.getOption(context, Info)),
      Option.getOrElse(() => context),
    ),
  )

/**
 * A fresh account for each feed that it is put on, which lasts as long as the layer.
 *
 * @example
 * ```ts
 * const onPaper = PaperTrader.layer({ provider: "hyperliquid", balance: "10000" }).pipe(
 *   Layer.provideMerge(Feed.layerHyperliquid()),
 * )
 * ```
 */
export const layer = (options: Options): Layer.Layer<Trader, FeedError | TradeError> =>
  oncePer(feedOf(options?.provider), Layer.scoped(Trader, make(options)))
