/**
 * Orders that change while a candle lasts. Its high and low came at an unknown time, so they meet the orders of whichever
 * time leaves the account worst off at the close. Nothing escapes by being replaced, and no two versions both fill.
 */
import { addOrder, dropOrder } from "../engine/matching.js"
import { type Bar, isStop, onBars, type Resting } from "../paper/moves.js"
import { type Paper, type PaperMarket, user } from "../paper/state.js"
import { toUnits } from "../paper/units.js"

/** A time in which a market's orders and triggers did not change. */
interface Span {
  until: number
  readonly resting: ReadonlyArray<Resting>
}

const restingIn = ({ book, exits }: Paper, { pairId }: PaperMarket): ReadonlyArray<Resting> => [
  ...book.orders({ pairId, isBid: true }),
  ...book.orders({ pairId, isBid: false }),
  ...exits.of(user, pairId),
]

const kinds = ["bid", "ask", "below", "above"] as const

const kindOf = (resting: Resting): (typeof kinds)[number] =>
  "triggerPrice" in resting ? resting.direction : resting.isBid ? "bid" : "ask"

const isReached = (resting: Resting, low: bigint, high: bigint): boolean => {
  if (!("triggerPrice" in resting)) return resting.isBid ? low < resting.price : high > resting.price
  return resting.direction === "below" ? low <= resting.triggerPrice : high >= resting.triggerPrice
}

/** What a fill would have gained by the close, or by its own stop. Only for comparing, so it is left unscaled. */
const gainOf = (resting: Resting, { high, low, close }: Bar): bigint => {
  const { size, given } = resting
  const stop = given?.stopLoss === undefined ? undefined : toUnits(given.stopLoss)
  const exit = stop !== undefined && (size > 0n ? low <= stop : high >= stop) ? stop : close
  return size * (exit - ("triggerPrice" in resting ? resting.triggerPrice : resting.price))
}

/** Of the sets that a candle reached at different times, oldest first, the one that it is taken to have met. */
const worstOf = (sets: ReadonlyArray<ReadonlyArray<Resting>>, bar: Bar): ReadonlyArray<Resting> => {
  const [atOpen = []] = sets
  if (atOpen.some((resting) => isReached(resting, bar.open, bar.open))) return atOpen
  const gains = sets.map((set) => ({ set, gain: set.reduce((sum, resting) => sum + gainOf(resting, bar), 0n) }))
  return gains.reduce((worst, each) => (each.gain <= worst.gain ? each : worst)).set
}

export class Requotes {
  private readonly spans = new Map<string, Array<Span>>()
  private ledgerLength = 0

  constructor(private readonly paper: Paper) {}

  /** Notes what rests in a market while time passes within one of its candles. */
  note(market: PaperMarket, until: number): void {
    this.forgetFilled()
    const resting = restingIn(this.paper, market)
    const spans = this.spans.get(market.pairId) ?? []
    this.spans.set(market.pairId, spans)
    const last = spans.at(-1)
    const isSame = last?.resting.length === resting.length && last.resting.every(({ id }, at) => id === resting[at]?.id)
    if (isSame) last.until = until
    else spans.push({ until, resting })
  }

  forget(pairId: string): void {
    this.spans.delete(pairId)
  }

  /** Trades the candles of one moment, with the cancelled orders that they met. */
  trade(bars: ReadonlyArray<Bar>): void {
    const { paper } = this
    this.forgetFilled()
    const restored = this.spans.size === 0 ? [] : bars.flatMap((bar) => this.restore(bar))
    onBars(paper, bars)
    for (const resting of restored) {
      const order = paper.book.find(resting.id)
      if (order !== undefined) dropOrder(paper, order)
      if ("triggerPrice" in resting) paper.exits.remove(resting)
    }
  }

  /** After a fill or a liquidation, an order that is gone may not have been cancelled by the strategy. */
  private forgetFilled(): void {
    const { ledger } = this.paper
    while (this.ledgerLength < ledger.length) {
      const fill = ledger[this.ledgerLength++]?.fill
      if (fill?.forced) this.spans.clear()
      else if (fill !== undefined) this.forget(fill.asset.assetId)
    }
  }

  /** Sets a bar's `changes`, and puts back the cancelled orders that it met. Gives those. */
  private restore(bar: Bar): ReadonlyArray<Resting> {
    const { paper } = this
    const { market, openMillis } = bar
    const spans = this.spans.get(market.pairId)?.filter(({ until }) => until > openMillis) ?? []
    this.forget(market.pairId)
    const [first] = spans
    if (first === undefined) return []
    const current = restingIn(paper, market)
    const atOpen = first.resting.filter(({ placedMillis }) => placedMillis <= openMillis)
    const sets = [atOpen, ...spans.map(({ resting }) => resting), current]
    const currentIds = new Set(current.map(({ id }) => id))
    const changes = { present: new Set<bigint>(), absent: new Set<bigint>() }
    bar.changes = changes

    const restored = kinds.flatMap((kind) => {
      const isMet = (resting: Resting): boolean => kindOf(resting) === kind && isReached(resting, bar.low, bar.high)
      const met = worstOf(
        sets.map((set) => set.filter(isMet)),
        bar,
      )
      for (const { id } of met) changes.present.add(id)
      const cancelled = met.filter(({ id }) => !currentIds.has(id))
      for (const resting of cancelled.length === 0 ? [] : current.filter(isMet)) {
        if (!changes.present.has(resting.id) && !isStop(resting)) changes.absent.add(resting.id)
      }
      return cancelled
    })
    for (const resting of restored) {
      if ("triggerPrice" in resting) paper.exits.put(resting)
      else addOrder(paper, resting)
    }
    return restored
  }
}
