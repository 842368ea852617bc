import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { outlastStore } from "../../../trading/feed/outlastStore.js"
import type { Provider, ReadError, SubscribeError } from "../../../trading/feed/provider.js"
import { readCandles, watchCandles } from "./candles.js"
import type { Client } from "./client.js"
import { readFills, watchFills } from "./fills.js"
import { findPair, instrumentOf } from "./markets.js"
import { readOrders, watchOrders } from "./orders.js"
import * as States from "./states.js"
import { watchTrades } from "./trades.js"
import { readView, type View, type Viewed, watchView } from "./views.js"

const unstamped = <A>({ value }: Viewed<A>): A => value

const stamped = <A>({ block, value }: Viewed<A>): A & { readonly timestamp: DateTime.Utc } => ({
  ...value,
  timestamp: block.timestamp,
})

/** Dango's channels. Reconnection, resuming and sharing are those of `Subscriptions`. */
export const makeDango = (client: Client): Provider => {
  const { info, subscriptions } = client

  const watch = <A>(view: Effect.Effect<View<A>, ReadError>): Stream.Stream<Viewed<A>, SubscribeError> =>
    Stream.unwrap(Effect.map(outlastStore(view), (view) => watchView(subscriptions, view)))

  const read = <A>(view: Effect.Effect<View<A>, ReadError>): Effect.Effect<Viewed<A>, ReadError> =>
    Effect.flatMap(view, (view) => readView(info, view))

  return {
    ...(subscriptions.connectionState && { connectionState: subscriptions.connectionState }),
    instrument: ({ symbol }) => Effect.map(findPair(info, symbol), instrumentOf),
    subscribe: {
      prices: () => Stream.map(watch(States.prices(info)), stamped),
      orderbook: (params) => Stream.map(watch(States.orderbook(info, params)), stamped),
      candle: (params) => watchCandles(client, params),
      trades: (params) => watchTrades(client, params),
      orderUpdates: (params) => watchOrders(client, params),
      fills: (params) => watchFills(client, params),
      positions: (params) => Stream.map(watch(States.positions(info, params)), unstamped),
      spotBalances: (params) => Stream.map(watch(States.spotBalances(params)), unstamped),
    },
    read: {
      prices: () => Effect.map(read(States.prices(info)), stamped),
      orderbook: (params) => Effect.map(read(States.orderbook(info, params)), stamped),
      candle: (params) => readCandles(client, params),
      orderUpdates: (params) => readOrders(client, params),
      fills: (params) => readFills(client, params),
      positions: (params) => Effect.map(read(States.positions(info, params)), unstamped),
      spotBalances: (params) => Effect.map(read(States.spotBalances(params)), unstamped),
    },
  }
}
