/** Ending the doubt that interrupted calls and dead processes leave. */

import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderOutcomeUnknown, type OrderRejected } from "../../../errors/order.js"
import type { StoreError } from "../../../errors/request.js"
import { DurationArg, NameArg } from "../../../schema/codec/arguments.js"
import { awaitSends, settleOpen } from "../../../trading/sending/earlierSends.js"
import { method, orEmpty } from "../arguments.js"
import { type Sender, soleResult } from "../sending/calls.js"
import type { Outcome } from "../sending/context.js"
import { neverRan } from "../sending/replies.js"
import { tagOf } from "../sending/tags.js"
import { type PlacedOrder, placedByRole } from "./placedOrder.js"

/** What became of a keyed send that was left open. One that never ran is `OrderRejected`, and its key is free. */
export interface Settled {
  readonly idempotencyKey: string
  /** The orders that it placed, stops included. */
  readonly result: Either.Either<ReadonlyArray<PlacedOrder>, OrderRejected | OrderOutcomeUnknown | StoreError>
}

interface Wait {
  readonly deadline?: Duration.DurationInput | undefined
}

export interface Settling {
  /** Lists the keyed sends that the journal has as open, as after a crash, and withdraws each that has not run. */
  readonly settleOpen: (options?: Wait) => Effect.Effect<ReadonlyArray<Settled>, InvalidInput | StoreError>
  /** Waits until no earlier order of this client, in one market or in any, can still run. An interrupted one counts. */
  readonly awaitSends: (
    options?: Wait & { readonly symbol?: string | undefined },
  ) => Effect.Effect<void, InvalidInput | OrderOutcomeUnknown>
}

const waitFields = { deadline: Schema.optional(DurationArg) }

const ordersOf = (idempotencyKey: string, outcome: Outcome): Settled["result"] => {
  if (outcome._tag === "NeverRan") return Either.left(neverRan())
  if (outcome._tag === "Pending") return Either.left(new OrderOutcomeUnknown({ idempotencyKey, cause: outcome.cause }))
  const { order, takeProfit, stopLoss } = placedByRole(outcome.result)
  const placed = [order, takeProfit, stopLoss].flatMap((each) => (each?._tag === "Right" ? each.right : []))
  return placed.length > 0 ? Either.right(placed) : Either.map(soleResult("settleOpen", outcome.result), () => [])
}

export const makeSettling = (sender: Sender): Settling => ({
  settleOpen: orEmpty(
    method("settleOpen", Schema.Struct(waitFields), ({ deadline }) =>
      Effect.map(settleOpen(sender, deadline), (all) =>
        all.map(({ key, found }) => ({
          idempotencyKey: key,
          result: Either.flatMap(found, ({ outcome }) => ordersOf(key, outcome)),
        })),
      ),
    ),
  ),
  awaitSends: orEmpty(
    method("awaitSends", Schema.Struct({ ...waitFields, symbol: Schema.optional(NameArg) }), ({ deadline, symbol }) =>
      Effect.mapBoth(awaitSends(sender, [tagOf(symbol)], deadline), {
        onSuccess: () => undefined,
        onFailure: (cause) => new OrderOutcomeUnknown({ cause }),
      }),
    ),
  ),
})
