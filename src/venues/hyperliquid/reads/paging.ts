import * as Effect from "effect/Effect"

/** The most rows in one reply of a funding history. */
const pageSize = 500

/** All rows from a time on, oldest first. A page starts at the last one's final time, which several rows can share. */
export const rowsSince = Effect.fnUntraced(function* <Row extends { readonly time: number }, E>(
  since: number,
  page: (startTime: number) => Effect.Effect<ReadonlyArray<Row>, E>,
  coinOf: (row: Row) => string,
): Effect.fn.Return<ReadonlyArray<Row>, E> {
  const found = new Map<string, Row>()
  let startTime = since
  while (true) {
    const rows = yield* page(startTime)
    const before = found.size
    for (const row of rows) found.set(`${row.time} ${coinOf(row)}`, row)
    if (rows.length < pageSize || found.size === before) return [...found.values()].sort((a, b) => a.time - b.time)
    startTime = Math.max(...rows.map(({ time }) => time))
  }
})
