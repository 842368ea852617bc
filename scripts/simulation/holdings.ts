/** An account's ETH position and resting orders as text, from a `Trader` and from the ledger's events alone. */
import { Decimal, type Trader } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"

const textOf = (position: string, orders: ReadonlyArray<string>): string =>
  [...(position === "0" ? [] : [`position ${position}`]), ...orders.toSorted()].join(", ") || "flat"

export const describeAccount = ({ positions: [position], openOrders }: Trader.Account): string =>
  textOf(
    position === undefined ? "0" : `${position.side === "SHORT" ? "-" : ""}${Decimal.format(position.size)}`,
    openOrders.map(
      ({ orderId, side, remainingSize }) => `${orderId}: ${side === "SELL" ? "-" : ""}${Decimal.format(remainingSize)}`,
    ),
  )

interface State {
  readonly text: string
  /** The block that ended it. */
  until: number
  /** Whether two orders of one size rest at one price. */
  readonly hasTwins: boolean
}

export interface History {
  readonly states: ReadonlyArray<State>
  /** The block in which each order was placed. */
  readonly heights: ReadonlyMap<string, number>
  readonly fillIds: ReadonlyArray<string>
  /** Of every buy that ran and could open a position. */
  readonly sizes: ReadonlyArray<string>
}

export const historyOf = ({ perpsEvents, transactions }: Sandbox.Ledger, user: string): History => {
  const events = perpsEvents.filter(({ data }) => data.user === user)
  const resting = new Map<string, { readonly size: string; readonly price: string }>()
  const heights = new Map<string, number>()
  let position = "0"
  let state: State = { text: "flat", until: Number.POSITIVE_INFINITY, hasTwins: false }
  const states = [state]

  for (const [at, { type, data, height }] of events.entries()) {
    const id = `${data.order_id}`
    const before = resting.get(id)
    if (!heights.has(id)) heights.set(id, height)
    if (type === "order_persisted") resting.set(id, { size: `${data.size}`, price: `${data.limit_price}` })
    if (type === "order_removed") resting.delete(id)
    if (type === "order_filled") position = `${data.remaining_position_size}`
    if (type === "order_filled" && before) resting.set(id, { ...before, size: `${data.remaining_order_size}` })
    if (events[at + 1]?.height === height) continue

    state.until = height
    state = {
      text: textOf(
        position,
        Array.from(resting, ([id, { size }]) => `${id}: ${size}`),
      ),
      until: Number.POSITIVE_INFINITY,
      hasTwins: new Set(Array.from(resting.values(), ({ size, price }) => `${size} ${price}`)).size < resting.size,
    }
    states.push(state)
  }

  const orders = transactions
    .filter(({ sender, success }) => success && sender === user)
    .flatMap(({ messages }) => messages)
  return {
    states,
    heights,
    fillIds: events.filter(({ type }) => type === "order_filled").map(({ data }) => `${data.fill_id}`),
    sizes: orders
      .map((message) => JSON.stringify(message))
      .flatMap((text) => (text.includes('"reduce_only":false') && /"size":"([\d.]+)"/.exec(text)?.[1]) || []),
  }
}
