/** A subscription's frames as a stream: all of them for a feed of events, and the newest for a feed of state. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import { WsError } from "../../../errors/WsError.js"
import { decoder } from "../../../schema/decoder.js"
import { mainIssue } from "../../../schema/input.js"
import type { JsonObject } from "../../../schema/Json.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import type { Sockets } from "../../../transport/socket/sockets.js"
import { acknowledged, keyOf, type Subscription } from "../protocol.js"
import type { Follow, Subscriptions } from "./follow.js"

export type Source<A> = Stream.Stream<A, SubscribeError>

/** What happened between a `"cutOff"` and the next `"subscribed"` was not sent. */
export type Frames = (subscriptions: Subscriptions) => Source<JsonObject | "subscribed" | "cutOff">

/** A state, and the host's time at which it came. */
export interface Received<A> {
  readonly state: A
  readonly at: number
}

/** The newest state of each subscription, once all have sent one on the present connection. */
export type States<A> = (subscriptions: Subscriptions) => Source<ReadonlyArray<Received<A>>>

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
