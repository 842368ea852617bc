/** `Trader` for `async` and `await`: its calls as Promises, and its streams as async iterables. */

import type { BigDecimal } from "effect/BigDecimal"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Feed from "./Feed.js"
import { raceFirst } from "./internal/timeout.js"
import type { TimeInput } from "./schema/codec/arguments.js"
import { checkInput } from "./schema/codec/input.js"
import type * as Decimal from "./schema/market/Decimal.js"
import * as Market from "./schema/market/Market.js"
import {
  type Account,
  type CancelAllOptions,
  type CloseOptions,
  type FlattenOptions,
  type Leverage,
  type NewOrder,
  type Placed,
  type Pnl,
  type Quote,
  type Requote,
  type Stops,
  Trader,
} from "./trading/Trader.js"
import { clientClosed } from "./transport/unsent.js"

/** What every call and stream takes last. */
export interface CallOptions {
  /** Stops the wait, which then rejects with the signal's reason. An order that has gone out may still run. */
  readonly signal?: AbortSignal | undefined
}

/** A channel, and what a read of it takes. */
export type ToRead<C extends Feed.ReadChannel> = { readonly channel: C } & Feed.ReadParams<TimeInput>[C]

/** A channel, and what a stream of it takes. */
export type ToFollow<C extends Feed.Channel> = { readonly channel: C } & Feed.Params<TimeInput>[C]

/** Rounds to what a market takes. */
export type Round = (
  symbol: string,
  value: Decimal.Input,
  direction?: Decimal.Direction,
  options?: CallOptions,
) => Promise<BigDecimal>

/** The methods of `Trader`, which reject with its tagged errors. `R` is all that the layer provides. */
export interface AsyncTrader<R = Trader> {
  readonly provider: string
  readonly instrument: (symbol: string, options?: CallOptions) => Promise<Market.Instrument>
  /** To the nearest price, or with `"floor"` for a bid and `"ceil"` for an ask. */
  readonly roundPrice: Round
  /** By default toward zero. */
  readonly roundSize: Round
  /** `Feed.read` on the trader's venue, such as its candles. The layer must provide the client too, as `Layer.provideMerge` does. */
  readonly read: <C extends Feed.ReadChannel>(what: ToRead<C>, options?: CallOptions) => Promise<Feed.ReadData[C]>
  /** The same for `Feed.subscribe`. */
  readonly subscribe: <C extends Feed.Channel>(what: ToFollow<C>, options?: CallOptions) => AsyncIterable<Feed.Data[C]>
  readonly place: (order: NewOrder, options?: CallOptions) => Promise<Placed>
  readonly cancel: (
    order: { readonly symbol: string; readonly orderId: string },
    options?: CallOptions,
  ) => Promise<void>
  readonly cancelAll: (filter?: CancelAllOptions, options?: CallOptions) => Promise<void>
  readonly closePosition: (symbol: string, options?: CloseOptions & CallOptions) => Promise<void>
  readonly flatten: (markets?: FlattenOptions, options?: CallOptions) => Promise<void>
  readonly setOrders: (symbol: string, quotes: ReadonlyArray<Quote>, options?: CallOptions) => Promise<Requote>
  readonly setStops: (symbol: string, stops: Stops, options?: CallOptions) => Promise<void>
  readonly setLeverage: (symbol: string, leverage: Leverage, options?: CallOptions) => Promise<void>
  readonly netPosition: (symbol: string, options?: CallOptions) => Promise<BigDecimal>
  readonly order: (key: { readonly idempotencyKey: string }, options?: CallOptions) => Promise<Option.Option<Placed>>
  readonly pnl: (range: { readonly since: TimeInput }, options?: CallOptions) => Promise<Pnl>
  readonly account: (options?: CallOptions) => Promise<Account>
  /** Each loop starts a stream of its own, and leaving the loop ends it. */
  readonly changes: (options?: CallOptions) => AsyncIterable<Account>
  readonly fills: (options?: CallOptions) => AsyncIterable<Market.Fill>
  readonly fillsSince: (time: TimeInput, options?: CallOptions) => AsyncIterable<Market.Fill>
  /** Runs any Effect on the layer's services. `close` interrupts it, since it may never end. */
  readonly run: <A, E>(effect: Effect.Effect<A, E, R>, options?: CallOptions) => Promise<A>
  /** The same for any Stream. */
  readonly iterate: <A, E>(stream: Stream.Stream<A, E, R>, options?: CallOptions) => AsyncIterable<A>
  /** Ends the streams, lets the calls under way finish, and closes the layer, which runs `cancelOnExit`. */
  readonly close: () => Promise<void>
}

/**
 * The value of a function that can refuse its input, such as `Decimal.parse`, `divide` or `roundToTick`. It throws the
 * `InvalidInput` itself. The rest of `Decimal` gives plain values.
 *
 * @example
 * ```ts
 * const size = AsyncTrader.orThrow(Decimal.divide("500", "1951.37"))
 * ```
 */
export const orThrow = <A, E>(result: Either.Either<A, E>): A => Either.getOrThrowWith(result, (error) => error)

const checkOptions = checkInput(
  Schema.Struct({
    signal: Schema.optional(
      Schema.declare((given): given is AbortSignal => given instanceof AbortSignal, { identifier: "an AbortSignal" }),
    ),
  }),
  "options",
)

/** Effect's own `runPromise` would wrap the error, and would start the work under a signal that has been aborted. */
const runOn = async <A, E, R>(
  runtime: Runtime.Runtime<R>,
  effect: Effect.Effect<A, E, R>,
  options: CallOptions = {},
): Promise<A> => {
  const { signal } = orThrow(checkOptions(options))
  signal?.throwIfAborted()
  const exit = await Runtime.runPromiseExit(runtime)(effect, signal && { signal })
  if (Exit.isSuccess(exit)) return exit.value
  throw signal?.aborted && Cause.isInterruptedOnly(exit.cause)
    ? signal.reason
    : Cause.originalError(Cause.squash(exit.cause))
}

/**
 * Builds a layer that has a `Trader`. It rejects with the layer's own error.
 *
 * @example
 * ```ts
 * const sandbox = HyperliquidTrader.layer().pipe(Layer.provideMerge(HyperliquidSandbox.layerClient()))
 * const opened = AsyncTrader.open(sandbox).then((trader) => trader.account().finally(trader.close))
 * ```
 */
export const open = async <R, E>(
  layer: Layer.Layer<Trader | R, E>,
  options?: CallOptions,
): Promise<AsyncTrader<Trader | R>> => {
  const scope = Effect.runSync(Scope.make())
  const build = Scope.extend(Layer.toRuntime(layer), scope).pipe(
    Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause))),
  )
  const runtime = await runOn(Runtime.defaultRuntime, build, options)
  const trader = Context.get(runtime.context, Trader)
  const underWay = new Set<Promise<unknown>>()
  const closing = Effect.unsafeMakeLatch()
  let closed: Promise<void> | undefined

  const run: AsyncTrader<Trader | R>["run"] = (effect, options) => {
    const call = runOn(
      runtime,
      Effect.zipRight(closed === undefined ? Effect.void : Effect.fail(clientClosed()), effect),
      options,
    )
    const ended: Promise<unknown> = Promise.allSettled([call]).then(() => underWay.delete(ended))
    underWay.add(ended)
    // A Promise of its own, so that a rejection which the caller ignores is still reported.
    return call.then((value) => value)
  }

  // Each value is pulled when the loop asks. One fetched ahead would lack what the loop's body has done since.
  async function* pullEach<A, E>(stream: Stream.Stream<A, E, Trader | R>, options?: CallOptions): AsyncGenerator<A> {
    const own = await run(Scope.fork(scope, ExecutionStrategy.sequential), options)
    try {
      const pull = await runOn(runtime, Scope.extend(Stream.toPull(stream), own), options)
      const next = raceFirst(
        Effect.catchAll(pull, Option.match({ onNone: () => Effect.succeed(undefined), onSome: Effect.fail })),
        Effect.as(closing.await, undefined),
      )
      while (closed === undefined) {
        const values = await run(next, options)
        if (values === undefined) return
        for (const value of values) {
          options?.signal?.throwIfAborted()
          if (closed !== undefined) return
          yield value
        }
      }
    } finally {
      await runOn(runtime, Scope.close(own, Exit.void))
    }
  }

  const iterate: AsyncTrader<Trader | R>["iterate"] = (stream, options) => ({
    [Symbol.asyncIterator]: () => pullEach(stream, options),
  })

  const close = async (): Promise<void> => {
    closing.unsafeOpen()
    await Promise.all(underWay)
    await runOn(runtime, Scope.close(scope, Exit.void))
  }

  const rounding =
    (round: typeof Market.roundPrice): Round =>
    (symbol, value, direction, options) =>
      run(
        Effect.flatMap(trader.instrument(symbol), (rules) => round(rules, value, direction)),
        options,
      )

  const { provider } = trader
  return {
    provider,
    roundPrice: rounding(Market.roundPrice),
    roundSize: rounding(Market.roundSize),
    read: <C extends Feed.ReadChannel>(what: ToRead<C>, options?: CallOptions) =>
      run(Feed.read<C>({ ...what, channel: what.channel, provider }), options),
    subscribe: <C extends Feed.Channel>(what: ToFollow<C>, options?: CallOptions) =>
      iterate(Feed.subscribe<C>({ ...what, channel: what.channel, provider }), options),
    instrument: (symbol, options) => run(trader.instrument(symbol), options),
    place: (order, options) => run(trader.place(order), options),
    cancel: (order, options) => run(trader.cancel(order), options),
    cancelAll: (filter, options) => run(trader.cancelAll(filter), options),
    closePosition: (symbol, { signal, ...options } = {}) => run(trader.closePosition(symbol, options), { signal }),
    flatten: (markets, options) => run(trader.flatten(markets), options),
    setOrders: (symbol, quotes, options) => run(trader.setOrders(symbol, quotes), options),
    setStops: (symbol, stops, options) => run(trader.setStops(symbol, stops), options),
    setLeverage: (symbol, leverage, options) => run(trader.setLeverage(symbol, leverage), options),
    netPosition: (symbol, options) => run(trader.netPosition(symbol), options),
    order: (key, options) => run(trader.order(key), options),
    pnl: (range, options) => run(trader.pnl(range), options),
    account: (options) => run(trader.account, options),
    changes: (options) => iterate(trader.changes, options),
    fills: (options) => iterate(trader.fills, options),
    fillsSince: (time, options) => iterate(trader.fillsSince(time), options),
    run: (effect, options) => run(raceFirst(effect, Effect.zipRight(closing.await, Effect.interrupt)), options),
    iterate,
    close: () => (closed ??= close()),
  }
}
