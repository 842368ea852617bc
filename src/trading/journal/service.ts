import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { StoreError } from "../../errors/request.js"
import type { Attempt, Entry, Key, Owner, Settlement } from "./entry.js"

/** The methods of `OrderJournal`. Each is atomic, and a write is durable once it has returned. */
export interface Service {
  readonly get: (key: Key) => Effect.Effect<Option.Option<Entry>, StoreError>
  /**
   * Opens an attempt under its key, if the key is free or its last attempt at the same order is `notRun`. Gives what
   * the key holds afterwards: if that has another `id`, this attempt lost and must not be sent.
   */
  readonly record: (attempt: Attempt) => Effect.Effect<Entry, StoreError>
  /** Settles an attempt that is still open, and otherwise does nothing. */
  readonly settle: (attempt: Attempt, settlement: Settlement) => Effect.Effect<void, StoreError>
  /** Marks an attempt that is still open as `isShared`. Anyone but its signer does so before sending its bytes. */
  readonly share: (attempt: Attempt) => Effect.Effect<void, StoreError>
  /** Settles an open attempt as `notRun` on its signer's word that it never left, unless it is shared. True if so. */
  readonly withdraw: (attempt: Attempt) => Effect.Effect<boolean, StoreError>
  /** Drops a settled key before its time, for one that nobody can ask for again. An open one stays. */
  readonly forget: (key: Key) => Effect.Effect<void, StoreError>
  /** An account's open entries. */
  readonly unsettled: (owner: Owner) => Effect.Effect<ReadonlyArray<Entry>, StoreError>
  /** For a journal that a restart empties: how far back, in milliseconds, the venue is asked about a key it lacks. */
  readonly lookBackMillis?: number | undefined
}

/** Changes an attempt's entry while it is open, atomically. `change` may decline, and then the result is false. */
export type Amend = (attempt: Attempt, change: (open: Entry) => Entry | undefined) => Effect.Effect<boolean, StoreError>

export const amendments = (amend: Amend): Pick<Service, "settle" | "share" | "withdraw"> => ({
  settle: (attempt, settlement) => Effect.asVoid(amend(attempt, (open) => ({ ...open, ...settlement }))),
  share: (attempt) => Effect.asVoid(amend(attempt, (open) => ({ ...open, isShared: true }))),
  withdraw: (attempt) => amend(attempt, (open) => (open.isShared ? undefined : { ...open, status: "notRun" })),
})
