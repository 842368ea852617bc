/** Feeds the mirror from the socket, and reads only what frames leave out. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { WsError } from "../../../errors/WsError.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import type { Signal } from "../../../internal/signal.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import type { JsonObject } from "../../../schema/Json.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import type { ReadError } from "../../../trading/Trader.js"
import { outlastOutage } from "../../../trading/trader/outlastOutage.js"
import { asInvalidSymbol } from "../arguments.js"
import type { Connection } from "../connection.js"
import { makeFollow, type Subscriptions } from "../feed/follow.js"
import { frameReader } from "../feed/frames.js"
import { heavy, light, onDex } from "../info.js"
import { acknowledged, type Subscription } from "../protocol.js"
import * as Wire from "../wire.js"
import type { Mirror } from "./mirror.js"
import { type Failure, millisPerWeight, mostLookUps, type Reads } from "./reads.js"
import { DexState } from "./state.js"

export interface Follower {
  readonly follow: Effect.Effect<never, SubscribeError>
  readonly isCutOff: () => boolean
}

/** How long frames get to make the account whole before its state is read, and then before all of it is. */
const patienceMillis = { state: 250, snapshot: 2_000 }
/** An order's frame can beat its reply, which tells all that a look-up would. */
const replyMillis = 1_000
/** Frames have no sequence numbers, so one that was lost in silence shows only in a read. */
const snapshotKeptMillis = 300_000
const burstMillis = 30_000

const readUpdates = frameReader(Schema.Array(Wire.OrderUpdate))
const readFills = frameReader(Wire.FillsFrame)
const readSlices = frameReader(Wire.SlicesFrame)
const readState = frameReader(Schema.Struct({ clearinghouseState: DexState }))
const readSpot = frameReader(Wire.SpotFrame)

export const makeFollower = (
  connection: Connection,
  mirror: Mirror,
  signal: Signal,
  reads: Reads,
  isIdle: () => boolean,
): Follower => {
  const subscribe = makeFollow(connection)
  let socket: "closed" | "open" | "cutOff" = "closed"
  /** The frames that came during a snapshot, which may or may not be in it. */
  let held: Array<() => void> | undefined
  let paidUntil = Number.NEGATIVE_INFINITY

  const onFills = (fills: ReadonlyArray<Wire.Fill>, isHistory = false): void => {
    for (const fill of fills) if (!isHistory && reads.covers(fill.coin)) mirror.onFill(fill)
  }

  const decode = (frame: JsonObject, { type, dex = "" }: Subscription): Either.Either<() => void, WsError> => {
    switch (type) {
      case "orderUpdates":
        return Either.map(readUpdates(frame), (updates) => () => reads.report(updates))
      case "userFills":
        return Either.map(readFills(frame), (data) => () => onFills(data.fills, data.isSnapshot))
      case "userTwapSliceFills":
        return Either.map(readSlices(frame), (data) => () => onFills(data.twapSliceFills, data.isSnapshot))
      case "spotState":
        return Either.map(readSpot(frame), (data) => () => mirror.onBalances(data.spotState.balances))
      default:
        return Either.map(readState(frame), ({ clearinghouseState: state }) => () => {
          // A snapshot must reach the moment at which the frames began.
          if (socket !== "open") mirror.doubt(state.time)
          mirror.onDexState(dex, state)
          mirror.passed(state.time)
        })
    }
  }

  const become = (next: typeof socket): void => {
    socket = next
    mirror.doubt()
    signal.notify()
  }

  /** Lasts until a dex is added, or the key turns out to be an agent's. */
  const listen = Effect.gen(function* () {
    const [user, dexes] = [yield* reads.user, yield* reads.dexes]
    const subscriptions: Subscriptions = [
      { type: "orderUpdates", user },
      ...dexes.map((dex): Subscription => ({ type: "clearinghouseState", user, ...onDex(dex) })),
      { type: "spotState", user },
      { type: "userTwapSliceFills", user },
      { type: "userFills", user },
    ]
    const begun = new Set<Subscription>()
    const onFrame = (frame: JsonObject, subscription: Subscription): WsError | undefined => {
      if (frame.channel === acknowledged) {
        // Another reader's start renews a subscription. Lost fills would show in the state, but lost orders would not.
        const isNews = !begun.has(subscription) || subscription.type === "orderUpdates"
        if (begun.add(subscription).size === subscriptions.length && isNews) become("open")
        return undefined
      }
      const apply = decode(frame, subscription)
      if (Either.isLeft(apply)) return apply.left
      if (held === undefined || socket !== "open") apply.right()
      else held.push(apply.right)
      signal.notify()
      return undefined
    }
    const onCutOff = (): void => {
      begun.clear()
      become("cutOff")
    }
    yield* Effect.addFinalizer(() => Effect.sync(() => become("closed")))
    const otherUser = Effect.flatMap(outlastOutage(Effect.mapError(reads.knownUser, asInvalidSymbol)), (known) =>
      known === user ? Effect.never : Effect.void,
    )
    yield* raceFirst(subscribe(subscriptions, onFrame, onCutOff), raceFirst(reads.moreDexes(dexes.length), otherUser))
  }).pipe(Effect.scoped)

  const pay = (weight: number): Effect.Effect<void> =>
    Effect.flatMap(monotonicMillis, (now) => {
      paidUntil = Math.max(paidUntil, now - burstMillis) + weight * millisPerWeight
      return paidUntil > now ? Effect.sleep(paidUntil - now) : Effect.void
    })

  const payEachDex = (weight: number): Effect.Effect<void, Failure> =>
    Effect.flatMap(reads.dexes, (dexes) => pay(dexes.length * weight))

  const holds = (condition: () => boolean, millis: number): Effect.Effect<boolean> =>
    Effect.map(timeoutOption(signal.until(condition), millis), Option.isSome)

  const takeSnapshot = Effect.gen(function* () {
    yield* holds(() => !mirror.isInSync, snapshotKeptMillis)
    yield* signal.until(() => socket === "open")
    yield* payEachDex(heavy.base + 2 * light.base)
    yield* Effect.acquireUseRelease(
      Effect.sync((): Array<() => void> => (held = [])),
      () => Effect.map(reads.snapshot, (snapshot) => socket === "open" && mirror.startFrom(snapshot)),
      (frames) =>
        Effect.sync(() => {
          held = undefined
          for (const apply of frames) apply()
          signal.notify()
        }),
    )
  })

  const readNewOrders = Effect.gen(function* () {
    yield* signal.until(() => mirror.isInSync && mirror.unread.size > 0)
    yield* holds(isIdle, replyMillis)
    const ids = [...mirror.unread.keys()]
    if (ids.length <= mostLookUps) {
      yield* pay(ids.length * light.base)
      if ((yield* reads.lookUp(ids)).length === 0) return
    }
    yield* Effect.zipRight(payEachDex(heavy.base), reads.orders)
  })

  const mend = Effect.gen(function* () {
    const isMended = (): boolean => mirror.isWhole || !mirror.isInSync
    yield* signal.until(() => !isMended())
    if (yield* holds(isMended, patienceMillis.state)) return
    yield* payEachDex(light.base)
    mirror.onState(yield* reads.state)
    signal.notify()
    if (yield* holds(isMended, patienceMillis.snapshot)) return
    mirror.doubt()
    signal.notify()
  })

  const keepAt = (task: Effect.Effect<void, Failure>): Effect.Effect<never, ReadError> =>
    Effect.forever(outlastOutage(Effect.mapError(task, asInvalidSymbol)))

  return {
    follow: [takeSnapshot, readNewOrders, mend]
      .map(keepAt)
      .reduce<Effect.Effect<never, SubscribeError>>((all, task) => raceFirst(all, task), Effect.forever(listen)),
    isCutOff: () => socket === "cutOff",
  }
}
