/** What the scripted server knows, and who hears of a change. */
import type { Json, JsonObject } from "../../schema/Json.js"
import { Topic } from "../net/topic.js"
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
}

/** A frame for the subscriptions with this key. */
export interface Publication {
  readonly key: string
  readonly channel: string
  readonly data: Json
}

interface Account {
  readonly fills: Array<Script.FillRow>
  readonly orders: Map<unknown, Script.OrderRow>
  /** Each change of an order's status, oldest first. */
  readonly history: Array<Script.OrderRow>
  readonly positions: Map<string, ReadonlyArray<JsonObject>>
  balances: ReadonlyArray<JsonObject>
}

export const dexOf = (coin: string): string => coin.slice(0, Math.max(0, coin.indexOf(":")))

export const keyOf = (type: string, ...parts: ReadonlyArray<string>): string => [type, ...parts].join(" ")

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
  private readonly accounts = new Map<string, Account>()
  private lastId = 0

  constructor(
    options: Options,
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

  candlesOf(coin: string, interval: string): ReadonlyArray<Script.CandleRow> {
    return [...(this.candles.get(keyOf(coin, interval))?.values() ?? [])].sort((a, b) => a.t - b.t)
  }

  perpsState(user: string, dex: string): JsonObject {
    return { assetPositions: this.account(user).positions.get(dex) ?? [], time: this.now() }
  }

  /** The `data` that opens a subscription, if its channel has one. `parts` are those of its key. */
  opening(type: string, [first = "", second = ""]: ReadonlyArray<string>): Json | undefined {
    switch (type) {
      case "allMids":
        return { mids: this.midsOn(first), dex: first || undefined }
      case "l2Book":
        return this.book(first)
      case "candle":
        return this.candlesOf(first, second).at(-1)
      case "userFills":
        return { isSnapshot: true, user: first, fills: lastOf(this.account(first).fills, this.snapshotFills) }
      case "clearinghouseState":
        return { dex: second, user: first, clearinghouseState: this.perpsState(first, second) }
      case "spotState":
        return { user: first, spotState: { balances: this.account(first).balances } }
      default:
        return undefined
    }
  }

  private publish(channel: string, parts: ReadonlyArray<string>, data = this.opening(channel, parts)): void {
    if (data !== undefined) this.published.publish({ key: keyOf(channel, ...parts), channel, data })
  }

  setMids(mids: Readonly<Record<string, string>>): void {
    for (const [coin, price] of Object.entries(mids)) this.mids.set(coin, price)
    for (const dex of new Set(Object.keys(mids).map(dexOf))) this.publish("allMids", [dex])
  }

  setBook(coin: string, book: Script.BookInput): void {
    this.books.set(coin, book)
    this.publish("l2Book", [coin])
  }

  setCandle(coin: string, interval: string, input: Script.CandleInput): void {
    const row = Script.candleRow(coin, interval, input)
    const key = keyOf(coin, interval)
    this.candles.set(key, (this.candles.get(key) ?? new Map()).set(row.t, row))
    this.publish("candle", [coin, interval], row)
  }

  addFills(user: string, inputs: ReadonlyArray<Script.FillInput>): void {
    const fills = inputs.map((input) => Script.fillRow(input, ++this.lastId, this.now()))
    for (const fill of fills) this.account(user).fills.push(fill)
    this.publish("userFills", [user], { user, fills })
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
    this.publish("orderUpdates", [user], rows.map(Script.withoutDetails))
  }

  setPositions(user: string, inputs: ReadonlyArray<Script.PositionInput>): void {
    for (const dex of this.dexes()) {
      this.account(user).positions.set(dex, inputs.filter(({ coin }) => dexOf(coin) === dex).map(Script.positionRow))
      this.publish("clearinghouseState", [user, dex])
    }
  }

  setBalances(user: string, inputs: ReadonlyArray<Script.BalanceInput>): void {
    this.account(user).balances = inputs.map((input) => ({ hold: "0.0", entryNtl: "0.0", ...input }))
    this.publish("spotState", [user])
  }
}

export const lastOf = <A>(items: ReadonlyArray<A>, count: number): ReadonlyArray<A> =>
  items.slice(Math.max(0, items.length - count))
