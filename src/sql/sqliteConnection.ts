/** Commits statements on a SQLite connection that the application also uses, to a file that other processes write. */
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { StoreError } from "../errors/request.js"
import { makeGate } from "../internal/gate.js"

/** Runs a statement, and succeeds only if what it read was current and what it wrote is committed. */
export type Commit = <A, E>(statement: Effect.Effect<A, E>) => Effect.Effect<A, E | SqlError | StoreError>

const says = (error: unknown, words: RegExp): boolean =>
  error instanceof Error && (words.test(error.message) || says(error.cause, words))

const notCommitted = (): StoreError =>
  new StoreError({
    message:
      "The journal cannot commit while the application has a transaction open on its SQLite connection. " +
      "Use sql.withTransaction in place of BEGIN, or give the journal a SqlClient of its own.",
  })

/** Puts the file in WAL mode, so that a reader never blocks a writer. A lock is waited for up to `waitMillis`. */
export const openSqlite = (sql: SqlClient, waitMillis: number): Effect.Effect<Commit, SqlError | StoreError> => {
  // A statement commits by itself only on an idle connection. SQL has no query for that, but VACUUM checks it
  // before it refuses the file name, so this does no work and always fails.
  const connectionState = sql`VACUUM INTO NULL`.pipe(
    Effect.as("idle" as const),
    Effect.catchAll((error): Effect.Effect<"idle" | "stuck", SqlError | StoreError> => {
      if (says(error, /non-text filename/)) return Effect.succeed("idle")
      if (says(error, /statements in progress/)) return Effect.succeed("stuck")
      return says(error, /within a transaction/) ? notCommitted() : error
    }),
    Effect.withTracerEnabled(false),
  )

  // Set before each statement, since libsql opens a new connection after every transaction.
  const configure = Effect.zipRight(
    sql.unsafe(`PRAGMA busy_timeout = ${Math.min(Math.ceil(waitMillis), 2 ** 31 - 1)}`),
    sql`PRAGMA synchronous = FULL`,
  )

  // After SQLITE_BUSY, libsql leaves the statement unfinished, and nothing commits on that connection. A transaction
  // replaces it. The empty write takes the lock first, because a BEGIN that fails blocks the client for good.
  const reconnect = Effect.all([
    configure,
    sql`PRAGMA incremental_vacuum(1)`,
    Effect.catchTag(sql.withTransaction(Effect.fail({ _tag: "RollBack" } as const)), "RollBack", () => Effect.void),
  ])

  const inTurn = makeGate(1)
  const commit: Commit = (statement) =>
    Effect.gen(function* () {
      if ((yield* connectionState) === "stuck") yield* reconnect
      yield* configure
      const result = yield* statement
      return (yield* connectionState) === "idle" ? result : yield* notCommitted()
    }).pipe(inTurn)

  // SQLite does not wait for the lock that this takes.
  const useWal = Effect.retry(commit(sql`PRAGMA journal_mode = WAL`), {
    while: (error) => says(error, /SQLITE_BUSY|database is locked/),
    schedule: Schedule.jittered(Schedule.spaced("20 millis")),
  })
  return Effect.as(useWal, commit)
}
