import type { BigDecimal } from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import { toDecimal } from "../paper/units.js"

/** An amount at a moment. */
export interface Point {
  readonly time: DateTime.Utc
  readonly value: BigDecimal
}

interface Sample {
  readonly millis: number
  readonly units: bigint
}

interface Span {
  readonly low: Sample
  readonly high: Sample
}

const maxSpans = 20_000

const join = (a: Span, b: Span): Span => ({
  low: b.low.units < a.low.units ? b.low : a.low,
  high: b.high.units > a.high.units ? b.high : a.high,
})

/** One value for each moment. Past 20,000 it keeps the lowest and the highest of equal spans, so its size is bounded. */
export class Curve {
  private spans: Array<Span> = []
  private spanLength = 1
  private count = 0
  private first: Sample | undefined
  private last: Sample | undefined

  /** A later value of the same moment replaces the earlier. `onSettled` hears of each that stays. */
  constructor(private readonly onSettled?: (units: bigint) => void) {}

  add(millis: number, units: bigint): void {
    if (this.last !== undefined && this.last.millis !== millis) this.keep(this.last)
    this.last = { millis, units }
  }

  finish(): ReadonlyArray<Point> {
    if (this.last !== undefined) this.keep(this.last)
    const samples = new Set([this.first, ...this.spans.flatMap(({ low, high }) => [low, high]), this.last])
    return [...samples]
      .filter((sample) => sample !== undefined)
      .sort((a, b) => a.millis - b.millis)
      .map(({ millis, units }) => ({ time: DateTime.unsafeMake(millis), value: toDecimal(units) }))
  }

  private keep(sample: Sample): void {
    this.first ??= sample
    this.onSettled?.(sample.units)
    if (this.count === maxSpans * this.spanLength) {
      this.spans = this.spans.flatMap((span, at, all) => (at % 2 === 0 ? [join(span, all[at + 1] ?? span)] : []))
      this.spanLength *= 2
    }
    const span = { low: sample, high: sample }
    const open = this.count++ % this.spanLength === 0 ? undefined : this.spans.pop()
    this.spans.push(open === undefined ? span : join(open, span))
  }
}
