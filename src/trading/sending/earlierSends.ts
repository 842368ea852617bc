/** What a program asks of an account's earlier sends: to wait for them, to settle them, and what their keys hold. */

import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { StoreError } from "../../errors/request.js"
import { CurrentPriority } from "../../internal/priority.js"
import { timeoutFail, withinOr } from "../../internal/timeout.js"
import type { Entry } from "../journal/entry.js"
import { exitTag, type Sender } from "../Sender.js"
import { millisLeft } from "./deadline.js"
import type { Ticket } from "./inFlight.js"
import { entryUnder, journalMillis } from "./keys.js"
import { type Out, stillInFlight } from "./outstanding.js"
import type { Outcome, SenderError, Signed } from "./submitter.js"

/** What became of a send that the journal had as open. A `Left` is a row that could not be read. */
export interface Settled<S, R, E> {
  readonly key: string
  readonly found: Either.Either<{ readonly signed: S; readonly outcome: Outcome<R, E> }, StoreError>
}

type Tags = ReadonlyArray<string> | "all"
type Deadline = Duration.DurationInput | undefined

/** A venue's client may have a `send` of its own. */
type Sends<Request, S extends Signed, R, E> = Omit<Sender<Request, S, R, E>, "send">

const together = { concurrency: "unbounded" } as const

const concerns = (tags: Tags, leaves: ReadonlyArray<string>): boolean =>
  tags === "all" || leaves.some((tag) => tags.includes(tag))

/** Gives a row a place among the client's sends. Another process may have settled it since it was listed. */
const adopt = Effect.fnUntraced(function* <Request, S extends Signed, R, E>(
  sender: Sends<Request, S, R, E>,
  listed: Entry,
): Effect.fn.Return<ReadonlyArray<Out<S, R>>, InvalidInput | StoreError> {
  const entry = yield* entryUnder(sender.journal, listed)
  if (entry?.status !== "open") return []
  const own = sender.ofRow(entry)
  if (own !== undefined) return [own]
  const out = yield* sender.takeUp(entry)
  const ticket = sender.enter()
  ticket.tag(out.leaves)
  sender.hold(ticket, [out])
  sender.doubts.add(out)
  return [out]
})

/** Waits until no earlier send that leaves one of the tags can still run, an interrupted one too, nor any of `others`. */
export const awaitSends = Effect.fnUntraced(function* <Request, S extends Signed, R, E>(
  sender: Sends<Request, S, R, E>,
  tags: Tags,
  deadline?: Deadline,
  others: Effect.Effect<ReadonlyArray<Out<S, R>>> = Effect.succeed([]),
): Effect.fn.Return<ReadonlyArray<S>, E | SenderError> {
  const ticket = sender.enter()
  ticket.release()
  const wait = Effect.zipWith(others, ticket.earlier(tags), (others, own) => [...own.flat(), ...others]).pipe(
    Effect.tap(sender.awaitEnd),
    Effect.map((outs) => outs.map(({ signed }) => signed)),
  )
  return yield* timeoutFail(yield* millisLeft(sender.policy, deadline), stillInFlight)(wait)
})

/** Resolves all that the journal has as open, in the order of their nonces. At the deadline one stays `Pending`. */
export const settleOpen = <Request, S extends Signed, R, E>(
  sender: Sends<Request, S, R, E>,
  deadline?: Deadline,
): Effect.Effect<ReadonlyArray<Settled<S, R, E>>, InvalidInput | StoreError> =>
  Effect.gen(function* () {
    const inTime = timeoutFail(yield* millisLeft(sender.policy, deadline), () => undefined)
    const damaged: Array<Settled<S, R, E>> = []
    const rowsOf = (entry: Entry): Effect.Effect<ReadonlyArray<readonly [key: string, out: Out<S, R>]>> =>
      Effect.match(adopt(sender, entry), {
        onSuccess: (outs) => outs.map((out) => [entry.key, out] as const),
        onFailure: (error) => {
          if (error._tag === "StoreError") damaged.push({ key: entry.key, found: Either.left(error) })
          return []
        },
      })
    const rows = yield* Effect.forEach(yield* sender.journal.unsettled(sender.owner), rowsOf, together)
    // In this order, none that goes again is overtaken by the others.
    const settled = yield* Effect.forEach(
      rows.flat().sort(([, a], [, b]) => a.signed.nonce - b.signed.nonce),
      ([key, out]) =>
        inTime(sender.resolve(out, "settleOpen")).pipe(
          Effect.catchAll((cause) => Effect.succeed<Outcome<R, E>>({ _tag: "Pending", cause })),
          Effect.map((outcome): Settled<S, R, E> => ({ key, found: Either.right({ signed: out.signed, outcome }) })),
        ),
      together,
    )
    return [...damaged, ...settled]
  }).pipe(Effect.provideService(CurrentPriority, "write"))

/** Runs an exit of several steps. Later entries that leave one of the tags wait until it has ended. */
export const asExit = <A, E>(
  { enter }: { readonly enter: () => Pick<Ticket<never>, "tag" | "release"> },
  removes: ReadonlyArray<string>,
  steps: Effect.Effect<A, E>,
): Effect.Effect<A, E> =>
  Effect.acquireUseRelease(
    Effect.sync(enter),
    (ticket) => {
      ticket.tag(removes.map(exitTag))
      return steps
    },
    (ticket) => Effect.sync(ticket.release),
  )

/** Whether something has run under a caller's key, or still may. */
export const knowsKey = Effect.fnUntraced(function* <Request, S extends Signed, R, E>(
  { submitter, journal, owner }: Sends<Request, S, R, E>,
  key: string,
): Effect.fn.Return<boolean, StoreError> {
  const entry = yield* journal.get({ ...owner, key })
  if (Option.isSome(entry)) return entry.value.status !== "notRun"
  if (journal.lookBackMillis === undefined) return false
  const message = `The venue could not be asked what ran under the key ${JSON.stringify(key)}, so nothing was sent. Repeat the call with the same key.`
  const found = submitter.find(key, journal.lookBackMillis, undefined)
  return Option.isSome(yield* Effect.mapError(found, (cause) => new StoreError({ message, cause })))
})

/** What only a `Trader` asks. */
export interface EarlierSends<S, E> {
  /** `awaitSends`. With `"all"` it adds what other processes have left open, unless the journal is down. */
  readonly awaitSends: (tags: Tags, whose: "own" | "all") => Effect.Effect<ReadonlyArray<S>, E | SenderError>
  /** Whether a send that leaves one of the tags has lost its caller, and its outcome is not known yet. */
  readonly inDoubt: (tags: Tags) => boolean
  /** Finds the outcomes of those now. The caller bounds the wait. */
  readonly resolveDoubts: (tags: Tags) => Effect.Effect<void, E | SenderError>
  readonly knowsKey: (key: string) => Effect.Effect<boolean, StoreError>
  /** Drops a settled key before its time. */
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
}

/** It has no state of its own. */
export const earlierSendsOf = <Request, S extends Signed, R, E>(
  sender: Sends<Request, S, R, E>,
): EarlierSends<S, E> => {
  const { submitter, journal, owner, doubts, ofRow, watch, resolve, awaitEnd } = sender

  const othersOpen = Effect.fnUntraced(function* (tags: Tags) {
    const isConcerned = (entry: Entry): boolean =>
      ofRow(entry) === undefined &&
      Either.match(submitter.restore(entry), { onLeft: () => false, onRight: ({ leaves }) => concerns(tags, leaves) })
    const adopted = (yield* journal.unsettled(owner)).filter(isConcerned).map((entry) => adopt(sender, entry))
    const outs = (yield* Effect.allSuccesses(adopted, together)).flat()
    for (const out of outs) yield* watch(out)
    return outs
  })

  const doubtsIn = (tags: Tags): ReadonlyArray<Out<S, R>> => [...doubts].filter(({ leaves }) => concerns(tags, leaves))

  return {
    awaitSends: (tags, whose) =>
      awaitSends(sender, tags, undefined, whose === "all" ? withinOr(othersOpen(tags), journalMillis, []) : undefined),
    inDoubt: (tags) => doubts.size > 0 && doubtsIn(tags).length > 0,
    resolveDoubts: (tags) =>
      Effect.suspend(() => {
        const outs = doubtsIn(tags)
        const resolveAll = Effect.forEach(outs, (out) => resolve(out, "background"), together)
        return Effect.asVoid(Effect.zipRight(awaitEnd(outs), resolveAll))
      }),
    knowsKey: (key) => knowsKey(sender, key),
    forgetKey: (key) => journal.forget({ ...owner, key }),
  }
}
