/** The steps of a send under an idempotency key, for any venue. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { RequestError, StoreError } from "../../errors/request.js"
import { timeoutOption, withinOr } from "../../internal/timeout.js"
import { type Attempt, type Entry, type Key, opened, type Settlement } from "../journal/entry.js"
import type { Service } from "../journal/service.js"

/** A key, with a digest of what is asked for under it. */
export type Request = Key & Pick<Attempt, "fingerprint">

export const keyReused = (): InvalidInput =>
  new InvalidInput({
    field: "idempotencyKey",
    reason: "was used before for another order. Repeat that one exactly, or take a new key",
  })

/** A key's latest attempt. The caller may send an open one again, so it is marked as shared first. */
export const entryUnder = (
  journal: Service,
  request: Request,
): Effect.Effect<Entry | undefined, InvalidInput | StoreError> =>
  Effect.flatMap(journal.get(request), (found) => {
    const entry = Option.getOrUndefined(found)
    if (entry !== undefined && entry.fingerprint !== request.fingerprint) return keyReused()
    if (entry?.status !== "open" || entry.isShared) return Effect.succeed(entry)
    return Effect.zipRight(journal.share(entry), entryUnder(journal, request))
  })

/** How long work that can do without the journal waits for it. */
export const journalMillis = 1_000

/** The journal of an exit, which knows no key and takes any row while it is down. */
export const unlessDown = (journal: Service): Service => ({
  ...journal,
  get: (key) => withinOr(journal.get(key), journalMillis / 2, Option.none()),
  record: (attempt) => withinOr(journal.record(attempt), journalMillis / 2, opened(attempt)),
})

/** Whether an error is that of a request, and so says nothing of what a key holds. */
export const isUnanswered = <E extends { readonly _tag: string }>(error: E): error is E & RequestError =>
  ["ClientError", "ServerError", "GraphQLError", "FeedError"].includes(error._tag)

// These two run while a send is being wound up, which nothing can interrupt.
const windUpMillis = 5_000

/** Frees the key of an attempt that its signer never got out. False if someone else may send it, or may have. */
export const withdraw = (journal: Service, attempt: Attempt): Effect.Effect<boolean> =>
  withinOr(journal.withdraw(attempt), windUpMillis, false)

/** A journal that is down must not hide a known result. The entry stays open, and is settled again later. */
export const settleQuietly = (journal: Service, attempt: Attempt, settlement: Settlement): Effect.Effect<void> =>
  Effect.ignoreLogged(timeoutOption(journal.settle(attempt, settlement), windUpMillis))
