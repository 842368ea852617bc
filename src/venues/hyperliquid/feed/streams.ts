import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { now } from "../../../trading/feed/now.js"
import type { Channel, Data, Streams, SubscribeError } from "../../../trading/feed/provider.js"
import type { Delivery } from "../../../transport/socket/sharing.js"
import type { Sockets } from "../../../transport/socket/sockets.js"
import { onDex } from "../info.js"
import { toCandle, toOrderbook, toPositions } from "../neutral.js"
import type { Subscription } from "../protocol.js"
import * as Wire from "../wire.js"
import { lengthOf, trackCandles } from "./candles.js"
import { type Client, checkAddress } from "./client.js"
import { trackFills } from "./fills.js"
import type { Frames } from "./frames.js"
import { trackOrders } from "./orders.js"

type Source<A> = Stream.Stream<A, SubscribeError>

const OrdersFrame = Schema.Array(Wire.OrderUpdate)

// A first connection that takes longer than this counts as an outage.
const promptMillis = 2000

const nonEmpty = <A>(batches: Source<ReadonlyArray<A>>): Source<ReadonlyArray<A>> =>
  Stream.filter(batches, (batch) => batch.length > 0)

/** Hyperliquid's seven channels. Readers of the same thing share its decoding and its recovery. */
export const makeStreams = (client: Client, frames: Frames, sockets: Sockets): Streams => {
  const { info } = client

  const hub = <C extends Channel>(delivery: Delivery<Data[C]>) => {
    const share = sockets.share<Data[C], SubscribeError>(delivery)
    return (key: string, source: Source<Data[C]>, options?: { readonly fromStart: boolean }): Source<Data[C]> =>
      share(key, (sink) => Stream.runForEach(source, (value) => Effect.sync(() => sink.emit([value]))), options)
  }

  const prices = hub<"prices">({ kind: "latest" })
  const books = hub<"orderbook">({ kind: "latest" })
  const candles = hub<"candle">({ kind: "latest", replaces: (a, b) => DateTime.Equivalence(a.openTime, b.openTime) })
  const orders = hub<"orderUpdates">({ kind: "events" })
  const fills = hub<"fills">({ kind: "events" })
  const positions = hub<"positions">({ kind: "latest" })
  const balances = hub<"spotBalances">({ kind: "latest" })

  /** Each of these frames is the whole state, so an outage leaves nothing to recover. */
  const states = <A extends object, I>(subscription: Subscription, schema: Schema.Schema<A, I>): Source<A> =>
    Stream.filter(frames(subscription, schema), (frame) => frame !== "subscribed")

  /** The newest state of each dex, once all have sent one. */
  const onEachDex = <A>(stateOf: (dex: string) => Source<A>): Source<ReadonlyArray<A>> =>
    Stream.flatMap(client.dexes, (dexes) => Stream.zipLatestAll(...dexes.map(stateOf)))

  const orderUpdates = Effect.fnUntraced(function* (user: string) {
    const start = yield* now
    const scope = yield* Effect.scope
    const tracker = trackOrders(info, user, yield* client.dexes, start)
    let isFirst = true
    const onSubscribed = Effect.gen(function* () {
      const missedNothing = isFirst && (yield* now) - start < promptMillis
      isFirst = false
      return missedNothing
        ? yield* Effect.as(Effect.forkIn(tracker.learnOpenOrders, scope), [])
        : yield* tracker.recover
    })
    return frames({ type: "orderUpdates", user }, OrdersFrame).pipe(
      Stream.mapEffect((frame) => (frame === "subscribed" ? onSubscribed : Effect.sync(() => tracker.live(frame)))),
      nonEmpty,
      Stream.mapEffect(client.orders),
    )
  }, Stream.unwrapScoped)

  const userFills = Effect.fnUntraced(function* (user: string, since: number | undefined) {
    const track = trackFills(info, user, since ?? (yield* now))
    return states({ type: "userFills", user }, Wire.FillsFrame).pipe(
      Stream.mapEffect(track),
      Stream.map((batch) => batch.filter(({ time }) => time >= (since ?? 0))),
      nonEmpty,
      Stream.mapEffect((batch) => client.fills(batch, user)),
    )
  }, Stream.unwrap)

  return {
    prices: () =>
      prices(
        "",
        onEachDex((dex) => states({ type: "allMids", ...onDex(dex) }, Wire.MidsFrame)).pipe(
          Stream.mapEffect((dexes) => client.prices(dexes.map(({ mids }) => mids))),
        ),
      ),

    orderbook: (params) =>
      Stream.flatMap(client.find(params.symbol), ({ coin, symbol }) =>
        books(
          coin,
          Stream.map(states({ type: "l2Book", coin }, Wire.Book), (book) => toOrderbook(book, symbol)),
        ),
      ),

    candle: ({ symbol, interval }) =>
      Stream.flatMap(Effect.zipRight(lengthOf(interval), client.find(symbol)), ({ coin }) =>
        candles(
          `${coin} ${interval}`,
          frames({ type: "candle", coin, interval }, Wire.Candle).pipe(
            Stream.mapConcatEffect(trackCandles(info, { coin, interval })),
            Stream.map(toCandle),
          ),
        ),
      ),

    orderUpdates: ({ address }) => Stream.flatMap(checkAddress(address), (user) => orders(user, orderUpdates(user))),

    fills: ({ address, since }) =>
      Stream.flatMap(checkAddress(address), (user) =>
        fills(`${user} ${since?.epochMillis}`, userFills(user, since?.epochMillis), { fromStart: since !== undefined }),
      ),

    positions: ({ address }) =>
      Stream.flatMap(checkAddress(address), (user) =>
        positions(
          user,
          onEachDex((dex) => states({ type: "clearinghouseState", user, ...onDex(dex) }, Wire.PerpsFrame)).pipe(
            Stream.map((dexes) => toPositions(dexes.map(({ clearinghouseState }) => clearinghouseState))),
          ),
        ),
      ),

    spotBalances: ({ address }) =>
      Stream.flatMap(checkAddress(address), (user) =>
        balances(
          user,
          Stream.map(states({ type: "spotState", user }, Wire.SpotFrame), ({ spotState }) => spotState.balances),
        ),
      ),
  }
}
