import type { Time } from "./time.js"

/** A server's own count of what a client has spent: at most `limit` in any `millis`. */
export class SlidingWindow {
  private readonly spent: Array<{ readonly at: number; readonly cost: number }> = []
  private total = 0

  constructor(
    private readonly time: Time,
    private readonly limit: number,
    private readonly millis: number,
  ) {}

  /** Counts the cost and gives 0, or gives the milliseconds until the oldest cost leaves the window. */
  admit(cost = 1): number {
    const now = this.time.millis()
    while (this.spent[0] !== undefined && this.spent[0].at + this.millis <= now) {
      this.total -= this.spent.shift()?.cost ?? 0
    }
    const [oldest] = this.spent
    if (oldest !== undefined && this.total + cost > this.limit) return oldest.at + this.millis - now
    this.charge(cost)
    return 0
  }

  /** Counts a cost that is known only once the work is done. */
  charge(cost: number): void {
    this.total += cost
    this.spent.push({ at: this.time.millis(), cost })
  }
}
