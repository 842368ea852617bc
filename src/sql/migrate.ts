/** Makes the journal's table, or brings it up to date. Any number of processes may do so at once. */
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import { StoreError } from "../errors/request.js"

type Step = Effect.Effect<unknown, SqlError>

/** One for each version of the table. Each may be run again, as after a crash in the middle of it. */
const migrations = (sql: SqlClient, table: string): ReadonlyArray<Step> => [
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

const upgrade = Effect.fnUntraced(function* (sql: SqlClient, table: string) {
  const versions = sql(`${table}_version`)
  const steps = migrations(sql, table)
  yield* sql`CREATE TABLE IF NOT EXISTS ${versions} (version INTEGER PRIMARY KEY)`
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

export const migrate = (sql: SqlClient, table: string): Effect.Effect<void, SqlError | StoreError> =>
  sql.onDialectOrElse({
    sqlite: () => upgrade(sql, table),
    // Two Postgres sessions that both find a table missing collide, `IF NOT EXISTS` or not.
    pg: () =>
      sql.withTransaction(
        Effect.zipRight(sql`SELECT pg_advisory_xact_lock(hashtext(${table}))::text`, upgrade(sql, table)),
      ),
    orElse: () => Effect.fail(new StoreError({ message: "SqlJournal needs SQLite or Postgres." })),
  })
