import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { ServerError, type StoreError } from "../../errors/request.js"
import { makeGate } from "../../internal/gate.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { CurrentPriority } from "../../internal/priority.js"
import { raceFirst, timeoutOption } from "../../internal/timeout.js"
import type { Policy } from "../../transport/RetryPolicy.js"
import { lookUp } from "../../transport/retry.js"
import type { Attempt, Entry, Settlement } from "../journal/entry.js"
import type { Service as Journal } from "../journal/service.js"
import { makeInFlight, type Ticket } from "./inFlight.js"
import { journalMillis, settleQuietly, withdraw } from "./keys.js"
import type { Outcome, SenderError, Signed, Submitter, Waiter } from "./submitter.js"

/** Signed bytes that may leave, or have. */
export interface Out<S, R> {
  readonly signed: S
  readonly leaves: ReadonlyArray<string>
  row: Attempt | undefined
  /** Whether the journal has the row, so that another process could send the bytes. */
  isRecorded: boolean
  /** What the venue answered as it took them, and how many calls had begun by then. */
  accepted: { readonly result: R; readonly at: number } | undefined
  /** Whether they can no longer run. */
  isOver: boolean
  /** Whether a fiber in the background looks for their outcome. */
  isWatched: boolean
  readonly onOver: Array<() => void>
}

export interface Outstanding<S extends Signed, R, E> {
  readonly get: (id: string) => S | undefined
  /** All that may still run. */
  readonly unsettled: () => ReadonlyArray<S>
  /** Takes in what the venue's client has learned by itself: an outcome, or only that the bytes cannot run any more. */
  readonly note: (signed: S, learned: Outcome<R, E> | "over") => Effect.Effect<void>
  /** For bytes that the venue had accepted, when the wait for their outcome is given up. They are then in doubt. */
  readonly abandon: (signed: S) => Effect.Effect<void>

  /** Those that have lost their caller, and whose outcome is not known yet. */
  readonly doubts: Set<Out<S, R>>
  /** The bytes of a row, if this client follows them. */
  readonly ofRow: (entry: Entry) => Out<S, R> | undefined
  /** Keeps a place until none of the bytes can run. */
  readonly hold: (ticket: Ticket<ReadonlyArray<Out<S, R>>>, outs: ReadonlyArray<Out<S, R>>) => void
  /** Looks for the outcome in the background. */
  readonly watch: (out: Out<S, R>) => Effect.Effect<void>
  readonly enter: () => Ticket<ReadonlyArray<Out<S, R>>>
  readonly add: (signed: S, row: Attempt | undefined, leaves: ReadonlyArray<string>) => Out<S, R>
  readonly takeUp: (entry: Entry) => Either.Either<Out<S, R>, StoreError>
  /** Lets go of bytes that are known to be nowhere. */
  readonly drop: (out: Out<S, R>) => void
  /** Frees the key of bytes that never left. False if another process may have sent them. */
  readonly withdraw: (out: Out<S, R>) => Effect.Effect<boolean>
  readonly settle: (out: Out<S, R>, outcome: Outcome<R, E>) => Effect.Effect<void>
  readonly resolve: (out: Out<S, R>, waiter: Waiter) => Effect.Effect<Outcome<R, E>, E | SenderError>
  readonly awaitEnd: (outs: ReadonlyArray<Out<S, R>>) => Effect.Effect<void, E | SenderError>
  /** Ends a call, and gives those of its attempts that have run or still may. */
  readonly leave: (
    ticket: Ticket<ReadonlyArray<Out<S, R>>>,
    outs: ReadonlyArray<Out<S, R>>,
  ) => Effect.Effect<ReadonlyArray<Out<S, R>>>
  /** Now and then resolves the accepted sends under keys that nobody waits for, so that the journal can let them go. */
  readonly tidy: Effect.Effect<void>
}

// In milliseconds. What is still unknown after a watch is left to `awaitSends` and `settleOpen`.
const watchMillis = 180_000
const tidyEvery = 60_000
const watchedAtOnce = 200
const mostUntidy = 5_000

export const stillInFlight = (cause?: unknown): ServerError =>
  new ServerError({
    reason: "Timeout",
    message: "An earlier send could not be settled in time, and may still run. This call sent nothing of its own.",
    unsent: true,
    cause,
  })

const isProof = (outcome: Outcome<unknown, unknown>): boolean =>
  outcome._tag !== "Pending" || outcome.isRepeatable === true

export const makeOutstanding = <S extends Signed, R, E>(
  submitter: Submitter<never, S, R, E>,
  journal: Journal,
  policy: Effect.Effect<Policy>,
  scope: Scope.Scope,
  onLateRun: (result: R) => void,
): Outstanding<S, R, E> => {
  type Self = Outstanding<S, R, E>
  const enter = makeInFlight<ReadonlyArray<Out<S, R>>>()
  const bySigned = new Map<S, Out<S, R>>()
  const byId = new Map<string, Out<S, R>>()
  const byKey = new Map<string, Out<S, R>>()
  const doubts = new Set<Out<S, R>>()
  const inTurn = makeGate(watchedAtOnce)
  let tidied: { readonly at: number; readonly outs: ReadonlyArray<Out<S, R>>; readonly size: number } | undefined

  const add: Self["add"] = (signed, row, leaves) => {
    const out: Out<S, R> = bySigned.get(signed) ?? {
      signed,
      leaves,
      row,
      isRecorded: false,
      accepted: undefined,
      isOver: false,
      isWatched: false,
      onOver: [],
    }
    bySigned.set(signed, out)
    byId.set(signed.id, out)
    if (row !== undefined) byKey.set(row.key, out)
    return out
  }

  const forget = (out: Out<S, R>): void => {
    if (bySigned.get(out.signed) === out) bySigned.delete(out.signed)
    if (byId.get(out.signed.id) === out) byId.delete(out.signed.id)
    if (out.row !== undefined && byKey.get(out.row.key) === out) byKey.delete(out.row.key)
    doubts.delete(out)
  }

  /** One that is over is kept only while its outcome is still wanted. */
  const end = (out: Out<S, R>): void => {
    out.isOver = true
    for (const tell of out.onOver.splice(0)) tell()
    if (!out.isWatched && (out.row === undefined || doubts.has(out))) forget(out)
  }

  const drop = (out: Out<S, R>): void => {
    end(out)
    forget(out)
  }

  const hold = (ticket: Ticket<ReadonlyArray<Out<S, R>>>, outs: ReadonlyArray<Out<S, R>>): void => {
    const releaseIfOver = (): void => void (outs.every(({ isOver }) => isOver) && ticket.release())
    ticket.leave(outs)
    for (const out of outs) if (!out.isOver) out.onOver.push(releaseIfOver)
    releaseIfOver()
  }

  const toSettlement = (outcome: Outcome<R, E>): Settlement =>
    outcome._tag === "Ran" ? { status: "ran", result: submitter.toJson(outcome.result) } : { status: "notRun" }

  const close = (out: Out<S, R>, outcome: Outcome<R, E>): void => {
    if (doubts.has(out) && outcome._tag === "Ran") onLateRun(outcome.result)
    drop(out)
  }

  const settle: Self["settle"] = (out, outcome) =>
    Effect.suspend(() => {
      if (!isProof(outcome)) return Effect.void
      close(out, outcome)
      return out.row === undefined ? Effect.void : settleQuietly(journal, out.row, toSettlement(outcome))
    })

  /** The outcome that another process has written down. Its proof may be one that no second asker gets. */
  const asSettled = (row: Attempt): Effect.Effect<Outcome<R, E>> => {
    const look = Effect.flatMap(journal.get(row), (found): Effect.Effect<Outcome<R, E> | undefined, StoreError> => {
      if (Option.isNone(found) || (found.value.id === row.id && found.value.status === "open")) {
        return Effect.succeed(undefined)
      }
      const entry: Entry = found.value.id === row.id ? found.value : { ...row, status: "notRun" }
      return Effect.suspend(() => Either.map(submitter.restore(entry), ({ outcome }) => outcome))
    })
    return Effect.orElse(Effect.delay(lookUp(policy, look), journalMillis), () => Effect.never)
  }

  const resolve: Self["resolve"] = Effect.fnUntraced(function* (out, waiter) {
    const { row } = out
    const search = submitter.resolve(out.signed, waiter)
    const outcome = yield* row === undefined ? search : raceFirst(search, asSettled(row))
    // A key that cannot be freed cannot be signed for again, so that failure is the caller's to hear.
    if (row !== undefined && waiter === "repeat" && outcome._tag !== "Ran" && isProof(outcome)) {
      yield* journal.settle(row, toSettlement(outcome))
      close(out, outcome)
    } else yield* settle(out, outcome)
    return outcome
  })

  const watch = (out: Out<S, R>): Effect.Effect<void> => {
    if (out.isWatched || bySigned.get(out.signed) !== out) return Effect.void
    out.isWatched = true
    const proved = Effect.map(resolve(out, "background"), (outcome) => (isProof(outcome) ? outcome : undefined))
    return inTurn(timeoutOption(lookUp(policy, proved), watchMillis)).pipe(
      Effect.ignore,
      Effect.provideService(CurrentPriority, "read"),
      Effect.interruptible,
      Effect.forkIn(scope),
      Effect.map((fiber) =>
        fiber.addObserver(() => {
          out.isWatched = false
          if (out.isOver) forget(out)
        }),
      ),
    )
  }

  const doubt = (out: Out<S, R>): Effect.Effect<void> =>
    Effect.suspend(() => {
      if (bySigned.get(out.signed) === out) doubts.add(out)
      return watch(out)
    })

  const withdrawOut: Self["withdraw"] = (out) =>
    Effect.map(out.row === undefined ? Effect.succeed(true) : withdraw(journal, out.row), (isWithdrawn) => {
      if (out.isRecorded && !isWithdrawn) return false
      drop(out)
      return true
    })

  const leave: Self["leave"] = Effect.fnUntraced(function* (ticket, outs) {
    const left: Array<Out<S, R>> = []
    for (const out of outs) if (out.isOver || out.signed.mayBeOut() || !(yield* withdrawOut(out))) left.push(out)
    hold(ticket, left)
    return left
  })

  const ofRow: Self["ofRow"] = ({ key, id }) => (byKey.get(key)?.row?.id === id ? byKey.get(key) : undefined)

  const takeUp: Self["takeUp"] = (entry) => {
    const known = ofRow(entry)
    if (known !== undefined) return Either.right(known)
    return Either.map(submitter.restore(entry), ({ signed, leaves }) => {
      const out = add(signed, entry, leaves)
      out.row = entry
      out.isRecorded = true
      return out
    })
  }

  const awaitEnd: Self["awaitEnd"] = (outs) =>
    Effect.suspend(() => {
      const live = [...new Set(outs)].filter(({ isOver }) => !isOver)
      if (live.length === 0) return Effect.void
      return Effect.map(submitter.awaitEnd(live.map(({ signed }) => signed)), () => live.forEach(end))
    })

  // Each round takes those that the round before it found.
  const tidy = Effect.flatMap(monotonicMillis, (now) => {
    const isCrowded = byKey.size >= (tidied?.size ?? 0) + mostUntidy
    if (tidied !== undefined && !isCrowded && now - tidied.at < tidyEvery) return Effect.void
    const outs = [...byKey.values()].filter(({ accepted }) => accepted !== undefined)
    const neglected = isCrowded ? outs : (tidied?.outs ?? [])
    tidied = { at: now, outs, size: isCrowded ? byKey.size : 0 }
    return Effect.forEach(neglected, watch, { discard: true })
  })

  const withOut = (signed: S, use: (out: Out<S, R>) => Effect.Effect<void>): Effect.Effect<void> =>
    Effect.suspend(() => {
      const out = bySigned.get(signed)
      return out === undefined ? Effect.void : use(out)
    })

  return {
    get: (id) => byId.get(id)?.signed,
    unsettled: () => [...bySigned.values()].flatMap(({ signed, isOver }) => (isOver ? [] : [signed])),
    note: (signed, learned) =>
      withOut(signed, (out) => (learned === "over" ? Effect.sync(() => end(out)) : settle(out, learned))),
    abandon: (signed) => withOut(signed, doubt),
    doubts,
    ofRow,
    hold,
    watch,
    enter,
    add,
    takeUp,
    drop,
    withdraw: withdrawOut,
    settle,
    resolve,
    awaitEnd,
    leave,
    tidy,
  }
}
