/**
 * An undo log. A venue's state lives in `Table`s and `Cell`s on one journal, so undoing a failed
 * transaction or a simulation costs what it changed, not the size of the state.
 */
export class Journal {
  private undo: Array<() => void> = []
  private depth = 0

  /** Notes how to take back a change that was just made. */
  record(undo: () => void): void {
    if (this.depth > 0) this.undo.push(undo)
  }

  /** Runs `change`, and takes all of it back if it throws. Nests. */
  atomically<A>(change: () => A): A {
    return this.run(change, true)
  }

  /** Runs `change` and always takes it back. */
  dryRun<A>(change: () => A): A {
    return this.run(change, false)
  }

  private run<A>(change: () => A, keep: boolean): A {
    const mark = this.undo.length
    let kept = false
    this.depth++
    try {
      const result = change()
      kept = keep
      return result
    } finally {
      if (!kept) for (const undo of this.undo.splice(mark).reverse()) undo()
      if (--this.depth === 0) this.undo = []
    }
  }
}

/** A journalled map. Values must be immutable, and iteration order means nothing. */
export class Table<K, V extends NonNullable<unknown>> {
  private readonly rows = new Map<K, V>()

  constructor(private readonly journal: Journal) {}

  get view(): ReadonlyMap<K, V> {
    return this.rows
  }

  get(key: K): V | undefined {
    return this.rows.get(key)
  }

  set(key: K, value: V): void {
    this.remember(key)
    this.rows.set(key, value)
  }

  delete(key: K): void {
    this.remember(key)
    this.rows.delete(key)
  }

  private remember(key: K): void {
    const before = this.rows.get(key)
    this.journal.record(() => (before === undefined ? this.rows.delete(key) : this.rows.set(key, before)))
  }
}

/** One journalled, immutable value. */
export class Cell<A> {
  constructor(
    private readonly journal: Journal,
    private value: A,
  ) {}

  get(): A {
    return this.value
  }

  set(value: A): void {
    const before = this.value
    this.journal.record(() => {
      this.value = before
    })
    this.value = value
  }
}
