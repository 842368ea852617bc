/** Ending the doubt that interrupted calls and dead processes leave. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderOutcomeUnknown, type OrderRejected } from "../../../errors/order.js"
import type { StoreError } from "../../../errors/request.js"
import { CurrentPriority } from "../../../internal/priority.js"
import { timeoutFail } from "../../../internal/timeout.js"
import { DurationArg, NameArg } from "../../../schema/arguments.js"
import type { Entry } from "../../../trading/journal/entry.js"
import { method, orEmpty } from "../arguments.js"
import type { SendContext } from "../sending/context.js"
import type { Ran } from "../sending/part.js"
import { neverRan } from "../sending/refusals.js"
import type { Sender } from "../sending/sender.js"
import { soleResult } from "../sending/sendOne.js"
import { type PlacedOrder, placedByRole } from "./placed.js"
import type { RecentOrders } from "./recent.js"
import { anyOrder, marketTag } from "./tags.js"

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

const ordersOf = (ran: Ran): Settled["result"] => {
  if (ran.trace.kind !== "orders") return Either.map(soleResult(ran), () => [])
  const { order, ...stops } = placedByRole(ran)
  const placed = [order, stops.takeProfit, stops.stopLoss].flatMap((each) => (each?._tag === "Right" ? each.right : []))
  return placed.length > 0 ? Either.right(placed) : Either.map(soleResult(ran), () => [])
}

export const makeSettling = ({ journal, owner }: SendContext, sender: Sender, recent: RecentOrders): Settling => {
  const settle = (entry: Entry, millis: number): Effect.Effect<Settled> => {
    const idempotencyKey = entry.key
    return sender.resume(entry).pipe(
      timeoutFail(millis, () => new OrderOutcomeUnknown({})),
      Effect.catchTag("OrderOutcomeUnknown", ({ cause }) => new OrderOutcomeUnknown({ idempotencyKey, cause })),
      Effect.flatMap((ran): Settled["result"] => {
        if (ran === "repeat") return Either.left(new OrderOutcomeUnknown({ idempotencyKey }))
        if (ran === "notRun") return Either.left(neverRan())
        recent.ran(ran)
        return ordersOf(ran)
      }),
      Effect.either,
      Effect.map((result) => ({ idempotencyKey, result })),
    )
  }

  const settleOpen = Effect.fnUntraced(
    function* ({ deadline }: Wait) {
      const millis = yield* sender.deadlineOf(deadline)
      const open = yield* journal.unsettled(owner)
      return yield* Effect.forEach(open, (entry) => settle(entry, millis), { concurrency: "unbounded" })
    },
    Effect.provideService(CurrentPriority, "write"),
  )

  return {
    settleOpen: orEmpty(method("settleOpen", Schema.Struct(waitFields), settleOpen)),
    awaitSends: orEmpty(
      method("awaitSends", Schema.Struct({ ...waitFields, symbol: Schema.optional(NameArg) }), ({ deadline, symbol }) =>
        Effect.flatMap(sender.deadlineOf(deadline), (millis) =>
          sender
            .after([symbol === undefined ? anyOrder : marketTag(symbol)])
            .pipe(timeoutFail(millis, () => new OrderOutcomeUnknown({}))),
        ),
      ),
    ),
  }
}
