/** One market feed for every venue. A strategy written against it runs on Dango, on Hyperliquid, or on your own. */
import type * as PlatformClient from "@effect/platform/HttpClient"
import type { WebSocketConstructor } from "@effect/platform/Socket"
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { FeedError } from "./errors/FeedError.js"
import type { InvalidInput } from "./errors/InvalidInput.js"
import { streamAfter } from "./internal/streamAfter.js"
import { traced } from "./internal/traced.js"
import type { TimeInput } from "./schema/codec/arguments.js"
import { describe } from "./schema/codec/input.js"
import type { Instrument } from "./schema/market/Market.js"
import { Indexer } from "./services/Indexer.js"
import { Info } from "./services/Info.js"
import { Subscriptions } from "./streams/Subscriptions.js"
import {
  checkMarket,
  checkParams,
  checkReadParams,
  normalizeRead,
  normalizeStream,
  split,
} from "./trading/feed/channels.js"
import {
  type Channel,
  type Data,
  type Installed,
  installedNames,
  type OfMarket,
  type Params,
  type Provider,
  providerTag,
  type ReadChannel,
  type ReadData,
  type ReadError,
  type ReadParams,
  type SubscribeError,
} from "./trading/feed/provider.js"
import { layerLimiters } from "./transport/limiter.js"
import type { ConnectionState } from "./transport/socket/reconnecting.js"
import { makeDango } from "./venues/dango/feed/dangoFeed.js"
import { FeedSource, type HyperliquidOptions, makeConnection } from "./venues/hyperliquid/connection.js"
import { discoverWsUrl } from "./venues/hyperliquid/feed/discovery.js"
import { feedOf } from "./venues/hyperliquid/feed/hyperliquidFeed.js"

export type {
  Channel,
  Data,
  Installed,
  Params,
  Provider,
  ReadChannel,
  ReadData,
  ReadError,
  ReadParams,
  SubscribeError,
  VenueClock,
} from "./trading/feed/provider.js"
export type { HyperliquidOptions } from "./venues/hyperliquid/connection.js"

/** A built-in provider, or the name that you gave your own. */
export type ProviderName = "dango" | "hyperliquid" | (string & {})

interface Target<C extends Channel> {
  readonly channel: C
  readonly provider: ProviderName
}

/** A channel, a provider, and what that channel takes. */
export type SubscribeOptions<C extends Channel> = Target<C> & Params<TimeInput>[C]

/** The same for a one-shot read. */
export type ReadOptions<C extends ReadChannel> = Target<C> & ReadParams<TimeInput>[C]

const layerFor = new Map([
  ["dango", "Dango.layerPublic or Dango.layer"],
  ["hyperliquid", "Feed.layerHyperliquid"],
])

const dangoIn = (context: Context.Context<never>): Option.Option<Provider> =>
  Option.all({
    info: Context.getOption(context, Info),
    indexer: Context.getOption(context, Indexer),
    subscriptions: Context.getOption(context, Subscriptions),
  }).pipe(Option.map(makeDango))

const find = (name: string): Effect.Effect<Provider, FeedError> =>
  Effect.contextWithEffect((context: Context.Context<never>) => {
    const installed =
      name === "hyperliquid"
        ? Option.map(Context.getOption(context, FeedSource), feedOf)
        : Context.getOption(context, providerTag(name))
    const dango = dangoIn(context)
    const found = name === "dango" ? Option.orElse(installed, () => dango) : installed
    if (Option.isSome(found)) return Effect.succeed(found.value)
    const others = [...new Set([...(Option.isSome(dango) ? ["dango"] : []), ...installedNames(context)])]
    const message =
      `The provider ${describe(name)} is not installed. Provide ${layerFor.get(name) ?? "Feed.layerProvider"}. ` +
      `Installed: ${others.sort().join(", ") || "none"}.`
    return Effect.fail(new FeedError({ reason: "ProviderNotInstalled", provider: name, message }))
  })

const unsupported = (provider: string, what: string): FeedError =>
  new FeedError({ reason: "UnsupportedChannel", provider, message: `The provider ${provider} has no ${what}.` })

/**
 * A channel's data. It connects when it is run and reconnects by itself. A slow reader gets the newest
 * state; `trades`, `fills` and `orderUpdates` come once each and in order, or fail with `Gap` or `Overflow`.
 *
 * @example
 * ```ts
 * const books = Feed.subscribe({ provider: trader.provider, channel: "orderbook", symbol: "ETH", depth: 5 })
 * yield* Stream.runForEach(books, ({ bids, asks }) => Console.log(bids[0], asks[0]))
 * ```
 */
export const subscribe = <C extends Channel>(options: SubscribeOptions<C>): Stream.Stream<Data[C], SubscribeError> =>
  Effect.gen(function* () {
    const { channel, name, rest } = yield* split<C>(options)
    const params = yield* checkParams[channel](rest, name)
    const provider = yield* find(name)
    const open = provider.subscribe[channel]
    if (open === undefined) return yield* unsupported(name, `${channel} channel`)
    return normalizeStream(channel, open, params, { provider, name })
  }).pipe(streamAfter)

/**
 * A channel's data as it is now. `orderUpdates` gives the open orders, `fills` and `candle` the latest ones, and
 * `funding` the present rate, or with `since` the past ones.
 *
 * @example
 * ```ts
 * const { provider } = trader
 * const lastDay = yield* Feed.read({ provider, channel: "candle", symbol: "ETH", interval: "1h", limit: 24 })
 * ```
 */
export const read = <C extends ReadChannel>(options: ReadOptions<C>): Effect.Effect<ReadData[C], ReadError> =>
  Effect.gen(function* () {
    const { channel, name, rest } = yield* split<C>(options)
    const params = yield* checkReadParams[channel](rest, name)
    const provider = yield* find(name)
    const ask = provider.read?.[channel]
    if (ask === undefined) return yield* unsupported(name, `one-shot read of ${channel}`)
    return yield* normalizeRead(channel, ask, params, { provider, name })
  }).pipe(traced("Feed.read"))

/** A market's tick, lot, minimum and leverage, with no key or account. */
export const instrument = (
  options: { readonly provider: ProviderName } & OfMarket,
): Effect.Effect<Instrument, ReadError> =>
  Effect.gen(function* () {
    const { provider, symbol } = yield* checkMarket(options)
    const ask = (yield* find(provider)).instrument
    return yield* ask === undefined ? unsupported(provider, "rules for its markets") : ask({ symbol })
  }).pipe(traced("Feed.instrument"))

/** How a provider's connection is doing: its state now, and then each change. Data is live only while `Connected`. */
export const connectionState = (provider: ProviderName): Stream.Stream<ConnectionState, FeedError> =>
  Stream.unwrap(
    Effect.map(
      find(provider),
      (found) => found.connectionState ?? Stream.concat(Stream.succeed({ _tag: "Connected" } as const), Stream.never),
    ),
  )

/** Installs a provider under a name. The layers of different names merge in any order. */
export const layerProvider = <const Name extends string, E = never, R = never>(
  name: Name,
  make: Effect.Effect<Provider, E, R>,
): Layer.Layer<Installed<Name>, E, Exclude<R, Scope.Scope>> => Layer.scoped(providerTag(name), make)

/**
 * The `"dango"` provider. Under `Dango.layerPublic` it is there without this layer, which is for giving
 * a program the feed alone, or the feed of another node than the one that it trades on.
 */
export const layerDango: Layer.Layer<Installed<"dango">, never, Info | Indexer | Subscriptions> = Layer.fresh(
  layerProvider(
    "dango",
    Effect.map(Effect.all({ info: Info, indexer: Indexer, subscriptions: Subscriptions }), makeDango),
  ),
)

type Platform = PlatformClient.HttpClient | WebSocketConstructor

/** The `"hyperliquid"` provider. It sends nothing until it is used. */
export const layerHyperliquid = (
  options: HyperliquidOptions = {},
): Layer.Layer<Installed<"hyperliquid">, InvalidInput, Platform> =>
  Layer.provide(Layer.scoped(FeedSource, makeConnection(options, discoverWsUrl)), layerLimiters)

/** The same, with its options from `Config`. */
export const layerHyperliquidConfig = (
  options: Config.Config.Wrap<HyperliquidOptions>,
): Layer.Layer<Installed<"hyperliquid">, InvalidInput | ConfigError, Platform> =>
  Layer.unwrapEffect(Effect.map(Config.unwrap(options), layerHyperliquid))
