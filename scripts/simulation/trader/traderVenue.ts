/** What the `Trader` workloads need of a venue, and what they share. */
import { type BigDecimal, Effect, type Scope } from "effect"
import { type RateLimiter, StoreError, type Trader } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import type { Observer } from "../world.js"
import { type History, historyOf, type isExact, type Records } from "./holdings.js"

/** Where every market starts. */
export const startPrice = 2000

/** The markets beside ETH that a sandbox lists for these workloads. */
export const moreSymbols = (count: number): ReadonlyArray<string> =>
  Array.from({ length: count }, (_, at) => `C${String.fromCharCode(65 + at)}`)

/** One run of a bot's program. */
export interface Process {
  readonly name: string
  readonly trader: Trader.Service
  readonly close: Effect.Effect<void>
}

export interface StartOptions {
  /** Gives it a key of its own, which stops working after this many milliseconds. */
  readonly keyLife?: number | undefined
  /** Whether its first exit must wait until no order of an earlier process can run. */
  readonly outwaitRestart?: boolean | undefined
}

export interface TraderVenue<R> {
  readonly symbols: ReadonlyArray<string>
  /** Starts a process that knows nothing of those before it. */
  readonly start: (options?: StartOptions) => Effect.Effect<Process, unknown, R | Scope.Scope>
  /** The journal of every process, and its stores of nonces and of the rate limit. */
  readonly journal: Breaker
  readonly stores: Breaker
  /** Trades the book to a price, and then has a taker trade a signed size. */
  readonly tradeTo: (symbol: string, price: number, size?: string) => Effect.Effect<unknown, unknown, R>
  /** Trades a signed size for the account, past every client. */
  readonly tradeElsewhere: (symbol: string, size: string) => Effect.Effect<unknown, unknown, R>
  /** Faults the next requests to the order endpoint. */
  readonly failOrders: (fault: Sandbox.Fault, times: number) => Effect.Effect<unknown, unknown>
  /** Faults every other request. */
  readonly failReads: (fault: Sandbox.Fault) => Effect.Effect<unknown, unknown>
  /** Makes reads trail the chain by some milliseconds. */
  readonly lagReads: (millis: number) => Effect.Effect<unknown, unknown, R>
  readonly network: Pick<Sandbox.Controls, "dropSockets" | "refuseSockets" | "stallSockets">
  readonly endFaults: Effect.Effect<unknown, unknown>
  readonly records: Effect.Effect<Records>
  /** How closely the account of a process that trades must match the ledger. */
  readonly fits: typeof isExact
  /** Whether `account` must fail once the key has expired, since the key is what names the account. */
  readonly isKeyNeededToRead: boolean
  /** The account's equity, read past the `Trader`. */
  readonly equity: Effect.Effect<BigDecimal.BigDecimal, unknown, R | Scope.Scope>
}

/** Takes a store down. Each call then fails after this many milliseconds, unless the store is back by then. */
export class Breaker {
  failsAfter: number | undefined

  private readonly failIfDown = Effect.suspend(() =>
    this.failsAfter === undefined ? Effect.void : new StoreError({ message: "The store is down." }),
  )

  readonly check: Effect.Effect<void, StoreError> = Effect.suspend(() =>
    this.failsAfter === undefined ? Effect.void : Effect.delay(this.failIfDown, this.failsAfter),
  )

  /** A rate limit's shared store that no other process counts in. */
  readonly limiterStore: RateLimiter.Store = { take: () => Effect.as(this.check, 0), pause: () => this.check }

  /** A store whose methods all give an Effect, behind this breaker. */
  around<Store extends object>(store: Store): Store {
    return new Proxy(store, {
      get: (target, name) => {
        const member: unknown = Reflect.get(target, name)
        if (typeof member !== "function") return member
        return (...args: ReadonlyArray<unknown>) => Effect.flatMap(this.check, () => member(...args))
      },
    })
  }
}

/** The default deadline of a call, with a second to spare. */
const deadline = "61 seconds"

/** Makes a call on the host's clock, holds it to the deadline, and counts how it ended. */
export const callOn =
  (world: Observer) =>
  <A>(by: Process, kind: string, effect: Effect.Effect<A, Trader.TradeError>, detail = "") =>
    Effect.tapBoth(Effect.withClock(world.call(`${kind}${detail} of ${by.name}`, deadline, effect), world.hostClock), {
      onSuccess: () => Effect.sync(() => world.count(`${kind}: ok`)),
      onFailure: (error) =>
        Effect.sync(() => world.count(`${kind}: ${error._tag === "OrderRejected" ? error.reason : error._tag}`)),
    })

/** Each market's past by the ledger. It is worked out again only after the market has changed. */
export const historiesOf = <R>(venue: TraderVenue<R>): Effect.Effect<(symbol: string) => History> => {
  const known = new Map<string, { readonly count: number; readonly history: History }>()
  // A block's frames reach a client in this process a moment before the ledger.
  return Effect.map(Effect.zipRight(Effect.yieldNow(), venue.records), (records) => (symbol) => {
    const changes = records.changes.filter((change) => change.symbol === symbol)
    const before = known.get(symbol)
    const history = before?.count === changes.length ? before.history : historyOf({ ...records, changes })
    known.set(symbol, { count: changes.length, history })
    return history
  })
}
