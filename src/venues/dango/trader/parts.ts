import type * as Effect from "effect/Effect"
import type { ReadError } from "../../../trading/Trader.js"
import type { TimeOf } from "./blockTimes.js"
import type { Client } from "./client.js"
import type { Follower } from "./follower.js"
import type { OpenOrders } from "./openOrders.js"
import type { Sender } from "./sender.js"
import type { Snapshot } from "./snapshot.js"

/** What the calls of one Dango `Trader` share. */
export interface Parts extends Client {
  readonly follower: Follower
  readonly orders: OpenOrders
  readonly sender: Sender
  readonly timeOf: TimeOf
  /** A snapshot of the last minute, for the markets' rules and prices. */
  readonly markets: Effect.Effect<Snapshot, ReadError>
}
