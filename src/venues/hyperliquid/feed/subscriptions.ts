/** Keeps subscriptions going over as many connections as it takes, and gives their frames to a stream. */

import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import { StoreError } from "../../../errors/request.js"
import { WsError } from "../../../errors/WsError.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { raceFirst, timeoutOption } from "../../../internal/timeout.js"
import { decoder } from "../../../schema/codec/decoder.js"
import { mainIssue } from "../../../schema/codec/input.js"
import { isObject, type Json, type JsonObject } from "../../../schema/codec/Json.js"
import { type SubscribeError, unknownSymbol } from "../../../trading/feed/provider.js"
import { retryOutage } from "../../../transport/retry.js"
import type { Connection as Socket } from "../../../transport/socket/connection.js"
import type { Sink } from "../../../transport/socket/sharing.js"
import type { Sockets } from "../../../transport/socket/sockets.js"
import type { Connection } from "../connection.js"
import type { Info, InfoError, InfoOptions } from "../info.js"
import { provider } from "../neutral.js"
import { acknowledged, keyOf, type Message, maxSubscriptions, refusal, type Subscription } from "../protocol.js"
import * as Wire from "../wire.js"

/** The longest that live frames are held back for a reply that they can do without. */
export const briefMillis = 1000

/** Starts a task and waits briefly for it. If it takes longer it goes on, and its failure still ends the stream. */
export type Background = (
  task: Effect.Effect<void, SubscribeError>,
) => Effect.Effect<Fiber.RuntimeFiber<void, SubscribeError>, SubscribeError>

export const withBackground = Effect.fnUntraced(function* (
  run: (background: Background) => Effect.Effect<void, SubscribeError, Scope.Scope>,
) {
  const scope = yield* Effect.scope
  const failure = yield* Deferred.make<never, SubscribeError>()
  const background: Background = (task) =>
    Effect.tapError(task, (error) => Deferred.fail(failure, error)).pipe(
      Effect.forkIn(scope),
      Effect.tap((fiber) => timeoutOption(Fiber.join(fiber), briefMillis)),
    )
  yield* raceFirst(run(background), Deferred.await(failure))
})

const BookOrNull = Schema.NullOr(Wire.Book)

/** `null` for an unknown coin. */
export const readBook = (info: Info, coin: string, options?: InfoOptions): Effect.Effect<Wire.Book | null, InfoError> =>
  info.method("l2Book", BookOrNull)({ coin }, options)

export type Rest = Pick<Connection, "info" | "policy">

/** Waits for the store of a shared rate limiter to come back. A failure of the venue's own is the stream's to report. */
export const retryStore = <A, E>({ policy }: Rest, requests: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  const answer = Effect.tap(Effect.either(requests), (result) =>
    result._tag === "Left" && result.left instanceof StoreError ? result : Effect.void,
  )
  return Effect.flatten(retryOutage(policy, answer))
}

/** Sends what a stream cannot go on without ahead of the application's reads, which may be queued for minutes. */
export const aheadOfReads = <A, E>(rest: Rest, requests: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.provideService(retryStore(rest, requests), CurrentPriority, "sync")

/** Handles a frame, which may be the acknowledgement. An error ends the subscription. */
export type OnFrame = (frame: JsonObject, subscription: Subscription) => WsError | undefined

interface Listened {
  /** Whether it fell silent on a socket that is still open. Otherwise the socket went. */
  readonly isSilent: boolean
  /** How many frames came, with the acknowledgement. */
  readonly frames: number
}

// A refusal for a limit names no request, so only the lack of an answer shows whose it was.
const checkSeconds = 10

/** Lasts until the socket goes, or until an answered subscription has sent nothing for `patienceSeconds`. */
export const listen = (
  connection: Socket<Message>,
  subscription: Subscription,
  onFrame: OnFrame,
  patienceSeconds: number | undefined,
): Effect.Effect<Listened, WsError> => {
  let frames = 0
  let isOverdue = false
  let complaint: string | undefined

  const onData = (frame: Json): WsError | undefined => {
    if (!isObject(frame)) return undefined
    if (frame.channel === "error") complaint = String(frame.data)
    // Silence may be a dead socket, which is for the heartbeat to find. A pong proves that it is not.
    if (frame.channel === "error" || frame.channel === "pong") {
      return isOverdue ? refusal(complaint ?? `no answer came within ${checkSeconds} seconds.`) : undefined
    }
    frames++
    return onFrame(frame, subscription)
  }

  const nextCheck = connection.clock.sleep(Duration.seconds(checkSeconds))
  const silence = Effect.gen(function* () {
    yield* Effect.zipRight(connection.flushed, nextCheck)
    isOverdue = true
    if (frames === 0 && complaint !== undefined) return yield* refusal(complaint)
    if (patienceSeconds === undefined) return yield* Effect.never
    for (let silent = 0; silent < patienceSeconds; ) {
      const before = frames
      yield* nextCheck
      silent = frames > 0 && frames === before ? silent + checkSeconds : 0
    }
    return "silent" as const
  })

  return Effect.map(raceFirst(connection.listen(subscription, onData), silence), (ending) => ({
    isSilent: ending === "silent",
    frames,
  }))
}

export type Subscriptions = NonEmptyReadonlyArray<Subscription>

/**
 * Subscribes in order, on one socket. `onCutOff` says that frames may be lost until the next acknowledgements.
 * `alongside` runs on each socket for as long as they do.
 */
export type Follow = (
  subscriptions: Subscriptions,
  onFrame: OnFrame,
  onCutOff: () => void,
  alongside?: (socket: Socket<Message>) => Effect.Effect<never, SubscribeError>,
) => Effect.Effect<void, SubscribeError, Scope.Scope>

/** The feeds of state, and whether each is known to tick. The others may just have nothing to say. */
const ticks: Partial<Record<string, boolean>> = {
  allMids: true,
  l2Book: true,
  activeAssetCtx: true,
  bbo: false,
  clearinghouseState: false,
  spotState: false,
}

// Six ticks of the slowest feed, and longer for as long as renewing does not bring ticks back.
const patiences = [30, 60, 120]
const patienceSeconds = (renewals: number): number => patiences[renewals] ?? 240

// The acknowledgement and the state that follows it.
const openingFrames = 2

const silenceWarning = (subscription: Subscription): Effect.Effect<void> =>
  Effect.logWarning(`Hyperliquid stopped sending ${keyOf(subscription).trim()}, so the subscription is being renewed`)

export const makeFollow = ({ pool, info }: Connection): Follow => {
  let running = 0

  const takeRoom = Effect.fnUntraced(function* (count: number) {
    const total = yield* Effect.acquireRelease(
      Effect.sync(() => (running += count)),
      () => Effect.sync(() => (running -= count)),
    )
    if (total <= maxSubscriptions) return
    const message = `Hyperliquid allows ${maxSubscriptions} subscriptions. End a stream first.`
    return yield* new WsError({ reason: "Subscription", message })
  })

  // A market can vanish after it was checked. Sending it again would cost every stream its socket, without end.
  const checkListed = (coin: string): Effect.Effect<void, SubscribeError> =>
    Effect.matchEffect(readBook(info, coin, { retry: false }), {
      onFailure: () => Effect.void,
      onSuccess: (book) => (book === null ? unknownSymbol(provider, coin, []) : Effect.void),
    })

  return (subscriptions, onFrame, onCutOff, alongside) =>
    withBackground(
      Effect.fnUntraced(function* (background) {
        const [first] = subscriptions
        yield* takeRoom(subscriptions.length)
        const slot = yield* (yield* pool).reserve(first)
        let renewals = 0
        let check: Fiber.RuntimeFiber<void, SubscribeError> | undefined
        while (true) {
          const connection = yield* slot.connection
          const patience = first.type in ticks ? patienceSeconds(renewals) : undefined
          const listeners: Array<Effect.Effect<Listened, SubscribeError>> = subscriptions.map((each) =>
            listen(connection, each, onFrame, patience),
          )
          if (alongside !== undefined) listeners.push(alongside(connection))
          const { isSilent, frames } = yield* listeners.reduce((one, other) => raceFirst(one, other))
          onCutOff()
          if (frames > openingFrames) renewals = 0
          if (isSilent && renewals++ === 0 && ticks[first.type]) yield* silenceWarning(first)
          if (frames === 0 && first.coin !== undefined && check?.unsafePoll() !== null) {
            check = yield* background(checkListed(first.coin))
          }
        }
      }),
    )
}

export type Source<A> = Stream.Stream<A, SubscribeError>

/** What happened between a `"cutOff"` and the next `"subscribed"` was not sent. */
type Frames = (subscriptions: Subscriptions) => Source<JsonObject | "subscribed" | "cutOff">

/** A state, and the host's time at which it came. */
interface Received<A> {
  readonly state: A
  readonly at: number
}

/** The newest state of each subscription, once all have sent one on the present connection. */
type States<A> = (subscriptions: Subscriptions) => Source<ReadonlyArray<Received<A>>>

/** Decodes a frame's `data`. */
export const frameReader = <A, I>(schema: Schema.Schema<A, I>): ((frame: JsonObject) => Either.Either<A, WsError>) => {
  const decode = decoder(schema)
  return ({ channel, data }) =>
    Either.mapLeft(decode(data), (issue) => {
      const { path, message } = mainIssue({ issue })
      return new WsError({
        reason: "Decode",
        message: `Hyperliquid's ${channel} frame has an unexpected shape at "${path}": ${message}`,
      })
    })
}

const nameOf = (subscriptions: Subscriptions): string =>
  subscriptions.map((each) => `${keyOf(each)} ${each.fast}`).join()

export const makeFrames = (sockets: Sockets, follow: Follow): Frames => {
  const share = sockets.share<JsonObject | "subscribed" | "cutOff", SubscribeError>({ kind: "events" })
  return (subscriptions) =>
    share(
      nameOf(subscriptions),
      ({ emit }) =>
        follow(
          subscriptions,
          (frame) => void emit([frame.channel === acknowledged ? "subscribed" : frame]),
          () => emit(["cutOff"]),
        ),
      { fromStart: true },
    )
}

/** The frames of one subscription, and between them each time up to which all have come. */
export type TimedFrames = (subscription: Subscription) => Source<JsonObject | "subscribed" | "cutOff" | number>

/** Tells each time up to which a socket has sent all its frames, by the venue's clock. */
export type FollowTime = (
  socket: Socket<Message>,
  onTime: (time: number) => void,
) => Effect.Effect<never, SubscribeError>

export const makeTimedFrames = (sockets: Sockets, follow: Follow, followTime: FollowTime): TimedFrames => {
  const share = sockets.share<JsonObject | "subscribed" | "cutOff" | number, SubscribeError>({ kind: "events" })
  return (subscription) =>
    share(
      keyOf(subscription),
      ({ emit }) => {
        const subscribed = Effect.unsafeMakeLatch()
        const onFrame = (frame: JsonObject): undefined => {
          emit([frame.channel === acknowledged ? "subscribed" : frame])
          if (frame.channel === acknowledged) subscribed.unsafeOpen()
        }
        const onCutOff = (): void => {
          subscribed.unsafeClose()
          emit(["cutOff"])
        }
        return follow([subscription], onFrame, onCutOff, (socket) =>
          subscribed.whenOpen(followTime(socket, (time) => emit([time]))),
        )
      },
      { fromStart: true },
    )
}

/** A frame is decoded as it comes, with no fiber in between. A reader that starts in an outage waits for its end. */
export const makeStates = <A, I>(sockets: Sockets, follow: Follow, schema: Schema.Schema<A, I>): States<A> => {
  const share = sockets.share<ReadonlyArray<Received<A>>, SubscribeError>({ kind: "latest" })
  const read = frameReader(schema)
  return (subscriptions) =>
    share(
      nameOf(subscriptions),
      Effect.fnUntraced(function* ({ emit, forget }) {
        const clock = yield* Effect.clock
        const newest = new Map<Subscription, Received<A>>()
        const onFrame = (frame: JsonObject, subscription: Subscription): WsError | undefined => {
          if (frame.channel === acknowledged) return undefined
          const state = read(frame)
          if (Either.isLeft(state)) return state.left
          newest.set(subscription, { state: state.right, at: Math.floor(clock.unsafeCurrentTimeMillis()) })
          if (newest.size === subscriptions.length) emit([subscriptions.flatMap((each) => newest.get(each) ?? [])])
          return undefined
        }
        yield* follow(subscriptions, onFrame, () => {
          newest.clear()
          forget()
        })
      }),
    )
}

/** What all readers of one feed share: it turns frames into values, and makes up for what an outage hid. */
export type Upstream<A> = (tools: {
  readonly rest: Rest
  readonly frames: Frames
  readonly background: Background
  readonly sink: Sink<A>
}) => Effect.Effect<void, SubscribeError, Scope.Scope>

/** Emits events that came together, if there are any. */
export const emitBatch = <A>(sink: Sink<ReadonlyArray<A>>, events: ReadonlyArray<A>): void =>
  sink.emit(events.length === 0 ? [] : [events])
