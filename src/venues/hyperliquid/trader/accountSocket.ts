/** Feeds the copy of an account from a socket, and tells whether that socket can be trusted. */
import type { Clock } from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { WsError } from "../../../errors/WsError.js"
import { unsafeMonotonicMillis } from "../../../internal/monotonic.js"
import { CurrentPriority } from "../../../internal/priority.js"
import type { Signal } from "../../../internal/signal.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import type { JsonObject } from "../../../schema/codec/Json.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import type { Connection as Socket } from "../../../transport/socket/connection.js"
import { transportError } from "../../../transport/socket/webSocket.js"
import type { Connection } from "../connection.js"
import { frameReader, listen } from "../feed/subscriptions.js"
import { acknowledged, type Message, type Subscription } from "../protocol.js"
import { SpotState } from "../reads/requests.js"
import * as Wire from "../wire.js"
import type { AccountCopy } from "./accountCopy.js"
import type { AccountTwaps } from "./accountTwaps.js"
import { onOrders, onSocketTime } from "./copyOrders.js"
import { onFills, onState } from "./copyPositions.js"
import { readAllStates } from "./dexSurvey.js"

export interface AccountSocket {
  /** Listens over as many connections as it takes. */
  readonly follow: (user: string) => Effect.Effect<never, SubscribeError, Scope.Scope>
  /** It has all the subscriptions, and has spoken lately. */
  readonly isUp: () => boolean
  /** It is up, and the copy lacks nothing from before that. */
  readonly isLive: () => boolean
  /** It was lost or has fallen silent, so its frames are not worth waiting for. */
  readonly isCutOff: () => boolean
  /** Whether it is up and has told the state of every dex. */
  readonly hasStates: () => boolean
  /** Whether it is up and has told which TWAPs run. */
  readonly hasTwaps: () => boolean
  /** The venue's time of its last state. */
  readonly time: () => number
  /** When its last frame came, by its own clock. */
  readonly heardAt: () => number
  /** Frames come in order, so a pong follows all that the socket had before the ping. With none, it is cut off. */
  readonly answersPing: Effect.Effect<boolean>
}

interface Parts {
  readonly connection: Connection
  readonly copy: AccountCopy
  readonly twaps: AccountTwaps
  readonly signal: Signal
  readonly clock: Clock
  readonly onSpot: (spot: SpotState) => void
}

/** State frames come every 5 s, so a socket that is silent for this long is not trusted. */
const quietMillis = 8_000
/** How long a proof waits for a pong, and how long a quiet socket has to send one before it is dropped. */
const pongMillis = { proof: 1_000, quiet: 3_000 }

const channels = ["orderUpdates", "allDexsClearinghouseState", "spotState", "userTwapSliceFills", "userFills"] as const

const readUpdates = frameReader(Schema.Array(Wire.OrderUpdate))
const readFills = frameReader(Wire.FillsFrame)
const readSlices = frameReader(Wire.SlicesFrame)
const readSpot = frameReader(Schema.Struct({ spotState: SpotState }))

const ping = (on: Socket<Message>, millis: number): Effect.Effect<boolean> =>
  Effect.isSuccess(on.request({ type: "ping" }, Duration.millis(millis))).pipe(
    Effect.provideService(CurrentPriority, "cancel"),
  )

export const makeAccountSocket = ({ connection, copy, twaps, signal, clock, onSpot }: Parts): AccountSocket => {
  /** The socket that has all the subscriptions. */
  let socket: Socket<Message> | undefined
  let [heardAt, time, isLost, hasStates] = [0, 0, false, false]
  let hasTwaps = false
  /** The clock of the latest socket, by which `heardAt` is kept. */
  let silenceClock = clock
  const now = (): number => unsafeMonotonicMillis(silenceClock)

  const isQuiet = (): boolean => now() - heardAt >= quietMillis
  const isUp = (): boolean => socket !== undefined && !isQuiet()
  const isLive = (): boolean => isUp() && copy.isInSync

  const apply = (frame: JsonObject, { type }: Subscription): Either.Either<void, WsError> => {
    switch (type) {
      case "orderUpdates":
        return Either.map(readUpdates(frame), (updates) => onOrders(copy, updates, "socket"))
      case "userFills":
        return Either.map(readFills(frame), (data) => onFills(copy, data.fills, data.isSnapshot ?? false))
      case "userTwapSliceFills":
        twaps.onSlices(frame)
        return Either.map(readSlices(frame), (data) => onFills(copy, data.twapSliceFills, data.isSnapshot ?? false))
      case "spotState":
        return Either.map(readSpot(frame), ({ spotState }) => onSpot(spotState))
      default:
        return Either.map(readAllStates(frame), ({ clearinghouseStates: states }) => {
          hasStates = true
          time = states[0]?.[1].time ?? time
          if (isLive()) onSocketTime(copy, time)
          for (const [dex, state] of states) onState(copy, dex, state, copy.stamp())
        })
    }
  }

  /** Lasts until the socket goes or falls silent. */
  const listenOn = Effect.fnUntraced(function* (on: Socket<Message>, user: string) {
    const subscriptions = channels.map((type): Subscription => ({ type, user }))
    silenceClock = on.clock
    const begun = new Set<Subscription>()
    const onFrame = (frame: JsonObject, subscription: Subscription): WsError | undefined => {
      heardAt = now()
      if (frame.channel !== acknowledged) {
        const applied = apply(frame, subscription)
        if (Either.isLeft(applied)) return applied.left
      } else if (!begun.has(subscription) || subscription.type === "orderUpdates") {
        // Another reader's start renews a subscription. Lost fills come with its snapshot, but lost orders do not.
        if (begun.add(subscription).size === subscriptions.length) [socket, isLost] = [on, false]
        copy.doubt()
      }
      signal.notify()
      return undefined
    }
    // A socket that answers has only lost its subscriptions, which the next round renews.
    const silence = Effect.gen(function* () {
      heardAt = now()
      while (true) {
        const quiet = timeoutOption(signal.until(isQuiet), heardAt + quietMillis - now())
        if (!isQuiet()) yield* Effect.withClock(quiet, on.clock)
        if (!isQuiet()) continue
        signal.notify()
        const answers = yield* ping(on, pongMillis.quiet)
        if (!isQuiet()) continue
        if (!answers) return on.drop(transportError("The account's socket fell silent"))
        if (socket !== undefined) return
        heardAt = now()
      }
    })
    const onTwaps = (frame: JsonObject): WsError | undefined => {
      if (frame.channel === acknowledged) return undefined
      const read = twaps.onStates(frame)
      hasTwaps = Either.isRight(read)
      signal.notify()
      return Either.isLeft(read) ? read.left : undefined
    }
    // A read can stand in for this one, so the others go on if it is refused.
    const twapStates = listen(on, { type: "twapStates", user, dex: "ALL_DEXS" }, onTwaps, undefined).pipe(
      Effect.ignore,
      Effect.zipRight(Effect.sync(() => (hasTwaps = false))),
      Effect.zipRight(Effect.never),
    )
    yield* subscriptions.reduce<Effect.Effect<unknown, WsError>>(
      (all, each) => raceFirst(all, listen(on, each, onFrame, undefined)),
      raceFirst(silence, twapStates),
    )
  })

  const setLost = (value: boolean): Effect.Effect<void> =>
    Effect.sync(() => {
      ;[socket, isLost, hasStates, hasTwaps] = [undefined, value, false, false]
      signal.notify()
    })

  return {
    follow: Effect.fnUntraced(function* (user) {
      const slot = yield* (yield* connection.pool).reserve({ type: "orderUpdates", user })
      yield* Effect.addFinalizer(() => setLost(false))
      yield* Effect.catchAll(slot.nextTry, () => setLost(true))
      while (true) {
        const on = yield* slot.connection
        yield* listenOn(on, user)
        yield* setLost(!on.isOpen())
      }
    }),
    isUp,
    isLive,
    isCutOff: () => isLost || (socket !== undefined && isQuiet()),
    hasStates: () => isUp() && hasStates,
    hasTwaps: () => isUp() && hasTwaps,
    time: () => time,
    heardAt: () => heardAt,
    answersPing: Effect.suspend(() => (socket ? ping(socket, pongMillis.proof) : Effect.succeed(false))).pipe(
      Effect.tap((answers) => {
        if (answers) return
        heardAt = Number.NEGATIVE_INFINITY
        signal.notify()
      }),
    ),
  }
}
