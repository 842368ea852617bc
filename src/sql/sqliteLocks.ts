/** Shares a SQLite file with other processes. */
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { makeGate } from "../internal/gate.js"

export type Guard = <A, E>(statement: Effect.Effect<A, E>) => Effect.Effect<A, E | SqlError>

const isLocked = (error: unknown): boolean =>
  error instanceof Error && (/SQLITE_BUSY|database is locked/.test(error.message) || isLocked(error.cause))

/**
 * Waits for another process's lock. After a wait that failed, libsql leaves the statement unfinished, and later
 * writes on that connection succeed but are not committed. A transaction makes it take a new connection.
 */
export const guardLocks = (sql: SqlClient, waitMillis: number): Effect.Effect<Guard, SqlError> => {
  const inTurn = makeGate(1)
  const waitForLocks = sql.unsafe(`PRAGMA busy_timeout = ${Math.min(Math.ceil(waitMillis), 2 ** 31 - 1)}`)
  let isStuck = false
  const renew = Effect.gen(function* () {
    yield* waitForLocks
    yield* Effect.catchTag(
      sql.withTransaction(Effect.fail({ _tag: "RollBack" } as const)),
      "RollBack",
      () => Effect.void,
    )
    yield* waitForLocks
    isStuck = false
  })
  const guard: Guard = (statement) =>
    Effect.suspend(() => (isStuck ? Effect.zipRight(renew, statement) : statement)).pipe(
      Effect.tapError((error) =>
        Effect.sync(() => {
          isStuck ||= isLocked(error)
        }),
      ),
      inTurn,
    )
  // So that a reader never blocks a writer. SQLite does not wait for the lock that this takes, so it is tried again.
  const useWal = Effect.retry(guard(sql`PRAGMA journal_mode = WAL`), {
    while: isLocked,
    schedule: Schedule.jittered(Schedule.spaced("20 millis")),
  })
  return Effect.as(Effect.zipRight(waitForLocks, useWal), guard)
}
