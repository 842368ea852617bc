/** Light stand-ins for each service: canned answers, scripted failures and recorded calls, with no exchange behind. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { orDefault } from "../internal/orDefault.js"
import * as Accounts from "../services/Accounts.js"
import * as Exchange from "../services/Exchange.js"
import { HttpClient } from "../services/HttpClient.js"
import { Indexer } from "../services/Indexer.js"
import * as Info from "../services/Info.js"
import { NonceStore } from "../services/NonceStore.js"
import { Signer } from "../services/Signer.js"
import { WsSession } from "../services/WsSession.js"
import { Subscriptions } from "../streams/Subscriptions.js"
import { providerTag } from "../trading/feed/provider.js"
import { Trader } from "../trading/Trader.js"
import * as Defaults from "./mock/defaults.js"
import { type MockFeed, makeMockFeed, mockProvider, type PushedCandle } from "./mock/feed.js"
import { type Call, type Mock, recording } from "./mock/recording.js"
import { defaultTrader, instrumentOf } from "./mock/trader.js"

export type { Call, Mock, MockFeed, PushedCandle }

type MockOf<T extends { readonly Identifier: unknown; readonly Service: unknown }> = (
  answers?: Partial<T["Service"]>,
) => Mock<T["Identifier"], T["Service"]>

/** A mock of any service. A member that has no answer dies with its name when it is used. */
export const service = <I, S extends object>(tag: Context.Tag<I, S>, answers: Partial<S> = {}): Mock<I, S> =>
  recording(tag, answers)

/** Checks each argument as the real one does, and accepts every transaction, which then does nothing. */
export const exchange: MockOf<typeof Exchange.Exchange> = (answers = {}) =>
  recording(Exchange.Exchange, answers, Effect.suspend(Defaults.exchange))

/** A mock `Trader`, with the market data that `Feed` gives for its `provider`. */
export interface MockTrader extends Mock<Trader, Trader["Type"]> {
  readonly feed: MockFeed
}

/**
 * Checks each argument as the real one does. A limit order then rests and any other fills, and the account stays.
 * Push prices and candles into its `feed`.
 *
 * @example
 * ```ts
 * const { layer, calls } = Mock.trader({ account: Effect.succeed(Sample.account({ equity: "500" })) })
 * yield* Effect.flatMap(Trader.Trader, (trader) => trader.cancelAll()).pipe(Effect.provide(layer))
 * ```
 */
export const trader = (answers: Partial<Trader["Type"]> = {}): MockTrader => {
  const { feed, provider, priceOf } = makeMockFeed(instrumentOf(answers))
  const { layer, calls } = recording(Trader, answers, defaultTrader(answers, priceOf))
  const tag = providerTag(mockProvider)
  return { layer: Layer.merge(layer, orDefault(tag, Layer.succeed(tag, provider))), calls, feed }
}

/** Knows the app config, and accepts every transaction. Other reads need an answer. */
export const info: MockOf<typeof Info.Info> = (answers = {}) => {
  // A real `Exchange` on it sends through these two, so that they get their answers and their calls are noted.
  const own = Effect.suspend(() => Effect.provide(Info.Info, mock.layer))
  const tracker = Defaults.trackerOn({
    broadcastTxSync: (tx) => Effect.flatMap(own, (info) => info.broadcastTxSync(tx)),
    waitForTx: (txHash) => Effect.flatMap(own, (info) => info.waitForTx(txHash)),
  })
  const mock: Mock<Info.Info, Info.Service> = recording(
    Info.Info,
    answers,
    Effect.sync(() => ({ ...Defaults.info(), tracker })),
  )
  return mock
}

/** Builds real transactions for user 1 on the chain `mock-1`, with signatures of zeros. */
export const signer: MockOf<typeof Signer> = (answers = {}) =>
  recording(Signer, answers, Effect.suspend(Defaults.signer))

/** Counts from 0, and never waits or reads the chain. */
export const nonceStore: MockOf<typeof NonceStore> = (answers = {}) =>
  recording(NonceStore, answers, Effect.sync(Defaults.nonceStore))

/** Answers in wire form, to test the services above it. */
export const httpClient: MockOf<typeof HttpClient> = (answers = {}) =>
  recording(HttpClient, { url: "http://mock.invalid", isClosed: Effect.succeed(false), ...answers })

/** Has only the answers that it is given. */
export const indexer: MockOf<typeof Indexer> = (answers) => service(Indexer, answers)

/** Has only the answers that it is given. */
export const accounts: MockOf<typeof Accounts.Accounts> = (answers) => service(Accounts.Accounts, answers)

/** Has only the answers that it is given, such as `perpsTrades: () => Stream.make(trade)`. */
export const subscriptions: MockOf<typeof Subscriptions> = (answers) => service(Subscriptions, answers)

/** Has only the answers that it is given. */
export const wsSession: MockOf<typeof WsSession> = (answers) => service(WsSession, answers)

/** An answer that gives each result in turn as it is run, and then keeps giving the last. */
export const script = <A = never, E = never>(
  first: Effect.Effect<NoInfer<A>, NoInfer<E>>,
  ...rest: ReadonlyArray<Effect.Effect<NoInfer<A>, NoInfer<E>>>
): (() => Effect.Effect<A, E>) => {
  const toCome = [...rest]
  let next = first
  return () =>
    Effect.suspend(() => {
      const current = next
      next = toCome.shift() ?? current
      return current
    })
}
