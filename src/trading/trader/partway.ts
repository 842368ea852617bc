/** A call of several steps can fail after one of them has changed the account. Its error must not deny that. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { OrderOutcomeUnknown, type OrderRejected } from "../../errors/order.js"
import type { TradeError } from "../Trader.js"

class CurrentCall extends Context.Reference<CurrentCall>()("effect-dango/CurrentCall", {
  defaultValue: (): { hasActed: boolean } => ({ hasActed: false }),
}) {}

/** A venue runs this after each order or cancel that took effect, or may have. */
export const noteAction: Effect.Effect<void> = Effect.map(CurrentCall, (call) => {
  call.hasActed = true
})

/**
 * After `noteAction`, a failure that is no refusal becomes `OrderOutcomeUnknown`.
 * It has no key, since these calls take none and are safe to repeat.
 */
export const inDoubtIfPartway = <A, E extends { readonly _tag: string }>(
  action: string,
  steps: Effect.Effect<A, E>,
): Effect.Effect<A, E | OrderOutcomeUnknown> =>
  Effect.suspend(() => {
    const call = { hasActed: false }
    return Effect.mapError(Effect.provideService(steps, CurrentCall, call), (error) => {
      if (error instanceof OrderOutcomeUnknown) return new OrderOutcomeUnknown({ action, cause: error.cause })
      return call.hasActed && error._tag !== "OrderRejected" ? new OrderOutcomeUnknown({ action, cause: error }) : error
    })
  })

/** Takes the results of orders that have all ended. A failure that is no refusal fails the call, a doubt first. */
export const runOrRefused = <A>(
  results: ReadonlyArray<Either.Either<A, TradeError>>,
): Effect.Effect<ReadonlyArray<Either.Either<A, OrderRejected>>, TradeError> => {
  const known: Array<Either.Either<A, OrderRejected>> = []
  let failure: TradeError | undefined
  for (const result of results) {
    if (result._tag === "Right") known.push(Either.right(result.right))
    else if (result.left._tag === "OrderRejected") known.push(Either.left(result.left))
    else if (failure?._tag !== "OrderOutcomeUnknown") failure = result.left
  }
  return failure === undefined ? Effect.succeed(known) : Effect.fail(failure)
}
