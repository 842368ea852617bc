/** The TWAPs that may be running on an account. They are in no list of orders, and go on when those are cancelled. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { ClientClosed, isOutage } from "../../../errors/retryable.js"
import type { WsError } from "../../../errors/WsError.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { raceFirst, timeoutFail, timeoutOption } from "../../../internal/timeout.js"
import { omittable } from "../../../schema/codec/combinators.js"
import type { JsonObject } from "../../../schema/codec/Json.js"
import { Count } from "../../../schema/dango/Scalar.js"
import { millisLeft } from "../../../trading/sending/deadline.js"
import type { ReadError } from "../../../trading/Trader.js"
import type { RunningTwap } from "../../../trading/trader/venue.js"
import { asInvalidSymbol } from "../arguments.js"
import { frameReader } from "../feed/subscriptions.js"
import { findInstrument } from "../markets.js"
import { assetOf, isTwapFinal } from "../neutral.js"
import { type Sender, soleResult } from "../sending/calls.js"
import type { Failure, SendContext } from "../sending/context.js"
import { repeatable } from "../sending/journalRow.js"
import { type Failure as ReadFailure, shareFresh } from "./accountReads.js"

export interface AccountTwaps {
  /** Takes a frame of `twapStates`, which has all that run. */
  readonly onStates: (frame: JsonObject) => Either.Either<void, WsError>
  /** Takes a frame of slices. A TWAP's first comes at once, and so may beat its state. */
  readonly onSlices: (frame: JsonObject) => void
  readonly known: () => ReadonlyArray<RunningTwap>
  /** All that run, as the socket or a read proves it. Ask once no earlier send can add one. */
  readonly list: Effect.Effect<ReadonlyArray<RunningTwap>, ReadError>
  /** Succeeds once they have stopped, also if they had before. */
  readonly stop: (sender: Sender, twaps: ReadonlyArray<RunningTwap>) => Effect.Effect<void, Failure>
}

interface Parts {
  readonly context: SendContext
  readonly user: Effect.Effect<string, ReadFailure>
  readonly now: () => number
  /** Whether a socket that shows it is alive has told of every TWAP. */
  readonly isTold: Effect.Effect<boolean>
  /** Opens the socket, and ends once that is so. */
  readonly untilTold: Effect.Effect<void>
  /** Slices may have run in a market up to this time of the venue's. */
  readonly unseen: (coin: string, by: number) => void
  /** Ends once the socket or a node is past every such time. */
  readonly catchUp: Effect.Effect<unknown, ReadFailure>
}

const InMarket = Schema.Struct({ coin: Schema.String })
const readStates = frameReader(Schema.Struct({ states: Schema.Array(Schema.Tuple(Count, InMarket)) }))
const readSlices = frameReader(
  Schema.Struct({
    isSnapshot: omittable(Schema.Literal(false)),
    twapSliceFills: Schema.Array(Schema.Struct({ twapId: Count, fill: InMarket })),
  }),
)
/** One row for each change of status. `time` is in seconds. */
const Changes = Schema.Array(
  Schema.Struct({
    time: Count,
    twapId: omittable(Count),
    state: InMarket,
    status: Schema.Struct({ status: Schema.String }),
  }),
)

/** How far a state frame may trail the news of a TWAP. */
const lagMillis = 30_000
/** How long a stop waits to learn when it ran. */
const timingMillis = 1_000
/** How long the read has before the socket is asked too, and the socket before a read that failed is tried again. */
const patienceMillis = 2_000
/** The limiter holds no more for the history than this many rows weigh, so that the list of orders need not queue. */
const usualRows = 20

export const makeAccountTwaps = (parts: Parts): AccountTwaps => {
  const { context, user, now, isTold, untilTold, unseen, catchUp } = parts
  const { connection, sentTwaps, lifeMillis } = context
  const twapHistory = connection.info.method("twapHistory", Changes)
  const running = new Map<number, RunningTwap & { readonly heardAt: number }>()
  /** By id: a venue time by which it had ended. */
  const ended = new RecentMap<number, number>(4_000)
  /** How many of this client's had no reply, and for how many of those a list has made up. */
  let [doubts, resolved] = [0, 0]

  const note = (twapId: number, coin: string): void => {
    const asset = assetOf(coin, new Map())
    if (asset.market === "perp" && !ended.has(twapId)) running.set(twapId, { twapId, asset, heardAt: now() })
  }
  const end = (twapId: number, by: number): void => {
    ended.set(twapId, Math.min(by, ended.get(twapId) ?? by))
    running.delete(twapId)
  }

  const known: AccountTwaps["known"] = () => {
    for (const sent of sentTwaps) {
      if (sent.twapId !== undefined && sentTwaps.delete(sent)) note(Number(sent.twapId), sent.symbol)
    }
    return [...running.values()]
  }

  const read = shareFresh(
    Effect.gen(function* () {
      const rows = yield* twapHistory({ user: yield* user }, { retry: false, rows: usualRows })
      for (const { twapId, time, state, status } of rows) {
        if (twapId === undefined) continue
        if (isTwapFinal(status.status)) end(twapId, (time + 1) * 1000)
        else note(twapId, state.coin)
      }
    }).pipe(Effect.provideService(CurrentPriority, "check")),
    1_000,
  )

  /** The caller sits out an outage. A server that refuses the read will do so again, so the socket has all the time. */
  const orBySocket = Effect.fnUntraced(function* (failure: ReadFailure) {
    if (failure._tag === "InvalidInput" || failure.cause instanceof ClientClosed) return yield* failure
    const millis = isOutage(failure) ? patienceMillis : yield* millisLeft(connection.policy)
    yield* timeoutFail(millis, () => failure)(untilTold)
  })

  const ask = Effect.unlessEffect(
    raceFirst(Effect.catchAll(read, orBySocket), Effect.delay(untilTold, patienceMillis)),
    isTold,
  )

  const list: AccountTwaps["list"] = Effect.gen(function* () {
    const by = ((yield* context.clock.known) ?? 0) + lifeMillis
    for (const sent of sentTwaps) {
      if (sent.twapId !== undefined) continue
      sentTwaps.delete(sent)
      unseen(sent.symbol, by)
      doubts++
    }
    const upTo = doubts
    yield* ask
    // The list does not tell its time, and a node that lags would leave out a TWAP whose reply was lost.
    if (resolved < upTo) yield* Effect.zipRight(catchUp, ask)
    resolved = Math.max(resolved, upTo)
    return known()
  }).pipe(Effect.mapError(asInvalidSymbol))

  /** Gives a venue time by which it has stopped. */
  const cancel = Effect.fnUntraced(function* (sender: Sender, { twapId, asset }: RunningTwap) {
    const prepare = Effect.map(findInstrument(connection.markets, asset.assetId), ({ assetIndex }) => ({
      action: { type: "twapCancel", a: assetIndex, t: twapId } as const,
      trace: repeatable,
    }))
    const ran = yield* sender.send({ name: "cancelTwap", input: {}, isExit: true, prepare })
    const refusal = Option.getOrUndefined(Either.getLeft(soleResult("cancelTwap", ran)))
    const isGone = refusal === undefined || (refusal._tag === "OrderRejected" && refusal.reason === "OrderNotFound")
    return isGone ? ran.signedAt + lifeMillis : yield* refusal
  })

  // No reply tells when a cancel ran. Without the history's word, proofs wait until it would have expired.
  const stop: AccountTwaps["stop"] = (sender, twaps) =>
    Effect.validateAll(
      twaps,
      Effect.fnUntraced(function* (twap) {
        const by = yield* cancel(sender, twap)
        yield* Effect.ensuring(
          Effect.ignore(timeoutOption(read, timingMillis)),
          Effect.sync(() => {
            end(twap.twapId, by)
            unseen(twap.asset.assetId, ended.get(twap.twapId) ?? by)
          }),
        )
      }),
      { concurrency: "unbounded", discard: true },
    ).pipe(Effect.mapError(([failure]) => failure))

  return {
    onStates: (frame) =>
      Either.map(readStates(frame), ({ states }) => {
        known()
        for (const [twapId, { heardAt }] of running) if (now() - heardAt > lagMillis) running.delete(twapId)
        for (const [twapId, { coin }] of states) note(twapId, coin)
      }),
    onSlices: (frame) => {
      const slices = Either.getOrUndefined(readSlices(frame))?.twapSliceFills ?? []
      for (const { twapId, fill } of slices) note(twapId, fill.coin)
    },
    known,
    list,
    stop,
  }
}
