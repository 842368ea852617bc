/** A file's candles, packed outside the heap at 62 bytes each, so that the file is parsed once and checked whole. */
import type * as BigDecimal from "effect/BigDecimal"
import { ReadableDecimal } from "../../schema/codec/decimalText.js"

const figures = 5
const mostUnits = 2n ** 64n - 1n
/** In place of a scale, for an amount that is too long to pack. A number's text is too short to have this one. */
const unpacked = 2 ** 15 - 1

const doubled = <A extends { readonly length: number; set(from: A): void }>(
  from: A,
  Of: new (length: number) => A,
): A => {
  const to = new Of(2 * from.length)
  to.set(from)
  return to
}

export class CandleTable {
  count = 0
  private times = new Float64Array(1024)
  private lines = new Uint32Array(1024)
  private units = new BigUint64Array(figures * 1024)
  private scales = new Int16Array(figures * 1024)
  private readonly long = new Map<number, BigDecimal.BigDecimal>()
  private isReversed = false

  /** `amounts` are open, high, low, close and volume. None is negative. */
  add(millis: number, line: number, amounts: ReadonlyArray<BigDecimal.BigDecimal>): void {
    if (this.count === this.times.length) {
      this.times = doubled(this.times, Float64Array)
      this.lines = doubled(this.lines, Uint32Array)
      this.units = doubled(this.units, BigUint64Array)
      this.scales = doubled(this.scales, Int16Array)
    }
    this.times[this.count] = millis
    this.lines[this.count] = line
    let at = figures * this.count++
    for (const amount of amounts) {
      const isLong = amount.value > mostUnits
      if (isLong) this.long.set(at, amount)
      else this.units[at] = amount.value
      this.scales[at++] = isLong ? unpacked : amount.scale
    }
  }

  /** Turns the order of the rows, once all are in. */
  reverse(): void {
    this.isReversed = !this.isReversed
  }

  private place(row: number): number {
    return this.isReversed ? this.count - 1 - row : row
  }

  /** When a row opens, in milliseconds. `NaN` past either end. */
  time(row: number): number {
    return row < 0 || row >= this.count ? Number.NaN : (this.times[this.place(row)] ?? Number.NaN)
  }

  line(row: number): number {
    return this.lines[this.place(row)] ?? 0
  }

  /** `figure` counts from 0, in the order of `add`. */
  amount(row: number, figure: number): BigDecimal.BigDecimal {
    const at = figures * this.place(row) + figure
    const scale = this.scales[at] ?? 0
    return (scale === unpacked && this.long.get(at)) || new ReadableDecimal(this.units[at] ?? 0n, scale)
  }
}
