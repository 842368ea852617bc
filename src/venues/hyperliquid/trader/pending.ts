/** What is known to have happened to an account, and is not shown in its copy yet. */
import type { BigDecimal as Decimal } from "effect/BigDecimal"
import type { PlacedOrder } from "../orders/placedOrder.js"
import type { Terms } from "./ownOrders.js"

/** A moment on this host's monotonic clock. `turn` orders the moments of one millisecond. */
export interface Stamp {
  readonly millis: number
  readonly turn: number
}

/** These end when the socket or a state shows the position that they left. */
type PositionKind =
  | "trade" // A reply's fills.
  | "cancel" // Our cancel, before which the order may have traded.
  | "end" // The same for an order that was replaced, or that a cancel did not find.
  | "repeat" // The fills of a reply that may be an old one.
  | "fill" // Fills that an order's size tells of.
  | "opened" // A new position, whose leverage only a state tells.

/** These end when the socket or a read shows the orders. */
type OrderKind =
  | "resting" // Our order, known from its reply alone.
  | "stop" // Our stop, by its client id, since the reply gives it no other.
  | "unread" // An order of which frames do not tell all, such as whether it is a stop.
  | "moved" // A state's position, which the fills do not add up to.
  | "unseen" // Whatever a send with no reply did.

/** What was sent, by client id. */
export type TermsById = ReadonlyMap<string | undefined, Terms>

export type Trade = PlacedOrder & { readonly reduceOnly: boolean }

export interface Pending {
  readonly kind: PositionKind | OrderKind
  /** What `orderStatus` can be asked about. Empty if it is no order's. */
  readonly id: string
  readonly heard: Stamp
  /** A venue time by which any node has it. */
  by: number
  /** When our action left, and whether the venue has told the time at which it ran. No reply does. */
  readonly sent?: Stamp
  isTimed?: boolean
  /** For a stop: a frame has shown its id. For a trade: the state seems to have it already. */
  isShown?: boolean
  /** For `end`: a cancel did not find it, so it has most likely filled. */
  readonly isMissed?: boolean
  readonly trade?: Trade
  /** For a stop: what was sent, which its frame does not tell. */
  readonly terms?: Terms | undefined
  /** For `moved`: the size that the fills add up to. */
  readonly size?: Decimal
}

/** Which of the things that are pending a reader must have. */
export type Matters = (pending: Pending) => boolean

/** How long a market's view waits for the rest of a change, for what the next frame brings, and for a whole read. */
export const holdMillis = { change: 3_000, brief: 750, read: 10_000 }

export const orderKinds: ReadonlyArray<Pending["kind"]> = ["resting", "stop", "unread", "moved", "unseen"]
export const briefKinds: ReadonlyArray<Pending["kind"]> = ["opened", "fill", "moved"]
const halfKinds: ReadonlyArray<Pending["kind"]> = ["trade", "repeat", "end", "fill", "stop", "moved"]

/** Whether a view would show only half of a change. */
export const isHalfShown = ({ kind }: Pending): boolean => halfKinds.includes(kind)

/** Whether a reply has told of it, and a socket that is well must follow at once. */
export const isOwedFrame = ({ kind }: Pending): boolean => ["trade", "resting", "cancel"].includes(kind)
