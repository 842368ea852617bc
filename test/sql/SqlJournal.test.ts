import { SqlClient, Statement } from "@effect/sql"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Option, TestClock } from "effect"
import { OrderJournal } from "effect-dango"
import { SqlJournal } from "effect-dango/sql"
import { attempt, journalSuite, owner } from "../trading/journalSuite.js"
import { postgres, postgresUrl, sqlite } from "./databases.js"

const start = ({ table, connect }, options = {}) =>
  Effect.map(Layer.build(Layer.provideMerge(SqlJournal.layer({ table, ...options }), connect())), (context) => {
    const sql = Context.get(context, SqlClient.SqlClient)
    return { journal: Context.get(context, OrderJournal.OrderJournal), sql, table: sql(table) }
  })

const onEither = (database) => {
  journalSuite((options) =>
    Effect.flatMap(database, (db) => Effect.all([start(db, options), start(db, options)], { concurrency: 2 })).pipe(
      Effect.map((both) => both.map(({ journal }) => journal)),
    ),
  )

  it.scoped.each([
    ["body = substr(body, 1, 40)", /is damaged/],
    ["body = replace(body, 'notRun', 'open')", /is damaged/],
    ["checksum = ''", /is damaged/],
    ["version = 0", /is damaged/],
    ["version = 2", /has version 2, and needs a newer release/],
  ])("names a row after %s, and leaves it as it is", ([damage, problem]) =>
    Effect.gen(function* () {
      const { journal, sql, table } = yield* Effect.flatMap(database, start)
      yield* journal.settle(yield* journal.record(attempt("entry-17")), { status: "notRun" })
      yield* sql`UPDATE ${table} SET settled_at = NULL, ${sql.literal(damage)}`
      const before = yield* sql`SELECT * FROM ${table}`
      const again = attempt("entry-17", "B")
      for (const call of [
        journal.get(again),
        journal.record(again),
        journal.settle(again, { status: "ran" }),
        journal.unsettled(owner),
      ]) {
        const error = yield* Effect.flip(call)
        expect([error._tag, error.message]).toEqual(["StoreError", expect.stringMatching(problem)])
        expect(error.message).toContain('key "entry-17" of 0xabc on dango:dango-1')
      }
      expect(yield* sql`SELECT * FROM ${table}`).toEqual(before)
      expect((yield* journal.record(attempt("another"))).status).toBe("open")
    }),
  )

  it.scoped("refuses a table of a newer version", () =>
    Effect.gen(function* () {
      const db = yield* database
      const { sql } = yield* start(db)
      yield* sql`INSERT INTO ${sql(`${db.table}_version`)} VALUES (2)`
      expect((yield* Effect.flip(start(db))).message).toMatch(/has version 2, and needs a newer release/)
    }),
  )

  it.scoped("fails with the database's words when it cannot write", () =>
    Effect.gen(function* () {
      const { journal, sql, table } = yield* Effect.flatMap(database, start)
      yield* sql`DROP TABLE ${table}`
      const error = yield* Effect.flip(journal.record(attempt("k")))
      expect([error._tag, error.message]).toEqual(["StoreError", expect.stringMatching(/no such table|does not exist/)])
    }),
  )
}

describe("SQLite", () => {
  onEither(sqlite)

  it.scoped("reads a row as version 1 wrote it", () =>
    Effect.gen(function* () {
      const { journal, sql, table } = yield* Effect.flatMap(sqlite, start)
      const body =
        '{"venue":"dango:dango-1","account":"0xabc","key":"k","fingerprint":"buy 1","id":"A","signed":{"nonce":7},"status":"open"}'
      yield* sql`INSERT INTO ${table} VALUES ('dango:dango-1', '0xabc', 'k', 1, ${body}, 'ba21e77f9ec99603', NULL)`
      expect(yield* journal.unsettled(owner)).toEqual([{ ...attempt("k"), status: "open" }])
    }),
  )

  it.scoped("fails while another process holds the lock, and writes for good afterwards", () =>
    Effect.gen(function* () {
      const db = yield* sqlite
      const [one, other] = [yield* start(db, { timeout: "20 millis" }), yield* start(db)]
      yield* other.sql`BEGIN IMMEDIATE`
      expect((yield* Effect.flip(one.journal.record(attempt("refused")))).message).toMatch(/locked/)
      yield* other.sql`COMMIT`
      yield* one.journal.record(attempt("later"))
      expect((yield* other.journal.unsettled(owner)).map(({ key }) => key)).toEqual(["later"])
    }),
  )

  it.scoped("gives up inside a transaction that holds the one connection, also in a finalizer", () =>
    Effect.gen(function* () {
      const { journal, sql } = yield* Effect.flatMap(sqlite, start)
      const fiber = yield* Effect.fork(
        Effect.flip(sql.withTransaction(Effect.uninterruptible(journal.record(attempt("k"))))),
      )
      yield* TestClock.adjust("10 seconds")
      expect((yield* Fiber.join(fiber)).message).toMatch(/did not answer within 10s/)
    }),
  )

  const shared = Effect.gen(function* () {
    const db = yield* sqlite
    const [app, other] = [yield* start(db, { timeout: "20 millis" }), yield* start(db)]
    yield* app.sql.withTransaction(app.sql`CREATE TABLE notes (text TEXT)`)
    const meetLock = Effect.all([
      other.sql`BEGIN IMMEDIATE`,
      Effect.flip(app.sql`INSERT INTO notes VALUES ('x')`),
      other.sql`COMMIT`,
    ])
    const committed = Effect.map(other.journal.unsettled(owner), (open) => open.map(({ key }) => key).sort())
    return { app, other, meetLock, committed }
  })

  it.scoped("commits every kind of write after the application's own statement met a lock", () =>
    Effect.gen(function* () {
      const { app, other, meetLock } = yield* shared
      const after = (write) => Effect.all([meetLock, write]).pipe(Effect.zipRight(other.journal.get(attempt("k"))))
      expect((yield* after(app.journal.record(attempt("k")))).value).toMatchObject({ status: "open" })
      expect((yield* after(app.journal.share(attempt("k")))).value).toMatchObject({ isShared: true })
      expect((yield* after(app.journal.settle(attempt("k"), { status: "ran" }))).value).toMatchObject({ status: "ran" })
      expect(yield* after(app.journal.forget(attempt("k")))).toEqual(Option.none())
    }),
  )

  it.scoped("sees another process's rows after the application's own statement met a lock", () =>
    Effect.gen(function* () {
      const { app, other, meetLock } = yield* shared
      yield* meetLock
      expect(yield* app.journal.unsettled(owner)).toEqual([])
      yield* other.journal.record(attempt("theirs"))
      expect(yield* app.journal.record(attempt("theirs", "B"))).toMatchObject({ id: "A" })
    }),
  )

  it.scoped("leaves the client usable when a lock is held through several calls", () =>
    Effect.gen(function* () {
      const { app, other, committed } = yield* shared
      yield* other.sql`BEGIN IMMEDIATE`
      for (const key of ["a", "b", "c"]) {
        expect((yield* Effect.flip(app.journal.record(attempt(key)))).message).toMatch(/locked/)
      }
      yield* other.sql`COMMIT`
      yield* app.journal.record(attempt("later"))
      expect(yield* committed).toEqual(["later"])
    }),
  )

  it.scoped.each(["BEGIN", "BEGIN IMMEDIATE", "SAVEPOINT mine"])(
    "confirms nothing after the application's %s",
    (begin) =>
      Effect.gen(function* () {
        const { app, committed } = yield* shared
        yield* app.sql.unsafe(begin)
        expect((yield* Effect.flip(app.journal.record(attempt("inside")))).message).toMatch(/has a transaction open/)
        yield* app.sql`ROLLBACK`
        yield* app.journal.record(attempt("after"))
        expect(yield* committed).toEqual(["after"])
      }),
  )

  it.scoped("keeps its records beside the application's transactions that roll back", () =>
    Effect.gen(function* () {
      const { app, committed } = yield* shared
      const keys = Array.from({ length: 20 }, (_, at) => `key-${at}`).sort()
      const undone = Effect.zipRight(app.sql`INSERT INTO notes VALUES ('x')`, Effect.fail("undo"))
      const both = (key) =>
        Effect.all([app.journal.record(attempt(key)), Effect.flip(app.sql.withTransaction(undone))], { concurrency: 2 })
      yield* Effect.forEach(keys, both, { concurrency: 3 })
      expect(yield* committed).toEqual(keys)
      expect(yield* app.sql`SELECT * FROM notes`).toEqual([])
    }),
  )

  it.scoped("waits for the disk and for locks, whatever the application set", () =>
    Effect.gen(function* () {
      const { app } = yield* shared
      yield* app.sql`PRAGMA synchronous = OFF`
      yield* app.journal.record(attempt("k"))
      expect(yield* Effect.all([app.sql`PRAGMA synchronous`.values, app.sql`PRAGMA busy_timeout`.values])).toEqual([
        [[2]],
        [[20]],
      ])
    }),
  )

  it.scoped("refuses a table name that is not one", () =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(start({ ...(yield* sqlite), table: 'x"; DROP TABLE y' }))
      expect(error).toMatchObject({ _tag: "InvalidInput", field: "table" })
    }),
  )
})

describe.skipIf(postgresUrl === undefined)("Postgres (needs POSTGRES_URL)", () => {
  onEither(postgres)

  it.scoped("keeps a record when the caller's own transaction rolls back", () =>
    Effect.gen(function* () {
      const { journal, sql } = yield* Effect.flatMap(postgres, start)
      yield* Effect.flip(sql.withTransaction(Effect.zipRight(journal.record(attempt("k")), Effect.fail("undo"))))
      expect(Option.isSome(yield* journal.get(attempt("k")))).toBe(true)
    }),
  )

  it.scoped("keeps a record when the layer itself was built inside that transaction", () =>
    Effect.gen(function* () {
      const db = yield* postgres
      const { journal, sql } = yield* start(db)
      const record = Effect.flatMap(OrderJournal.OrderJournal, (inner) => inner.record(attempt("k"))).pipe(
        Effect.provide(SqlJournal.layer({ table: db.table })),
        Effect.provideService(SqlClient.SqlClient, sql),
      )
      yield* Effect.flip(sql.withTransaction(Effect.zipRight(record, Effect.fail("undo"))))
      expect(Option.isSome(yield* journal.get(attempt("k")))).toBe(true)
    }),
  )

  it.scoped("opens tables that exist for a role that may only read and write them", () =>
    Effect.gen(function* () {
      const db = yield* postgres
      const { journal, sql, table } = yield* start(db)
      const role = sql(`${db.table}_bot`)
      yield* Effect.acquireRelease(sql`CREATE ROLE ${role} LOGIN`, () =>
        Effect.orDie(Effect.zipRight(sql`DROP OWNED BY ${role}`, sql`DROP ROLE ${role}`)),
      )
      yield* sql`GRANT SELECT, INSERT, UPDATE, DELETE ON ${table} TO ${role}`
      yield* sql`GRANT SELECT ON ${sql(`${db.table}_version`)} TO ${role}`
      const bot = yield* start({ ...db, connect: () => db.connect(`${db.table}_bot`) })
      yield* bot.journal.settle(yield* bot.journal.record(attempt("k")), { status: "ran" })
      expect((yield* journal.get(attempt("k"))).value).toMatchObject({ status: "ran" })
      const missing = yield* Effect.flip(
        start({ table: `${db.table}_2`, connect: () => db.connect(`${db.table}_bot`) }),
      )
      expect([missing._tag, missing.message]).toEqual(["StoreError", expect.stringMatching(/permission denied/)])
    }),
  )
})

it.scoped(
  "writes in one statement the records that one turn of the event loop brings, each from its own callback",
  () =>
    Effect.gen(function* () {
      const { journal } = yield* Effect.flatMap(sqlite, start)
      const statements = []
      const counting = Statement.withTransformer((statement) =>
        Effect.sync(() => statements.push(statement.compile()[0]) && statement),
      )
      const record = (key) => Effect.runPromise(counting(journal.record(attempt(key))))
      const keys = ["a", "b", "c", "d"]
      const entries = yield* Effect.promise(() =>
        Promise.all(keys.map((key) => new Promise((resolve) => setImmediate(() => resolve(record(key)))))),
      )
      expect(entries.map(({ key }) => key)).toEqual(keys)
      expect(statements.filter((text) => text.includes("journal"))).toHaveLength(1)
    }),
)
