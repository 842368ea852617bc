/** The `OrderJournal` in a database: SQLite for one machine, Postgres for many. It survives a crash. */
import { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { StoreError } from "../errors/request.js"
import { oncePer } from "../internal/oncePer.js"
import { timeoutFail } from "../internal/timeout.js"
import { DurationArg } from "../schema/codec/arguments.js"
import { checkInput, clip } from "../schema/codec/input.js"
import { type Attempt, type Entry, givesWay, opened } from "../trading/journal/entry.js"
import { type Amend, amendments } from "../trading/journal/service.js"
import { OrderJournal, type Service } from "../trading/OrderJournal.js"
import { type JournalTable, makeTable, migrate, type Stored, toStored } from "./journalTable.js"
import { type Commit, openSqlite } from "./sqliteConnection.js"

/** Where the journal is, and how long it remembers. */
export interface Options {
  /** Default `effect_dango_journal`. Its version is kept in a second table, whose name ends in `_version`. */
  readonly table?: string | undefined
  /** How long a settled key is kept. Default 7 days. An unsettled key is never dropped. */
  readonly retention?: Duration.DurationInput | undefined
  /** For each statement. Default 10 seconds. */
  readonly timeout?: Duration.DurationInput | undefined
}

// Postgres cuts a name at 63 bytes, and the index and the second table add 8.
const TableName = Schema.String.pipe(
  Schema.pattern(/^[a-z_][a-z0-9_]{0,54}$/, {
    message: () => "expected up to 55 lower-case letters, digits and underscores",
  }),
)

const checkOptions = checkInput(
  Schema.Struct({
    table: Schema.optional(TableName),
    retention: Schema.optional(DurationArg),
    timeout: Schema.optional(DurationArg),
  }),
  "options",
)

const failed = (error: SqlError | StoreError): StoreError => {
  if (error._tag === "StoreError") return error
  const detail = error.cause instanceof Error ? error.cause.message : error.message
  return new StoreError({ message: `The journal's database failed: ${clip(detail, 300)}`, cause: error })
}

// Old rows go in batches, and faster than new ones come.
const settlesPerPruning = 500
const rowsPerPruning = 2_000

const onTable = (table: JournalTable, prune: Effect.Effect<void>): Service => {
  let settles = 0

  const record = Effect.fnUntraced(function* (attempt: Attempt): Effect.fn.Return<Entry, StoreError> {
    const fresh = toStored(opened(attempt))
    // It goes round again only if another process changed the row in between.
    while (!(yield* table.insert(fresh))) {
      const standing = yield* table.select(attempt)
      if (standing === undefined) continue
      if (!givesWay(standing.entry, attempt)) return standing.entry
      if (yield* table.update({ from: standing.body, to: fresh })) break
    }
    return fresh.entry
  })

  const amend: Amend = Effect.fnUntraced(function* (attempt, change) {
    // The row is nearly always as it was recorded, which saves reading it.
    const recorded = opened(attempt)
    let standing: Omit<Stored, "checksum"> | undefined = { entry: recorded, body: JSON.stringify(recorded) }
    while (standing?.entry.status === "open" && standing.entry.id === attempt.id) {
      const entry = change(standing.entry)
      if (entry === undefined) break
      if (yield* table.update({ from: standing.body, to: toStored(entry) })) {
        if (++settles % settlesPerPruning === 0) yield* prune
        return true
      }
      standing = yield* table.select(attempt)
    }
    return false
  })

  return {
    get: (key) => Effect.map(table.select(key), (stored) => Option.fromNullable(stored?.entry)),
    record,
    ...amendments(amend),
    forget: (key) => Effect.asVoid(table.deleteSettled(key)),
    unsettled: table.selectOpen,
  }
}

const make = Effect.fnUntraced(function* (
  options: Options,
): Effect.fn.Return<Service, InvalidInput | StoreError, SqlClient> {
  const checked = yield* checkOptions(options)
  const { table: name = "effect_dango_journal", retention = Duration.days(7), timeout = Duration.seconds(10) } = checked
  const sql = (yield* SqlClient).withoutTransforms()
  const late = (): StoreError =>
    new StoreError({ message: `The journal's database did not answer within ${Duration.format(timeout)}.` })

  // A transaction rides in the context, and the application's rollback must not undo the record of a send.
  const bounded = <A>(statement: Effect.Effect<A, SqlError | StoreError>): Effect.Effect<A, StoreError> =>
    statement.pipe(
      Effect.mapError(failed),
      Effect.mapInputContext((_: Context.Context<never>) => Context.empty()),
      timeoutFail(timeout, late),
    )

  const commit = yield* sql.onDialectOrElse({
    sqlite: () => bounded(openSqlite(sql, Duration.toMillis(timeout))),
    orElse: () => Effect.succeed<Commit>(identity),
  })
  const run = <A>(statement: Effect.Effect<A, SqlError | StoreError>): Effect.Effect<A, StoreError> =>
    bounded(commit(statement))
  yield* run(migrate(sql, name))

  const table = makeTable(sql, name, run)
  const prune = Effect.flatMap(Clock.currentTimeMillis, (now) =>
    table.prune(Math.max(0, Math.floor(now - Duration.toMillis(retention))), rowsPerPruning),
  ).pipe(Effect.ignoreLogged)
  yield* prune
  return onTable(table, prune)
})

/**
 * The journal on the `SqlClient` that you provide, which the application may share. It makes and migrates its own
 * table. On SQLite it sets WAL mode, `synchronous = FULL` and `busy_timeout`.
 *
 * @example
 * ```ts
 * const journal = SqlJournal.layer().pipe(Layer.provide(LibsqlClient.layer({ url: "file:orders.db" })))
 * const client = Dango.layer({ url, secret }).pipe(Layer.provide(journal))
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<OrderJournal, InvalidInput | StoreError, SqlClient> =>
  oncePer(Effect.zipRight(checkOptions(options), SqlClient), Layer.effect(OrderJournal, make(options)))
