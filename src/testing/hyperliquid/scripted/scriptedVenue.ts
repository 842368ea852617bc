/** What the scripted server knows, and who hears of a change. */
import * as Arr from "effect/Array"
import { isArray, type Json, type JsonObject } from "../../../schema/codec/Json.js"
import { Topic } from "../../net/topic.js"
import type { Publication } from "../socketServer.js"
import { keyOf, type Subscription } from "../socketSubscriptions.js"
import * as Script from "./script.js"

/** What the server lists, and how much history it keeps. */
export interface Options {
  /** Default BTC, ETH and SOL. A name such as `xyz:TSLA` belongs to the builder dex `xyz`. */
  readonly perps?: ReadonlyArray<string> | undefined
  /** Spot pairs by id. Default `{ "PURR/USDC": "PURR/USDC", "@107": "HYPE/USDC" }`. */
  readonly spot?: Readonly<Record<string, string>> | undefined
  /** Fills in the snapshot that opens a subscription. Default 30. */
  readonly snapshotFills?: number | undefined
  /** Fills of each account that REST still has. Default 10,000. */
  readonly keptFills?: number | undefined
  /** The most rows in a reply of fills or of past orders. Default 2000. */
  readonly pageSize?: number | undefined
  /** Sends mids, books, positions and balances at the venue's pace, in place of on each change. Default false. */
  readonly paced?: boolean | undefined
  /** Holds clients to the venue's limits on weight, sockets, new connections and messages. Default true. */
  readonly limits?: boolean | undefined
}

interface Account {
  readonly fills: Array<Script.FillRow>
  readonly slices: Array<Script.FillRow>
  readonly orders: Map<unknown, Script.OrderRow>
  /** Each change of an order's status, oldest first. */
  readonly history: Array<Script.OrderRow>
  readonly positions: Map<string, ReadonlyArray<JsonObject>>
  balances: ReadonlyArray<JsonObject>
}

export const dexOf = (coin: string): string => coin.slice(0, Math.max(0, coin.indexOf(":")))

const openingTrades = 30

const noMargin = { accountValue: "0.0", totalMarginUsed: "0.0" }
const noMoney = { marginSummary: noMargin, crossMarginSummary: noMargin, withdrawable: "0.0" }

export class Venue {
  readonly published = new Topic<Publication>()
  readonly perps: Set<string>
  readonly spot: Map<string, string>
  readonly snapshotFills: number
  readonly keptFills: number
  readonly pageSize: number
  private readonly mids = new Map<string, string>()
  private readonly books = new Map<string, Script.BookInput>()
  private readonly candles = new Map<string, Map<number, Script.CandleRow>>()
  private readonly trades = new Map<string, ReadonlyArray<JsonObject>>()
  private readonly accounts = new Map<string, Account>()
  private lastId = 0

  constructor(
    private readonly options: Options,
    private readonly now: () => number,
  ) {
    this.perps = new Set(options.perps ?? ["BTC", "ETH", "SOL"])
    this.spot = new Map(Object.entries(options.spot ?? { "PURR/USDC": "PURR/USDC", "@107": "HYPE/USDC" }))
    this.snapshotFills = options.snapshotFills ?? 30
    this.keptFills = options.keptFills ?? 10_000
    this.pageSize = options.pageSize ?? 2000
  }

  lists(coin: string): boolean {
    return this.perps.has(coin) || this.spot.has(coin) || (coin.startsWith("#") && this.mids.has(coin))
  }

  dexes(): ReadonlySet<string> {
    return new Set(["", ...[...this.perps].map(dexOf)])
  }

  account(user: string): Account {
    const key = user.toLowerCase()
    const account = this.accounts.get(key) ?? {
      fills: [],
      slices: [],
      orders: new Map(),
      history: [],
      positions: new Map(),
      balances: [],
    }
    this.accounts.set(key, account)
    return account
  }

  midsOn(dex: string): JsonObject {
    return Object.fromEntries([...this.mids].filter(([coin]) => dexOf(coin) === dex))
  }

  book(coin: string): JsonObject {
    return Script.bookPayload(coin, this.books.get(coin) ?? { bids: [], asks: [] }, this.now())
  }

  private bbo(coin: string): JsonObject {
    const { levels, time } = this.book(coin)
    return { coin, time, bbo: isArray(levels) ? levels.map((side) => (isArray(side) && side[0]) || null) : [] }
  }

  candlesOf(coin: string, interval: string): ReadonlyArray<Script.CandleRow> {
    return [...(this.candles.get(`${coin} ${interval}`)?.values() ?? [])].sort((a, b) => a.t - b.t)
  }

  perpsState(user: string, dex: string): JsonObject {
    return { ...noMoney, assetPositions: this.account(user).positions.get(dex) ?? [], time: this.now() }
  }

  opening(subscription: Subscription): Json | undefined {
    switch (subscription.type) {
      case "allMids":
        return { mids: this.midsOn(subscription.dex ?? ""), dex: subscription.dex || undefined }
      case "l2Book":
        return this.book(subscription.coin)
      case "bbo":
        // The venue promises a frame only on a change.
        return this.options.paced ? undefined : this.bbo(subscription.coin)
      case "trades":
        return this.trades.get(subscription.coin)
      case "candle":
        return this.candlesOf(subscription.coin, subscription.interval).at(-1)
      case "clearinghouseState": {
        const { user, dex = "" } = subscription
        return { dex, user, clearinghouseState: this.perpsState(user, dex) }
      }
    }
    if (!("user" in subscription)) return undefined
    const { type, user } = subscription
    const { fills, slices, balances } = this.account(user)
    if (type === "userFills") return { isSnapshot: true, user, fills: lastOf(fills, this.snapshotFills) }
    if (type === "allDexsClearinghouseState") {
      return { user, clearinghouseStates: Array.from(this.dexes(), (dex) => [dex, this.perpsState(user, dex)]) }
    }
    if (subscription.type === "twapStates") return { dex: subscription.dex ?? "", user, states: [] }
    if (type === "spotState") return { user, spotState: { balances } }
    if (type !== "userTwapSliceFills") return undefined
    return { isSnapshot: true, user, twapSliceFills: lastOf(slices, this.snapshotFills).map(Script.sliceRow) }
  }

  private publish(subscription: Subscription, data: Json | undefined): void {
    if (data !== undefined) this.published.publish({ key: keyOf(subscription), data })
  }

  private publishState(subscription: Subscription): void {
    if (!this.options.paced) this.publish(subscription, this.opening(subscription))
  }

  setMids(mids: Readonly<Record<string, string>>): void {
    for (const [coin, price] of Object.entries(mids)) this.mids.set(coin, price)
    for (const dex of new Set(Object.keys(mids).map(dexOf))) this.publishState({ type: "allMids", dex })
  }

  setBook(coin: string, book: Script.BookInput): void {
    const best = JSON.stringify(this.bbo(coin).bbo)
    this.books.set(coin, book)
    if (JSON.stringify(this.bbo(coin).bbo) !== best) this.publish({ type: "bbo", coin }, this.bbo(coin))
    this.publishState({ type: "l2Book", coin })
  }

  setCandle(coin: string, interval: string, input: Script.CandleInput): void {
    const row = Script.candleRow(coin, interval, input)
    const key = `${coin} ${interval}`
    this.candles.set(key, (this.candles.get(key) ?? new Map()).set(row.t, row))
    this.publish({ type: "candle", coin, interval }, row)
  }

  addTrades(coin: string, inputs: ReadonlyArray<Script.TradeInput>): void {
    const trades = inputs.map((input) => Script.tradeRow(coin, input, ++this.lastId, this.now()))
    this.trades.set(coin, lastOf([...(this.trades.get(coin) ?? []), ...trades], openingTrades))
    this.publish({ type: "trades", coin }, trades)
  }

  addFills(user: string, inputs: ReadonlyArray<Script.FillInput>): void {
    const rows = inputs.map((input) => Script.fillRow(input, ++this.lastId, this.now()))
    const [fills, slices] = Arr.partition(rows, ({ twapId }) => typeof twapId === "number")
    for (const fill of fills) this.account(user).fills.push(fill)
    for (const slice of slices) this.account(user).slices.push(slice)
    if (fills.length > 0 || slices.length === 0) this.publish({ type: "userFills", user }, { user, fills })
    if (slices.length === 0) return
    this.publish({ type: "userTwapSliceFills", user }, { user, twapSliceFills: slices.map(Script.sliceRow) })
  }

  updateOrders(user: string, inputs: ReadonlyArray<Script.OrderInput>): void {
    const { orders, history } = this.account(user)
    const rows = inputs.map((input) => {
      const before = orders.get(input.oid)
      const row = Script.orderRow(input, before, this.now())
      orders.set(input.oid, row)
      if (row.status !== before?.status) history.push(row)
      return row
    })
    this.publish({ type: "orderUpdates", user }, rows.map(Script.withoutDetails))
  }

  setPositions(user: string, inputs: ReadonlyArray<Script.PositionInput>): void {
    for (const dex of this.dexes()) {
      this.account(user).positions.set(dex, inputs.filter(({ coin }) => dexOf(coin) === dex).map(Script.positionRow))
      this.publishState({ type: "clearinghouseState", user, dex })
    }
    this.publishState({ type: "allDexsClearinghouseState", user })
  }

  setBalances(user: string, inputs: ReadonlyArray<Script.BalanceInput>): void {
    this.account(user).balances = inputs.map((input) => ({ hold: "0.0", entryNtl: "0.0", ...input }))
    this.publishState({ type: "spotState", user })
  }
}

export const lastOf = <A>(items: ReadonlyArray<A>, count: number): ReadonlyArray<A> =>
  items.slice(Math.max(0, items.length - count))
