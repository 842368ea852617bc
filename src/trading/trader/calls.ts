/** What every `Trader` call shares: its place among the others, its one deadline, and a true error if it stops partway. */
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { ServerError } from "../../errors/request.js"
import { raceFirst } from "../../internal/timeout.js"
import { traced } from "../../internal/traced.js"
import { withReadableAmounts } from "../../schema/codec/readable.js"
import type * as Market from "../../schema/market/Market.js"
import { makeInFlight, type Ticket } from "../sending/inFlight.js"
import type { ReadError, TradeError } from "../Trader.js"
import { type Deadline, makeWithinDeadline, type WithinDeadline } from "./deadline.js"
import type { Run } from "./exits.js"
import { inDoubtIfPartway } from "./partway.js"
import { lateExit } from "./pursue.js"
import type { VenueSends } from "./venue.js"

export type Call<A> = Effect.Effect<A, TradeError>
export type Place = Ticket<never>

/** With `undefined`, every market. */
export type Markets = ReadonlyArray<Market.Instrument> | undefined

/** `stops`: a call that sets or removes those of a position. */
type Kind = "entry" | "exit" | "stops" | "leverage"

/** The tags of a call in these markets. */
export const tagsOf = (kind: Kind, markets: Markets): ReadonlyArray<string> =>
  markets === undefined
    ? [kind, `${kind} everywhere`]
    : [kind, ...markets.map(({ asset }) => `${kind} in ${asset.assetId}`)]

/** The tags of the calls that have a market in common with these. */
export const tagsMeeting = (kind: Kind, markets: Markets): ReadonlyArray<string> =>
  markets === undefined ? [kind] : [`${kind} everywhere`, ...tagsOf(kind, markets).slice(1)]

export interface Calls {
  readonly withinDeadline: WithinDeadline
  /** The same for a call that need not know its deadline. With no network it has none, and so costs nothing. */
  readonly inTime: <A, E, Late>(
    call: Effect.Effect<A, E>,
    onLate: (deadline: Deadline) => Effect.Effect<never, Late>,
  ) => Effect.Effect<A, E | Late | InvalidInput>
  /** Gives a call its place, in the order that calls begin. */
  readonly inOrder: <A>(name: string, call: (place: Place) => Call<A>) => Call<A>
  readonly asExit: (name: string, steps: (run: Run) => Call<void>) => Call<void>
  readonly asRead: <A, E>(name: string, read: Effect.Effect<A, E>) => Effect.Effect<A, E | ReadError>
}

const noAnswer = (millis: number): ServerError =>
  new ServerError({ reason: "Timeout", message: `The venue gave no answer within the deadline of ${millis / 1000} s.` })

export const makeCalls = (sends: VenueSends): Calls => {
  const takePlace = makeInFlight<never>()
  const withinDeadline = makeWithinDeadline(sends)
  const inTime: Calls["inTime"] = (call, onLate) =>
    sends.network === undefined ? call : withinDeadline(() => call, onLate)
  return {
    withinDeadline,
    inTime,
    inOrder: (name, call) =>
      Effect.acquireUseRelease(Effect.sync(takePlace), call, (place) => Effect.sync(place.release)).pipe(
        Effect.map(withReadableAmounts),
        traced(`Trader.${name}`),
      ),
    asExit: (name, steps) =>
      Effect.suspend(() => {
        const progress = { pending: 0 }
        const call = withinDeadline(
          // In a fiber of its own, the fibers that it forks end with it, and not with a caller who is being interrupted.
          (deadline) => raceFirst(steps({ deadline, progress }), Effect.never),
          ({ millis }) => Effect.fail(lateExit<TradeError>(progress, millis)),
        )
        return inDoubtIfPartway(name, call)
      }),
    asRead: (name, read) =>
      inTime(read, ({ millis }) => noAnswer(millis)).pipe(Effect.map(withReadableAmounts), traced(`Trader.${name}`)),
  }
}
