/** Finds the builder dexes on which an account has money or positions that its copy does not know of. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { CurrentPriority } from "../../../internal/priority.js"
import { singleFlight } from "../../../internal/shared.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import type { JsonObject } from "../../../schema/codec/Json.js"
import type { Connection } from "../connection.js"
import { frameReader, listen } from "../feed/subscriptions.js"
import { type InfoError, onDex } from "../info.js"
import { acknowledged, type Subscription } from "../protocol.js"
import { type AccountCopy, DexState } from "./accountCopy.js"
import { onState } from "./copyPositions.js"

export const readAllStates = frameReader(
  Schema.Struct({ clearinghouseStates: Schema.Array(Schema.Tuple(Schema.String, DexState)) }),
)

export interface DexSurvey {
  /** Puts one dex's state in the copy, and gives its time. */
  readonly readDex: (user: string, dex: string) => Effect.Effect<number, InfoError>
  /** Puts the state of each dex that is not among `copy.dexes()` in the copy. */
  readonly readOthers: (user: string) => Effect.Effect<void, InfoError>
}

/** No request gives every dex's state. Mainnet has about ten dexes, which are read one by one, and testnet hundreds. */
const mostRead = 24
const snapshotMillis = 3_000
/** Hundreds of states take half of a minute's weight, so they are not read again sooner. */
const sweepKeptMillis = 60_000

export const makeDexSurvey = (
  { info, markets, pool }: Connection,
  copy: AccountCopy,
  now: () => number,
  notify: () => void,
): DexSurvey => {
  const dexState = info.method("clearinghouseState", DexState)
  let sweep: Effect.Effect<void, InfoError> | undefined
  let sweptAt = Number.NEGATIVE_INFINITY

  const readDex: DexSurvey["readDex"] = (user, dex) =>
    Effect.suspend(() => {
      const asked = copy.stamp()
      return Effect.map(dexState({ user, ...onDex(dex) }), (state) => {
        onState(copy, dex, state, asked)
        notify()
        return state.time
      })
    })

  const readEach = (user: string, dexes: ReadonlyArray<string>): Effect.Effect<void, InfoError> =>
    Effect.forEach(dexes, (dex) => readDex(user, dex), { concurrency: mostRead, discard: true })

  /** A subscription's first frame has all states, and weighs nothing. False if none comes in time. */
  const readSnapshot = Effect.fnUntraced(
    function* (user: string) {
      const subscription: Subscription = { type: "allDexsClearinghouseState", user }
      const slot = yield* (yield* pool).reserve(subscription)
      const came = Effect.unsafeMakeLatch()
      const onFrame = (frame: JsonObject) => {
        if (frame.channel === acknowledged) return undefined
        const read = readAllStates(frame)
        if (Either.isLeft(read)) return read.left
        for (const [dex, state] of read.right.clearinghouseStates) onState(copy, dex, state, copy.stamp())
        notify()
        came.unsafeOpen()
        return undefined
      }
      yield* slot.nextTry
      const listening = listen(yield* slot.connection, subscription, onFrame, undefined)
      return yield* raceFirst(Effect.as(came.await, true), Effect.as(listening, false))
    },
    Effect.scoped,
    Effect.orElseSucceed(() => false),
    (read) => Effect.map(timeoutOption(read, snapshotMillis), Option.contains(true)),
  )

  const readOthers: DexSurvey["readOthers"] = Effect.fnUntraced(function* (user) {
    const followed = copy.dexes()
    const others = (yield* markets.dexes).filter((dex) => !followed.includes(dex))
    if (others.length <= mostRead) return yield* readEach(user, others)
    if (now() - sweptAt < sweepKeptMillis || (yield* readSnapshot(user))) return
    sweep ??= singleFlight(Effect.provideService(readEach(user, others), CurrentPriority, "read"))
    yield* sweep
    ;[sweep, sweptAt] = [undefined, now()]
  })

  return { readDex, readOthers }
}
