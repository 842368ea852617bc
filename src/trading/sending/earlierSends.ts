/** What a program asks of an account's earlier sends: to wait for them, to settle them, and what their keys hold. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import type { StoreError } from "../../errors/request.js"
import { CurrentPriority } from "../../internal/priority.js"
import { timeoutFail, timeoutOption } from "../../internal/timeout.js"
import type { Entry } from "../journal/entry.js"
import { exitTag, type Sender } from "../Sender.js"
import { millisLeft } from "./deadline.js"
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

export interface EarlierSends<S, R, E> {
  /**
   * Waits until no earlier send that leaves one of the tags can still run, an interrupted one too, and gives them.
   * `withJournal` adds what other processes have left open, unless the journal is down.
   */
  readonly awaitSends: (
    tags: Tags,
    options?: { readonly deadline?: Deadline; readonly withJournal?: boolean | undefined },
  ) => Effect.Effect<ReadonlyArray<S>, E | SenderError>
  /** Resolves all that the journal has as open, in the order of their nonces. At the deadline one stays `Pending`. */
  readonly settleOpen: (
    deadline?: Deadline,
  ) => Effect.Effect<ReadonlyArray<Settled<S, R, E>>, InvalidInput | StoreError>
  /** Whether a send that leaves one of the tags has lost its caller, and its outcome is not known yet. */
  readonly inDoubt: (tags: Tags) => boolean
  /** Finds the outcomes of those now, and tells `onOutcome`. The caller bounds the wait. */
  readonly resolveDoubts: (tags: Tags) => Effect.Effect<void, E | SenderError>
  /** Runs an exit of several steps. Later entries that leave one of the tags wait until it has ended. */
  readonly asExit: <A, E2>(removes: ReadonlyArray<string>, steps: Effect.Effect<A, E2>) => Effect.Effect<A, E2>
  /** Drops a settled key before its time. */
  readonly forgetKey: (key: string) => Effect.Effect<void, StoreError>
}

const concerns = (tags: Tags, leaves: ReadonlyArray<string>): boolean =>
  tags === "all" || leaves.some((tag) => tags.includes(tag))

/** It has no state of its own. */
export const earlierSendsOf = <Request, S extends Signed, R, E>(
  sender: Sender<Request, S, R, E>,
): EarlierSends<S, R, E> => {
  type Self = EarlierSends<S, R, E>
  const { submitter, journal, owner, policy, doubts, hasRow, enter, hold, takeUp, watch, resolve, awaitEnd } = sender

  /** Gives a row a place among the client's sends. Another process may have settled it since it was listed. */
  const adopt = Effect.fnUntraced(function* (listed: Entry) {
    const entry = yield* entryUnder(journal, listed)
    if (entry?.status !== "open") return []
    const isOwn = hasRow(entry)
    const out = yield* takeUp(entry)
    if (isOwn) return [out]
    const ticket = enter()
    ticket.tag(out.leaves)
    hold(ticket, [out])
    doubts.add(out)
    return [out]
  })

  const othersOpen = Effect.fnUntraced(function* (tags: Tags) {
    const isConcerned = (entry: Entry): boolean =>
      !hasRow(entry) &&
      Either.match(submitter.restore(entry), { onLeft: () => false, onRight: ({ leaves }) => concerns(tags, leaves) })
    const entries = (yield* journal.unsettled(owner)).filter(isConcerned)
    const outs = (yield* Effect.allSuccesses(entries.map(adopt), { concurrency: "unbounded" })).flat()
    for (const out of outs) yield* watch(out)
    return outs
  })

  const awaitSends: Self["awaitSends"] = Effect.fnUntraced(function* (tags, { deadline, withJournal } = {}) {
    const ticket = enter()
    ticket.release()
    const earlier = ticket.earlier(tags)
    const wait = Effect.gen(function* () {
      const listed = withJournal ? yield* Effect.option(timeoutOption(othersOpen(tags), journalMillis)) : Option.none()
      const outs = [...(yield* earlier).flat(), ...Option.getOrElse(Option.flatten(listed), () => [])]
      yield* awaitEnd(outs)
      return outs.map(({ signed }) => signed)
    })
    return yield* timeoutFail(yield* millisLeft(policy, deadline), stillInFlight)(wait)
  })

  const settleOpen: Self["settleOpen"] = Effect.fnUntraced(
    function* (deadline) {
      const inTime = timeoutFail(yield* millisLeft(policy, deadline), () => undefined)
      const entries = yield* journal.unsettled(owner)
      const adopted = yield* Effect.forEach(
        entries,
        (entry) => Effect.either(Effect.catchTag(adopt(entry), "InvalidInput", () => Effect.succeed([]))),
        { concurrency: "unbounded" },
      )
      const rows = entries.flatMap(({ key }, at) => {
        const found = adopted[at] ?? Either.right([])
        const outs: ReadonlyArray<Either.Either<Out<S, R>, StoreError>> = Either.isLeft(found)
          ? [Either.left(found.left)]
          : found.right.map((out) => Either.right(out))
        return outs.map((out) => ({ key, out }))
      })
      // So that none that goes again is overtaken by the others.
      const nonceOf = ({ out }: (typeof rows)[number]): number => (Either.isRight(out) ? out.right.signed.nonce : 0)
      const settleOne = ({ key, out }: (typeof rows)[number]): Effect.Effect<Settled<S, R, E>> =>
        Either.isLeft(out)
          ? Effect.succeed({ key, found: Either.left(out.left) })
          : inTime(resolve(out.right, "settleOpen")).pipe(
              Effect.catchAll((cause) => Effect.succeed<Outcome<R, E>>({ _tag: "Pending", cause })),
              Effect.map((outcome) => ({ key, found: Either.right({ signed: out.right.signed, outcome }) })),
            )
      return yield* Effect.forEach(
        rows.sort((a, b) => nonceOf(a) - nonceOf(b)),
        settleOne,
        { concurrency: "unbounded" },
      )
    },
    Effect.provideService(CurrentPriority, "write"),
  )

  const doubtsIn = (tags: Tags): ReadonlyArray<Out<S, R>> => [...doubts].filter(({ leaves }) => concerns(tags, leaves))

  return {
    awaitSends,
    settleOpen,
    inDoubt: (tags) => doubts.size > 0 && doubtsIn(tags).length > 0,
    resolveDoubts: (tags) =>
      Effect.suspend(() => {
        const outs = doubtsIn(tags)
        const resolveAll = Effect.forEach(outs, (out) => resolve(out, "background"), { concurrency: "unbounded" })
        return Effect.asVoid(Effect.zipRight(awaitEnd(outs), resolveAll))
      }),
    asExit: (removes, steps) =>
      Effect.acquireUseRelease(
        Effect.sync(enter),
        (ticket) => {
          ticket.tag(removes.map(exitTag))
          return steps
        },
        (ticket) => Effect.sync(ticket.release),
      ),
    forgetKey: (key) => journal.forget({ ...owner, key }),
  }
}
