/** The journal's statements. Calls that are made together share one, and so one wait for the disk. */
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import type { Fragment } from "@effect/sql/Statement"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { StoreError } from "../errors/request.js"
import { coalesce } from "../internal/coalesce.js"
import { type Key, nameOf, type Owner } from "../trading/journal/entry.js"
import { keyOf, type Row, rowVersion, type Stored } from "./row.js"

/** A row's next content, and the `body` that it must still have. */
export interface Change {
  readonly from: string
  readonly to: Stored
}

export interface Table {
  readonly select: (key: Key) => Effect.Effect<Row | undefined, StoreError>
  readonly selectOpen: (owner: Owner) => Effect.Effect<ReadonlyArray<Row>, StoreError>
  /** False if the key has a row already. */
  readonly insert: (stored: Stored) => Effect.Effect<boolean, StoreError>
  /** False if the row has changed. */
  readonly update: (change: Change) => Effect.Effect<boolean, StoreError>
  readonly deleteSettled: (key: Key) => Effect.Effect<unknown, StoreError>
  /** Deletes up to `most` rows that were settled before a time, in milliseconds since the epoch. */
  readonly prune: (before: number, most: number) => Effect.Effect<unknown, StoreError>
}

export type Run = <A>(statement: Effect.Effect<A, SqlError>) => Effect.Effect<A, StoreError>

// SQLite takes 32,766 parameters in a statement.
const rowsAtOnce = 500

/**
 * SQLite holds the process up while it waits for the disk. Each reply that came meanwhile wakes its fiber in a turn of
 * its own, so without this wait each would write alone. A browser has no `setImmediate`.
 */
const pendingIo = Effect.async<void>((resume) => {
  ;(globalThis.setImmediate ?? setTimeout)(() => resume(Effect.void))
})

export const makeTable = (sql: SqlClient, name: string, run: Run): Table => {
  const table = sql(name)
  const keyColumns = sql.literal("venue, account, idempotency_key")
  const columns = sql.literal("venue, account, idempotency_key, version, body, checksum")
  const keyValues = ({ venue, account, key }: Key): Fragment => sql`${venue}, ${account}, ${key}`
  const list = (rows: ReadonlyArray<Fragment>): Fragment => sql.join(", ", false)(rows.map((row) => sql`(${row})`))

  /** Gives each call the row that the statement returned for its key. Of two calls with one key, the second waits. */
  const batched = <I>(
    keyFor: (input: I) => Key,
    statement: (inputs: ReadonlyArray<I>) => Effect.Effect<ReadonlyArray<Row>, SqlError>,
  ): ((input: I) => Effect.Effect<Row | undefined, StoreError>) => {
    const call: (input: I) => Effect.Effect<Row | undefined, StoreError> = coalesce({
      maxSize: rowsAtOnce,
      apartBy: [],
      atOnce: 1,
      gather: pendingIo,
      one: (input) => call(input),
      many: (inputs) => {
        const named = inputs.map((input) => ({ input, name: nameOf(keyFor(input)) }))
        const firsts = new Map(named.toReversed().map((each) => [each.name, each]))
        // In one order in every process, or two statements could each hold a row that the other waits for.
        const sorted = [...firsts.values()].sort((a, b) => (a.name < b.name ? -1 : 1))
        return Effect.map(run(statement(sorted.map(({ input }) => input))), (rows) => {
          const found = new Map(rows.map((row) => [nameOf(keyOf(row)), row]))
          return named.map((each) => (firsts.get(each.name) === each ? Either.right(found.get(each.name)) : undefined))
        })
      },
    })
    return call
  }

  const insert = batched(
    ({ entry }: Stored) => entry,
    (all) =>
      sql`INSERT INTO ${table} (${columns})
        VALUES ${list(all.map(({ entry, body, checksum }) => sql`${keyValues(entry)}, ${rowVersion}, ${body}, ${checksum}`))}
        ON CONFLICT DO NOTHING RETURNING ${keyColumns}`.values,
  )

  const update = batched(
    ({ to }: Change) => to.entry,
    (all) =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => {
        const rows = all.map(
          ({ from, to }) => sql`${keyValues(to.entry)}, ${from}, ${to.body}, ${to.checksum}, ${to.entry.status}`,
        )
        return sql`WITH changes (of_venue, of_account, of_key, old_body, new_body, new_checksum, status) AS (VALUES ${list(rows)})
          UPDATE ${table} SET body = new_body, checksum = new_checksum,
            settled_at = CASE WHEN status <> 'open' THEN CAST(${Math.floor(now)} AS BIGINT) END
          FROM changes
          WHERE (${keyColumns}) = (of_venue, of_account, of_key) AND version = ${rowVersion} AND body = old_body
          RETURNING ${keyColumns}`.values
      }),
  )

  const wanted = (keys: ReadonlyArray<Key>): Fragment =>
    sql`(${keyColumns}) IN (SELECT * FROM (VALUES ${list(keys.map(keyValues))}) AS wanted)`

  return {
    select: batched(
      (key: Key) => key,
      (keys) => sql`SELECT ${columns} FROM ${table} WHERE ${wanted(keys)}`.values,
    ),
    // `|| ''` rules the primary key out, so that SQLite reads the few open rows and not all of the account's.
    selectOpen: ({ venue, account }) =>
      run(
        sql`SELECT ${columns} FROM ${table} WHERE settled_at IS NULL AND venue || '' = ${venue} AND account = ${account}`
          .values,
      ),
    insert: (stored) => Effect.map(insert(stored), (row) => row !== undefined),
    update: (change) => Effect.map(update(change), (row) => row !== undefined),
    deleteSettled: batched(
      (key: Key) => key,
      (keys) =>
        sql`DELETE FROM ${table} WHERE ${wanted(keys)} AND settled_at IS NOT NULL AND version = ${rowVersion}`.values,
    ),
    prune: (before, most) =>
      run(sql`DELETE FROM ${table} WHERE settled_at < ${before} AND (${keyColumns}) IN (
        SELECT ${keyColumns} FROM ${table} WHERE settled_at < ${before} AND version = ${rowVersion} LIMIT ${most})`),
  }
}
