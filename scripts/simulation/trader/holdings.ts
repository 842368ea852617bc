/** An account's position and resting orders in one market, as text, from a `Trader` and from the ledger's events alone. */
import { Decimal, type Market, type Trader } from "effect-dango"

interface Holdings {
  /** Signed, as each order's size is. */
  readonly position: string
  readonly orders: ReadonlyMap<string, string>
}

export const describe = ({ position, orders }: Holdings): string =>
  [
    ...(position === "0" ? [] : [`position ${position}`]),
    ...Array.from(orders, ([id, size]) => `${id}: ${size}`).sort(),
  ].join(", ") || "flat"

export const holdingsOf = ({ positions, openOrders }: Trader.Account, symbol: string): Holdings => {
  const isHere = ({ asset }: { readonly asset: Market.Asset }): boolean => asset.displaySymbol === symbol
  const position = positions.find(isHere)
  return {
    position: position === undefined ? "0" : `${position.side === "SHORT" ? "-" : ""}${Decimal.format(position.size)}`,
    orders: new Map(
      openOrders
        .filter(isHere)
        .map(({ orderId, side, remainingSize }) => [
          orderId,
          `${side === "SELL" ? "-" : ""}${Decimal.format(remainingSize)}`,
        ]),
    ),
  }
}

export interface State extends Holdings {
  readonly text: string
  /** How many stops stand. They are not among the orders. */
  readonly stops: number
  /** The block that ended it. */
  until: number
  /** Whether two orders of one size rest at one price. */
  readonly hasTwins: boolean
}

/** One thing that a block did to the account. Sizes are signed, and an order's is `"0"` once it is gone. */
export interface Change {
  readonly height: number
  readonly symbol: string
  readonly orderId: string
  readonly isStop?: boolean | undefined
  /** Of a stop that stands. It has no `size` if it is for the whole position, and is not armed while its entry rests. */
  readonly stop?:
    | { readonly price: string; readonly size?: string | undefined; readonly entryId?: string | undefined }
    | undefined
  readonly size?: string | undefined
  readonly price?: string | undefined
  readonly position?: string | undefined
  readonly isCancel?: boolean | undefined
}

/** What a venue's ledger has on the account. */
export interface Records {
  readonly changes: ReadonlyArray<Change>
  /** The orders that a modification named, each with its successor. */
  readonly replaced?: ReadonlyMap<string, string>
  readonly fillIds: ReadonlyArray<string>
  /** Of every buy that ran and could open a position. */
  readonly sizes: ReadonlyArray<string>
}

export interface History extends Pick<Records, "replaced"> {
  readonly states: ReadonlyArray<State>
  /** The block in which each order was placed. */
  readonly heights: ReadonlyMap<string, number>
  readonly cancelled: ReadonlySet<string>
}

export const historyOf = ({ changes, replaced = new Map() }: Records): History => {
  const resting = new Map<string, { readonly size: string; readonly price: string }>()
  const heights = new Map<string, number>()
  const stops = new Set<string>()
  let held = "0"
  let state: State = {
    position: held,
    orders: new Map(),
    text: "flat",
    stops: 0,
    until: Number.POSITIVE_INFINITY,
    hasTwins: false,
  }
  const states = [state]

  for (const [
    at,
    { height, orderId, size, price = resting.get(orderId)?.price, position, isStop },
  ] of changes.entries()) {
    if (!heights.has(orderId)) heights.set(orderId, height)
    if (isStop) stops[size === "0" ? "delete" : "add"](orderId)
    else if (size === "0") resting.delete(orderId)
    else if (size !== undefined && price !== undefined) resting.set(orderId, { size, price })
    held = position ?? held
    if (changes[at + 1]?.height === height) continue

    state.until = height
    const holdings = { position: held, orders: new Map(Array.from(resting, ([id, { size }]) => [id, size])) }
    state = {
      ...holdings,
      text: describe(holdings),
      stops: stops.size,
      until: Number.POSITIVE_INFINITY,
      hasTwins: new Set(Array.from(resting.values(), ({ size, price }) => `${size} ${price}`)).size < resting.size,
    }
    states.push(state)
  }
  return {
    states,
    heights,
    replaced,
    cancelled: new Set(changes.flatMap(({ isCancel, orderId }) => (isCancel ? orderId : []))),
  }
}

/** Whether it is a state from after the orders in `own` were placed. */
export const isExact = ({ states, heights }: History, shown: Holdings, own: ReadonlyArray<string>): boolean => {
  const [text, least] = [describe(shown), Math.max(0, ...own.map((id) => heights.get(id) ?? 0))]
  return states.some((state) => state.text === text && state.until > least)
}

/** The same for a state with later orders and cancels laid over it. A fill must still show in both parts or neither. */
export const isOverlaid = (history: History, { position, orders }: Holdings, own: ReadonlyArray<string>): boolean =>
  history.states.some((state) => {
    const isLater = (id: string): boolean => (history.heights.get(id) ?? 0) >= state.until
    // A reply does not say that the order which it replaced had filled. Only a later call waits to hear of it.
    const isJustReplaced = (id: string): boolean => {
      const successor = history.replaced?.get(id)
      return successor !== undefined && !own.includes(successor)
    }
    const isAccountedFor = (id: string): boolean => orders.has(id) || history.cancelled.has(id) || isJustReplaced(id)
    return (
      state.position === position &&
      [...orders].every(([id, size]) => state.orders.get(id) === size || isLater(id)) &&
      [...state.orders.keys(), ...own.filter(isLater)].every(isAccountedFor)
    )
  })
