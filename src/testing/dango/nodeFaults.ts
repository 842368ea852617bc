import type { DurationInput } from "effect/Duration"
import * as Schema from "effect/Schema"
import { PCGRandom } from "effect/Utils"
import { Count } from "../../schema/dango/Scalar.js"
import { MillisArg, Rate } from "../net/faults.js"
import { type Route, routes } from "./routes.js"

/** How often something is late, from 0 to 1, and by how much. */
export interface Lateness {
  readonly rate: number
  readonly lag: DurationInput
}

/** What goes wrong inside the node, though every request is answered. A rate of 1 means every time. */
export interface NodeFaults {
  /** By default 1. */
  readonly seed?: number | undefined
  /** Requests and new sockets that reach a replica which is `lag` behind. With `routes`, only those requests do. */
  readonly replica?: (Lateness & { readonly routes?: ReadonlyArray<Route> | undefined }) | undefined
  /** Blocks that are indexed late. The blocks after them do not wait. */
  readonly lateBlocks?: Lateness | undefined
  /** The share of blocks that are never indexed. */
  readonly lostBlocks?: number | undefined
  /** Accepted transactions that stay in the mempool for `lag`, while later ones run. */
  readonly lateTransactions?: Lateness | undefined
  /** The share of accepted transactions that the mempool forgets. */
  readonly lostTransactions?: number | undefined
}

const lateness = { rate: Rate, lag: MillisArg }

/** Checks `NodeFaults`, and gives its times in milliseconds. */
export const NodeFaultsArg = Schema.Struct({
  seed: Schema.optional(Count),
  replica: Schema.optional(
    Schema.Struct({ ...lateness, routes: Schema.optional(Schema.Array(Schema.Literal(...routes))) }),
  ),
  lateBlocks: Schema.optional(Schema.Struct(lateness)),
  lostBlocks: Schema.optional(Rate),
  lateTransactions: Schema.optional(Schema.Struct(lateness)),
  lostTransactions: Schema.optional(Rate),
})

/** Node faults that have been checked. */
export type CheckedNodeFaults = typeof NodeFaultsArg.Type

/** Draws the node's faults. A delay is in milliseconds, and infinite for what is lost. */
export class NodeFaultPlan {
  private settings: CheckedNodeFaults = {}
  private dice = new PCGRandom(1)

  set(settings: CheckedNodeFaults): void {
    this.settings = settings
    this.dice = new PCGRandom(settings.seed ?? 1)
  }

  get replicaLag(): number {
    return this.settings.replica?.lag ?? 0
  }

  /** Whether the replica takes this request, or this socket, which has no route. */
  picksReplica(route?: Route): boolean {
    const { rate, routes } = this.settings.replica ?? {}
    return (routes?.some((each) => each === route) ?? true) && this.happens(rate)
  }

  indexingDelay(): number {
    return this.delay(this.settings.lostBlocks, this.settings.lateBlocks)
  }

  mempoolDelay(): number {
    return this.delay(this.settings.lostTransactions, this.settings.lateTransactions)
  }

  private delay(lostRate: number | undefined, late: CheckedNodeFaults["lateBlocks"]): number {
    if (this.happens(lostRate)) return Number.POSITIVE_INFINITY
    return late !== undefined && this.happens(late.rate) ? late.lag : 0
  }

  private happens(rate = 0): boolean {
    return rate > 0 && this.dice.number() < rate
  }
}
