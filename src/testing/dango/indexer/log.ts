import { firstIndex } from "../../../simulation/engine/sorted.js"

type Key = string | number

/** The keys under which each column files a row. */
export type Columns<Row, Column extends string> = Readonly<Record<Column, (row: Row) => ReadonlyArray<Key>>>

/** Which rows to read. Filters that are `null` or absent match everything, and heights are inclusive. */
export interface Selection<Column extends string> {
  readonly where?: { readonly [C in Column]?: Key | null | undefined }
  readonly fromHeight?: number | null | undefined
  readonly toHeight?: number | null | undefined
}

/** Where a read starts: just past the row at position `after`, or at that end of the log. */
export interface Walk {
  readonly descending: boolean
  readonly after?: number | undefined
}

/** Rows in the order of their blocks, with an index on each column, so that a read costs what it returns. */
export class Log<Row extends { readonly blockHeight: number }, Column extends string = never> {
  readonly rows: Array<Row> = []
  private readonly positions = new Map<string, Array<number>>()

  /** No read finds the rows of the heights in `unwritten`. */
  constructor(
    private readonly columns: Columns<Row, Column>,
    private readonly unwritten?: ReadonlySet<number>,
  ) {}

  add(row: Row): void {
    for (const [column, keysOf] of Object.entries<(row: Row) => ReadonlyArray<Key>>(this.columns)) {
      for (const key of new Set(keysOf(row))) {
        const listed = this.positions.get(`${column} ${key}`)
        if (listed === undefined) this.positions.set(`${column} ${key}`, [this.rows.length])
        else listed.push(this.rows.length)
      }
    }
    this.rows.push(row)
  }

  /** The selected rows, oldest first. */
  select(selection: Selection<Column>): Array<Row> {
    return Array.from(this.scan(selection, { descending: false }), ([, row]) => row)
  }

  /** The selected rows with their positions, read as they are pulled. */
  *scan({ where, fromHeight, toHeight }: Selection<Column>, walk: Walk): Generator<readonly [number, Row], void> {
    let start = firstIndex(this.rows, (row) => row.blockHeight >= (fromHeight ?? 0))
    let end = firstIndex(this.rows, (row) => row.blockHeight > (toHeight ?? Number.POSITIVE_INFINITY))
    if (walk.after !== undefined && walk.descending) end = Math.min(end, walk.after)
    if (walk.after !== undefined && !walk.descending) start = Math.max(start, walk.after + 1)

    const [shortest, ...others] = Object.entries<Key | null | undefined>(where ?? {})
      .filter(([, key]) => key !== null && key !== undefined)
      .map(([column, key]) => this.positions.get(`${column} ${key}`) ?? [])
      .sort((a, b) => a.length - b.length)
    const placeOf = (position: number, listed: ReadonlyArray<number>) => firstIndex(listed, (each) => each >= position)
    const [low, high] = shortest === undefined ? [start, end] : [placeOf(start, shortest), placeOf(end, shortest)]

    for (let step = 0; step < high - low; step++) {
      const place = walk.descending ? high - 1 - step : low + step
      const position = shortest?.[place] ?? place
      const row = this.rows[position]
      if (row === undefined || this.unwritten?.has(row.blockHeight)) continue
      if (others.every((listed) => listed[placeOf(position, listed)] === position)) yield [position, row]
    }
  }
}
