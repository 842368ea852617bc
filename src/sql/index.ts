/**
 * What needs a database. Install `@effect/sql` and one of its drivers.
 *
 * @module effect-dango/sql
 */
export * as SqlJournal from "./SqlJournal.js"
