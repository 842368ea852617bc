/** The journal's table. An entry is JSON in `body`; the other columns are for finding and checking it. */
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import type { Fragment } from "@effect/sql/Statement"
import { bytesToHex } from "@noble/hashes/utils.js"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { sha256OfText } from "../crypto/scratchHash.js"
import { StoreError } from "../errors/request.js"
import { coalesce } from "../internal/coalesce.js"
import { Entry, type Key, nameOf, type Owner, unreadable } from "../trading/journal/entry.js"

/** One step for each version of the table. Each may be run again, as after a crash in the middle of it. */
const migrations = (sql: SqlClient, table: string): ReadonlyArray<Effect.Effect<unknown, SqlError>> => [
  Effect.zipRight(
    sql`CREATE TABLE IF NOT EXISTS ${sql(table)} (
      venue TEXT NOT NULL,
      account TEXT NOT NULL,
      idempotency_key TEXT NOT NULL,
      version INTEGER NOT NULL,
      body TEXT NOT NULL,
      checksum TEXT NOT NULL,
      settled_at BIGINT,
      PRIMARY KEY (venue, account, idempotency_key)
    )`,
    sql`CREATE INDEX IF NOT EXISTS ${sql(`${table}_settled`)} ON ${sql(table)} (settled_at)`,
  ),
]

const upgrade = Effect.fnUntraced(function* (sql: SqlClient, table: string, exists: boolean) {
  const versions = sql(`${table}_version`)
  const steps = migrations(sql, table)
  if (!exists) yield* sql`CREATE TABLE IF NOT EXISTS ${versions} (version INTEGER PRIMARY KEY)`
  const found = Number((yield* sql`SELECT MAX(version) FROM ${versions}`.values)[0]?.[0] ?? 0)
  if (!(found <= steps.length)) {
    const message = `The journal's table ${table} has version ${found}, and needs a newer release of effect-dango.`
    return yield* new StoreError({ message })
  }
  for (const [done, step] of [...steps.entries()].slice(found)) {
    yield* step
    yield* sql`INSERT INTO ${versions} (version) VALUES (${done + 1}) ON CONFLICT DO NOTHING`
  }
})

/** Makes the table, or brings it up to date. Any number of processes may do so at once. */
export const migrate = (sql: SqlClient, table: string): Effect.Effect<void, SqlError | StoreError> =>
  sql.onDialectOrElse({
    sqlite: () => upgrade(sql, table, false),
    // `IF NOT EXISTS` is not enough on Postgres: two sessions still collide, and it needs the right to create.
    pg: () =>
      sql`SELECT pg_advisory_xact_lock(hashtext(${table}))::text`.pipe(
        Effect.zipRight(sql`SELECT 1 WHERE to_regclass(${`${table}_version`}) IS NOT NULL`.values),
        Effect.flatMap((found) => upgrade(sql, table, found.length > 0)),
        sql.withTransaction,
      ),
    orElse: () => Effect.fail(new StoreError({ message: "SqlJournal needs SQLite or Postgres." })),
  })

const rowVersion = 1

/** An entry with the text that it is stored as, which a write compares to see that the row has not changed. */
export interface Stored {
  readonly entry: Entry
  readonly body: string
  readonly checksum: string
}

const checksumOf = (body: string): string => bytesToHex(sha256OfText(body)).slice(0, 16)

export const toStored = (entry: Entry): Stored => {
  const body = JSON.stringify(entry)
  return { entry, body, checksum: checksumOf(body) }
}

/** A row's `venue`, `account`, `idempotency_key`, `version`, `body` and `checksum`. */
type Row = ReadonlyArray<unknown>

const keyOf = ([venue, account, key]: Row): Key => ({
  venue: String(venue),
  account: String(account),
  key: String(key),
})

const decodeBody = Schema.decodeUnknownEither(Schema.parseJson(Entry))

const fromRow = (row: Row): Either.Either<Stored, StoreError> => {
  const [, , , version, body, checksum] = row
  const key = keyOf(row)
  if (Number(version) > rowVersion) {
    return Either.left(unreadable(key, `has version ${Number(version)}, and needs a newer release of effect-dango`))
  }
  const damaged = (): StoreError => unreadable(key, "is damaged")
  if (Number(version) !== rowVersion || typeof body !== "string" || checksum !== checksumOf(body))
    return Either.left(damaged())
  return decodeBody(body).pipe(
    Either.mapLeft(damaged),
    Either.filterOrLeft((entry) => nameOf(entry) === nameOf(key), damaged),
    Either.map((entry) => ({ entry, body, checksum })),
  )
}

/** A row's next content, and the `body` that it must still have. */
interface Change {
  readonly from: string
  readonly to: Stored
}

export interface JournalTable {
  readonly select: (key: Key) => Effect.Effect<Stored | undefined, StoreError>
  readonly selectOpen: (owner: Owner) => Effect.Effect<ReadonlyArray<Entry>, StoreError>
  /** False if the key has a row already. */
  readonly insert: (stored: Stored) => Effect.Effect<boolean, StoreError>
  /** False if the row has changed. */
  readonly update: (change: Change) => Effect.Effect<boolean, StoreError>
  readonly deleteSettled: (key: Key) => Effect.Effect<unknown, StoreError>
  /** Deletes up to `most` rows that were settled before a time, in milliseconds since the epoch. */
  readonly prune: (before: number, most: number) => Effect.Effect<unknown, StoreError>
}

type Run = <A>(statement: Effect.Effect<A, SqlError>) => Effect.Effect<A, StoreError>

// SQLite takes 32,766 parameters in a statement.
const rowsAtOnce = 500

/**
 * SQLite holds the process up while it waits for the disk. Each reply that came meanwhile wakes its fiber in a turn of
 * its own, so without this wait each would write alone. A browser has no `setImmediate`.
 */
const pendingIo = Effect.async<void>((resume) => {
  ;(globalThis.setImmediate ?? setTimeout)(() => resume(Effect.void))
})

/** The table's statements. Calls that are made together share one, and so one wait for the disk. */
export const makeTable = (sql: SqlClient, name: string, run: Run): JournalTable => {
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

  const select = batched(
    (key: Key) => key,
    (keys) => sql`SELECT ${columns} FROM ${table} WHERE ${wanted(keys)}`.values,
  )

  return {
    select: (key) => Effect.flatMap(select(key), (row) => (row === undefined ? Effect.succeed(row) : fromRow(row))),
    // `|| ''` rules the primary key out, so that SQLite reads the few open rows and not all of the account's.
    selectOpen: ({ venue, account }) =>
      Effect.flatMap(
        run(
          sql`SELECT ${columns} FROM ${table} WHERE settled_at IS NULL AND venue || '' = ${venue} AND account = ${account}`
            .values,
        ),
        (rows) => Either.all(rows.map((row) => Either.map(fromRow(row), ({ entry }) => entry))),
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
