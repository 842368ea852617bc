/** The limits that a venue sets for one IP address. Each is counted apart from all others. */
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Layer from "effect/Layer"
import { orDefault } from "../../internal/orDefault.js"
import { type Limiter, makeLimiter } from "./limiter.js"
import { type CostStore, memoryStore } from "./store.js"

/** At most `limit` in any `window`. */
export interface Budget {
  /** Such as `hyperliquid:weight`. Whoever uses one name spends from one budget. It is part of a Redis key. */
  readonly name: string
  readonly limit: number
  readonly window: Duration.DurationInput
}

/** Gives a budget's limiter. `RedisRateLimiter.layer` provides one that processes share. */
export class Budgets extends Context.Tag("effect-dango/Budgets")<Budgets, (budget: Budget) => Limiter>() {}

export const makeBudgets = (storeOf: (name: string) => CostStore): Budgets["Type"] => {
  const limiters = new Map<string, Limiter>()
  return ({ name, limit, window }) => {
    const limiter = limiters.get(name) ?? makeLimiter(storeOf(name), limit, window)
    limiters.set(name, limiter)
    return limiter
  }
}

/** The budgets that were provided, or else those in memory, which all clients of an application share. */
export const layerBudgets: Layer.Layer<Budgets> = orDefault(
  Budgets,
  Layer.sync(Budgets, () => makeBudgets(memoryStore)),
)
