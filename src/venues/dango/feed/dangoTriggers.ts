/** An account's standing take-profits and stop-losses, as orders. A position has one in each direction at most. */
import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import { printTrimmed } from "../../../schema/codec/decimalText.js"
import type * as Perps from "../../../schema/dango/Perps.js"
import type * as Market from "../../../schema/market/Market.js"
import { assetOf } from "./dangoClient.js"
import { positionChangeOf } from "./dangoFills.js"
import type { AccountEvent } from "./dangoOrderUpdates.js"

type Orders = ReadonlyArray<Market.Order>

type Terms = Pick<Perps.ConditionalOrder, "triggerPrice" | "size">

interface Trigger extends Terms {
  readonly createdAt: DateTime.Utc
}

interface Position {
  /** Negative for a short. */
  size: BigDecimal.BigDecimal
  /** By direction. */
  readonly triggers: Map<string, Trigger>
}

export interface Triggers {
  /** Those that stand, as they were at `time`. */
  readonly standing: (time: DateTime.Utc) => Orders
  /** Applies one of the account's events, and gives the triggers that it changed. */
  readonly apply: (event: AccountEvent) => Orders
}

const zero = BigDecimal.make(0n, 0)

/** Events do not carry the chain's id for a trigger. */
export const triggerId = (pairId: string, direction: string, price: BigDecimal.BigDecimal): string =>
  `${pairId}:${direction}:${printTrimmed(price)}`

/** The chain cuts a trigger to the position, as when its entry has filled in part. */
const coveredBy = (size: BigDecimal.BigDecimal | undefined, held: BigDecimal.BigDecimal): BigDecimal.BigDecimal =>
  BigDecimal.min(BigDecimal.abs(size ?? held), BigDecimal.abs(held))

const toOrder = (
  pairId: string,
  { size: held }: Position,
  [direction, { triggerPrice, size, createdAt }]: readonly [string, Trigger],
  updatedAt: DateTime.Utc,
): Market.Order => ({
  orderId: triggerId(pairId, direction, triggerPrice),
  asset: assetOf(pairId),
  side: BigDecimal.isNegative(held) ? "BUY" : "SELL",
  type: BigDecimal.isNegative(held) === (direction === "below") ? "TAKE_PROFIT_MARKET" : "STOP_MARKET",
  originalSize: coveredBy(size, held),
  remainingSize: coveredBy(size, held),
  filledSize: zero,
  reduceOnly: true,
  isTrigger: true,
  triggerPrice,
  isPositionStop: size === undefined,
  status: "OPEN",
  rawStatus: "conditional_order_placed",
  createdAt,
  updatedAt,
})

/** `time` is that of the state. The chain does not keep when a trigger was placed. */
export const makeTriggers = (state: Perps.UserState | undefined, time: DateTime.Utc): Triggers => {
  const positions = new Map<string, Position>()
  for (const [pairId, position] of Object.entries(state?.positions ?? {})) {
    const triggers = new Map<string, Trigger>()
    if (position.conditionalOrderAbove) triggers.set("above", { ...position.conditionalOrderAbove, createdAt: time })
    if (position.conditionalOrderBelow) triggers.set("below", { ...position.conditionalOrderBelow, createdAt: time })
    positions.set(pairId, { size: position.size, triggers })
  }
  /** The last one to fire. If it fills nothing, its removal follows. */
  let fired: Market.Order | undefined

  const applyTo = (position: Position, pairId: string, { event, createdAt, isAttached }: AccountEvent): Orders => {
    const { triggers } = position
    const end = (directions: Iterable<string>, rawStatus: string, status: Market.OrderStatus = "CANCELLED"): Orders =>
      Array.from(directions).flatMap((direction) => {
        const trigger = triggers.get(direction)
        triggers.delete(direction)
        return trigger ? { ...toOrder(pairId, position, [direction, trigger], createdAt), status, rawStatus } : []
      })

    switch (event._tag) {
      case "ConditionalOrderPlaced": {
        // Those that come with an order take the place of both. No event tells of one that is overwritten.
        const replaced = end(isAttached ? triggers.keys() : [event.triggerDirection], "replaced")
        const trigger = { ...event, createdAt }
        triggers.set(event.triggerDirection, trigger)
        return [...replaced, toOrder(pairId, position, [event.triggerDirection, trigger], createdAt)]
      }
      case "ConditionalOrderTriggered":
        fired = end([event.triggerDirection], "conditional_order_triggered", "TRIGGERED")[0]
        return fired ? [fired] : []
      case "ConditionalOrderRemoved":
        return event.reason === "slippage_exceeded" && fired
          ? [{ ...fired, status: "CANCELLED", rawStatus: event.reason }]
          : end([event.triggerDirection], event.reason)
      default: {
        const change = positionChangeOf(event)
        if (change === undefined) return []
        const size = change.remainingPositionSize ?? BigDecimal.sum(position.size, change.traded)
        // No event tells of those that go with a position that closes or flips.
        const isOver = BigDecimal.sign(size) !== BigDecimal.sign(position.size)
        const dropped = isOver ? end(triggers.keys(), "position_closed") : []
        const resized = [...triggers].filter(
          ([, trigger]) => !BigDecimal.equals(coveredBy(trigger.size, position.size), coveredBy(trigger.size, size)),
        )
        position.size = size
        return [...dropped, ...resized.map((entry) => toOrder(pairId, position, entry, createdAt))]
      }
    }
  }

  return {
    standing: (time) =>
      [...positions].flatMap(([pairId, position]) =>
        Array.from(position.triggers, (entry) => toOrder(pairId, position, entry, time)),
      ),
    apply: (at) => {
      if (!("pairId" in at.event)) return []
      const { pairId } = at.event
      const position = positions.get(pairId) ?? { size: zero, triggers: new Map() }
      positions.set(pairId, position)
      return applyTo(position, pairId, at)
    },
  }
}
