import { randomUUID } from "node:crypto"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { LibsqlClient } from "@effect/sql-libsql"
import { PgClient } from "@effect/sql-pg"
import { Effect, Redacted } from "effect"

export const postgresUrl = process.env.POSTGRES_URL || undefined

/** Each gives a table name of the test's own, and `connect()`, a layer with a new connection. */
export const sqlite = Effect.map(
  Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "effect-dango-"))),
    (folder) => Effect.sync(() => rmSync(folder, { recursive: true })),
  ),
  (folder) => ({ table: "journal", connect: () => LibsqlClient.layer({ url: `file:${join(folder, "orders.db")}` }) }),
)

export const postgres = Effect.gen(function* () {
  const table = `journal_${randomUUID().replaceAll("-", "")}`
  const connect = (username) =>
    PgClient.layer({ url: Redacted.make(String(Object.assign(new URL(postgresUrl), username && { username }))) })
  const drop = Effect.flatMap(
    PgClient.PgClient,
    (sql) => sql`DROP TABLE IF EXISTS ${sql(table)}, ${sql(`${table}_version`)}`,
  )
  yield* Effect.addFinalizer(() => Effect.orDie(Effect.provide(drop, connect())))
  return { table, connect }
})
