/** Dango's feeds of events, each beside what the ledger says that it should give. */
import { Stream } from "effect"
import { type Dango, Decimal, Feed, Subscriptions } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import { pairId } from "../chaos/dango/orders.js"

export interface Channel {
  /** Gives each event as text. */
  readonly open: (since: number | undefined) => Stream.Stream<string, Feed.SubscribeError, Dango.Services>
  readonly truth: (ledger: Sandbox.Ledger) => ReadonlyArray<{ readonly height: number; readonly event: string }>
  /** Where it starts if not as `since` says: at the first block, or always when it is opened. */
  readonly starts?: "first" | "now"
  /** It reads the indexer, so a hole there may end it with `Gap`. The others have no cause to. */
  readonly mayGap?: boolean
  /** It finds a loss only after it has given later events, and then says so. */
  readonly failsLate?: boolean
}

/** The ledger's fills that `print` gives a text for. */
const fills =
  (print: (fill: Sandbox.LedgerEvent["data"]) => string | false): Channel["truth"] =>
  ({ perpsEvents }) =>
    perpsEvents.flatMap(({ type, height, data }) => {
      const event = type === "order_filled" && print(data)
      return event === false ? [] : [{ height, event }]
    })

export const channelsOf = (user: string): Record<string, Channel> => ({
  ownFills: {
    open: (since) =>
      Subscriptions.perpsEvents({ users: [user], types: ["OrderFilled"], since }).pipe(
        Stream.map(({ event }) => `${event.fillId} ${Decimal.format(event.fillSize)}`),
      ),
    truth: fills((fill) => fill.user === user && `${fill.fill_id} ${fill.fill_size}`),
  },
  perpsEvents: {
    open: (since) =>
      Subscriptions.perpsEvents({ since }).pipe(
        Stream.map(({ blockHeight, event }) => `${blockHeight} ${event._tag.toLowerCase()}`),
      ),
    truth: ({ perpsEvents }) =>
      perpsEvents.map(({ height, type }) => ({ height, event: `${height} ${type.replaceAll("_", "")}` })),
  },
  blockInfos: {
    open: (since) => Stream.map(Subscriptions.blockInfos({ since }), ({ height }) => `${height}`),
    truth: ({ height }) => Array.from({ length: height }, (_, at) => ({ height: at + 1, event: `${at + 1}` })),
  },
  perpsTrades: {
    open: (since) =>
      Stream.map(Subscriptions.perpsTrades({ pairId, since }), (trade) => `${trade.fillId} ${trade.isMaker}`),
    truth: fills((fill) => fill.pair_id === pairId && `${fill.fill_id} ${fill.is_maker}`),
    mayGap: true,
    failsLate: true,
  },
  transactions: {
    open: (since) =>
      Subscriptions.transactions({ since }).pipe(
        Stream.filter(({ sender }) => sender === user),
        Stream.map(({ hash }) => hash),
      ),
    truth: ({ transactions }) => transactions.map(({ height, hash }) => ({ height, event: hash })),
    mayGap: true,
  },
  feedFills: {
    open: () =>
      Feed.subscribe({ provider: "dango", channel: "fills", address: user, since: new Date(0) }).pipe(
        Stream.mapConcat((batch) => batch.map(({ id }) => id)),
      ),
    truth: fills((fill) => fill.user === user && `${fill.fill_id}`),
    starts: "first",
    mayGap: true,
    failsLate: true,
  },
  feedTrades: {
    open: () =>
      Feed.subscribe({ provider: "dango", channel: "trades", symbol: "ETH" }).pipe(
        Stream.mapConcat((batch) => batch.map(({ id }) => id)),
      ),
    truth: fills((fill) => fill.pair_id === pairId && fill.is_maker === false && `${fill.fill_id}`),
    starts: "now",
  },
})
