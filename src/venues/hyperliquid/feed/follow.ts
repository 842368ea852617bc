/** Keeps subscriptions going, over as many connections as it takes. */
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { WsError } from "../../../errors/WsError.js"
import { raceFirst } from "../../../internal/timeout.js"
import { type SubscribeError, unknownSymbol } from "../../../trading/feed/provider.js"
import type { Connection } from "../connection.js"
import { provider } from "../neutral.js"
import { keyOf, maxSubscriptions, type Subscription } from "../protocol.js"
import { withBackground } from "./background.js"
import { listen, type OnFrame } from "./listen.js"

export type Subscriptions = NonEmptyReadonlyArray<Subscription>

/** Subscribes in order, on one socket. `onCutOff` says that frames may be lost until the next acknowledgements. */
export type Follow = (
  subscriptions: Subscriptions,
  onFrame: OnFrame,
  onCutOff: () => void,
) => Effect.Effect<void, SubscribeError, Scope.Scope>

/** The feeds of state, and whether each is known to tick. The others may just have nothing to say. */
const ticks: Partial<Record<Subscription["type"], boolean>> = {
  allMids: true,
  l2Book: true,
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
    Effect.matchEffect(info.l2Book({ coin }, { retry: false }), {
      onFailure: () => Effect.void,
      onSuccess: (book) => (book === null ? unknownSymbol(provider, coin, []) : Effect.void),
    })

  return (subscriptions, onFrame, onCutOff) =>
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
          const listeners = subscriptions.map((each) => listen(connection, each, onFrame, patience))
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
