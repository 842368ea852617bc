/** A throwaway journal for one run. */
import { randomUUID } from "node:crypto"
import { SqlClient } from "@effect/sql/SqlClient"
import { Effect, Layer, Redacted, type Scope } from "effect"
import { temporaryFolder } from "../temporaryFolder.js"
import type { Stores } from "./messages.js"

type Journal = NonNullable<Stores["journal"]>

/** Loads only the driver that the URL needs. */
export const connectDatabase = (url: string): Layer.Layer<SqlClient, Error> =>
  Layer.unwrapEffect(
    Effect.promise(
      async (): Promise<Layer.Layer<SqlClient, Error>> =>
        url.startsWith("file:")
          ? (await import("@effect/sql-libsql")).LibsqlClient.layer({ url })
          : (await import("@effect/sql-pg")).PgClient.layer({ url: Redacted.make(url) }),
    ),
  )

/** A new SQLite file, until the scope closes. */
export const sqliteJournal: Effect.Effect<Journal, never, Scope.Scope> = Effect.map(temporaryFolder(), (folder) => ({
  url: `file:${folder}/orders.db`,
  table: "journal",
}))

/** A new table in Postgres, until the scope closes. */
export const postgresJournal = Effect.fnUntraced(function* (
  url: string,
): Effect.fn.Return<Journal, Error, Scope.Scope> {
  const table = `chaos_${randomUUID().replaceAll("-", "")}`
  const sql = yield* Effect.provide(SqlClient, yield* Layer.build(connectDatabase(url)))
  yield* Effect.addFinalizer(() => Effect.orDie(sql`DROP TABLE IF EXISTS ${sql(table)}, ${sql(`${table}_version`)}`))
  return { url, table }
})
