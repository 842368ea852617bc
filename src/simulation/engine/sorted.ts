/** Sorted collections that a journal can roll back. */
import { compare } from "./fixed.js"
import { type Journal, Table } from "./rollback.js"

/** The index of the first item that has `reached` a bound, among items in order; the length if none has. */
export const firstIndex = <A>(items: ReadonlyArray<A>, reached: (item: A) => boolean): number => {
  let low = 0
  let high = items.length
  while (low < high) {
    const middle = (low + high) >>> 1
    const item = items[middle]
    if (item !== undefined && reached(item)) high = middle
    else low = middle + 1
  }
  return low
}

/** Places an item against a range of a sorted set: negative before it, 0 inside it, positive after it. */
type Locator<A> = (item: A) => number

const maxChunkLength = 256

/** A journalled set of immutable items, kept in order. Items lie in short chunks, so a change moves few of them. */
export class SortedSet<A extends NonNullable<unknown>> {
  private readonly chunks: Array<Array<A>> = []

  constructor(
    private readonly journal: Journal,
    private readonly compare: (a: A, b: A) => number,
  ) {}

  /** Adds an item, in place of one that compares equal. */
  put(item: A): void {
    const before = this.write(item, item)
    this.journal.record(() => this.write(item, before))
  }

  remove(item: A): void {
    const before = this.write(item, undefined)
    this.journal.record(() => this.write(item, before))
  }

  /** The first of all. */
  get least(): A | undefined {
    return this.chunks[0]?.[0]
  }

  first(locate: Locator<A>): A | undefined {
    if (this.chunks.length === 0) return undefined
    const item = this.seek((each) => locate(each) >= 0)
    return item !== undefined && locate(item) === 0 ? item : undefined
  }

  /** The items of a range, in order. The set may change between steps. */
  *range(locate: Locator<A>): Generator<A, void> {
    let item = this.first(locate)
    while (item !== undefined && locate(item) === 0) {
      const last = item
      yield last
      item = this.seek((each) => this.compare(each, last) > 0)
    }
  }

  private chunkIndex(reached: (item: A) => boolean): number {
    return firstIndex(this.chunks, (chunk) => {
      const last = chunk[chunk.length - 1]
      return last !== undefined && reached(last)
    })
  }

  private seek(reached: (item: A) => boolean): A | undefined {
    const chunk = this.chunks[this.chunkIndex(reached)]
    return chunk?.[firstIndex(chunk, reached)]
  }

  /** Fills or empties the place where `key` sorts, and gives what was there. */
  private write(key: A, item: A | undefined): A | undefined {
    const reached = (each: A): boolean => this.compare(each, key) >= 0
    const chunkIndex = Math.min(this.chunkIndex(reached), this.chunks.length - 1)
    const chunk = this.chunks[chunkIndex]
    if (chunk === undefined) {
      if (item !== undefined) this.chunks.push([item])
      return undefined
    }
    const index = firstIndex(chunk, reached)
    const found = chunk[index]
    const before = found !== undefined && this.compare(found, key) === 0 ? found : undefined
    chunk.splice(index, before === undefined ? 0 : 1, ...(item === undefined ? [] : [item]))
    if (chunk.length === 0) this.chunks.splice(chunkIndex, 1)
    else if (chunk.length > maxChunkLength) this.chunks.splice(chunkIndex + 1, 0, chunk.splice(maxChunkLength / 2))
    return before
  }
}

/** A journalled map that can be read in order of key. */
export class SortedTable<K extends string | number, V extends NonNullable<unknown>> {
  private readonly rows: Table<K, V>
  private readonly keys: SortedSet<K>

  constructor(journal: Journal) {
    this.rows = new Table(journal)
    this.keys = new SortedSet<K>(journal, compare)
  }

  get(key: K): V | undefined {
    return this.rows.get(key)
  }

  /** Sets a row, or deletes it for `undefined`. */
  set(key: K, value: V | undefined): void {
    if (value === undefined) {
      this.keys.remove(key)
      this.rows.delete(key)
    } else {
      if (this.get(key) === undefined) this.keys.put(key)
      this.rows.set(key, value)
    }
  }

  /** All rows, or those with a key above `start`. */
  *entries(start?: K): Generator<[K, V], void> {
    for (const key of this.keys.range((each) => (start !== undefined && each <= start ? -1 : 0))) {
      const value = this.get(key)
      if (value !== undefined) yield [key, value]
    }
  }
}
