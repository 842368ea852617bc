/** What the socket's channels say. */
import * as Arr from "effect/Array"
import type { Json } from "../../../schema/codec/Json.js"
import { Topic } from "../../net/topic.js"
import type { Publication, SocketVenue } from "../socketServer.js"
import { groupings, intervalMillis, keyOf, type Subscription } from "../socketSubscriptions.js"
import {
  allDexes,
  assetData,
  briefOrder,
  fillsView,
  openOrdersView,
  pastOrder,
  paymentView,
  perpsState,
  spotState,
  transferView,
  withStatus,
} from "./accountViews.js"
import type { Replica } from "./apiReplica.js"
import { type Block, type Dex, dexNameOf, type FundingPayment } from "./exchangeState.js"
import { bboView, bookView, candleView, contextsView, contextView, midsView, tradeView } from "./marketViews.js"
import type { Chain } from "./sandboxChain.js"
import { twapView } from "./twapOrders.js"

const snapshotRows = 30

const timedPayment = (payment: FundingPayment): Json => ({ time: payment.time, ...paymentView(payment) })

/** Markets follow the chain, and users the replica. */
export class Channels implements Omit<SocketVenue, "post"> {
  readonly published = new Topic<Publication>()
  /** By coin. The venue sends `bbo` only after a block that changed it. */
  private readonly lastBbo = new Map<string, string>()

  constructor(
    private readonly chain: Chain,
    private readonly replica: Replica,
  ) {
    chain.committed.listen((block) => this.publishMarkets(block))
    replica.applied.listen((block) => this.publishUsers(block))
  }

  readonly lists = (coin: string): boolean => this.chain.venue.markets.has(coin)

  readonly dexes = (): ReadonlySet<string> => new Set(this.chain.venue.dexes.keys())

  readonly opening = (subscription: Subscription): Json | undefined => {
    const { venue, now } = this.chain
    const dex = ("dex" in subscription && venue.dexes.get(subscription.dex ?? "")) || venue.main
    switch (subscription.type) {
      case "allMids":
        return { mids: midsView(venue, dex), dex: dex.name || undefined }
      case "assetCtxs":
        return { dex: dex.name, ctxs: contextsView(venue, now, dex) }
      case "l2Book":
        return bookView(venue, subscription.coin, now, subscription)
      case "bbo":
        return { coin: subscription.coin, time: now, bbo: bboView(venue, subscription.coin) }
      case "activeAssetCtx":
        return { coin: subscription.coin, ctx: contextView(venue, venue.market(subscription.coin), now) }
      case "trades": {
        const { trades } = venue.market(subscription.coin).prints
        return trades.length === 0 ? undefined : trades.map(tradeView)
      }
      case "candle": {
        const { coin, interval } = subscription
        const candle = venue.market(coin).prints.candles(interval).at(-1)
        return candle && candleView(coin, interval, candle)
      }
    }
    const { user } = subscription
    const history = this.replica.of(user)
    const { wallet, fills, payments, updates, transfers } = history
    const stateOn = (on: Dex): Json => perpsState(venue, wallet, this.replica.now, on)
    switch (subscription.type) {
      case "clearinghouseState":
        return { dex: dex.name, user, clearinghouseState: stateOn(dex) }
      case "allDexsClearinghouseState":
        return { user, clearinghouseStates: Array.from(venue.dexes, ([name, each]) => [name, stateOn(each)]) }
      case "openOrders":
        return { dex: dex.name, user, orders: openOrdersView(history, dex.name) }
      case "activeAssetData":
        return assetData(venue, user, venue.market(subscription.coin))
      case "userHistoricalOrders":
        return {
          isSnapshot: true,
          user,
          orderHistory: updates.slice(-snapshotRows).map((each) => pastOrder(history, each)),
        }
      case "userNonFundingLedgerUpdates":
        return { isSnapshot: true, user, nonFundingLedgerUpdates: transfers.slice(-snapshotRows).map(transferView) }
      case "spotState":
        return { user, spotState: spotState(venue, wallet) }
      case "userFills":
        return { isSnapshot: true, user, fills: fillsView(fills.slice(-snapshotRows), subscription) }
      case "userTwapSliceFills":
        return { isSnapshot: true, user, twapSliceFills: history.slices.slice(-snapshotRows) }
      case "twapStates": {
        const { dex: name = "" } = subscription
        const running = [...history.twaps.values()].filter(({ coin }) => name === allDexes || dexNameOf(coin) === name)
        return { dex: name, user, states: running.map((twap) => [twap.id, twapView(twap)]) }
      }
      case "userFundings":
        return { isSnapshot: true, user, fundings: payments.slice(-snapshotRows).map(timedPayment) }
      case "orderUpdates":
      case "userEvents":
        return undefined
    }
  }

  /** A frame is made only if a socket subscribes to it. By default it is the channel's whole state. */
  private publish(subscription: Subscription, make = (): Json => this.opening(subscription) ?? null): void {
    this.published.publish({
      key: keyOf(subscription),
      get data() {
        return make()
      },
    })
  }

  private publishMarkets({ coins, trades }: Block): void {
    for (const coin of coins) {
      const own = trades.filter((trade) => trade.coin === coin)
      for (const grouping of groupings) this.publish({ type: "l2Book", coin, ...grouping })
      const bbo = JSON.stringify(bboView(this.chain.venue, coin))
      if (bbo !== this.lastBbo.get(coin)) this.publish({ type: "bbo", coin })
      this.lastBbo.set(coin, bbo)
      this.publish({ type: "activeAssetCtx", coin })
      if (own.length === 0) continue
      this.publish({ type: "trades", coin }, () => own.map(tradeView))
      for (const interval of intervalMillis.keys()) this.publish({ type: "candle", coin, interval: String(interval) })
    }
    for (const { name: dex } of new Set(Array.from(coins, (coin) => this.chain.venue.dexOf(coin)))) {
      for (const type of ["allMids", "assetCtxs"] as const) this.publish({ type, dex })
    }
  }

  /** Events only. An account's state goes out on each subscription's own 5 s tick, and not when it changes. */
  private publishUsers(block: Block): void {
    const orders = Arr.groupBy(
      block.orders.filter(({ isSilent }) => !isSilent),
      ({ order }) => order.user,
    )
    const fills = Arr.groupBy(block.fills, ({ user }) => user)
    for (const [user, own] of Object.entries(orders)) {
      this.publish({ type: "orderUpdates", user }, () => own.map((state) => withStatus(state, briefOrder(state.order))))
      this.publish({ type: "userHistoricalOrders", user }, () => ({
        user,
        orderHistory: own.map((state) => pastOrder(this.replica.of(user), state)),
      }))
    }
    for (const [user, own] of Object.entries(fills)) {
      const wire = own.map(({ fill }) => fill)
      for (const aggregateByTime of [false, true]) {
        this.publish({ type: "userFills", user, aggregateByTime }, () => ({
          user,
          fills: fillsView(wire, { aggregateByTime }),
        }))
      }
      this.publish({ type: "userEvents", user }, () => ({ fills: wire }))
    }
    for (const [user, own] of Object.entries(Arr.groupBy(block.slices, ({ user }) => user))) {
      const twapSliceFills = own.map(({ fill, twapId }) => ({ fill, twapId }))
      this.publish({ type: "userTwapSliceFills", user }, () => ({ user, twapSliceFills }))
    }
    for (const payment of block.payments) {
      const { user } = payment
      this.publish({ type: "userFundings", user }, () => ({ user, fundings: [timedPayment(payment)] }))
      this.publish({ type: "userEvents", user }, () => ({ funding: timedPayment(payment) }))
    }
    for (const transfer of block.transfers) {
      const { user } = transfer
      this.publish({ type: "userNonFundingLedgerUpdates", user }, () => ({
        user,
        nonFundingLedgerUpdates: [transferView(transfer)],
      }))
    }
  }
}
