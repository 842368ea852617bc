/** What really happened to an account's orders. A few of its events can be understood only among everyone's. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { PerpsEvent } from "../../../schema/PerpsEvent.js"
import type { PerpsEventAt } from "../../../streams/Subscriptions.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"
import { type Client, inBlocks } from "./client.js"

export interface AccountEvent extends PerpsEventAt {
  /** Marks the first of the triggers that came with an order, as its `tp` and `sl`. */
  readonly isAttached?: boolean
}

type Block = ReadonlyArray<AccountEvent>

const types = [
  "OrderPersisted",
  "OrderFilled",
  "OrderResized",
  "OrderRemoved",
  "ConditionalOrderPlaced",
  "ConditionalOrderTriggered",
  "ConditionalOrderRemoved",
  "Liquidated",
  "Deleveraged",
] as const

/** Why matching passes over a resting order. */
const passedOver = ["self_trade_prevention", "price_band_violation"]

const isInDoubt = (own: Block): boolean =>
  own.some(
    ({ event }, at) =>
      (event._tag === "OrderRemoved" && passedOver.includes(event.reason)) ||
      (event._tag === "ConditionalOrderPlaced" && own.slice(0, at).some(({ event }) => event._tag === "OrderFilled")),
  )

/** Anyone's trigger that fills nothing is undone, but for its events: the orders that it removed still rest. */
const withoutUndone = (all: Block): Block => {
  const kept: Array<AccountEvent> = []
  for (const at of all) {
    if (at.event._tag === "ConditionalOrderRemoved" && at.event.reason === "slippage_exceeded") {
      const fired = kept.findLastIndex(({ event }) => event._tag === "ConditionalOrderTriggered")
      if (fired !== -1) kept.length = fired + 1
    }
    kept.push(at)
  }
  return kept
}

const isPartOfMatching = (event: PerpsEvent): boolean =>
  event._tag === "OrderFilled" ||
  event._tag === "ConditionalOrderPlaced" ||
  (event._tag === "OrderRemoved" && event.reason !== "canceled")

/** An order's triggers follow its fill before the fees are shared out, which ends its matching. */
const markAttached = (all: Block, user: string): Block => {
  const filled = new Set<string>()
  return all.map((at) => {
    const { event } = at
    if (!isPartOfMatching(event)) filled.clear()
    if (event._tag === "OrderFilled" && event.user === user) filled.add(event.pairId)
    const isOwn = event._tag === "ConditionalOrderPlaced" && event.user === user
    return isOwn && filled.delete(event.pairId) ? { ...at, isAttached: true } : at
  })
}

/** The events of each block that touched the account's orders or positions, from `since` on. */
export const accountEvents = (
  { subscriptions }: Client,
  user: string,
  since: number,
): Stream.Stream<Block, SubscribeError> => {
  const settle = (own: Block): Effect.Effect<Block, SubscribeError> =>
    Effect.map(
      Stream.runHead(inBlocks(subscriptions.perpsEvents({ since: own[0]?.blockHeight }))),
      Option.match({
        onNone: () => own,
        onSome: (all) =>
          markAttached(withoutUndone(all), user).filter(({ event }) => "user" in event && event.user === user),
      }),
    )
  return Stream.mapEffect(inBlocks(subscriptions.perpsEvents({ users: [user], types, since })), (own) =>
    isInDoubt(own) ? settle(own) : Effect.succeed(own),
  )
}
