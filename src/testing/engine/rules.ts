import type { Accounts, MarginRules } from "./accounts.js"
import type { Book, Order } from "./book.js"
import type { Settlement } from "./positions.js"

/** A party to a match. */
export type Role = "maker" | "taker"

/** What an order does when it meets the book: rest what is left, drop it, or never take. */
export type TimeInForce = "GTC" | "IOC" | "POST"

/** Why the engine took an order off the book. */
export type Removal = "filled" | "selfTrade" | "reduceOnly" | "outOfBand" | "margin"

/** One party's side of a trade. `size` and `remaining` have the order's sign, and a negative fee is a rebate. */
export interface Fill<O> extends Settlement {
  readonly order: O
  readonly role: Role
  readonly price: bigint
  readonly size: bigint
  readonly remaining: bigint
  readonly fee: bigint
}

/** What the engine has just done. A maker's `removed` follows the match that used it up. */
export type Event<O> =
  | { readonly type: "matched"; readonly taker: Fill<O>; readonly maker: Fill<O> }
  | { readonly type: "removed"; readonly order: O; readonly reason: Removal }
  | { readonly type: "resized"; readonly order: O; readonly size: bigint }

/** Why an order was turned away. Each venue has its own words for these. */
export type Refusal =
  | { readonly code: "nothingToReduce" | "insufficientMargin" | "noLiquidity" }
  | { readonly code: "openInterestCap"; readonly total: bigint; readonly cap: bigint }
  | { readonly code: "wouldCross"; readonly bestPrice: bigint }

/** What a venue decides about its orders. Ticks, lots and minimums it checks before the engine sees one. */
export interface TradingRules<O> {
  /** The fee on a fill of this value. */
  readonly fee: (order: O, role: Role, value: bigint) => bigint
  /** Whether the account can pay for an order that is not reduce-only. */
  readonly canAfford: (order: O, timeInForce: TimeInForce) => boolean
  /** The most that either side of a pair may hold. By default there is no cap. */
  readonly maxOpenInterest?: (pairId: string) => bigint | undefined
  /** Why a resting order must go instead of filling a signed size. By default it fills. */
  readonly objection?: (maker: O, size: bigint) => Removal | undefined
}

/** A venue's state and rules, and who hears of its events. `O` is an order with the venue's own fields. */
export interface Engine<O extends Order> {
  readonly accounts: Accounts
  readonly book: Book<O>
  readonly margin: MarginRules
  readonly rules: TradingRules<O>
  readonly emit: (event: Event<O>) => void
}
