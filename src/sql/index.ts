/** What needs a database. Install `@effect/sql` and one of its drivers. */
export * as SqlJournal from "./SqlJournal.js"
