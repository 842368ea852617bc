/** The indexer's trades, candles and statistics. */
import * as Record from "effect/Record"
import type { JsonObject } from "../../../schema/codec/Json.js"
import { firstIndex } from "../../../simulation/engine/sorted.js"
import { type Block, millisOf } from "../chain/block.js"
import type { ContractEvent } from "../chain/events.js"
import { abs, max, min, ONE } from "../perps/fixed.js"
import * as Read from "../perps/read.js"

const minute = 60_000
const day = 1_440 * minute

/** The length of each candle interval, in milliseconds. */
export const intervals = {
  ONE_SECOND: 1_000,
  ONE_MINUTE: minute,
  FIVE_MINUTES: 5 * minute,
  FIFTEEN_MINUTES: 15 * minute,
  ONE_HOUR: 60 * minute,
  FOUR_HOURS: 240 * minute,
  ONE_DAY: day,
  ONE_WEEK: 7 * day,
}

/** The name of a candle interval. */
export type Interval = keyof typeof intervals

/** One period's trading. `start` is in milliseconds, and the rest are scaled by 10^6. */
export interface Candle {
  readonly start: number
  readonly open: bigint
  readonly high: bigint
  readonly low: bigint
  readonly close: bigint
  readonly volume: bigint
  readonly volumeUsd: bigint
}

// The Unix epoch fell on a Thursday, and weeks start on Sunday.
const firstSunday = 3 * day

const flatCandle = (start: number, price: bigint): Candle => ({
  start,
  open: price,
  high: price,
  low: price,
  close: price,
  volume: 0n,
  volumeUsd: 0n,
})

/** One pair's candles at one interval. Only periods with trades are stored; quiet ones are made when read. */
export class CandleSeries {
  private readonly traded: Array<Candle> = []

  constructor(readonly length: number) {}

  /** The start of the period that holds a time. */
  startOf(millis: number): number {
    return Math.floor((millis - firstSunday) / this.length) * this.length + firstSunday
  }

  add(millis: number, price: bigint, size: bigint, sizeUsd: bigint): void {
    const start = this.startOf(millis)
    const candle = this.at(start) ?? flatCandle(start, price)
    if (this.traded.at(-1)?.start === start) this.traded.pop()
    this.traded.push({
      ...candle,
      high: max(candle.high, price),
      low: min(candle.low, price),
      close: price,
      volume: candle.volume + size,
      volumeUsd: candle.volumeUsd + sizeUsd,
    })
  }

  /** The candles that start at or before `latest`, newest first, back to the first trade. */
  *backFrom(latest: number): Generator<Candle, void> {
    for (let candle = this.at(this.startOf(latest)); candle; candle = this.at(candle.start - this.length)) yield candle
  }

  private at(start: number): Candle | undefined {
    const last = this.traded[firstIndex(this.traded, (candle) => candle.start > start) - 1]
    return last === undefined || last.start === start ? last : flatCandle(start, last.close)
  }
}

/** One side of a match. `tradeIdx` counts through its block, until a restart renumbers it. */
export interface Trade {
  readonly blockHeight: number
  readonly tradeIdx: number
  readonly pairId: string
  readonly fill: JsonObject
}

/** A pair's price after a block, and all its volume until then. */
interface Tick {
  readonly millis: number
  readonly close: bigint
  readonly totalUsd: bigint
}

interface PairHistory {
  readonly candles: Readonly<Record<Interval, CandleSeries>>
  readonly ticks: Array<Tick>
  trades: Array<Trade>
}

/** Fees and volume, scaled by 10^6, but for the count. */
export type Revenue = Readonly<
  Record<"feeEventsCount" | "protocolFee" | "vaultFee" | "refereeRebate" | "referrerPayout" | "volumeUsd", bigint>
>

const noRevenue: Revenue = {
  feeEventsCount: 0n,
  protocolFee: 0n,
  vaultFee: 0n,
  refereeRebate: 0n,
  referrerPayout: 0n,
  volumeUsd: 0n,
}

const replayedTrades = 20_000

const readFill = Read.struct((fields) => ({
  pairId: fields.required("pair_id", Read.pairId),
  price: fields.required("fill_price", Read.decimal),
  size: abs(fields.required("fill_size", Read.decimal)),
  isMaker: fields.required("is_maker", Read.boolean),
}))

const readFees = Read.struct((fields): Revenue => {
  const [refereeRebate = 0n, ...payouts] = fields.required("commissions", Read.array(Read.decimal))
  return {
    ...noRevenue,
    feeEventsCount: 1n,
    protocolFee: fields.required("protocol_fee", Read.decimal),
    vaultFee: fields.required("vault_fee", Read.decimal),
    refereeRebate,
    referrerPayout: payouts.reduce((sum, payout) => sum + payout, 0n),
  }
})

/** What the indexer works out from fills and fees. Totals are cumulative, so a window costs two searches. */
export class Market {
  private readonly pairs = new Map<string, PairHistory>()
  private readonly revenue: Array<{ readonly millis: number; readonly total: Revenue }> = []

  /** Takes in a block's perps events, and gives its trades. */
  add(block: Block, events: ReadonlyArray<ContractEvent>): Array<Trade> {
    const millis = millisOf(block)
    const trades: Array<Trade> = []
    for (const { type, data } of events) {
      if (type === "fee_distributed") this.addRevenue(millis, readFees(data, type))
      if (type !== "order_filled") continue
      const { pairId, price, size, isMaker } = readFill(data, type)
      const pair = this.historyOf(pairId)
      const trade = { blockHeight: block.height, tradeIdx: trades.length, pairId, fill: Read.object(data, type) }
      trades.push(trade)
      if (pair.trades.push(trade) >= 2 * replayedTrades) pair.trades = this.recentTrades(pairId)
      // Volume counts one side of each match.
      if (isMaker) continue
      const volumeUsd = (price * size) / ONE
      for (const series of Object.values(pair.candles)) series.add(millis, price, size, volumeUsd)
      pair.ticks.push({ millis, close: price, totalUsd: (pair.ticks.at(-1)?.totalUsd ?? 0n) + volumeUsd })
      this.addRevenue(millis, { ...noRevenue, volumeUsd })
    }
    return trades
  }

  /** The pairs that have traded, in order. */
  pairIds(): Array<string> {
    return [...this.pairs.keys()].sort()
  }

  candles(pairId: string, interval: Interval): CandleSeries | undefined {
    return this.pairs.get(pairId)?.candles[interval]
  }

  /** What a new `perpsTrades` subscription replays, oldest first. */
  recentTrades(pairId: string): Array<Trade> {
    return this.pairs.get(pairId)?.trades.slice(-replayedTrades) ?? []
  }

  /** A restarted node reloads its trades, and numbers them through the whole cache. */
  renumberTrades(): void {
    for (const [pairId, pair] of this.pairs) {
      pair.trades = this.recentTrades(pairId).map((trade, tradeIdx) => ({ ...trade, tradeIdx }))
    }
  }

  /** The last price, the price a day before `now` (or else the first), and the volume since. */
  stats(pairId: string, now: number): { current: bigint; dayAgo: bigint; volumeUsd: bigint } | undefined {
    const ticks = this.pairs.get(pairId)?.ticks ?? []
    const [first, last] = [ticks[0], ticks.at(-1)]
    if (first === undefined || last === undefined) return undefined
    const before = ticks[firstIndex(ticks, (tick) => tick.millis > now - intervals.ONE_DAY) - 1]
    return { current: last.close, dayAgo: (before ?? first).close, volumeUsd: last.totalUsd - (before?.totalUsd ?? 0n) }
  }

  /** Fees and volume between two times, both included. */
  revenueBetween(from: number, to: number): Revenue {
    const totalBefore = (millis: number): Revenue =>
      this.revenue[firstIndex(this.revenue, (entry) => entry.millis >= millis) - 1]?.total ?? noRevenue
    const before = totalBefore(from)
    return Record.map(totalBefore(to + 1), (total, name) => total - before[name])
  }

  private addRevenue(millis: number, added: Revenue): void {
    const last = this.revenue.at(-1)
    if (last?.millis === millis) this.revenue.pop()
    this.revenue.push({ millis, total: Record.map(last?.total ?? noRevenue, (total, name) => total + added[name]) })
  }

  private historyOf(pairId: string): PairHistory {
    const pair = this.pairs.get(pairId) ?? {
      candles: Record.map(intervals, (length) => new CandleSeries(length)),
      ticks: [],
      trades: [],
    }
    this.pairs.set(pairId, pair)
    return pair
  }
}
