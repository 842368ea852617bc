/** Fixes to take out, one at a time, to show that the simulation would notice. */

export interface Mutation {
  readonly name: string
  /** From the project's root. */
  readonly file: string
  /** Text that the file holds exactly once, and what takes its place. */
  readonly from: string
  readonly to: string
  readonly workload: string
  /** The kind of breach that must follow. */
  readonly breach: string
}

export const mutations: ReadonlyArray<Mutation> = [
  {
    name: "Timeouts do nothing in a finalizer",
    file: "src/internal/timeout.ts",
    from: "Runtime.runFork(runtime)(Effect.interruptible(effect))",
    to: "Runtime.runFork(runtime)(effect)",
    workload: "sends",
    breach: "hang",
  },
  {
    name: "A new client signs the same bytes as the old one",
    file: "src/services/sending/expiry.ts",
    from: "return drawn[--unused] ?? 0n",
    to: "return 0n",
    workload: "sends",
    breach: "sharedHash",
  },
  {
    name: "A refusal of resent bytes is taken for proof",
    file: "src/services/sending/broadcast.ts",
    from: 'if (tracked.fate?.status === "notRun") return refusal',
    to: "if (refusal) return refusal",
    workload: "sends",
    breach: "failureRan",
  },
  {
    name: "The indexer's silence is taken for proof",
    file: "src/services/sending/terms.ts",
    from: 'if (seen.includes(nonce)) return "spent"',
    to: 'if (seen.includes(nonce)) return "passedOver"',
    workload: "sends",
    breach: "failureRan",
  },
  {
    name: "A cancel waits for no earlier order",
    file: "src/trading/sending/inFlight.ts",
    from: "if (tags.length === 0) return []",
    to: "if (tags) return []",
    workload: "sends",
    breach: "overtaken",
  },
  {
    name: "A send has no deadline",
    file: "src/trading/sending/deadline.ts",
    from: "raceFirst(send(progress), alarm)",
    to: "send(progress)",
    workload: "sends",
    breach: "overdue",
  },
  {
    name: "A key in doubt is signed afresh",
    file: "src/services/sending/keyed.ts",
    from: "if (tracked.fate === undefined) {",
    to: 'if (!tracked.fate) { yield* journal.settle(entry, { status: "notRun" }); return Option.none()',
    workload: "keys",
    breach: "ranTwice",
  },
  {
    name: "Hyperliquid: unknownOid is taken for proof",
    file: "src/venues/hyperliquid/sending/search.ts",
    from: "if (isMissing && !(yield* isWorthSearching)) return undefined",
    to: 'if (isMissing) return "notRun"',
    workload: "hyperliquid",
    breach: "ranTwice",
  },
  {
    name: "Hyperliquid: a body in doubt is given up with no noop",
    file: "src/venues/hyperliquid/sending/deliver.ts",
    from: 'isInDoubt && (yield* withdraw(context, attempt)) === "spent"',
    to: "false",
    workload: "hyperliquid",
    breach: "ranTwice",
  },
  {
    name: "Hyperliquid: cancelAll trusts a node that lags",
    file: "src/venues/hyperliquid/orders/cancelling.ts",
    from: "[...listed.map(byOrderId), ...unlisted(mayLack, listed, only)]",
    to: "listed.map(byOrderId)",
    workload: "hyperliquid",
    breach: "leftResting",
  },
]
