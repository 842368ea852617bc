import type { Cancel } from "./time.js"

/** Hands each value to its listeners at once, so that a block and its frames are one step. */
export class Topic<A> {
  private readonly listeners = new Set<(value: A) => void>()

  listen(listener: (value: A) => void): Cancel {
    this.listeners.add(listener)
    return () => void this.listeners.delete(listener)
  }

  publish(value: A): void {
    for (const listener of [...this.listeners]) if (this.listeners.has(listener)) listener(value)
  }
}
