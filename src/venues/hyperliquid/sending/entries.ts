/** What the journal holds under a key, and how an attempt that its signer left open is settled. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { OrderOutcomeUnknown } from "../../../errors/order.js"
import type { StoreError } from "../../../errors/request.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import { raceFirst } from "../../../internal/timeout.js"
import { mainIssue } from "../../../schema/input.js"
import type { Json } from "../../../schema/Json.js"
import type * as Journal from "../../../trading/journal/entry.js"
import { unreadable } from "../../../trading/journal/entry.js"
import { type Request, settleQuietly } from "../../../trading/sending/keys.js"
import type { Signed } from "../signing/sign.js"
import { Attempt, type Trace } from "./attempt.js"
import { type SendContext, untilKnown } from "./context.js"
import type { Found, Ran } from "./part.js"
import type { Recover } from "./recover.js"
import { Result } from "./replies.js"
import { type Withdrawal, withdraw } from "./withdraw.js"

const Results = Schema.Array(Result)
const encodeAttempt = Schema.encodeSync(Attempt)
const encodeResults = Schema.encodeSync(Results)

const reader = <A, I>(schema: Schema.Schema<A, I>) => {
  const decode = Schema.decodeUnknownEither(schema)
  return (key: Journal.Key, json: Json | undefined): Either.Either<A, StoreError> =>
    Either.mapLeft(decode(json), (error) => {
      const { path, message } = mainIssue(error)
      return unreadable(key, `is damaged, or from a newer release (${path || "value"}: ${message})`)
    })
}

const readAttempt = reader(Attempt)
const readResults = reader(Results)

/** `body` is the signed body with this key's items alone, since its neighbours have rows of their own. */
export const toRow = (key: Request, attempt: Attempt, body: Signed): Journal.Attempt => ({
  ...key,
  id: `${attempt.nonce}:${body.signature.r}`,
  signed: { ...encodeAttempt(attempt), body },
})

export const toSettlement = (found: Found): Journal.Settlement =>
  typeof found === "string" ? { status: "notRun" } : { status: "ran", result: encodeResults(found) }

/** Gives way to whichever process settles a row first. */
export const orAsSettled = (
  { journal }: SendContext,
  row: Journal.Attempt,
  { kind }: Trace,
  search: Effect.Effect<Found, OrderOutcomeUnknown>,
): Effect.Effect<Found, OrderOutcomeUnknown> => {
  const freed: Found = kind === "orders" || kind === "none" ? "notRun" : "repeat"
  const look = Effect.flatMap(journal.get(row), (entry): Effect.Effect<Found | undefined, StoreError> => {
    if (Option.isNone(entry)) return Effect.succeed(undefined)
    const { id, status, result } = entry.value
    if (id !== row.id || status === "notRun") return Effect.succeed(freed)
    return status === "ran" ? readResults(row, result) : Effect.succeed(undefined)
  })
  return raceFirst(search, untilKnown(Effect.orElseSucceed(look, () => undefined)))
}

/** Unless it ran, its key is free again. */
export type Resume = (
  entry: Journal.Entry,
) => Effect.Effect<Ran | "notRun" | "repeat", OrderOutcomeUnknown | StoreError>

/** The signer may be alive, with the reply on its way. */
const signersTurnMillis = 1_000

/**
 * An open attempt is withdrawn, never sent again: its action may hold orders of other keys, which may have been
 * settled since.
 */
export const makeResume = (context: SendContext, recover: Recover): Resume => {
  const withdrawals = new RecentMap<string, Effect.Effect<Withdrawal, OrderOutcomeUnknown>>(1_000)

  // Only the first noop is told that the nonce was free, so the keys of one action share it.
  const withdrawOnce = (id: string, attempt: Attempt): Effect.Effect<Withdrawal, OrderOutcomeUnknown> => {
    const withdrawal = withdrawals.get(id) ?? once(Effect.delay(withdraw(context, attempt), signersTurnMillis))
    withdrawals.set(id, withdrawal)
    return withdrawal
  }

  return Effect.fnUntraced(function* (entry) {
    const attempt = yield* readAttempt(entry, entry.signed)
    const { trace, signedAt, isRepeat } = attempt
    if (entry.status === "ran") return { trace, signedAt, isRepeat, results: yield* readResults(entry, entry.result) }
    const search = Effect.flatMap(withdrawOnce(entry.id, attempt), (withdrawal) =>
      withdrawal === "withdrawn" ? Effect.succeed<Found>("notRun") : recover(attempt),
    )
    const found = yield* orAsSettled(context, entry, trace, search)
    const settlement = toSettlement(found)
    // A key that cannot be freed cannot be signed for again, so that failure is the caller's to hear.
    if (typeof found === "string") return yield* Effect.as(context.journal.settle(entry, settlement), found)
    yield* settleQuietly(context.journal, entry, settlement)
    return { trace, signedAt, isRepeat, results: found }
  })
}

/** Records the rows of one action. Gives those that may not go: with an error, or because another process has the key. */
export const recordAll = (
  { journal }: SendContext,
  rows: ReadonlyArray<Journal.Attempt>,
): Effect.Effect<ReadonlyMap<Journal.Attempt, StoreError | undefined>> =>
  Effect.map(
    Effect.forEach(
      rows,
      (row) =>
        Effect.match(journal.record(row), {
          onSuccess: ({ id }) => (id === row.id ? [] : [[row, undefined] as const]),
          onFailure: (error) => [[row, error] as const],
        }),
      { concurrency: "unbounded" },
    ),
    (refused) => new Map<Journal.Attempt, StoreError | undefined>(refused.flat()),
  )
