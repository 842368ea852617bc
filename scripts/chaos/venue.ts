/** What the chaos run needs to know of a venue. */
import type { Effect, Scope } from "effect"
import type { Json } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import type { Run } from "./check.js"

export interface Venue {
  /** The sender process's script, which calls `serveOrders`. */
  readonly sender: URL
  /** The label of the order with this id. The ledger's runs have the same. */
  readonly labelOf: (id: number) => string
  /** Whether the venue takes that order, so that under a key it must run in the end. */
  readonly mustRun: (id: number) => boolean
  /** Starts a sandbox on a loopback port, with one funded account that can hold this many orders. */
  readonly start: (orders: number) => Effect.Effect<Server, Error, Scope.Scope>
}

interface Server {
  /** How a sender reaches the account. The key is a throwaway, for this sandbox alone. */
  readonly connection: Json
  /** Starts these faults of the network, and any of the venue's own. */
  readonly startFaults: (faults: Omit<Sandbox.RandomFaults, "routes">) => Effect.Effect<void, Error>
  /** Makes the next order meet this fault. */
  readonly failNextOrder: (fault: Sandbox.Fault) => Effect.Effect<void, Error>
  /** Lets whatever is on its way land, and tells what ran. */
  readonly finish: Effect.Effect<
    Pick<Sandbox.Ledger, "faults"> & {
      readonly requests: Readonly<Record<string, number>>
      readonly runs: ReadonlyArray<Run>
    }
  >
}
