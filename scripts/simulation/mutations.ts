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
    file: "src/services/sending/marks.ts",
    from: "return drawn[--unused] ?? 0n",
    to: "return 0n",
    workload: "sends",
    breach: "sharedHash",
  },
  {
    name: "A refusal of resent bytes is taken for proof",
    file: "src/services/sending/tracker.ts",
    from: 'if (needed === "none") return refusal',
    to: "if (refusal) return refusal",
    workload: "sends",
    breach: "failureRan",
  },
  {
    name: "The indexer's silence is taken for proof",
    file: "src/services/sending/proof.ts",
    from: 'if (seen.includes(nonce)) return "spent"',
    to: 'if (seen.includes(nonce)) return "passedOver"',
    workload: "sends",
    breach: "failureRan",
  },
  {
    name: "A cancel does not go again after an earlier order",
    file: "src/trading/Sender.ts",
    from: "if (isMissed) return yield* untilResult(running, claim)",
    to: "if (isMissed) return first",
    workload: "sends",
    breach: "overtaken",
  },
  {
    name: "A send has no deadline",
    file: "src/trading/sending/deadline.ts",
    from: "raceFirst(send(progress), Effect.delay(overdue, due - startedAt))",
    to: "send(progress)",
    workload: "sends",
    breach: "overdue",
  },
  {
    name: "A key in doubt is signed afresh",
    file: "src/trading/Sender.ts",
    from: "const entry = isNew ? undefined : yield* entryUnder(store, claim)",
    to: `let entry = isNew ? undefined : yield* entryUnder(store, claim)
      if (entry?.status === "open") yield* store.settle(entry, (entry = { ...entry, status: "notRun" }))`,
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
    from: "recent.mayBeOpen(since).filter(",
    to: "[].filter(",
    workload: "hyperliquid",
    breach: "leftResting",
  },
  {
    name: "An exit waits for a read",
    file: "src/trading/trader/pursue.ts",
    from: "Effect.suspend(() => offer(task.known(), changes))",
    to: "Effect.void",
    workload: "hyperliquidExits",
    breach: "notOut",
  },
  {
    name: "A close does not widen its price after a miss",
    file: "src/trading/trader/exits.ts",
    from: "venue.close(position, slippageAt(tries, most))",
    to: "venue.close(position, slippageAt(0, most))",
    workload: "hyperliquidExits",
    breach: "notOut",
  },
  {
    name: "Stops go with the other orders",
    file: "src/trading/trader/exits.ts",
    from: '(orders === "all" || !isStop(order))',
    to: "true",
    workload: "hyperliquidExits",
    breach: "stopLost",
  },
  {
    name: "An exit does not sweep for orders in flight",
    file: "src/trading/trader/exits.ts",
    from: "Effect.tap(earlierSends, ",
    to: "Effect.tap(Effect.void, ",
    workload: "hyperliquidExits",
    breach: "undone",
  },
  {
    name: "An exit is not held against a dead process's orders",
    file: "src/trading/trader/make.ts",
    from: "isShutDown ? reach : restart.hold(goal, reach)",
    to: "reach",
    workload: "hyperliquidExits",
    breach: "undone",
  },
  {
    name: "An entry does not wait for an exit's late copies",
    file: "src/trading/Sender.ts",
    from: "[...plan.removes, ...plan.leaves.map(exitTag)]",
    to: "plan.removes",
    workload: "hyperliquidExits",
    breach: "lateExit",
  },
  {
    name: "the filled part of an entry gets no stop",
    file: "src/venues/hyperliquid/trader/partialFills.ts",
    from: "BigDecimal.isPositive(added)",
    to: "false",
    workload: "hyperliquidStops",
    breach: "noStop",
  },
]
